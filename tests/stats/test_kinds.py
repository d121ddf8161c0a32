"""What is particular to each gamma kind, against closed forms, SciPy and mpmath."""

import jax
import mpmath as mp
import numpy as np
import pytest
import scipy.special
import scipy.stats
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal

from jgamma.stats import gamma, gengamma, meangamma, prentice
from tests.batch import evaluate, partials

X = np.array([0.01, 0.7, 3.0, 25.0])


@pytest.mark.parametrize(
    ("function", "params", "peer"),
    [
        (gengamma.logpdf, (2, -1.5, 3), scipy.stats.gengamma(3, -1.5, scale=2)),
        (gengamma.logpdf, (2, 1.7, 1), scipy.stats.weibull_min(1.7, scale=2)),
        (gengamma.logpdf, (2**0.5, 2, 0.5), scipy.stats.halfnorm()),
        (prentice.logpdf, (0, 0.8, 0), scipy.stats.lognorm(0.8)),
        (prentice.logpdf, (0, 0.5, 1), scipy.stats.weibull_min(2)),
        (prentice.logpdf, (0, 0.5, 0.5), scipy.stats.gamma(4, scale=0.25)),
        (gamma.logpdf, (3,), scipy.stats.gamma(3)),
        (meangamma.logpdf, (3,), scipy.stats.gamma(3)),
    ],
)
def test_special_cases(function, params, peer):
    assert_allclose(evaluate(function, X, *params), peer.logpdf(X), rtol=1e-13)


def test_density_at_zero():
    assert_array_equal(evaluate(gamma.logpdf, 0, [0.5, 1, 2], 1), [inf, 0, -inf])
    assert_array_equal(evaluate(gengamma.logpdf, 0, 1, [0.5, 1, 2, -1], 1), [inf, 0, -inf, -inf])
    assert_allclose(evaluate(gengamma.pdf, 0, 2**0.5, 2, 0.5), (2 / np.pi) ** 0.5, rtol=1e-15)
    assert_allclose(evaluate(gengamma.pdf, 0, 3, 0.25, 4), 1 / 72, rtol=1e-14)
    assert_allclose(evaluate(prentice.pdf, 0, 1, 1, [2, 1, 0, -1]), [inf, np.exp(-1), 0, 0])


def test_tail_at_zero_has_the_density_as_its_derivative():
    gradient = evaluate(partials(gamma.logsf), 0, [1, 2, 0.5], 3)
    assert_allclose(gradient, [[-3, 0, 0], [0, 0, 0], [0, 0, 0]])


@pytest.mark.slow
def test_hazard_far_out_where_density_and_tail_underflow():
    x = np.array([1e3, 1e12, 1e200])
    assert_allclose(evaluate(gamma.hazard, x, 2, 3), 9 * x / (1 + 3 * x), rtol=2e-13)
    weibull = np.log(20) + 19 * np.log(x)
    assert_allclose(evaluate(gengamma.log_hazard, x, 1, 20, 1), weibull, rtol=1e-14)
    assert_allclose(evaluate(gamma.hazard, inf, 2, 3), 3)
    assert_allclose(evaluate(gengamma.hazard, inf, 2, [2, 1, 0.5, -1], 3), [inf, 0.5, 0, 0])


@pytest.mark.slow
def test_moments_that_diverge_are_infinite():
    assert_array_equal(evaluate(gamma.moment, [-2, -3], 2, 1), inf)
    assert_allclose(evaluate(gengamma.mean, 1, -1, [0.5, 1, 3]), [inf, inf, 0.5])
    assert_allclose(evaluate(gengamma.var, 1, -1, [0.5, 2, 3]), [inf, inf, 0.25])


@pytest.mark.parametrize("sigma", [1e-9, 1e-3, 0.04, 0.3])
@pytest.mark.parametrize("q", [1e-9, -1e-3, 1.0, -1.5, 50.0])
def test_variance_does_not_cancel_for_narrow_or_nearly_lognormal_laws(sigma, q):
    with mp.workdps(90):
        k, step = 1 / mp.mpf(q) ** 2, mp.mpf(sigma) / q
        first, second = (mp.rf(k, r * step) / k ** (r * step) for r in (1, 2))
        expected = float(second - first**2)
    assert_allclose(evaluate(prentice.var, 0, sigma, q), expected, rtol=1e-12)


def test_mean_is_differentiable_at_the_lognormal():
    # To first order in q, W has mean -q/2 and third cumulant -q.
    expected = np.exp(0.5) * np.array([1, 1, -1 / 2 - 1 / 6])
    assert_allclose(evaluate(partials(prentice.mean), 0, 1, 0), expected, rtol=1e-13)


def test_conversions_describe_the_same_distribution_and_invert():
    params = np.array([[2.0, 0.3], [1.5, -2.0], [3.0, 0.4]])
    expected = evaluate(gengamma.logpdf, X[:, None], *params)
    as_prentice = gengamma.to_prentice(*params)
    assert_allclose(evaluate(prentice.logpdf, X[:, None], *as_prentice), expected, rtol=1e-13)
    a, c, scale = gengamma.to_scipy(*params)
    assert_allclose(scipy.stats.gengamma.logpdf(X[:, None], a, c, scale=scale), expected, 1e-13)
    assert_allclose(gengamma.from_prentice(*as_prentice), params, rtol=1e-14)
    assert_allclose(gengamma.from_scipy(a, c, scale), params)
    assert_allclose(gengamma.from_stacy(*gengamma.to_stacy(*params)), params)


def test_conversions_give_nan_where_there_is_no_such_form():
    assert_array_equal(gengamma.from_prentice(0, 1, 0), [nan] * 3)
    assert_array_equal(gengamma.from_stacy(1, -1, 2), [nan] * 3)


@pytest.mark.slow
def test_tiny_shapes_do_not_underflow_where_the_result_is_representable():
    key, shape = jax.random.key(3), 1e-4
    logs = np.asarray(gamma.log_sample(key, shape, size=20000))
    # So far down, P(a, x) is x^a / Gamma(1 + a).
    leading = np.exp(shape * logs - scipy.special.gammaln(1 + shape))
    tails = np.where(logs < -50, leading, scipy.special.gammainc(shape, np.exp(logs)))
    assert scipy.stats.kstest(tails, "uniform").pvalue > 0.01
    draws = gengamma.sample(key, 1.0, 1000.0, shape, size=20000)
    assert_allclose(np.log(draws), logs / 1000, rtol=1e-10, atol=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_many_draws_pass_a_ks_test_against_scipy(dtype):
    shapes = np.array([0.3, 0.999, 1.0, 2.2, 50.0], dtype)
    draws = np.asarray(gamma.sample(jax.random.key(4), shapes, size=(300_000, 5)))
    assert draws.dtype == dtype
    for column, shape in zip(draws.T, shapes, strict=True):
        assert scipy.stats.kstest(column, scipy.stats.gamma(float(shape)).cdf).pvalue > 1e-3
