"""The drought indices: their values, their gaps, and the forms of their data."""

import dask
import dask.array
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose

from jgamma import DataWarning
from jgamma.drought import spei, spi

MONTHS, T = pd.date_range("1981", periods=480, freq="MS"), np.arange(1, 481)
BALANCE = pd.Series(100 * (T * T * 0.6180339887 % 1) ** 2 - 40 + 20 * np.sin(T * np.pi / 6), MONTHS)
_rng = np.random.default_rng(0)
GRID = xr.DataArray(
    _rng.gamma(2, 30, (3, 480, 4)) * (_rng.random((3, 480, 4)) > 0.15),
    {"lat": ("lat", [1, 2, 3], {"units": "degrees_north"}), "time": MONTHS},
    ("lat", "time", "lon"),
    attrs={"units": "mm"},
)
RAIN = GRID[0, :, 0].to_series().rename("north")
both = pytest.mark.parametrize("index", [spi, spei])


def by_scipy(rain, scale, period=slice(None), share=0.5):
    sums = sum(rain.shift(lag) for lag in range(scale))

    def scores(month):
        fitted = month[period].dropna()
        mass, params = (fitted == 0).mean(), scipy.stats.gamma.fit(fitted[fitted > 0], floc=0)
        month = month if mass else month.replace(0, rain[rain > 0].min() / 2)
        p = np.where(
            month == 0, share * mass, mass + (1 - mass) * scipy.stats.gamma.cdf(month, *params)
        )
        return scipy.stats.norm.ppf(p).clip(-5, 5)

    return sums.groupby(sums.index.month).transform(scores)


@pytest.mark.parametrize("scale", [1, 3, 24])
def test_spi_is_the_score_under_each_months_gamma(scale):
    assert_allclose(spi(RAIN, scale), by_scipy(RAIN, scale), atol=1e-8)
    expected = by_scipy(RAIN, scale, slice("1985-07", "2010"), share=1)
    assert_allclose(spi(RAIN, scale, ("1985-07-01", 2010), zeros="top"), expected, atol=1e-8)


def test_spei_is_that_of_the_package_in_r():
    expected = [0.7656401593, -1.1273199206, -0.1115165498, -0.4957945342]
    assert_allclose(spei(BALANCE, 4).iloc[[3, 99, 250, 479]], expected, atol=1e-8)
    expected = [0.7039675794, -0.2080211866, -0.1485841698, -0.6154837471]
    assert_allclose(spei(BALANCE, 12, (1985, 2010)).iloc[[11, 99, 250, 479]], expected, atol=1e-8)


def test_a_symmetric_balance_is_logistic():
    years = pd.Series(MONTHS.year - 2000.5, MONTHS)
    expected = scipy.stats.norm.ppf(scipy.stats.logistic.cdf(years / (41 / 6)))
    assert_allclose(spei(years, 1), expected, atol=1e-6)


@both
def test_what_the_calibration_never_saw_is_at_the_bound(index):
    rain = (RAIN + 1e4).mask(T == 470, 0).mask(T == 471, 1e8)
    assert index(rain, 1, (1981, 2010)).iloc[469:471].tolist() == [-5, 5]


def test_the_first_dry_month_and_the_first_wet_one_are_rare_but_not_impossible():
    rain = pd.Series(np.random.default_rng(0).exponential(20, 480).round() + 1, MONTHS).mask(
        T % 12 == 1, 0
    )
    found = spi(rain.mask(T == 470, 0).mask(T == 469, 1), 1, (1981, 2010))
    params = scipy.stats.gamma.fit(rain[1:360:12], floc=0)
    assert found.iloc[469] == pytest.approx(
        scipy.stats.norm.ppf(scipy.stats.gamma.cdf(0.5, *params))
    )
    assert found.iloc[468] == pytest.approx(scipy.stats.norm.isf(0.5 / 31))


def test_a_desert_has_finite_scores_and_no_rain_is_never_wet():
    rain = RAIN.where((T % 12 < 3) | (T % 97 == 0), 0).mask(T == 474, 5)
    found = spi(rain, 1, (1981, 2010))
    assert np.isfinite(found).all()
    assert found[rain == 0].max() <= 0 < found[(rain > 0) & (T % 12 >= 3)].min()
    specks = rain.where(rain > 0, 1e-13 * (-1.0) ** T)
    assert_allclose(spi(specks, 1, (1981, 2010)), found)


@both
def test_a_missing_month_spoils_only_its_own_sums(index):
    gappy = RAIN.mask(T == 400)
    found, whole = index(gappy, 3, (1981, 2010)), index(RAIN, 3, (1981, 2010))
    assert np.flatnonzero(found.isna()).tolist() == [0, 1, 399, 400, 401]
    assert_allclose(found.dropna(), whole[found.notna()])
    assert_allclose(index(gappy.dropna()[::-1]), index(gappy)[gappy.notna()][::-1])
    assert_allclose(index(RAIN.mask(T > 360), 3)[:360], whole[:360], atol=1e-10)


@both
def test_a_grid_is_its_cells_and_an_empty_one_spoils_nothing(index):
    grid = GRID.where((GRID["lat"] != 2) | (GRID["lon"] != 1))
    found = index(grid)
    assert (found.dims, found.name, found.attrs["units"]) == (GRID.dims, index.__name__, "1")
    assert found["lat"].attrs == GRID["lat"].attrs
    assert found[1, :, 1].isnull().all()
    assert_allclose(found[2, :, 3], index(GRID[2, :, 3].to_series()), atol=1e-9)
    assert_allclose(index(1e-7 * GRID[0, :, 0].astype("float32")), index(RAIN), atol=1e-5)
    assert_allclose(index(xr.concat([grid] * 60, "member"))[-1], found, atol=1e-9)


@pytest.mark.parametrize("chunks", [{"lat": 1}, {"time": 12, "lon": 3}])
@pytest.mark.parametrize(
    "scheduler", ["threads", pytest.param("processes", marks=pytest.mark.slow)]
)
def test_chunks_stay_lazy(chunks, scheduler):
    with dask.config.set(scheduler=lambda *_: pytest.fail("computed")):
        found = spi(GRID.chunk(chunks))
    assert isinstance(found.data, dask.array.Array)
    assert_allclose(found.compute(scheduler=scheduler, num_workers=2), spi(GRID), atol=1e-9)


def test_a_file_for_each_year_is_not_joined_into_one_chunk():
    values = dask.array.ones((480, 2000, 2000), chunks=(12, -1, -1))
    found = spi(xr.DataArray(values, {"time": MONTHS}, ("time", "y", "x")))
    assert np.prod(found.data.chunksize) * 8 <= 2**27


def test_dates_in_any_form():
    expected = spi(RAIN).to_numpy()
    pairs = pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month])
    for labels in (
        MONTHS.to_period(),
        MONTHS + pd.offsets.MonthEnd(),
        MONTHS.strftime("%d/%m/%Y"),
        MONTHS.tz_localize("Asia/Tokyo"),
        pairs,
    ):
        found = spi(RAIN.set_axis(labels))
        assert found.index.equals(labels)
        assert_allclose(found, expected)
    model_time = xr.date_range("0001", periods=480, freq="ME", calendar="360_day")
    assert_allclose(spi(xr.DataArray(RAIN.to_numpy(), {"t": model_time}), 3, (1, 40)), expected)


@pytest.mark.parametrize("times", [{"when": MONTHS}, {"YEAR": MONTHS.year, "MONTH": MONTHS.month}])
@pytest.mark.parametrize("kind", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_a_table_comes_back_with_its_times_untouched(kind, times):
    frame = pd.DataFrame({"north": RAIN.to_numpy(), **times, "south": np.arange(480) % 7})
    found = spi(given := kind(frame))
    assert type(found) is type(given)
    found = found if kind is pd.DataFrame else found.to_pandas()
    assert list(found) == list(frame)
    assert found[list(times)].equals(frame[list(times)])
    assert_allclose(found["north"], spi(RAIN))


@both
def test_a_short_station_among_others_is_named(index):
    with pytest.warns(DataWarning, match="1 series .* 'new'"):
        found = index(pd.DataFrame({"old": RAIN, "new": RAIN[-100:], "none": np.nan}))
    assert found.notna().sum().tolist() == [478, 0, 0]


def test_doubtful_input_draws_a_warning():
    with pytest.warns(DataWarning, match="code for a missing value"):
        spei(BALANCE.mask(T == 9, -9999))
    with pytest.warns(DataWarning, match="20 years were used"):
        spi(RAIN, calibration=(1971, 2000))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (RAIN[:120], {}, "has 10 years"),
        (GRID.chunk(), {"calibration": (2010, 2020)}, "has 11 years"),
        (RAIN.mask(T > 120), {}, "too few values"),
        (RAIN * 0 + 5, {}, "must vary"),
        (RAIN, {"calibration": "1991-2020"}, "such as"),
        (RAIN, {"scale": 0}, "scale"),
        (RAIN, {"scale": 365}, "in months"),
        (BALANCE, {}, "negative.*spei"),
        (RAIN.mask(T == 5, np.inf), {}, "infinite"),
        (RAIN.reset_index(drop=True), {}, "needs a date"),
        (RAIN.resample("D").ffill(), {}, "sum it by month"),
        (RAIN[::3], {}, "3 months apart"),
        (pd.concat([RAIN, RAIN]), {}, "pivot"),
        (GRID.drop_vars("time"), {}, "holds dates"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(ValueError, match=message):
        spi(data, **options)
