"""What `fit` and `fit_each` make of labels, residues, thresholds and samples with no spread."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose

import jgamma
from jgamma import glm, mle, survival

RNG = np.random.default_rng(0)
LIFE = pd.DataFrame(10 * RNG.weibull(2, (60, 2)), [f"u{i}" for i in range(60)], ["seal", "pump"])
HOURS, RUNNING = LIFE.clip(upper=9), LIFE > 9
RATES = (~RUNNING).sum() / HOURS.sum()


def exponentials(x, **columns):
    return mle.fit_each("gamma", x, fixed={"shape": 1}, **columns)["rate"]


@pytest.mark.parametrize(
    "flags",
    [
        RUNNING,
        RUNNING[["pump", "seal"]],
        RUNNING.assign(valve=True),
        RUNNING.to_numpy(),
        RUNNING.map({True: "yes", False: "no"}.get),
        RUNNING.to_dict("list"),
        xr.DataArray(RUNNING),
    ],
    ids=range(7),
)
def test_each_series_gets_its_own_flags(flags):
    assert_allclose(exponentials(HOURS, censored=flags), RATES)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (RUNNING.sort_index(), "in series 'seal'.*different order"),
        (RUNNING["seal"].sort_index(), "different order"),
        (RUNNING.set_axis([f"u{i}" for i in range(1, 61)]), "share some index labels"),
        (RUNNING.rename(columns={"seal": "valve"}), r"has the series \['valve', 'pump'\]"),
        (RUNNING[1:], "lengths differ"),
    ],
)
def test_flags_of_other_units_are_refused(flags, cause):
    with pytest.raises(ValueError, match=cause):
        exponentials(HOURS, censored=flags)


def test_a_threshold_is_one_number_or_one_for_each_series():
    assert_allclose(exponentials(LIFE + 3, entry=3), 1 / LIFE.mean())
    least = pd.Series({"pump": 1.0, "seal": 2.0})
    assert_allclose(exponentials(LIFE + least[LIFE.columns], entry=least), 1 / LIFE.mean())
    fit = mle.fit("gamma", [4, 5, 9], entry=3, fixed={"shape": 1})
    assert fit.params["rate"] == pytest.approx(3 / 9)


@pytest.mark.parametrize(
    ("name", "labels"), [("time", range(60)), ("t", pd.date_range("1981", periods=60))]
)
def test_series_run_along_time_wherever_it_is(name, labels):
    hours, flags = (
        xr.DataArray(table.to_numpy(), {name: list(labels), "part": list(table)})
        for table in (HOURS, RUNNING)
    )
    for x in hours, hours.T:
        assert_allclose(exponentials(x, censored=flags.T)[RATES.index], RATES)


def test_series_of_any_lengths_take_memory_in_proportion_and_miss_nothing():
    series = {i: RNG.gamma(2, size=20 if i else 50_000) for i in range(1000)}
    series[3][:2] = np.nan
    tracemalloc.start()
    table = mle.fit_each("meangamma", series)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6  # one table of them all would take 400 MB
    assert table["missing"].tolist() == [2 * (i == 3) for i in series]
    assert_allclose(table["mu"], list(map(np.nanmean, series.values())))


@pytest.mark.slow
def test_a_series_without_a_maximum_has_no_estimates_and_is_counted():
    counts = {"steady": [3, 4] * 10, "also": [5, 6] * 10, "wild": [0, 1, 9, 30] * 5}
    with pytest.warns(mle.ConvergenceWarning, match="2 of 3 series.*'steady'") as caught:
        table = mle.fit_each("negbinom", counts)
    assert len(caught) == 1
    assert_allclose(table["mean"], [np.nan, np.nan, 10])


def test_a_row_of_totals_is_questioned():
    with pytest.warns(jgamma.DataWarning, match="sum of its other rows.*'seal' and 1 more"):
        mle.fit_each("gamma", pd.concat([LIFE, LIFE.sum().to_frame("total").T]))


def test_rounding_residues_are_zeros():
    rain = (RNG.gamma(0.8, 6, 3000) * (RNG.random(3000) < 0.3)).round(1)
    exact = np.convolve(rain, np.ones(3), "valid")
    running = np.column_stack([rain, -np.r_[0, 0, 0, rain[:-3]]]).ravel().cumsum()[1::2][2:]
    assert 0 < np.abs(running[exact == 0]).max() < 1e-12
    shape, share = scipy.stats.gamma.fit(exact[exact > 0], floc=0)[0], (exact == 0).mean()
    for x in running, running.clip(0):
        fit = mle.fit("gamma", x, zero_mass=(x <= 0).any())
        each = mle.fit_each("gamma", {"cell": x}, zero_mass=True).loc["cell"]
        for params in fit.params, each:
            assert (params["shape"], params["zero_mass"]) == pytest.approx((shape, share))
        regression = glm.Model(zero="1").fit({"rain": x}, y="rain")
        assert regression.prob_zero()["estimate"].iloc[0] == pytest.approx(share)
    with pytest.warns(jgamma.DataWarning), pytest.raises(ValueError, match="zero for an event"):
        survival.Model().fit({"t": [0.1 + 0.2 - 0.3, 1, 2, 4]}, time="t")


def test_the_tiny_values_of_a_small_shape_are_no_residues():
    samples = np.vstack([np.zeros((10, 200)), RNG.gamma(0.1, size=(90, 200))])
    assert_allclose(mle.fit_each("gamma", samples, zero_mass=True)["zero_mass"], 0.1)


def test_values_that_are_alike_settle_one_parameter(tmp_path):
    hours = np.array([410.0, 520, 640, 700, 950])
    fit = mle.fit("weibull", hours, censored=hours < 950, fixed={"sigma": 0.5})
    assert np.exp(fit.params["mu"]) == pytest.approx(np.sqrt((hours**2).sum()))
    fit = mle.fit("gamma", [0, 100], upper=[100, np.inf], weights=[3, 47], fixed={"shape": 1})
    fit.save(tmp_path / "fit.json")
    assert jgamma.load(tmp_path / "fit.json").params["rate"] == pytest.approx(-np.log(0.94) / 100)
    fit = mle.fit("gamma", [3, 3, 3], fixed={"shape": 2})
    assert (fit.params["rate"], fit.stderr["rate"]) == pytest.approx((2 / 3, 2 / 3 / 6**0.5))
    assert glm.Model().fit({"y": [3, 3]}, y="y", fixed={"sigma": 1}).converged
    with pytest.raises(ValueError, match="constant"):
        mle.fit("weibull", [3, 3, 3])
