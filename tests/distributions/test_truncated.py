import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import numpyro.distributions as npd
import pytest
import scipy.stats
from numpy import inf
from numpy.testing import assert_allclose
from numpyro.distributions.transforms import biject_to

from jgamma.distributions import Beta, Censored, Gamma, Truncated

LOW, HIGH = np.array([800, 0, 1, 3]), np.array([810, 1e-5, 4, inf])
MIDDLE = np.array([805, 4e-6, 2, 7])
TRUNCATED = Truncated(Gamma(2, 1), LOW, HIGH)


def moments(low, high, power=0):
    """Integrals of x^power times the untruncated density, as mpmath numbers."""
    return np.array(
        [mp.gammainc(2 + power, a) - mp.gammainc(2 + power, b) for a, b in np.broadcast(low, high)]
    )


@pytest.fixture(autouse=True)
def _high_precision():
    with mp.workdps(50):
        yield


def test_density_agrees_with_mpmath():
    got = TRUNCATED.log_prob(MIDDLE)
    expected = np.log(MIDDLE) - MIDDLE - [float(mp.log(mass)) for mass in moments(LOW, HIGH)]
    assert_allclose(got, expected, rtol=1e-12)
    assert got[0] == pytest.approx(-4.99497, abs=5e-6)
    with pytest.warns(UserWarning, match="Out-of-support"):
        assert (TRUNCATED.log_prob(LOW - 1.0) == -inf).all()


def test_tails_agree_with_mpmath():
    cdf = (moments(LOW, MIDDLE) / moments(LOW, HIGH)).astype(float)
    points = np.array([MIDDLE, LOW - 1, HIGH + 1])
    assert_allclose(TRUNCATED.cdf(points), [cdf, [0] * 4, [1] * 4], rtol=1e-11)
    assert_allclose(TRUNCATED.sf(points), [1 - cdf, [1] * 4, [0] * 4], rtol=1e-11)


@pytest.mark.slow
def test_quantiles_and_draws_follow_the_exact_cdf():
    def exact_cdf(x):
        return [(moments(LOW, row) / moments(LOW, HIGH)).astype(float) for row in np.asarray(x)]

    p = np.linspace(0, 1, 300)[:, None] * np.ones(4)
    assert_allclose(exact_cdf(TRUNCATED.icdf(p)[::23]), p[::23], rtol=1e-9)
    for column in np.transpose(exact_cdf(TRUNCATED.sample(jax.random.key(0), (300,)))):
        assert scipy.stats.kstest(column, "uniform").pvalue > 1e-3


@pytest.mark.slow
def test_mean_and_variance_agree_with_mpmath():
    mean, square = (moments(LOW, HIGH, power) / moments(LOW, HIGH) for power in (1, 2))
    assert_allclose(TRUNCATED.mean, mean.astype(float), rtol=1e-12)
    assert_allclose(TRUNCATED.variance, (square - mean**2).astype(float), rtol=1e-10)


@pytest.mark.slow
def test_a_heavy_tail_has_a_mean_only_once_it_is_cut():
    # The density is 1/x^2 from 1 on.
    truncated = Truncated(npd.Pareto(1.0, 1.0), high=[2, inf])
    assert_allclose(truncated.mean, [2 * np.log(2), inf], rtol=1e-12)


@pytest.mark.slow
def test_normal_base_far_in_its_tail():
    truncated, peer = Truncated(npd.Normal(), 40, 41), scipy.stats.truncnorm(40, 41)
    assert truncated.log_prob(40.1) == pytest.approx(peer.logpdf(40.1), rel=1e-11)
    expected = peer.expect(lambda x: -peer.logpdf(x))
    assert truncated.entropy() == pytest.approx(expected, rel=1e-8)


@pytest.mark.slow
def test_draws_carry_gradients_in_the_base_and_the_bound():
    def draw(rate, low):
        return Truncated(Gamma(1, rate), low).rsample(jax.random.key(0))

    # An exponential forgets its past: the draw is low + E/rate.
    x, gradient = jax.jit(jax.value_and_grad(draw, (0, 1)))(2.0, 900.0)
    assert_allclose(gradient, [-(x - 900) / 2, 1], rtol=1e-9)


@pytest.mark.parametrize("censor_first", [False, True])
def test_late_entry_with_censoring_in_either_order(censor_first):
    base, entry, flags = npd.Logistic(), np.array([1.0, 2.0, 1.0]), ([0, 1, 0], [0, 0, 1])
    if censor_first:
        distribution = Truncated(Censored(base, *flags), entry)
    else:
        distribution = Censored(Truncated(base, entry), *flags)
    peer = scipy.stats.logistic
    expected = [peer.pdf(3), peer.sf(3), peer.cdf(3) - peer.cdf(1)] / peer.sf(entry)
    assert_allclose(distribution.log_prob([3, 3, 3]), np.log(expected), rtol=1e-13)


@pytest.mark.parametrize(
    ("bounds", "ends"),
    [({"high": 2}, [0, 2]), ({"low": -5}, [0, inf]), ({"low": 1, "high": inf}, [1, inf])],
)
def test_support_is_the_overlap_with_that_of_the_base(bounds, ends):
    to_support = biject_to(Truncated(Gamma(2), **bounds).support)
    assert_allclose(to_support(jnp.array([-800.0, 800.0])), ends, atol=1e-15)


@pytest.mark.parametrize("bounds", [(2, 1), (1, 1), (None, -1), (np.nan, 1)])
def test_empty_interval_is_refused(bounds):
    with pytest.raises(ValueError, match="no interval is left"):
        Truncated(Gamma(2), *bounds)


@pytest.mark.slow
def test_draws_stay_off_a_pole_of_the_base():
    dist = Truncated(Beta(2.0, 0.02), low=0.5)
    draws = np.asarray(dist.sample(jax.random.key(0), (200,)))
    assert ((draws >= 0.5) & (draws < 1)).all()
