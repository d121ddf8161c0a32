"""Column fits of the families that are not gamma kinds."""

import numpy as np
import pytest
import scipy.integrate
import scipy.stats
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import jgamma
from jgamma import mle, plot, stats
from tests.garma import brute_force

SIGNED = 1 / np.random.default_rng(0).normal(0.5, 1, 300)
RATIOS = scipy.stats.betaprime.rvs(3, 5, scale=40, size=300, random_state=0)


def assert_is_maximum(fit, function):
    free = fit.params.index.difference(fit.fixed, sort=False)
    point, errors = fit.params[free].to_numpy(), fit.stderr[free].to_numpy()
    assert fit.log_likelihood == pytest.approx(function(point), abs=1e-6)
    assert_allclose(brute_force.gradient(function, point, errors / 1000) * errors, 0, atol=1e-3)
    cov = np.linalg.inv(-brute_force.hessian(function, point, errors / 300))
    assert_allclose(errors, np.sqrt(np.diag(cov)), rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "x"), [(stats.gin, SIGNED), (stats.truncgin, SIGNED[SIGNED < 0])]
)
def test_inverse_normals_maximize_a_likelihood_by_quadrature(family, x):
    def plain(params):
        alpha, mu, tau = params

        def kernel(y):  # of 1/x
            return abs(y) ** (alpha - 2) * np.exp(-((y - mu) ** 2) / (2 * tau**2))

        sides = [(-np.inf, 0), (0, np.inf)][: 1 + (family is stats.gin)]
        area = sum(scipy.integrate.quad(kernel, *s, epsabs=0, epsrel=1e-12)[0] for s in sides)
        return np.log(kernel(1 / x) / (area * x**2)).sum()

    fit = mle.fit(family, x)
    assert_is_maximum(fit, plain)
    if family is stats.truncgin:  # whose quantiles also need the side of 0 that the data are on
        fitted, observed = plot.qq(fit, x).lines[0].get_data()
        assert np.median(np.abs(fitted / observed - 1)) < 0.2


@pytest.mark.slow
def test_a_censored_ratio_maximizes_scipys_likelihood():
    """It stands for all whose tails are incomplete betas, whose Hessian is slow to compile."""
    x, censored = np.minimum(RATIOS, 60), RATIOS > 60

    def plain(params):
        dist = scipy.stats.betaprime(params[0], params[2], scale=1 / params[1])
        return np.where(censored, dist.logsf(x), dist.logpdf(x)).sum()

    assert_is_maximum(mle.fit(stats.gammaratio, x, censored=censored, fixed={"rate_b": 1}), plain)


def negative_binomial(mean, shape):
    return scipy.stats.nbinom(shape, shape / (shape + mean))


@pytest.mark.parametrize(
    ("family", "peer", "truth"),
    [
        (stats.poisson, scipy.stats.poisson, [3.5]),
        pytest.param(stats.negbinom, negative_binomial, [3.5, 0.7], marks=pytest.mark.slow),
        pytest.param(stats.beta, scipy.stats.beta, [0.4, 900], marks=pytest.mark.slow),
        pytest.param(stats.t, scipy.stats.t, [2.5, -1e4, 1e-2], marks=pytest.mark.slow),
    ],
)
def test_a_fit_maximizes_scipys_likelihood_and_is_saved_and_drawn(family, peer, truth, tmp_path):
    x = peer(*truth).rvs(300, random_state=0)
    name = "logpmf" if hasattr(family, "pmf") else "logpdf"
    mle.fit(family, x).save(tmp_path / "fit.json")
    fit = jgamma.load(tmp_path / "fit.json")
    assert_is_maximum(fit, lambda params: getattr(peer(*params), name)(x).sum())
    grid, curve = plot.density(fit, x, ax=Figure().subplots()).lines[0].get_data()
    assert_allclose(curve, np.exp(getattr(peer(*fit.params), name)(grid)), rtol=1e-9)


@pytest.mark.slow
def test_a_censored_count_is_more_than_the_recorded_one():
    x = np.random.default_rng(0).poisson(3.5, 300)

    def plain(params):
        dist = scipy.stats.poisson(*params)
        return np.where(x >= 5, np.log(1 - dist.pmf(range(5)).sum()), dist.logpmf(x)).sum()

    assert_is_maximum(mle.fit(stats.poisson, np.where(x >= 5, 4, x), censored=x >= 5), plain)


def test_equal_counts_have_a_rate():
    fit = mle.fit(stats.poisson, [True, True, True, True])
    assert_allclose([fit.params["rate"], fit.stderr["rate"]], [1, 0.5], rtol=1e-10)


@pytest.mark.slow
def test_data_at_a_familys_limit_are_sent_to_that_limit():
    x = np.random.default_rng(0).binomial(10, 0.5, 100)
    with pytest.warns(
        mle.ConvergenceWarning, match=r"no more than a Poisson's\. Fit stats\.poisson"
    ):
        limit = mle.fit(stats.negbinom, x)
    assert mle.fit(stats.poisson, x).log_likelihood == pytest.approx(limit.log_likelihood)
    with pytest.warns(mle.ConvergenceWarning, match=r"stats\.pearson3 with fixed=\{'skew': 0\}"):
        limit = mle.fit(stats.t, x % 3)
    normal = mle.fit(stats.pearson3, x % 3, fixed={"skew": 0})
    assert normal.log_likelihood == pytest.approx(limit.log_likelihood)
    assert mle.fit(stats.t, x % 3, fixed={"df": 30}).converged
    for ties, df in (60, 4), (360, 18):
        tied = np.r_[np.zeros(ties), x[:40] - 5.5]
        with pytest.warns(mle.ConvergenceWarning, match=f"shrinks onto one value.*'df': {df}"):
            mle.fit(stats.t, tied)
        assert mle.fit(stats.t, tied, fixed={"df": df}).converged


@pytest.mark.parametrize(
    ("family", "x", "message"),
    [
        (stats.gammaratio, RATIOS, r"only the ratio of its two rates.*fixed=\{'rate_b': 1\}"),
        (stats.truncgin, SIGNED, "both signs.*fit stats.gin"),
        (stats.gin, [-1, 0, 2], "x is zero .* at row 1"),
        (stats.beta, [0.2, 1], "not below 1 .* at row 1"),
        (
            stats.beta,
            [0.5, 20, 35],
            "above 1 .* at row 1 and 1 more.*percentages by 100",
        ),
        (stats.poisson, [1, 2.5], r"not a whole number \(2.5\) at row 1"),
        (stats.negbinom, [1, -1], "negative .* at row 1"),
        (stats.poisson, [0, 0], "0 in every row"),
        (stats.t, [0, 0], "x is constant"),
    ],
)
def test_what_cannot_be_fitted_is_named(family, x, message):
    with pytest.raises(ValueError, match=message):
        mle.fit(family, x)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jgamma.mle.ConvergenceWarning")
def test_a_shape_that_diverges_until_its_gradient_rounds_to_zero_has_not_converged():
    # An inverse gamma is the limit of an infinite shape_a, where half of such samples point.
    samples = 1 / np.random.default_rng(0).gamma(0.3, size=(40, 50))
    fits = [mle.fit(stats.gammaratio, x, fixed={"rate_b": 1}) for x in samples]
    at_the_limit = [fit.converged for fit in fits if fit.params["shape_a"] > 1e8]
    assert len(at_the_limit) > 10
    assert not any(at_the_limit)
