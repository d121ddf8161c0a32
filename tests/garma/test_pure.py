import functools

import jax
import numpy as np
import pytest
import scipy.signal
import scipy.stats
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal

from jgamma import garma
from tests.garma import brute_force

RNG = np.random.default_rng(0)
Y = RNG.gamma(50, 1 / 25, 40)
Y[[0, 7, 8, 9, 39]] = nan
BASELINE = {link: g(RNG.uniform(1.8, 2.2, 40)) for link, (g, _) in brute_force.LINKS.items()}


def test_worked_example():
    mean = garma.conditional_mean([10, 11, 12], [9, 10, 11], (0.5, -0.15), 0.3)
    assert_allclose(mean, [9, 10.8, 11.41], rtol=1e-14)


@pytest.mark.parametrize(
    ("link", "p", "q"),
    [("identity", 0, 0), ("identity", 3, 1), ("log", 2, 0), ("log", 5, 12), ("inverse", 0, 2)],
)
def test_recursion_agrees_with_a_plain_loop_across_gaps(link, p, q):
    args = Y, BASELINE[link], 0.4 * (-0.7) ** np.arange(p), 0.3 * 0.6 ** np.arange(q)
    assert_allclose(garma.conditional_mean(*args, link), brute_force.means(*args, link), rtol=1e-13)
    expected = brute_force.log_likelihood(*args, 30, link)
    assert_allclose(garma.log_likelihood(*args, 30, link, gaps="skip"), expected, rtol=1e-12)


def test_orders_may_exceed_the_length():
    assert_allclose(garma.conditional_mean([2, 3], 1, [0.5] * 4, [0.25] * 3), [1, 1.75])


def test_long_series_agrees_with_a_linear_filter():
    y = np.random.default_rng(1).gamma(5, size=10**6)
    errors = scipy.signal.lfilter([1, -0.9, 0.1], [1, -0.999], y - 5)
    assert_allclose(garma.conditional_mean(y, 5, [0.9, -0.1], [-0.999]), y - errors, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("link", ["log", "inverse"])
def test_gradient_and_hessian_agree_with_finite_differences(link):
    def unpacked(function):
        return lambda v: function(Y + v[0], BASELINE[link] + v[1], v[2:4], v[4:5], v[5], link)

    point, steps = np.array([0, 0.02, 0.4, -0.2, 0.3, 30]), np.full(6, 1e-4)
    skipping = functools.partial(garma.log_likelihood, gaps="skip")
    ours, plain = unpacked(skipping), unpacked(brute_force.log_likelihood)
    got = jax.jit(lambda v: (jax.grad(ours)(v), jax.hessian(ours)(v)))(point)
    assert_allclose(got[0], brute_force.gradient(plain, point, steps / 100), rtol=1e-6, atol=1e-6)
    assert_allclose(got[1], brute_force.hessian(plain, point, steps), rtol=1e-5, atol=1e-4)


def test_values_below_a_detection_limit_are_censored():
    args = np.where(Y < 1.7, 0, Y), BASELINE["log"], [0.5], [0.2], 30, "log"
    expected = brute_force.log_likelihood(*args, limit=1.8)
    assert_allclose(
        garma.log_likelihood(*args, detection_limit=1.8, gaps="skip"), expected, rtol=1e-12
    )


def test_impossible_series_and_invalid_parameters_spoil_only_their_own_result():
    y = np.array([[1, 2, 3], [1, 0, 3], [1, -2, 3], [1, inf, 3], [9, 1, 1], [1, 2, 3], [1, 2, 3]])
    ar, shape = np.array([[0.5]] * 4 + [[-0.9], [0.5], [nan]]), np.array([2.0] * 5 + [-1, 2])

    def first(baseline):
        values = garma.log_likelihood(y[:6], baseline, ar[:6], [], shape[:6])
        return values[0]

    got = garma.log_likelihood(y, 2, ar, [], shape)
    assert_allclose(got[0], brute_force.log_likelihood(y[0], [2] * 3, [0.5], [], 2, "identity"))
    assert_array_equal(got[1:], [-inf] * 4 + [nan] * 2)
    assert_allclose(jax.grad(first)(2.0), (first(2 + 1e-6) - first(2 - 1e-6)) / 2e-6, rtol=1e-6)


def test_a_value_outside_the_link_makes_the_later_means_nan():
    assert_allclose(garma.conditional_mean([1, 0, 1], 0, [0.5], [], "log"), [1, 1, nan])
    assert_allclose(garma.conditional_mean([1, 0, 1], 1, [0.5], []), [1, 1, 0.5])


def test_float32_stays_float32_beside_lists():
    mean = garma.conditional_mean(Y.astype("float32"), 2, [0.5], [])
    assert mean.dtype == np.float32
    assert_allclose(mean, brute_force.means(Y, [2] * 40, [0.5], [], "identity"), rtol=1e-6)


def test_unknown_links_and_unequal_lengths_raise():
    with pytest.raises(ValueError, match="one of 'identity', 'log', 'inverse', but is 'sqrt'"):
        garma.conditional_mean([1], [1], [], [], "sqrt")
    with pytest.raises(ValueError, match="baseline has 2 times but y has 3"):
        garma.conditional_mean([1, 2, 3], [1, 2], [], [])


@pytest.mark.parametrize("link", brute_force.LINKS)
def test_simulated_values_are_gamma_around_their_conditional_means(link):
    recursion = np.tile(BASELINE[link], 100), [0.5, -0.2], [0.3], link
    y = garma.simulate(jax.random.key(0), *recursion[:3], 60, link)
    ratios = y / brute_force.means(y, *recursion)
    assert scipy.stats.kstest(ratios, scipy.stats.gamma(60, scale=1 / 60).cdf).pvalue > 0.01
    assert abs(np.corrcoef(ratios[1:], ratios[:-1])[0, 1]) < 0.05


@pytest.mark.slow
def test_simulation_carries_gradients():
    def variance(params):
        y = garma.simulate(jax.random.key(0), [5, 5], params[0], [], params[1], size=40_000)
        return y[:, 1].var()

    def exact(params):
        ar, shape = params
        return (25 + ar**2 * 25 / shape) / shape + ar**2 * 25 / shape

    point = np.array([0.5, 10.0])
    assert_allclose(jax.jit(jax.grad(variance))(point), jax.grad(exact)(point), rtol=0.05)


def test_simulation_is_nan_from_a_mean_that_is_not_positive():
    baseline = np.where(np.arange(4000) == 2, -1.0, 1.0)
    y = garma.simulate(jax.random.key(0), baseline, [0.1, 0.0], [0.0], 100, "identity")
    assert_array_equal(np.isnan(y), np.arange(4000) >= 2)


def test_partial_autocorrelations_give_roots_outside_the_unit_circle():
    partial = np.random.default_rng(2).uniform(-1, 1, (50, 6))
    polynomials = np.vstack([-garma.stationary_ar(partial), garma.invertible_ma(partial)])
    assert max(np.abs(np.roots([1, *row])).max() for row in polynomials) < 1
    a, b, c = 0.5, -0.3, 0.2
    assert_allclose(garma.stationary_ar([a, b, c]), [a - a * b - c * b, b - c * (a - a * b), c])


@pytest.mark.slow
def test_distribution_is_over_whole_series_with_gaps():
    ar = np.array([[0.5], [0.1]])
    dist = garma.GammaGarma(BASELINE["log"], ar, [], 30, "log", validate_args=True)
    assert (dist.batch_shape, dist.event_shape, dist.has_rsample) == ((2,), (40,), True)
    marginals = [brute_force.marginal_dist(Y, BASELINE["log"], row, [], 30) for row in ar]
    expected = [np.nansum(marginal.logpdf(Y)) for marginal in marginals]
    assert_allclose(jax.jit(lambda dist: dist.log_prob(Y))(dist), expected, rtol=1e-12)
    draws = dist.sample(jax.random.key(0), (3,))
    assert draws.shape == (3, 2, 40)
    assert len(np.unique(draws[..., 0])) == 6
    with pytest.raises(ValueError, match="concentration"):
        garma.GammaGarma([1], [], [], -1, validate_args=True)


@pytest.mark.parametrize("ma", [[0.3], [-1.0], [0.5, -0.3, 0.1]])
def test_lanes_agree_with_a_plain_loop_whether_or_not_the_start_is_forgotten(ma, monkeypatch):
    rng = np.random.default_rng(2)
    y = np.where(rng.random(4099) < 0.002, nan, rng.gamma(400, 0.01, 4099))
    y[500:530] = nan
    expected = brute_force.means(y, [4] * len(y), [0.999], ma, "identity")
    assert_allclose(garma.conditional_mean(y, 4, [0.999], ma), expected, rtol=1e-12)

    # The form for a GPU, forwards and backwards.
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda *args, cpu, default: default(*args))
    weights = rng.normal(size=len(y) - 1)

    def total(baseline):
        return garma.conditional_mean(y[:-1], baseline, [0.999], ma) @ weights

    value, slope = jax.value_and_grad(total)(4.0)
    assert_allclose(value, expected[:-1] @ weights, rtol=1e-10)
    shifted = brute_force.means(y, [5] * len(y), [0.999], ma, "identity")
    assert_allclose(slope, (shifted - expected)[:-1] @ weights, rtol=1e-8)
