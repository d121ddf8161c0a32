import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import jgamma
from jgamma import garma
from jgamma._data import Regressors

DAYS = pd.date_range("2020", periods=400, name="day")
FRAME = pd.DataFrame({"rain": np.arange(400) % 7, "heat": np.cos(np.arange(400))}, DAYS)
QUARTER = pd.Series(DAYS.quarter, DAYS, name="quarter")
INDICATORS = np.equal.outer(QUARTER.to_numpy(), [2, 3, 4])


def read(data):
    return Regressors.read("covariates", data, "x")


@pytest.mark.parametrize(
    "table",
    [
        pl.DataFrame(FRAME.to_dict("list")),
        pa.Table.from_pandas(FRAME),
        FRAME.to_xarray(),
        FRAME.to_records(index=False),
        FRAME.to_dict("records"),
        FRAME.convert_dtypes(dtype_backend="pyarrow"),
        FRAME.astype({"heat": str}),
    ],
    ids=lambda table: type(table).__name__,
)
def test_a_table_of_any_kind_gives_its_columns(table):
    assert read(table).labels == ("rain", "heat")
    assert_array_equal(read(table).matrix(400), FRAME)


def test_a_matrix_from_xarray_keeps_its_dates():
    assert read(xr.DataArray(FRAME)).columns[1].index.equals(DAYS)


@pytest.mark.parametrize(
    ("column", "label"),
    [
        (QUARTER.astype("category"), "quarter[T.2]"),
        (QUARTER.map("Q{}".format), "quarter[T.Q2]"),
        (pl.Series("quarter", list(QUARTER.map("Q{}".format)), pl.Categorical), "quarter[T.Q2]"),
        (list(QUARTER.map("Q{}".format)), "x1[T.Q2]"),
    ],
)
def test_categories_become_indicators(column, label):
    assert read(column).labels[0] == label
    assert_array_equal(read(column).matrix(400), INDICATORS)


def test_two_numbers_keep_their_slope_and_dates_as_text_are_refused():
    assert read((QUARTER > 2).astype("category")).labels == ("quarter",)
    with pytest.raises(ValueError, match=r"covariates\['day'\] is not a number"):
        read(FRAME.reset_index().astype({"day": str}))


@pytest.mark.slow
def test_a_fit_with_categories_is_that_with_indicators_even_once_loaded(tmp_path):
    y = np.random.default_rng(0).gamma(9, QUARTER)
    clean = garma.Model((1, 0)).fit(y, INDICATORS)
    garma.Model((1, 0)).fit(y, QUARTER.astype("category")).save(tmp_path / "fit.json")
    fit = jgamma.load(tmp_path / "fit.json")
    assert_allclose(fit.params, clean.params)
    expected = clean.predict(y[:2], [[0, 0, 1], [0, 0, 0]])
    assert_allclose(fit.predict(y[:2], {"quarter": [4, 1]}), expected)
    with pytest.raises(ValueError, match=r"new category at row 1: .* is 5, not one of \[1, 2"):
        fit.predict(y[:2], {"quarter": [4, 5]})


def test_a_level_that_is_never_observed_is_named_with_a_remedy():
    column, is_weekday = pd.Series(DAYS.day_name(), DAYS), DAYS.day_of_week < 5
    with pytest.raises(ValueError, match=r"\['Saturday', 'Sunday'\] in no row.*merge it"):
        read(column).orthonormal_basis(is_weekday)
    merged = column.where(is_weekday, "Friday")
    assert read(merged).orthonormal_basis(is_weekday).shape == (5, 5)


@pytest.mark.parametrize(("layout", "levels"), [("%m", 12), ("%d", 31), ("%B", 12)])
def test_months_and_days_as_text_are_levels_with_or_without_a_formula(layout, levels):
    y, table = np.random.default_rng(0).gamma(9, QUARTER), {"when": DAYS.strftime(layout)}
    for model in garma.Model((0, 0)), garma.Model((0, 0), baseline="when"):
        assert len(model.objective(y, table).names) == levels + 1


def test_a_few_numbers_as_text_are_levels_with_a_remedy():
    column = pd.Series(DAYS.month.astype(str))
    with pytest.warns(jgamma.DataWarning, match=r"to_numeric.*astype\('category'\)"):
        assert len(read(column).labels) == 11
    assert [len(read(column.astype(kind)).labels) for kind in ("category", float)] == [11, 1]


def test_an_identifier_is_refused_before_its_indicators_are_made():
    with pytest.raises(ValueError, match="30,000 categories in 30,000 rows, as an identifier"):
        read(pd.Series([f"p{i}" for i in range(30_000)], dtype="category"))


@pytest.mark.parametrize(
    "dates", [DAYS, DAYS.date, DAYS.strftime("%d/%m/%Y"), DAYS.to_period()], ids=range(4)
)
@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (slice(None, None, -1), "goes back"),
        (np.r_[200:400, :200], "goes back"),
        (np.r_[:100, 105:400], "gap of 5"),
    ],
)
def test_dates_in_a_column_beside_the_series_are_checked(dates, rows, cause):
    table = pd.DataFrame({"when": dates, "y": np.random.default_rng(0).gamma(9, QUARTER)})
    model, changed = garma.Model((0, 0), baseline="trend()"), table.iloc[rows]
    assert model.objective(table["y"], table).names[1] == "trend()"
    with pytest.raises(ValueError, match=f"column 'when'.*{cause}"):
        model.objective(changed["y"].to_numpy(), changed.reset_index(drop=True))


def test_years_that_run_backwards_in_a_column_are_refused_until_they_are_sorted():
    data = pd.DataFrame({"year": range(2020, 1980, -1), "y": np.arange(1.0, 41)})
    model = garma.Model((0, 0), baseline="trend()")
    with pytest.raises(ValueError, match=r"'year' .* runs backwards; make it the index"):
        model.objective(data["y"], data)
    mended = data.set_index("year").sort_index()
    assert model.objective(mended["y"], mended).names[1] == "trend()"


def test_a_fit_across_the_autumn_clock_change_is_saved(tmp_path):
    hours = pd.date_range("2021-10-25", periods=400, freq="h", tz="Europe/Paris")
    y = pd.Series(np.random.default_rng(0).gamma(9, QUARTER), hours)
    fit = garma.Model((1, 0)).fit(y, INDICATORS)
    fit.save(tmp_path / "fit.json")
    assert jgamma.load(tmp_path / "fit.json").predict().equals(fit.predict())
