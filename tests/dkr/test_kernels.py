import jax
import mpmath as mp
import numpy as np
import pytest
import scipy.signal
import scipy.stats
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from jgamma import dkr
from tests.garma import brute_force

LAGS = 30


def scipy_weights(kind, a, b):
    edges = np.arange(LAGS + 1.0)
    cdf = {
        "gamma": lambda: scipy.stats.gamma.cdf(edges, a, scale=b),
        "gaussian": lambda: scipy.stats.norm.cdf(edges - 0.5, a, b),
        "triangular": lambda: scipy.stats.triang.cdf(edges - 0.5, 0.5, a - b, 2 * b),
    }[kind]()
    return np.diff(cdf) / (cdf[-1] - cdf[0])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["gamma", "gaussian", "triangular"])
def test_weights_and_their_gradients_agree_with_scipy(kind):
    kernel = getattr(dkr, f"{kind}_kernel")
    points = np.array([[0.4, 3.3], [6.2, 1.1], [25.1, 9.3]])
    expected = [scipy_weights(kind, *point) for point in points]
    got = kernel(*np.vstack([points, [[1, -1], [nan, 1]]]).T, LAGS)
    assert_allclose(got[:3], expected, atol=1e-14)
    assert np.isnan(got[3:]).all()
    jacobians = jax.jit(jax.vmap(jax.jacrev(lambda point: kernel(*point, LAGS))))(points)
    for point, jacobian in zip(points, jacobians, strict=True):
        plain = brute_force.gradient(lambda p: scipy_weights(kind, *p), point, np.array([1e-6] * 2))
        assert_allclose(jacobian.T, plain, atol=1e-8)


def test_gamma_weights_keep_their_digits_in_both_tails():
    shapes, scales = np.array([2, 400, 1, 1, 1.0]), np.array([0.05, 1, 1, 1, 1])
    got = dkr.gamma_kernel(shapes, scales, LAGS)
    for row, shape, scale in zip(got[:2], shapes, scales, strict=False):
        with mp.workdps(400):
            masses = np.diff([mp.gammainc(shape, 0, edge / scale) for edge in range(LAGS + 1)])
            expected = (masses / masses.sum()).astype(float)
        assert_allclose(row, expected, rtol=1e-11, atol=1e-300)


def test_cut_gamma_weights_stay_at_their_own_lags():
    worked, delayed = dkr.gamma_kernel([1, 20], [0.25, 0.5], LAGS, tail=1e-3)
    assert_allclose(worked, [0.98201379, 0.01798621] + [0] * 28, atol=1e-8)
    low, high = scipy.stats.gamma.ppf([1e-3, 1 - 1e-3], 20, scale=0.5)
    kept = (np.arange(LAGS) >= np.floor(low)) & (np.arange(LAGS) < np.ceil(high))
    expected = kept * scipy_weights("gamma", 20, 0.5)
    assert_allclose(delayed, expected / expected.sum(), rtol=1e-10)


@pytest.mark.parametrize(("length", "lags"), [(5, 1), (5, 9), (700, 365), (9000, 5000)])
def test_convolution_agrees_with_numpy_and_never_looks_ahead(length, lags):
    rng = np.random.default_rng(0)
    x, kernel = rng.random(length), rng.random(lags)
    got = dkr.convolve(x, kernel)
    assert_allclose(got, np.convolve(x, kernel)[:length], rtol=1e-12)
    half = length // 2 + 1
    x[half:] *= 1e30
    assert_array_equal(dkr.convolve(x, kernel)[:half], got[:half])


def test_a_gap_spoils_only_the_sums_that_hold_it():
    assert_array_equal(dkr.convolve([1, 1, nan, 1, 1, 1], [1, 2]), [1, 3, nan, nan, 3, 3])
