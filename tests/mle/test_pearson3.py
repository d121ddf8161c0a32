"""Pearson III, by its local maximum of the likelihood and by spacings."""

import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from numpy.testing import assert_allclose

import jgamma
from jgamma import mle, stats
from tests.mle.test_families import assert_is_maximum

FLOODS = scipy.stats.pearson3.rvs(0.8, 100, 30, size=80, random_state=0)
STEEP = scipy.stats.pearson3.rvs(3, 100, 30, size=200, random_state=0)
# A threshold that hides nothing. Fits that all have intervals and an entry share one program.
FAR_BELOW = -1e4


@pytest.mark.parametrize("sign", [1, -1])
def test_the_local_maximum_agrees_with_scipys_density(sign):
    fit = mle.fit(stats.pearson3, sign * FLOODS)
    assert_is_maximum(fit, lambda params: scipy.stats.pearson3.logpdf(sign * FLOODS, *params).sum())


def test_symmetric_data_have_no_skew_and_the_information_of_the_normal():
    x = scipy.stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    for fixed in None, {"skew": 0}:
        fit = mle.fit(stats.pearson3, x, fixed=fixed)
        assert_allclose(fit.params, [0, 0, x.std()], atol=1e-10)
        assert_allclose(fit.stderr[1:], x.std() / np.sqrt([1000, 2000]), rtol=1e-8)


@pytest.mark.parametrize(("origin", "unit"), [(1e9, 1), (0, 1e-100), (-1e100, 1e98)])
def test_the_fit_follows_the_datas_origin_and_unit(origin, unit):
    got = mle.fit(stats.pearson3, origin + unit * FLOODS).params
    expected = mle.fit(stats.pearson3, FLOODS).params
    assert_allclose((got - [0, origin, 0]) / [1, unit, unit], expected, rtol=1e-7)


@pytest.mark.parametrize(("sign", "end"), [(1, "least"), (-1, "greatest")])
def test_an_unbounded_likelihood_is_named(sign, end):
    with pytest.warns(mle.ConvergenceWarning, match=f"unbounded.*{end} value.*method='spacings'"):
        assert not mle.fit(stats.pearson3, sign * STEEP).converged


@pytest.mark.slow
def test_spacings_give_what_the_likelihood_cannot(tmp_path):
    fit = mle.fit(stats.pearson3, STEEP, method="spacings")
    assert fit.converged
    assert (np.abs(fit.params - [3, 100, 30]) < 2.5 * fit.stderr).all()
    assert fit.log_likelihood == pytest.approx(
        scipy.stats.pearson3.logpdf(STEEP, *fit.params).sum()
    )

    def log_spacings(point):
        """In the logs of a gamma's shape, its scale and its start's distance from the data."""
        shape, scale, distance = np.exp(point)
        cdf = scipy.stats.gamma.cdf(np.sort(STEEP - STEEP.min()) + distance, shape, scale=scale)
        return np.log(np.diff(cdf, prepend=0, append=1)).sum()

    skew, loc, scale = fit.params
    point = np.log([4 / skew**2, scale * skew / 2, STEEP.min() - (loc - 2 * scale / skew)])
    best = scipy.optimize.minimize(lambda p: -log_spacings(p), point + 0.1, method="Nelder-Mead")
    assert_allclose(point, best.x, atol=1e-3)
    assert log_spacings(point) >= -best.fun

    fit.save(tmp_path / "fit.json")
    loaded = jgamma.load(tmp_path / "fit.json")
    assert "product of spacings" in repr(loaded)
    assert_allclose(loaded.confint(method="profile", names="skew"), fit.confint(names="skew"), 0.03)
    with pytest.raises(ValueError, match="no sandwich errors"):
        loaded.robust()


@pytest.mark.slow
def test_spacings_take_ties_as_weights_and_follow_a_reflection():
    values, counts = np.unique(STEEP.round(), return_counts=True)
    tied = mle.fit(stats.pearson3, STEEP.round(), method="spacings")
    weighted = mle.fit(stats.pearson3, -values, weights=counts, method="spacings")
    assert tied.converged
    assert_allclose(weighted.params * [-1, -1, 1], tied.params, rtol=1e-8)


@pytest.mark.slow
def test_censored_values_may_lie_below_the_support():
    x = np.r_[np.minimum(FLOODS, 140), -100, 90]
    upper = np.r_[np.where(FLOODS > 140, np.inf, FLOODS), np.inf, 110]

    def plain(params):
        dist = scipy.stats.pearson3(*params)
        return np.log(np.where(x < upper, dist.sf(x) - dist.sf(upper), dist.pdf(x))).sum()

    assert_is_maximum(mle.fit(stats.pearson3, x, upper=upper, entry=FAR_BELOW), plain)


def test_what_cannot_be_fitted_is_named():
    with pytest.raises(ValueError, match="support ends at 90 and leaves out some of x"):
        mle.fit(stats.pearson3, FLOODS, fixed={"skew": 1, "loc": 100, "scale": 5})
    with pytest.raises(ValueError, match="needs three different exact values, but x has 2"):
        mle.fit(stats.pearson3, [1, 1, 2, 2], method="spacings")
    with pytest.warns(mle.ConvergenceWarning) as caught:
        tied = mle.fit(stats.pearson3, STEEP.round())
    assert "posterior" not in str(caught[0].message)
    with pytest.raises(ValueError, match=r"no posterior.*upper="):
        tied.posterior()
    with pytest.raises(ValueError, match=r"only for stats\.pearson3"):
        mle.fit(stats.gamma, FLOODS, method="spacings")
    with pytest.raises(ValueError, match="method must be one of 'likelihood', 'spacings'"):
        mle.fit(stats.pearson3, FLOODS, method="quantiles")


@pytest.mark.slow
def test_spacings_reach_values_that_are_a_rounding_apart():
    x = scipy.stats.pearson3.rvs(-8, 5, 2, size=1000, random_state=0)
    assert np.diff(np.unique(x)).min() < 1e-15
    assert mle.fit(stats.pearson3, x, method="spacings").params["skew"] == pytest.approx(
        -8, abs=0.7
    )


def test_a_profile_that_meets_the_pole_has_an_open_end():
    x = scipy.stats.pearson3.rvs(1.5, size=40, random_state=1)
    fit = mle.fit(stats.pearson3, x)
    lower, upper = fit.confint(method="profile", names="skew").iloc[0]
    restricted = mle.fit(stats.pearson3, x, fixed={"skew": lower})
    assert 2 * (fit.log_likelihood - restricted.log_likelihood) == pytest.approx(3.841459, rel=1e-5)
    assert upper == np.inf


@pytest.mark.slow
def test_rounded_values_with_their_bounds_have_a_maximum_for_any_skew():
    fit = mle.fit(stats.pearson3, STEEP.round() - 0.5, upper=STEEP.round() + 0.5, entry=FAR_BELOW)
    assert (np.abs(fit.params - [3, 100, 30]) < 2.5 * fit.stderr).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("x", "beyond"),
    [
        (np.random.default_rng(9).gamma(8, 1, 40), [2.5, 12, 17]),
        (-np.random.default_rng(1).gamma(3, 1, 40), [-9, -0.6, -0.1]),  # its support ends at -0.5
    ],
)
def test_probabilities_beyond_the_data_span_those_of_the_likely_parameters(x, beyond):
    fit = mle.fit("pearson3", x)
    (_, loc, scale), steps = fit.params, np.linspace(-1, 1, 61)
    grid = np.meshgrid(1.9 * steps, loc + 0.45 * scale * steps, scale * np.exp(0.5 * steps))
    total = sum(scipy.stats.pearson3.logpdf(value, *grid) for value in x)
    likely = [axis[total > fit.log_likelihood - scipy.stats.chi2.ppf(0.95, 1) / 2] for axis in grid]
    tails = scipy.stats.pearson3.sf(np.c_[beyond], *likely)
    table = fit.sf(beyond)
    assert_allclose(table["estimate"], scipy.stats.pearson3.sf(beyond, *fit.params))
    assert_allclose(table["upper"], tails.max(axis=1), rtol=0.1)
    assert_allclose(table["lower"], tails.min(axis=1), atol=2e-3)
    assert (fit.sf(beyond, method="wald")["upper"] > 0).all()
