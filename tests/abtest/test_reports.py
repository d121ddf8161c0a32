"""Reports on conversions, and over time."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.integrate
import scipy.stats
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jgamma
from jgamma import abtest
from jgamma.abtest import Arm, BetaArm

DAYS = pd.DataFrame(
    {
        "day": pd.to_datetime(["2024-03-09", "2024-03-10", "2024-03-11"]).repeat([1, 2, 3]),
        "page": list("AABABC"),
        "sales": [4, 30, 45, 26, 32, 0],
        "visits": [10, 50, 60, 40, 40, 3],
    }
)
POSTERIORS = [
    scipy.stats.beta(60.5, 40.5),
    scipy.stats.beta(77.5, 23.5),
    scipy.stats.beta(0.5, 3.5),
]


def compare(data=DAYS, **changes):
    return abtest.compare(data, "page", "sales", "visits", **{"kind": "conversion"} | changes)


def integral(function):
    return scipy.integrate.quad(function, 0, 1, points=[0.6, 0.77], epsabs=0, epsrel=1e-11)[0]


@pytest.mark.slow
def test_a_report_on_conversions_agrees_with_scipy():
    report, (a, b, c) = compare(control="A", per=100, level=0.9), POSTERIORS
    row = report.table.loc["B"]
    assert_allclose(row[["rate", "rate_lower", "rate_upper"]] / 100, [b.mean(), *b.interval(0.9)])
    assert_allclose(row["prob_best"], integral(lambda x: b.pdf(x) * a.cdf(x) * c.cdf(x)), 1e-10)
    loss = integral(lambda x: b.cdf(x) * (1 - a.cdf(x) * c.cdf(x)))
    assert_allclose(row["expected_loss"], 100 * loss, rtol=1e-9)
    ratios = 1 + row[["lift_lower", "lift", "lift_upper"]]
    below = [integral(lambda x, r=r: a.pdf(x) * b.cdf(r * x)) for r in (*ratios, 1)]
    assert_allclose(below, [0.05, 0.5, 0.95, 1 - row["prob_beats_control"]], rtol=1e-9)
    assert (report.kind, report.best, report.decided) == ("conversion", "B", True)
    assert_allclose(report.posterior, np.transpose([dist.args for dist in POSTERIORS]))


def test_a_row_for_each_trial_gives_the_same_as_sums():
    units = DAYS.loc[DAYS.index.repeat(DAYS["visits"])]
    units = units.assign(sales=units.groupby(level=0).cumcount() < units["sales"])
    report = abtest.compare(units, "page", "sales", kind="conversion")
    assert_frame_equal(report.table, compare().table)


def test_conversions_that_vary_between_days_get_their_own_dispersion():
    rng = np.random.default_rng(0)
    # Beta-binomial, with 1 + 99/51 times the binomial's variance, which is below the Poisson's.
    sales = rng.binomial(100, rng.beta(40, 10, 2000))
    days = pd.DataFrame({"page": list("AB") * 1000, "sales": sales, "visits": 100})
    report = compare(days)
    assert_allclose(report.dispersion, 1 + 99 / 51, rtol=0.1)
    # The rows settle the variance, so the kind no longer matters.
    assert_frame_equal(compare(days, kind=None).table, compare(days, kind="rate").table)
    assert_allclose(compare(days, kind=None).table, report.table, rtol=0.05)


@pytest.mark.parametrize("kind", [pytest.param("conversion", marks=pytest.mark.slow), "rate"])
def test_the_history_holds_what_each_days_report_would_have(kind):
    settings = {"kind": kind, "per": 10, "dispersion": 1.5}
    history = compare(DAYS[::-1], time="day", **settings).history
    assert history.index.names == ["day", "page"]
    for day in DAYS["day"].unique()[1:]:
        expected = compare(DAYS[DAYS["day"] <= day], **settings).table[history.columns]
        assert_frame_equal(history.loc[day].dropna(), expected, rtol=1e-11)
    assert history["prob_best"].isna().tolist() == [True] * 3 + [False, False, True] + [False] * 3
    assert compare().history is None


@pytest.fixture(scope="module")
def history_from_polars():
    return compare(pl.from_pandas(DAYS), time="day").history


@pytest.mark.slow
@pytest.mark.parametrize(
    "times",
    [
        DAYS["day"].dt.tz_localize("America/New_York"),
        DAYS["day"].dt.date,
        DAYS["day"].dt.to_period("D"),
        DAYS["day"] - DAYS["day"][0],
        DAYS["day"].astype(str),
        DAYS["day"].dt.day.astype(str),
        DAYS["day"].dt.day.astype("Int64"),
        pd.Categorical(DAYS["day"].dt.day_name(), ["Saturday", "Sunday", "Monday"]),
    ],
)
def test_times_of_any_type_give_one_history_that_can_be_saved(times, history_from_polars, tmp_path):
    report = compare(DAYS.assign(day=times)[::-1], time="day")
    assert_allclose(report.history, history_from_polars)
    report.save(tmp_path / "report.json")
    loaded = jgamma.load(tmp_path / "report.json")
    assert_frame_equal(loaded.history, report.history)
    assert (loaded.kind, str(loaded)) == ("conversion", str(report))


@pytest.mark.parametrize(
    ("columns", "changes", "message"),
    [
        ({"sales": 11}, {}, r"'sales' is more than column 'visits' \(11\) at row 0.*kind='rate'"),
        ({}, {"kind": "binary"}, "kind must be one of 'rate', 'conversion'"),
        ({}, {"prior": BetaArm(1, 0)}, "prior.b must be"),
        ({}, {"prior": Arm(1, 1)}, "kind='conversion' takes BetaArm; give that, or kind='rate'"),
        ({"day": [1, 2, None, 3, 3, 3]}, {"time": "day"}, "time column 'day' is missing at row 2"),
        ({"day": DAYS["day"].dt.day_name()}, {"time": "day"}, "order is unknown.*Categorical"),
        ({}, {"time": "page"}, "time and arm both name"),
    ],
)
def test_bad_input_is_named(columns, changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        compare(DAYS.assign(**columns), **changes)


@pytest.mark.slow
def test_planning_for_conversions_agrees_with_the_normal_formula():
    z = scipy.stats.norm.ppf([0.95, 0.8]).sum()
    expected = z**2 * (0.6 * 0.4 + 0.606 * 0.394) / 0.006**2
    got = abtest.exposure_needed(0.6, 0.01, chance=0.95, power=0.8, kind="conversion")
    assert got == pytest.approx(expected, 1e-4)
    with pytest.raises(ValueError, match="a probability below 1"):
        abtest.exposure_needed(0.9, 0.2, chance=0.95, kind="conversion")
