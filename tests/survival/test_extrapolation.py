"""Predictions far beyond the data: infinite ones, discounts, life tables and draws."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
import scipy.integrate
import scipy.optimize
import scipy.stats
from numpy.testing import assert_allclose

from jgamma import DataWarning
from jgamma.survival import Model
from tests.survival import oracle
from tests.survival.test_cohorts import delta_method
from tests.survival.test_families import CURED, GBSG2, MODELS, TREATED, on_gbsg2
from tests.survival.test_families import fitted as fit_anew

fitted = functools.cache(fit_anew)
ROWS = pd.DataFrame({"x": [0.7, -1.0], "age": [1.5, 0.0]})
TABLE = pd.DataFrame({"time": [0, 2.5, 10, 30], "hazard": [0.01, 0, 0.05, 0.3]})


def background(t):
    """The survival and the hazard of `TABLE`."""
    spans = np.clip(t - TABLE["time"], 0, np.diff(TABLE["time"], append=np.inf))
    return np.exp(-spans @ TABLE["hazard"]), TABLE["hazard"][TABLE["time"] <= t].iloc[-1]


def area(function, start, end, breaks=()):
    """By adaptive quadrature in the log of the time since the start."""
    logs = np.log([t - start for t in (*breaks, end) if start < t <= end])
    edges = np.union1d(np.arange(-30, logs.max(), 3.0), logs)
    return sum(
        scipy.integrate.fixed_quad(lambda u: np.exp(u) * function(start + np.exp(u)), *ends, n=60)[
            0
        ]
        for ends in itertools.pairwise(edges)
    )


def written(name, what, at, p, rows, discount=0, has_table=False):
    """The quantity for the rows' averaged survival, each row from its `age`."""
    knots, starts = fitted(name).knots, rows["age"].to_numpy()
    dist = oracle.Written(MODELS[name][0], knots, p, rows["x"].to_numpy())
    times, totals = [*TABLE["time"], 1e6], [0, 0.025, 0.025, 1.025, 1.025 + 0.3 * (1e6 - 30)]

    def each(t):
        return dist.sf(t) * (np.exp(-np.interp(t, times, totals)) if has_table else 1)

    def survival(t):
        return np.mean(each(np.maximum(np.asarray(t)[..., None], starts)) / each(starts), axis=-1)

    if what in ("rmst", "mean"):
        breaks = [*knots, *starts, *times[:-1]]
        return area(lambda t: survival(t) * np.exp(-discount * t), 0, at or 1e18, breaks)
    if what == "quantile":
        return scipy.optimize.brentq(lambda t: survival(t) - 1 + at, 0, 500, xtol=1e-14)
    if what == "hazard":
        hazards = dist.pdf(at) / dist.sf(at) + has_table * background(at)[1]
        return np.average(hazards, weights=each(at) / each(starts))
    return survival(at)


@pytest.mark.parametrize("name", ["loglogistic", "gompertz", "hazard", "normal", "cure", "excess"])
@pytest.mark.parametrize(
    ("what", "at"), [("survival", 9), ("hazard", 9), ("quantile", 0.3), ("rmst", 40)]
)
def test_each_row_and_their_average_are_as_written(name, what, at):
    fit = fitted(name)
    p, method = fit.params.to_dict(), getattr(fit, what)
    expected = [written(name, what, at, p, ROWS[i : i + 1]) for i in range(2)]
    assert_allclose(method(at, ROWS, start="age")["estimate"], expected, rtol=1e-7)
    average = method(at, ROWS, start="age", average=True)["estimate"].item()
    assert average == pytest.approx(written(name, what, at, p, ROWS), rel=1e-7)


@pytest.mark.parametrize("name", ["excess", "fading"])
@pytest.mark.parametrize(
    ("what", "at"),
    [("survival", 12), ("hazard", 12), ("quantile", 0.9), ("rmst", 40), ("mean", None)],
)
def test_a_life_table_gives_the_survival_from_all_causes(name, what, at):
    fit, points = fitted(name), [at] if at else []
    table = getattr(fit, what)(*points, ROWS, start="age", average=True, background=TABLE)
    expected = written(name, what, at, fit.params.to_dict(), ROWS, has_table=True)
    assert table["estimate"].item() == pytest.approx(expected, rel=1e-7)
    assert table["lower"].item() < expected < table["upper"].item() < np.inf
    assert "all causes" in repr(table)
    assert "excess" in repr(getattr(fit, what)(*points, ROWS))


def test_a_life_table_in_any_form_and_order():
    fit, series = fitted("excess"), TABLE.set_index("time")["hazard"]
    expected = fit.rmst(40, ROWS, background=TABLE)
    daily = series.reindex(np.arange(0, 40, 1 / 512), method="ffill")
    for table in series, TABLE[::-1], TABLE.to_dict("list"), daily:
        assert_allclose(fit.rmst(40, ROWS, background=table), expected)
    constant = fit.rmst(40, ROWS, background=0.03)["estimate"]
    assert_allclose(constant, fit.rmst(40, ROWS, discount=0.03)["estimate"])


@pytest.mark.parametrize("name", ["loglogistic", "hazard", "cure", "excess"])
def test_discounted_years_gained_follow_the_delta_method(name):
    fit, rows = fitted(name), ROWS.assign(age=0.5)
    table = TABLE if name == "excess" else None
    got = fit.contrast(
        "rmst", 40, rows[:1], rows[1:], level=0.9, discount=0.035, start=0.5, background=table
    )

    def gained(p):
        first, second = (
            written(name, "rmst", 40, p, rows[i : i + 1], 0.035, table is not None) for i in (0, 1)
        )
        return first - second

    assert_allclose(np.sort(got.iloc[0]), delta_method(gained, fit), rtol=1e-5)


def test_a_discounted_exponential_has_its_closed_form():
    fit = on_gbsg2(Model("exponential"))
    rate, times = np.exp(-fit.params["Intercept"]) + 0.035, np.array([0, 1e-9, 1, 30, 150])
    assert_allclose(fit.rmst(times, discount=0.035)["estimate"], -np.expm1(-rate * times) / rate)
    with pytest.warns(DataWarning, match="0.035 / 365.25"):
        fit.rmst(30 * 365.25, discount=0.035)


@pytest.mark.parametrize("sigma", [0.01, 0.5, 0.99, 1.0, 3.0])
def test_the_means_of_a_log_logistic_hold_however_narrow_or_heavy(sigma):
    fit = on_gbsg2(Model("loglogistic"), fixed={"sigma": sigma})
    median = np.exp(fit.params["Intercept"])
    mean = median * np.pi * sigma / np.sin(np.pi * sigma) if sigma < 1 else np.inf
    assert fit.mean()["estimate"].item() == pytest.approx(mean, rel=1e-7)
    times = median * np.array([1e-6, 0.99, 1.5, 1e6])
    breaks = median * np.exp(sigma * np.arange(-30, 30))
    expected = [
        area(lambda t: scipy.special.expit(np.log(median / t) / sigma), 0, end, breaks)
        for end in times
    ]
    assert_allclose(fit.rmst(times)["estimate"], expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["cure", "fading"])
def test_what_never_comes_is_infinite(name):
    fit, row = fitted(name), ROWS[:1]
    never = oracle.Written(MODELS[name][0], fit.knots, fit.params.to_dict(), 0.7).sf(1e9)
    table = fit.quantile([0.999 - never, 1.001 - never, 0.99, 1], row)
    assert np.isfinite(table).to_numpy().tolist() == [[1, 1, 0], [0, 1, 0], [0, 0, 0], [0, 0, 0]]
    assert (fit.mean(row) == np.inf).all(axis=None)
    assert fit.rmst(1e7, row)["estimate"].item() == pytest.approx(1e7 * never, rel=1e-5)
    assert fit.quantile(0.99, ROWS, average=True)["estimate"].item() == np.inf
    assert fit.survival(1e4, row, start=1e3)["estimate"].item() == pytest.approx(1, abs=1e-14)
    difference = fit.contrast("quantile", 0.999 - never, row, ROWS[1:])
    assert np.isfinite(difference).to_numpy().tolist() == [[1, 1, 0]]


def test_a_quantile_of_a_cure_is_unbounded_just_where_the_cured_share_allows():
    fit, row = fitted("cure"), ROWS[:1]
    logit = fit.params["cure"] + 0.7 * fit.params["cure(x)"]
    stderr = np.sqrt([1, 0.7] @ fit.cov.loc["cure":, "cure":] @ [1, 0.7])
    shares = scipy.special.expit(logit + 1.959964 * stderr * np.array([0, -1, 1]))
    assert_allclose(fit.cured(row).iloc[0], shares, rtol=1e-6)
    table = fit.quantile(1 - np.add.outer(shares[1:], [-1e-3, 1e-3]).ravel(), row)
    assert np.isinf(table["lower"]).tolist() == [True, False, False, False]
    assert np.isinf(table["upper"]).tolist() == [True, True, True, False]
    later = fit.cured(row, start=3)["estimate"].item()
    assert later == pytest.approx(shares[0] / fit.survival(3, row)["estimate"].item())


def test_the_mean_of_a_gompertz_is_unbounded_just_where_its_shape_may_be_negative():
    fit = on_gbsg2(Model("gompertz", "horTh"))
    for level in 0.9, 0.95:  # its shape has a p-value of 0.058
        mean, lower, upper = fit.mean(TREATED, level).iloc[0]
        assert lower < mean < upper
        assert (upper == np.inf) == (level == 0.95)
    shape, rate = fit.params["shape"], np.exp(fit.params[:2].sum())
    assert mean == pytest.approx(np.exp(rate / shape) * scipy.special.exp1(rate / shape) / shape)


def test_draws_are_normal_on_the_unconstrained_scale():
    fit = on_gbsg2(Model("weibull", "horTh", "age"), fixed={"sigma(age)": 0.01})
    draws = fit.draws(40_000, seed=3)
    assert list(draws) == list(fit.params.index)
    assert (draws[["sigma(age)", "q"]] == [0.01, 1]).all(axis=None)
    free = draws.iloc[:, :3].assign(sigma=np.log(draws["sigma"]) * fit.params["sigma"])
    assert_allclose(free.std(), fit.stderr[:3], rtol=0.02)
    assert_allclose(free.corr(), fit.cov.iloc[:3, :3] / np.outer(*[fit.stderr[:3]] * 2), atol=0.02)
    assert abs(scipy.stats.skew(free["sigma"])) < 0.04
    assert draws[:5].equals(fit.draws(5, seed=3))


def test_draws_have_the_intervals_of_a_fit_with_few_clusters():
    fit = on_gbsg2(Model("exponential")).robust(GBSG2["pnodes"] % 5)
    ends = fit.draws(100_000)["Intercept"].quantile([0.025, 0.975])
    assert_allclose(ends, fit.confint().loc["Intercept"], atol=0.1 * fit.stderr["Intercept"])


@pytest.mark.parametrize("name", ["gompertz", "hazard", "excess"])
def test_each_prediction_is_available_draw_by_draw(name):
    fit = fitted(name)
    draws = fit.draws(3).set_axis(list("abc"))
    draws.loc["b", "x"] = 0  # as in a one-way analysis
    for what, at in ("survival", 9), ("hazard", 9), ("quantile", 0.2), ("rmst", 40):
        got = getattr(fit, what)([at, at], ROWS, start="age", average=True, draws=draws)
        expected = [written(name, what, at, p, ROWS) for p in draws.to_dict("records")]
        assert list(got) == list("abc")
        assert_allclose(got, [expected] * 2, rtol=1e-6)
    each = fit.rmst(40, ROWS, draws=draws).to_numpy()
    assert_allclose(
        fit.contrast("rmst", 40, ROWS[:1], ROWS[1:], draws=draws), each[:1] - each[1:], atol=1e-9
    )


def test_no_draw_of_a_spline_has_a_rising_survival():
    fit = Model("spline", knots=3).fit(CURED[:60], "lower", "event")
    curves = fit.survival(np.geomspace(0.01, 100, 200), draws=fit.draws(500))
    assert (curves.diff().dropna() <= 0).all(axis=None)
    with pytest.warns(DataWarning, match="of the draws"):
        fit.survival(1, draws=fit.draws(5).assign(gamma1=-1.0))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.survival(1, ROWS, background=TABLE[1:]), "start at 0"),
        (lambda f: f.survival(1, ROWS, background=pd.concat([TABLE] * 2)), "repeated"),
        (lambda f: f.survival(1, ROWS, background=-TABLE), "negative"),
        (lambda f: f.survival(1, ROWS, background=[0.1, 0.2]), "columns time and hazard"),
        (lambda f: f.survival(1, ROWS, background=pd.Series(np.arange(2000.0))), "limit is 1,500"),
        (lambda f: fitted("odds").survival(1, ROWS, background=TABLE), "count some twice"),
        (lambda f: f.rmst(1, ROWS, discount=-0.1), "from 0 up"),
        (lambda f: f.contrast("survival", 1, ROWS, ROWS, discount=0.1), "only 'rmst'"),
        (lambda f: f.survival(1, ROWS, draws=100), "table of parameters"),
        (lambda f: f.survival(1, ROWS, draws=f.draws(2).drop(columns="x")), "its own draws"),
        (lambda f: f.survival(1, ROWS, draws=f.draws(2).assign(q=1)), "its own draws"),
        (lambda f: f.survival(1, ROWS, draws=f.draws(2), method="wald"), "leave out method"),
        (lambda f: on_gbsg2(Model("weibull", "(1 | pnodes)")).draws(2), "posterior"),
    ],
)
def test_bad_requests_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(fitted("excess"))


def test_the_fitted_rows_hazards_do_not_pass_for_a_life_table():
    data = GBSG2.assign(other=1e-7 * GBSG2["age"])
    fit = Model("weibull", "horTh").fit(data, "time", "cens", background="other")
    with pytest.raises(ValueError, match="columns time and hazard"):
        fit.survival(3650, TREATED, background=data["other"])
    in_years = pd.DataFrame({"time": np.arange(60), "hazard": 0.002 + 1e-4 * np.arange(60)})
    with pytest.warns(DataWarning, match="unit of the fitted times"):
        fit.survival(3650, TREATED, background=in_years)
    with pytest.warns(DataWarning, match="unit of the fitted times"):
        fit.survival(3650, TREATED, background=0.002)
    fit.survival(3650, TREATED, background=in_years * [365.25, 1 / 365.25])


def test_a_yearly_discount_on_months_is_noticed():
    fit = fitted("odds")
    with pytest.warns(DataWarning, match="0.035 / 12"):
        fit.rmst(360, ROWS, discount=0.035)
    fit.rmst(360, ROWS, discount=0.035 / 12)


def test_no_limit_from_all_causes_is_better_than_the_background_alone():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"t": rng.exponential(1 / 0.13, 60)})
    fit = Model("exponential").fit(data, "t", background=0.1)
    assert fit.survival(10, background=0.1)["upper"].item() <= np.exp(-1) * (1 + 1e-12)
    assert fit.hazard(10, background=0.1)["lower"].item() >= 0.1 * (1 - 1e-12)
    assert fit.mean(background=0.1)["upper"].item() <= 10 * (1 + 1e-7)
