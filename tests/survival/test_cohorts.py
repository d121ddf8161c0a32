"""Predictions from a start, their averages and their contrasts."""

import mpmath
import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.special
import scipy.stats
from numpy.testing import assert_allclose

import jgamma
from jgamma.mle import ConvergenceWarning
from jgamma.survival import Model
from tests.saved.make import FOLDER
from tests.survival import oracle

DATA = oracle.trial(np.random.default_rng(0), 300, -0.6, 0.3)
NEW = pd.DataFrame({"x": [0.7, -1.0, 0.2], "age": [0.5, 0.0, 1.5]}, list("abc"))
POINTS = {"survival": 2.0, "hazard": 2.0, "cumulative_hazard": 2.0, "rmst": 5.0, "quantile": 0.6}
FAMILIES = ["gengamma", "weibull", "gamma", "lognormal", "exponential"]
NODES, WEIGHTS = np.polynomial.legendre.leggauss(400)


def fitted(family, **options):
    sigma = "1" if family == "exponential" else "x"
    return Model(family, mu="x", sigma=sigma).fit(DATA, "lower", "event", **options)


@pytest.fixture(scope="module")
def fit():
    return fitted("gengamma")


def by_scipy(name, at, p, rows):
    """The quantity for the rows' averaged survival, each row from its `age`."""
    x, start = rows["x"].to_numpy(), rows["age"].to_numpy()
    sigma = p["sigma"] * np.exp(p.get("sigma(x)", 0) * x)
    dist = oracle.distribution(p["Intercept"] + p["x"] * x, sigma, p.get("q", sigma))

    def survival(t):
        return np.mean(dist.sf(np.maximum(t, start)) / dist.sf(start))

    if name in ("rmst", "mean"):
        low, high = np.log(np.maximum(start, 1e-12)), np.log(at or 1e9)
        t = np.exp(low + (high - low) * (1 + NODES[:, None]) / 2)
        return np.mean(
            np.exp(low) + (high - low) / 2 * (WEIGHTS @ (t * dist.sf(t))) / dist.sf(start)
        )
    if name == "quantile":
        return scipy.optimize.brentq(lambda t: survival(t) - 1 + at, 0, 50, xtol=1e-14)
    if name == "hazard":
        return np.mean(dist.pdf(at) / dist.sf(start)) / survival(at)
    return survival(at) if name == "survival" else -np.log(survival(at))


def critical_value(fit):
    """At 90%. Robust errors have the median degrees of freedom of mu's coefficients."""
    if not fit.cov_type.startswith("sandwich"):
        return scipy.stats.norm.ppf(0.95)
    each = ((fit.confint(0.9)["upper"] - fit.params) / fit.stderr)[["Intercept", "x"]]
    return scipy.stats.t.ppf(0.95, np.median(scipy.special.stdtridf(0.95, each)))


def delta_method(function, fit):
    """The value and the ends of its 90% interval, by central differences."""
    p, free = fit.params.to_dict(), fit.params.index.drop(list(fit.fixed))
    ups, downs = np.array([[function(p | {n: p[n] + h}) for n in free] for h in (1e-5, -1e-5)])
    gradient = (ups - downs) / 2e-5
    reach = critical_value(fit) * np.sqrt(gradient @ fit.cov.loc[free, free] @ gradient)
    return function(p) + reach * np.array([-1, 0, 1])


def assert_is_delta_method(got, fit, name, rows):
    at, ages = POINTS.get(name), rows["age"]
    link = {
        "survival": lambda s: np.log(-np.log(s)),
        "rmst": lambda m: np.log(-np.log((m - ages.mean()) / (at - ages.mean()))),
        "quantile": lambda t: np.log(t - ages.min()),
        "mean": lambda m: np.log(m - ages.mean()),
    }.get(name, np.log)
    assert got["lower"] < got["estimate"] < got["upper"]
    expected = delta_method(lambda p: link(by_scipy(name, at, p, rows)), fit)
    assert_allclose(np.sort(link(got)), expected, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("name", POINTS)
def test_rows_and_their_average_follow_the_delta_method(fit, name):
    call, at = getattr(fit, name), POINTS[name]
    assert_is_delta_method(call(at, NEW, 0.9, start="age").loc["c"], fit, name, NEW[2:])
    average = call(at, NEW, 0.9, start="age", average=True)
    assert_is_delta_method(average.loc["average"], fit, name, NEW)


@pytest.mark.parametrize("family", FAMILIES[1:])
def test_the_mean_of_each_special_case_follows_the_delta_method(family):
    fit = fitted(family)
    assert_is_delta_method(fit.mean(NEW, 0.9, start="age", average=True).iloc[0], fit, "mean", NEW)


@pytest.mark.parametrize("name", ["rmst", "survival"])
def test_a_heavy_tail_with_robust_errors_and_a_fixed_parameter(name):
    fit = fitted("gengamma", fixed={"q": -2.0}).robust()
    assert np.isinf(fit.mean(NEW, start=1)["estimate"]).any()
    got = getattr(fit, name)(POINTS[name], NEW, 0.9, start="age", average=True)
    assert_is_delta_method(got.iloc[0], fit, name, NEW)


@pytest.mark.parametrize("name", [*POINTS, "mean"])
def test_an_early_start_and_an_average_of_one_change_nothing(fit, name):
    call, at = getattr(fit, name), [POINTS[name]] if name in POINTS else []
    plain = call(*at, NEW[:1])
    assert_allclose(call(*at, NEW[:1], start=1e-12), plain, rtol=1e-8)
    assert_allclose(call(*at, NEW[:1], average=True), plain, rtol=1e-8)


def test_the_bounds_of_a_later_mean_are_its_extremes_over_the_ellipsoid():
    fit = Model(mu="x").fit(DATA, "lower", "event", fixed={"Intercept": 0.8, "x": 0.5, "q": -0.4})
    ends = fit.confint(0.9).loc["sigma"]
    means = [by_scipy("mean", None, {**fit.params, "sigma": end}, NEW[:1]) for end in ends]
    assert_allclose(fit.mean(NEW[:1], 0.9, start="age").iloc[0, 1:], means, rtol=1e-7)


@pytest.mark.parametrize("depth", [1e-3, 1e3, 1e6, 1e12])
def test_digits_are_kept_however_small_the_survival_at_the_start(depth):
    fit = Model("weibull").fit(DATA, "lower", "event")
    with mpmath.workdps(60):
        scale, sigma = mpmath.exp(fit.params["Intercept"]), mpmath.mpf(fit.params["sigma"])
        start = float(scale * depth**sigma)
        time = start * (1 + 1e-3 / depth if depth < 1 else 1 + 1 / depth)
        early, late = ((t / scale) ** (1 / sigma) for t in (start, time))
        area = scale * sigma * mpmath.exp(early)
        rest, beyond = (area * mpmath.gammainc(sigma, x) for x in (early, late))
        median = scale * (early + mpmath.log(2)) ** sigma
        expected = [late - early, start + rest - beyond, start + rest, median]
    got = pd.concat(
        [
            fit.cumulative_hazard(time, start=start),
            fit.rmst(time, start=start),
            fit.mean(start=start),
            fit.quantile(0.5, start=start),
        ]
    )
    assert_allclose(got["estimate"], np.array(expected, float), rtol=1e-12)
    assert ((got["lower"] <= got["estimate"]) & (got["estimate"] <= got["upper"])).all()
    assert (got["lower"][1:] >= start).all()


def test_an_exponential_has_no_memory():
    fit, far = fitted("exponential"), 1e5
    assert_allclose(fit.survival(far + 2, NEW, start=far), fit.survival(2, NEW), rtol=1e-9)
    assert_allclose(fit.mean(NEW, start=far) - far, fit.mean(NEW), rtol=1e-8)
    assert_allclose(fit.rmst(far + 2, NEW, start=far) - far, fit.rmst(2, NEW), rtol=1e-8)
    assert_allclose(fit.quantile(0.3, NEW, start=far) - far, fit.quantile(0.3, NEW), rtol=1e-8)


def test_nothing_happens_before_the_start(fit):
    for name, expected in {"survival": 1, "cumulative_hazard": 0, "hazard": 0}.items():
        assert (getattr(fit, name)([0, 1], NEW, start=2) == expected).all(axis=None)
    assert fit.rmst([0, 1, 2], NEW[:1], start=2).to_numpy().tolist() == [[t] * 3 for t in range(3)]
    assert fit.quantile([0, 1], NEW[:1], start=2).to_numpy().tolist() == [[2] * 3, [np.inf] * 3]


def test_starts_in_any_form_and_labels(fit):
    table = fit.survival([2, 3], NEW, start="age")
    assert table.index.equals(fit.survival([2, 3], NEW).index)
    for start in NEW["age"], NEW["age"].to_numpy(), NEW["age"].tolist():
        assert fit.survival([2, 3], NEW, start=start).equals(table)
    assert fit.survival([2, 3], average=True).index.equals(pd.Index([2.0, 3.0], name="time"))
    assert fit.rmst([1, 2], NEW[:0], start=1).empty
    assert fit.rmst([], NEW, average=True).empty
    alone = Model("weibull").fit(DATA, "lower", "event")
    assert alone.mean(start=NEW["age"]).index.equals(NEW.index)


def test_the_default_average_is_over_the_fitted_rows_by_their_weights():
    data = DATA.assign(count=np.arange(len(DATA)) % 3)
    fit = Model("weibull", "x + arm").fit(data, "lower", "event", weights="count")
    each = fit.survival(2, data)["estimate"]
    assert fit.survival(2, average=True).iloc[0, 0] == pytest.approx(each @ data["count"] / 300)


@pytest.mark.parametrize(
    ("rows", "count", "average"), [(NEW[:2], 70_000, False), (DATA, 250, True)]
)
def test_a_prediction_too_large_to_compute_at_once_is_the_same(fit, rows, count, average):
    times, start = np.linspace(2, 3, count), np.linspace(0, 1, len(rows))
    whole, few = (
        fit.survival(at, rows, start=start, average=average) for at in (times, times[[0, 9, -1]])
    )
    assert len(whole) == count * len(few) // 3
    assert_allclose(whole.loc[few.index], few, rtol=1e-12)


@pytest.mark.parametrize("name", ["survival", "rmst", "quantile", "hazard"])
def test_contrasts_follow_the_delta_method(fit, name):
    def both(p, first, second):
        return np.array([by_scipy(name, POINTS[name], p, rows) for rows in (first, second)])

    options = {"level": 0.9, "start": "age"}
    got = fit.contrast(name, POINTS[name], NEW[:1], NEW[1:], **options).loc["c"]
    expected = delta_method(lambda p: np.subtract(*both(p, NEW[:1], NEW[2:])), fit)
    assert_allclose(np.sort(got), expected, rtol=1e-6)
    got = fit.contrast(name, POINTS[name], NEW[:2], NEW, ratio=True, average=True, **options)
    expected = delta_method(lambda p: np.log(np.divide(*both(p, NEW[:2], NEW))), fit)
    assert_allclose(np.sort(got.iloc[0]), np.exp(expected), rtol=1e-6)


def test_a_ratio_of_quantiles_is_the_time_ratio_and_a_row_equals_itself():
    fit = Model("gamma", "x").fit(DATA, "lower", "event")
    got = fit.contrast("quantile", [0.1, 0.9], NEW.assign(x=NEW["x"] + 1), NEW, ratio=True)
    assert_allclose(got, np.tile(fit.time_ratios(), (6, 1)), rtol=1e-8)
    assert (fit.contrast("rmst", [0, 2], NEW, NEW, start=[0, 1, 3]) == 0).all(axis=None)


def test_an_unconverged_fit_has_estimates_but_no_intervals():
    with pytest.warns(ConvergenceWarning):
        fit = Model("weibull", "arm").fit(
            DATA.eval("event = event & (arm == 'a')"), "lower", "event"
        )
    a, b = {"arm": ["a"]}, {"arm": ["b"]}
    tables = fit.mean(a, start=1), fit.quantile(0.1, average=True), fit.contrast("rmst", 2, a, b)
    assert pd.concat(tables).isna().to_numpy().tolist() == [[False, True, True]] * 3


def test_a_posterior_gives_quantiles_of_closed_forms_over_its_draws():
    post = jgamma.load(FOLDER / "posterior.v2.json")
    base, effect, sigma, _ = post.draws.to_numpy().T
    no, yes = (scipy.stats.weibull_min(1 / sigma, scale=np.exp(base + b)) for b in (0, effect))
    rows, treated, untreated = (
        {"horTh": ["no", "yes", "yes"]},
        {"horTh": ["yes"]},
        {"horTh": ["no"]},
    )
    lasting = (no.sf(900) + 2 * yes.sf(900)) / 3
    for table, values in [
        (post.survival(900, treated, start=300), yes.sf(900) / yes.sf(300)),
        (post.quantile(0.5, treated, start=300), yes.isf(yes.sf(300) / 2)),
        (post.survival(900, rows, average=True), lasting),
        (post.hazard(900, rows, average=True), (no.pdf(900) + 2 * yes.pdf(900)) / 3 / lasting),
        (post.mean(rows, average=True), (no.mean() + 2 * yes.mean()) / 3),
        (post.contrast("rmst", 1e9, treated, untreated), yes.mean() - no.mean()),
        (
            post.contrast("survival", 900, rows, untreated, ratio=True, average=True),
            lasting / no.sf(900),
        ),
    ]:
        expected = np.quantile(values, [0.5, 0.025, 0.975], method="inverted_cdf")
        assert_allclose(table.iloc[0], expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.mean(NEW, start=-1), "start is negative"),
        (lambda f: f.mean(NEW, start=[1, np.nan, 2]), r"start is missing.*row 1"),
        (lambda f: f.mean(NEW, start=[[1], [1, 2]]), "start has 2 rows but data has 3"),
        (lambda f: f.mean(NEW, start=np.inf), "start is infinite"),
        (lambda f: f.mean(NEW, start=[1, 2]), "start has 2 rows but data has 3"),
        (lambda f: f.mean(NEW, start=NEW["age"][::-1]), "different order"),
        (lambda f: f.mean(NEW, start="aeg"), "start='aeg' is not a column"),
        (lambda f: f.mean(start="age", average=True), "give the data"),
        (lambda f: f.mean(NEW[:0], average=True), "nothing to average"),
        (lambda f: f.mean(NEW, average="x"), "average must be True or False"),
        (lambda f: f.contrast("median", 1, NEW, NEW), "what must be one of"),
        (lambda f: f.contrast("quantile", 365, NEW, NEW), "above 1"),
        (lambda f: f.contrast("rmst", 1, NEW, NEW[:2]), "3 rows but other has 2.*average=True"),
        (lambda f: f.contrast("rmst", 1, NEW, NEW[::-1]), "different order"),
        (lambda f: f.contrast("rmst", 1, NEW, NEW, level=95), "level"),
    ],
)
def test_bad_arguments_are_named(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit)
