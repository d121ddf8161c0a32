"""Weather and flows as people hold them: codes, other units and steps, and no warm-up."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

import jgamma
from jgamma import DataWarning, datasets, dkr
from jgamma._data import Column, Outcome, warn_if_far_outside
from jgamma.dkr._river import River
from tests.saved.make import FOLDER

FULDA = datasets.fulda().round(2)
Y, X, Z = (FULDA[name] for name in ("flow_mm", "precip_mm", "temp_c"))
FITTED = River.read(Y[:"1983"], X[:"1983"], Z[:"1983"], None)
LATER = {"y": Y["1984":], "x": X["1984":], "z": Z["1984":]}


@pytest.fixture(scope="module")
def fit():
    """Fitted to the first 400 days, with a warm-up of 30."""
    return jgamma.load(FOLDER / "river.v2.json")


def coded(code):
    return lambda column: column.mask(column.index.day == 15, code)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("z", coded(-999), r"z is far outside the fitted range .*\(-999\) at row 14 .*code"),
        ("z", coded(99.9), r"z is far outside .*\(99.9\)"),
        ("x", coded(9999), r"x is far outside .*\(9999\)"),
        ("y", coded(9999), r"y is far outside .*\(9999\)"),
        ("z", lambda celsius: celsius + 273.15, "z is far outside .*units"),
        ("z", lambda celsius: (1.8 * celsius + 32).clip(upper=60), "z has a mean of 4.*units"),
        ("x", lambda mm: mm / 25.4, "x has a mean of 0.09.*units"),
        ("x", lambda mm: mm * 10, "x .*units"),
        ("y", lambda mm: mm * 34.4, "y is far outside .*units"),
    ],
)
def test_new_values_unlike_the_fitted_ones_get_a_warning(name, change, message):
    with pytest.warns(DataWarning, match=message) as caught:
        FITTED.read_new(**LATER | {name: change(LATER[name])})
    assert [warning.filename for warning in caught] == [__file__]


def test_every_real_month_and_year_passes_without_a_warning():
    for period in "M", "Y":
        for _, rows in FULDA["1984":].groupby(FULDA["1984":].index.to_period(period)):
            river = FITTED.read_new(rows["flow_mm"], rows["precip_mm"], rows["temp_c"])
            assert_array_equal(river.x, rows["precip_mm"])


@pytest.mark.parametrize(("name", "code"), [("y", 9999), ("x", 999.9), ("z", -999), ("z", -99.9)])
def test_likely_codes_get_a_warning_when_fitting(name, code):
    with pytest.warns(DataWarning, match=f"{name} is .* like a code .*{code}"):
        River.read(**LATER | {name: coded(code)(LATER[name])}, detection_limit=None)


def test_a_cold_start_is_warned_of_and_a_warm_up_mends_it(fit):
    whole = fit.predict(X[:900], Z[:900])
    with pytest.warns(DataWarning, match=r"starts cold at row 0 .*30 earlier rows.*start="):
        cold = fit.predict(X[800:900], Z[800:900])
    with pytest.warns(DataWarning, match="starts cold at row 10"):
        fit.score(Y[800:900], X[800:900], Z[800:900], start=X.index[810])
    assert_array_equal(fit.predict(X[800:900], Z[800:900], resume=False), cold)
    warm = fit.predict(X[435:900], Z[435:900], start=X.index[800])
    assert warm.index.equals(cold.index)
    misses = [np.abs(table["mean"] / whole["mean"][800:] - 1).max() for table in (warm, cold)]
    assert misses[0] < 0.02 < 0.5 < misses[1]
    with pytest.warns(DataWarning, match="resume=True"):
        fit.predict(X[400:900].to_numpy(), Z[400:900].to_numpy())
    assert_allclose(fit.predict(X[400:900].values, Z[400:900].values, resume=True), whole[400:])


@pytest.mark.parametrize(
    ("step", "words", "lags"), [("h", "1 hour,", 8760), ("MS", "30.4 days", 12)]
)
def test_other_steps_do_not_silently_get_the_daily_defaults(step, words, lags):
    index = pd.date_range("1950", periods=40, freq=step)
    record = [column[:40].set_axis(index) for column in (Y, X, Z)]
    too_short = pytest.raises(ValueError, match="too short")  # which spares a search
    with pytest.warns(DataWarning, match=f"steps of {words}.*max_lag={lags}") as caught, too_short:
        dkr.Model().fit(*record)
    advised = int(re.findall(r"max_lag=(\d+)", str(caught[0].message))[-1])
    with pytest.raises(ValueError, match="too short"):
        dkr.Model(max_lag=advised).fit(*record)


def test_numpy_integers_are_stored_as_ints():
    model = dkr.Model(np.int8(1), np.array([1, 0]), max_lag=np.uint8(200), warmup=np.int64(5))
    assert repr(model) == repr(dkr.Model(1, (1, 0), max_lag=200, warmup=5))


DRY = np.r_[np.zeros(5), 0.02, 0.5, 3, 41]


@pytest.mark.parametrize("residue", [0.1 + 0.2 - 0.3, 0.3 - 0.1 - 0.2, 1.5e-8, 5e-324])
@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
def test_a_rounding_residue_among_zeros_is_a_zero(residue, unit):
    outcome = Outcome.read(Column.read("y", unit * np.r_[DRY, residue, nan]))
    assert outcome.limit == 0.02 * unit
    assert_array_equal(outcome.values, unit * np.r_[DRY, 0, nan])


def test_residues_without_any_zero_are_zeros_with_a_warning():
    with pytest.warns(DataWarning, match="0 but for rounding .* row 0 and 4 more"):
        assert Outcome.read(Column.read("y", DRY + 0.1 + 0.2 - 0.3)).limit == pytest.approx(0.02)


def test_true_small_values_and_small_codes_are_no_residues():
    for seed in range(200):
        y = np.random.default_rng(seed).gamma(0.05, size=200)
        assert_array_equal(Outcome.read(Column.read("y", y)).values, y)
    with pytest.raises(ValueError, match=r"negative \(-1\)"):
        Outcome.read(Column.read("y", [3e9, 0, -1, 2e9]))


def test_weather_beyond_the_flows_serves_as_a_warm_up_and_a_forecast(fit):
    flows = Y[800:850]
    expected = fit.predict(X[:900], Z[:900], flows.reindex(X.index[:900]))
    assert fit.predict(X[:900], Z[:900], flows).equals(expected)


@pytest.mark.parametrize(
    ("fitted", "usual", "far"), [(np.arange(99) > 50, 1, 100), (np.arange(99), 300, 5000)]
)
def test_a_step_or_a_trend_gets_a_warning_only_far_beyond_its_course(fitted, usual, far):
    assert not warn_if_far_outside(Column.read("x", [usual]), 1.0 * fitted)
    with pytest.warns(DataWarning, match="far outside"):
        warn_if_far_outside(Column.read("x", [far]), 1.0 * fitted)
