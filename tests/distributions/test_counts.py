"""Counts as NumPyro distributions, and the wrappers' conventions for a count at a bound."""

import jax
import mpmath as mp
import numpy as np
import numpyro.distributions as npd
import pytest
import scipy.special
import scipy.stats
from numpy import inf
from numpy.testing import assert_allclose, assert_array_equal

from jgamma.distributions import (
    Censored,
    IntervalCensored,
    NegativeBinomial,
    Poisson,
    Truncated,
)
from jgamma.distributions._special_cases import as_family

slow, KEY = pytest.mark.slow, jax.random.key(0)
POISSON, NEGATIVE = scipy.stats.poisson(3.5), scipy.stats.nbinom(2, 2 / 5.5)


@pytest.mark.parametrize(
    ("dist", "peer"),
    [(Poisson(3.5), POISSON), pytest.param(NegativeBinomial(3.5, 2), NEGATIVE, marks=slow)],
)
def test_the_classes_agree_with_scipy_and_draw_integers(dist, peer):
    dist = jax.jit(lambda dist: dist)(dist)
    assert_allclose(dist.log_prob(np.arange(5)), peer.logpmf(np.arange(5)), rtol=1e-14)
    assert_allclose([dist.mean, dist.variance], peer.stats(), rtol=1e-14)
    assert (dist.is_discrete, dist.has_rsample) == (True, False)
    assert jax.eval_shape(dist.sample, KEY).dtype == "int64"


def test_a_mean_that_is_a_parameter_has_the_batchs_shape():
    assert NegativeBinomial(3.5, [1, inf]).mean.tolist() == [3.5, 3.5]
    with pytest.raises(ValueError, match="invalid mean parameter"):
        NegativeBinomial(inf, 1)


@slow
def test_a_count_at_a_bound():
    base, peer = npd.Poisson(3.5), POISSON
    got = Censored(base, right=[0, 1, 0], left=[0, 0, 1]).log_prob(np.array([4, 4, 4]))
    assert_allclose(np.exp(got), [peer.pmf(4), peer.sf(4), peer.cdf(4)], rtol=1e-14)
    # Each interval, and the counts that it holds.
    contents = {
        (2, 5): (3, 6),
        (-1, 1): (0, 2),
        (0, 9): (1, 10),
        (0, 0): (0, 1),
        (1.5, 3.5): (2, 4),
    }
    contents |= {(-inf, 7): (0, 8), (6, inf): (7, 99), (2.2, 2.8): (0, 0)}
    expected = [peer.pmf(np.arange(*counts)).sum() for counts in contents.values()]
    assert_allclose(np.exp(IntervalCensored(base).log_prob(list(contents))), expected, rtol=1e-14)


def test_truncation_keeps_both_bounds():
    dist = Truncated(Poisson(3.5), [1, 1.5, 4, -3], [inf, 5.5, 4, 2], validate_args=False)
    k = np.arange(99)[:, None]
    masses = POISSON.pmf(k) * ((k >= [1, 2, 4, 0]) & (k <= [inf, 5, 4, 2]))
    assert_allclose(np.exp(dist.log_prob(k)), masses / masses.sum(0), rtol=1e-12)
    assert_array_equal(dist.support(k), masses > 0)
    assert (dist.is_discrete, dist.has_rsample) == (True, False)
    assert IntervalCensored(dist).is_discrete
    with pytest.raises(ValueError, match="no interval is left"):
        Truncated(Poisson(3.5), 1.2, 1.8)


@slow
def test_numpyros_negative_binomials_keep_their_far_tail_and_its_gradient():
    def log_sf(base):
        return Censored(base, right=True).log_prob(5000)

    @mp.workdps(40)
    def exact(mean, shape):
        return mp.log(mp.betainc(5001, shape, 0, mean / (mean + shape), regularized=True))

    value, gradient = jax.jit(jax.value_and_grad(lambda p: log_sf(npd.NegativeBinomial2(*p))))(
        [3.5, 2.5]
    )
    expected = [mp.diff(exact, (3.5, 2.5), order, h=1e-8) for order in [(0, 0), (1, 0), (0, 1)]]
    assert_allclose([value, *gradient], np.array(expected, float), rtol=1e-11)


@pytest.mark.parametrize(
    ("base", "peer"),
    [
        (npd.GammaPoisson(2.0, 2 / 3.5), NEGATIVE),
        (npd.NegativeBinomial(2.0, probs=3.5 / 5.5), NEGATIVE),
        (npd.NegativeBinomial(2.0, logits=np.log(3.5 / 2)), NEGATIVE),
        (npd.Geometric(probs=0.3), scipy.stats.geom(0.3, loc=-1)),
        (npd.Geometric(logits=np.log(3 / 7)), scipy.stats.geom(0.3, loc=-1)),
    ],
)
def test_each_of_numpyros_forms_has_its_own_parameters(base, peer):
    got = as_family(base)
    assert type(got) is NegativeBinomial
    assert_allclose([got.mean, got.variance], peer.stats(), rtol=1e-14)


@slow
def test_an_interval_narrow_beside_the_spread_keeps_its_digits():
    rate, widths = 1e12, [1, 2, 3, 4, 5, 50, 201]
    got = IntervalCensored(Poisson(rate)).log_prob([[rate + 1e6, rate + 1e6 + n] for n in widths])
    with mp.workdps(40):
        counts = [mp.mpf(rate + 1e6 + n) for n in range(1, 202)]
        masses = [mp.exp(k * mp.log(rate) - rate - mp.loggamma(k + 1)) for k in counts]
        assert_allclose(got, [float(mp.log(sum(masses[:n]))) for n in widths], rtol=1e-14)


@slow
def test_truncated_counts_have_exact_quantiles_draws_and_moments():
    rate, low, high = np.array(
        [[3.5, 1e-9, 3.5, 900, 1e8], [1, 1, 400, 0, 1e8], [inf, inf, inf, 5, inf]]
    )
    dist, k = Truncated(npd.Poisson(rate), low, high), low + np.arange(200_000)[:, None]
    log_masses = np.where(k <= high, np.cumsum(np.log(rate / np.maximum(k, 1)), axis=0), -inf)
    masses = scipy.special.softmax(log_masses, axis=0)
    mean = (masses * (k - low)).sum(0)
    assert_allclose(dist.mean, low + mean, rtol=1e-11)
    assert_allclose(dist.variance, (masses * (k - low - mean) ** 2).sum(0), rtol=1e-10)
    assert_allclose(dist.entropy()[:4], scipy.special.entr(masses).sum(0)[:4], 1e-10, 1e-15)

    steps = np.resize(k[:2], (400, 5))
    tails = np.asarray(dist.cdf(steps))
    assert_allclose(tails[:2], masses[:2].cumsum(0), rtol=1e-10)
    assert_array_equal(dist.icdf(tails)[tails < 1], steps[tails < 1])
    draws = np.asarray(dist.sample(KEY, (400,)))
    assert draws.dtype == int
    rows = (draws - low).astype(int), np.arange(5)
    ranks = masses.cumsum(0)[rows] - np.random.default_rng(0).random(draws.shape) * masses[rows]
    assert (scipy.stats.kstest(ranks, "uniform").pvalue > 1e-3).all()


@slow
def test_a_zero_truncated_mean_has_its_gradient():
    derivative = jax.jit(jax.grad(lambda rate: Truncated(Poisson(rate), 1).mean))(2.0)
    assert derivative == pytest.approx((1 - 3 * np.exp(-2)) / np.expm1(-2) ** 2, rel=1e-12)


@slow
def test_counts_without_a_quantile_function_are_found_by_bisection():
    dist, k = Truncated(npd.ZeroInflatedPoisson(0.3, 3.5), high=6), np.arange(7)
    masses = 0.3 * (k == 0) + 0.7 * POISSON.pmf(k)
    assert_allclose(dist.log_prob(k), np.log(masses / masses.sum()), rtol=1e-13)
    assert_array_equal(dist.icdf((masses.cumsum() - masses / 2) / masses.sum()), k)
    uniform = Truncated(npd.DiscreteUniform(0, 9), low=2, high=5)
    assert_array_equal(uniform.icdf(np.array([0.01, 0.26, 0.74, 0.99])), [2, 3, 4, 5])


def test_a_hurdle_keeps_its_zeros():
    hurdle = npd.ZeroInflatedDistribution(Truncated(Poisson(3.5), low=1), gate=0.3)
    assert Truncated(hurdle, high=6).support(0)


def test_a_transform_of_counts_is_refused():
    shifted = npd.TransformedDistribution(Poisson(3.5), npd.transforms.AffineTransform(1, 1))
    with pytest.raises(ValueError, match="transform of counts"):
        Truncated(shifted, high=6)
