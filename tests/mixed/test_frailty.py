"""The shared gamma frailty, against integrals over the frailty and the Burr distribution."""

import numpy as np
import pandas as pd
import pytest
import scipy
from numpy.testing import assert_allclose

from jgamma import survival

MODEL, NAMES = survival.Model("weibull", "x", frailty="g"), ["Intercept", "x", "sigma", "frailty"]


def clustered(clusters=30, size=4, variance=0.7, is_late=False, seed=0):
    """Weibull times with a shape of 2. A late cluster is seen only if all its members entered."""
    rng, g = np.random.default_rng(seed), np.arange(clusters).repeat(size)
    x, frailty = rng.normal(size=len(g)), rng.gamma(1 / variance, variance, clusters)[g]
    time = np.exp(0.3 * x) * np.sqrt(rng.standard_exponential(len(g)) / frailty)
    entry = rng.uniform(0, 0.7, len(g)) * is_late
    data = pd.DataFrame({"g": g, "x": x, "entry": entry, "t": time.clip(max=2), "event": time < 2})
    return data[(data["t"] > entry).groupby(g).transform("all")]


def integrals(data, intercept, slope, sigma, variance, power=0):
    """Each cluster's likelihood, times a power of its frailty."""
    density, found = scipy.stats.gamma(1 / variance, scale=variance).pdf, []
    for _, rows in data.groupby("g"):
        t, event = rows["t"].to_numpy(), rows["event"].to_numpy()
        exits, entries = (
            rows[["t", "entry"]].to_numpy().T / np.exp(intercept + slope * rows["x"].to_numpy())
        ) ** (1 / sigma)

        def integral(count, total):
            return scipy.integrate.quad(
                lambda z: z**count * np.exp(-z * total) * density(z), 0, np.inf
            )[0]

        hazards = np.prod((exits / sigma / t)[event])
        found.append(
            hazards * integral(event.sum() + power, exits.sum()) / integral(0, entries.sum())
        )
    return np.array(found)


def closed_form(data, intercept, slope, sigma, variance):
    """The sum of the logs of those, which is quick enough to differentiate."""
    exits, entries = (
        data[["t", "entry"]].T / np.exp(intercept + slope * data["x"])
    ).to_numpy() ** (1 / sigma)
    events, total, before = (
        pd.Series(x).groupby(data["g"].to_numpy()).sum()
        for x in (data["event"].to_numpy(), exits, entries)
    )
    shape = 1 / variance
    clusters = scipy.special.gammaln(shape + events) - scipy.special.gammaln(shape)
    clusters += shape * np.log(shape + before) - (shape + events) * np.log(shape + total)
    return clusters.sum() + np.log(exits / sigma / data["t"])[data["event"]].sum()


@pytest.mark.parametrize("is_late", [False, pytest.param(True, marks=pytest.mark.core)])
def test_the_fit_is_the_maximum_of_the_integral_over_the_frailty(is_late):
    data = clustered(is_late=is_late)
    fit = MODEL.fit(data, "t", "event", entry="entry")
    at, steps = fit.params[NAMES].to_numpy(), np.diag(fit.stderr[NAMES]) / 1000
    likelihoods = integrals(data, *at)
    assert fit.log_likelihood == pytest.approx(np.log(likelihoods).sum(), abs=1e-6)
    assert_allclose(
        fit.random_effects["g"]["estimate"], integrals(data, *at, power=1) / likelihoods, 1e-5
    )

    def differences(a, b):
        return [closed_form(data, *at + s * a + t * b) * s * t for s in (-1, 1) for t in (-1, 1)]

    assert max(abs(closed_form(data, *at + a) - closed_form(data, *at - a)) for a in steps) < 1e-7
    cov = np.linalg.inv([[-sum(differences(a, b)) / 4e-6 for a in steps] for b in steps])
    assert_allclose(np.diag(cov)[2:], 1, rtol=1e-3)
    assert (np.diag(cov)[:2] > 0.8).all()


def test_late_entry_leaves_the_estimates_unbiased():
    fit = MODEL.fit(clustered(20_000, 2, is_late=True), "t", "event", entry="entry")
    assert (abs(fit.params[NAMES] - [0, 0.3, 0.5, 0.7]) < 3 * fit.stderr[NAMES]).all()


def test_splitting_the_follow_up_changes_nothing():
    data = clustered(60, is_late=True)
    goes_on = data["t"] > 0.8
    first = data.assign(t=data["t"].clip(upper=0.8), event=data["event"] & ~goes_on)
    split = pd.concat([first, data[goes_on].assign(entry=0.8)])
    whole, parts = (MODEL.fit(rows, "t", "event", entry="entry") for rows in (data, split))
    assert_allclose(parts.params, whole.params, rtol=1e-7)
    assert parts.log_likelihood == pytest.approx(whole.log_likelihood)
    assert f"of which {goes_on.sum()} continue another row" in repr(parts)


@pytest.mark.parametrize("start", [0, 1.5])
def test_the_population_is_a_burr_distribution(start):
    fit, row = MODEL.fit(clustered(100), "t", "event"), {"x": [0]}
    intercept, _, sigma, variance = fit.params[NAMES]
    burr = scipy.stats.burr12(1 / sigma, 1 / variance, scale=np.exp(intercept) * variance**-sigma)

    def area(end):
        return start + scipy.integrate.quad(burr.sf, start, end)[0] / burr.sf(start)

    expected = {
        fit.survival: (2, burr.sf(2) / burr.sf(start)),
        fit.hazard: (2, burr.pdf(2) / burr.sf(2)),
        fit.quantile: (0.9, burr.isf(0.1 * burr.sf(start))),
        fit.rmst: (2, area(2)),
    }
    for predict, (at, value) in expected.items():
        lower, middle, upper = predict(at, row, start=start)[["lower", "estimate", "upper"]].iloc[0]
        assert lower < middle < upper
        assert middle == pytest.approx(value, rel=1e-7)
    assert fit.mean(row, start=start)["estimate"].item() == pytest.approx(area(np.inf), rel=1e-7)
    assert fit.survival([0, 1e-9], row)["estimate"].tolist() == [1, 1]


def test_a_fitted_cluster_has_its_expected_hazard():
    fit = MODEL.fit(clustered(), "t", "event")
    cumulative = np.exp(-fit.params["Intercept"] / fit.params["sigma"])
    expected = cumulative * fit.random_effects["g"].loc[3, "estimate"]
    assert fit.cumulative_hazard(1, {"x": [0], "g": [3]})["estimate"].item() == pytest.approx(
        expected
    )
    assert fit.residuals("martingale").sum() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("variance", "is_finite"), [(1.8, True), (2.1, False)])
def test_the_mean_is_infinite_if_the_variance_times_sigma_reaches_one(variance, is_finite):
    fit = MODEL.fit(clustered(), "t", "event", fixed={"frailty": variance, "sigma": 0.5})
    burr = scipy.stats.burr12(
        2, 1 / variance, scale=np.exp(fit.params["Intercept"]) / variance**0.5
    )
    expected = burr.mean() if is_finite else np.inf
    assert fit.mean({"x": [0]})["estimate"].item() == pytest.approx(expected, rel=1e-4)


def test_clusters_that_are_all_alike_have_no_frailty():
    data = (
        clustered(1, 12, variance=0.01)
        .merge(pd.DataFrame({"copy": range(8)}), "cross")
        .eval("g = copy")
    )
    fit = MODEL.fit(data, "t", "event")
    assert (fit.converged, fit.params["frailty"]) == (True, 0)
    assert fit.log_likelihood == pytest.approx(
        survival.Model("weibull", "x").fit(data, "t", "event").log_likelihood
    )
    assert 0 == fit.confint().loc["frailty", "lower"] < fit.confint().loc["frailty", "upper"] < 1


@pytest.mark.parametrize("gap", [1e-16, 1e-6])
def test_repeated_events_need_not_begin_exactly_where_the_last_ended(gap):
    data = clustered(variance=0.3).assign(t=lambda d: d.groupby("g")["t"].cumsum())
    data["entry"] = data.groupby("g")["t"].shift(fill_value=0)
    exact, moved = (
        MODEL.fit(data, "t", "event", entry=data["entry"] * f) for f in (1, 1 + 3 * gap)
    )
    assert_allclose(moved.params, exact.params, atol=1e-4)


@pytest.mark.parametrize("model", [MODEL, survival.Model("weibull", "x + (1 | g)")])
def test_the_average_over_small_fitted_clusters_is_the_share_that_survived(model):
    data = clustered(1500, 2, variance=1.2)
    found = model.fit(data, "t", "event").survival(1.8, average=True)["estimate"].item()
    assert found == pytest.approx((data["t"] > 1.8).mean(), abs=0.02)
