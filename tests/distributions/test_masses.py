"""`ZeroAdjusted`, `Clipped` and the Tweedie: masses beside a density, against SciPy."""

import itertools

import jax
import numpy as np
import numpyro.distributions as npd
import pytest
import scipy.stats
from numpy import inf
from numpy.testing import assert_allclose
from scipy import integrate, special

from jgamma import distributions as jgd
from jgamma.distributions import Censored, Clipped, IntervalCensored, Truncated, ZeroAdjusted

slow = pytest.mark.slow
GAMMA, LOGISTIC = scipy.stats.gamma(0.7, scale=2), scipy.stats.logistic(0.5)


def integral(function, *edges):
    pairs = itertools.pairwise(edges)
    return sum(integrate.quad(function, *pair, epsabs=1e-13, epsrel=1e-12)[0] for pair in pairs)


def case(make, sf, density, low, high, marks=slow):
    """A distribution, its survival between its ends, and its density there."""
    return pytest.param(make, sf, density, low, high, marks=marks)


CASES = {
    "clipped logistic": case(
        lambda: Clipped(npd.Logistic(0.5), 0, 4), LOGISTIC.sf, LOGISTIC.pdf, 0, 4, ()
    ),
    "dry days": case(
        lambda: ZeroAdjusted(jgd.Gamma(0.7, 0.5), 0.3),
        lambda x: 0.7 * GAMMA.sf(x),
        lambda x: 0.7 * GAMMA.pdf(x),
        0,
        inf,
    ),
    "censored shifted gamma": case(
        lambda: Clipped(
            npd.TransformedDistribution(
                jgd.Gamma(0.7, 0.5), npd.transforms.AffineTransform(-0.2, 1)
            ),
            0,
        ),
        lambda x: GAMMA.sf(x + 0.2),
        lambda x: GAMMA.pdf(x + 0.2),
        0,
        inf,
    ),
}
each_case = pytest.mark.parametrize(
    ("make", "sf", "density", "low", "high"), CASES.values(), ids=CASES
)


@each_case
def test_masses_tails_and_quantiles(make, sf, density, low, high):
    d, x = make(), np.array([low, 1.5, min(high, 9)])
    expected = [1 - sf(low), density(1.5), sf(high) if high < inf else density(9)]
    assert_allclose(np.exp(d.log_prob(x)), expected, rtol=1e-13)
    assert_allclose(d.sf(x), np.where(x < high, sf(x), 0), rtol=1e-13)
    assert_allclose(d.cdf(x - 20), 0)
    assert_allclose(
        d.icdf(np.array([0.9 * (1 - sf(low)), 1 - sf(1.5), 1])), [low, 1.5, high], 1e-12
    )


@slow
@each_case
def test_moments_scores_and_draws(make, sf, density, low, high):
    d, mean = make(), integral(sf, low, 1, high)
    assert_allclose(d.mean, mean, rtol=1e-10)
    assert_allclose(
        d.variance, integral(lambda x: 2 * x * sf(x), low, 1, high) - mean**2, rtol=1e-10
    )
    y = np.array([-1, low, 0.1, 3, 30])
    expected = [
        integral(lambda x: (1 - sf(x)) ** 2, low, at) + integral(lambda x: sf(x) ** 2, at, high)
        for at in y.clip(low, high)
    ]
    assert_allclose(d.crps(y), expected + np.abs(y - y.clip(low, high)), rtol=1e-10)
    draws = np.asarray(d.sample(jax.random.key(0), (20_000,)))
    assert_allclose(
        [(draws > x).mean() for x in (-1e-9, low, 1.5)], [1, sf(low), sf(1.5)], atol=0.01
    )
    assert draws.max() <= high


@slow
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_the_gradient_of_a_clipped_normal_is_right_even_with_a_bound_at_its_median(dtype):
    def closed_form(loc, y):  # Gneiting and others (2006), for a scale of 1
        z, cdf, pdf = y - loc, special.ndtr, scipy.stats.norm.pdf
        whole = z * (2 * cdf(z) - 1) + 2 * pdf(z) - np.pi**-0.5
        return (
            whole
            + loc * cdf(-loc) ** 2
            - 2 * pdf(loc) * cdf(-loc)
            + cdf(-loc * 2**0.5) / np.pi**0.5
        )

    loc, y = (x.ravel().astype(dtype) for x in np.meshgrid([-2, 0, 1], [0, 1, 6]))
    slopes = (
        closed_form(np.float64(loc) + 1e-5, y) - closed_form(np.float64(loc) - 1e-5, y)
    ) / 2e-5
    for sign, bounds in (1, (0, inf)), (-1, (-inf, 0)):

        def total(loc, sign=sign, bounds=bounds):
            return Clipped(npd.Normal(sign * loc), *bounds).crps(sign * y).sum()

        value, gradient = jax.jit(jax.value_and_grad(total))(loc)
        assert gradient.dtype == dtype
        assert_allclose(value, closed_form(loc, y).sum(), rtol=1e-6)
        assert_allclose(gradient, slopes, atol=1e-9 if dtype == "float64" else 1e-5)


@slow
def test_all_of_the_mass_may_be_at_one_point():
    beyond = Clipped(npd.Uniform(5.0, 6.0), 0, 4)
    assert_allclose(
        [beyond.mean, beyond.variance, beyond.crps(1.0), beyond.log_prob(4.0)],
        [4, 0, 3, 0],
        atol=1e-13,
    )
    dry = ZeroAdjusted(npd.Pareto(1.0, 0.9), np.array([1.0, 0.0]))
    assert_allclose(dry.mean, [0, inf])
    assert_allclose(dry.log_prob(0.0), [0, -inf])
    assert dry.crps(2.0)[0] == 2


@slow
def test_wrappers_keep_a_mass_at_the_lower_end():
    base = ZeroAdjusted(jgd.Gamma(1.0, 1.0), 0.25)
    kept = 1 - 0.75 * np.exp(-2)
    for d in Truncated(base, high=2.0), Truncated(base, 0.0, 2.0):
        assert_allclose(
            np.exp(d.log_prob(np.array([0.0, 1.0]))), np.array([0.25, 0.75 / np.e]) / kept
        )
    assert_allclose(d.icdf(np.array([0, 0.2, 1])), [0, 0, 2])
    assert_allclose(d.mean, 0.75 * (1 - 3 * np.exp(-2)) / kept, rtol=1e-10)
    assert_allclose((d.sample(jax.random.key(0), (4000,)) == 0).mean(), 0.25 / kept, atol=0.02)
    assert_allclose(Clipped(base, high=2.0).mean, 0.75 * (1 - np.exp(-2)), rtol=1e-10)
    masses = IntervalCensored(base).log_prob(np.array([[-inf, 2], [0, 2], [0, 0]]))
    assert_allclose(np.exp(masses), [kept, kept - 0.25, 0.25])


@slow
def test_a_tweedie_is_censored_and_truncated_by_its_own_tails():
    # At power 3/2 a claim is exponential, and the tail is Marcum's Q function.
    base, rate, scale = jgd.Tweedie(4.0, 2.0, 1.5), 2.0, 2.0
    sf = scipy.stats.ncx2(2, 2 * np.array([0.5, 3, 200]) / scale).cdf(2 * rate)
    assert_allclose(Censored(base, right=True).log_prob(np.array([0.5, 3, 200])), np.log(sf), 1e-11)
    assert_allclose(Truncated(base, high=3.0).log_prob(0.0), -rate - np.log1p(-sf[1]), rtol=1e-11)


@slow
def test_an_open_interval_holds_those_who_never_fail():
    late = Truncated(jgd.Gompertz(-0.5, 0.4), low=1.0)
    assert_allclose(late.sf(1e3), np.exp(-0.8 * np.exp(-0.5)), rtol=1e-13)
    assert np.isinf(
        jgd.Gompertz(-0.5, 0.4).sample(jax.random.key(0), (4000,))
    ).mean() == pytest.approx(np.exp(-0.8), abs=0.03)


def test_what_makes_no_sense_is_refused():
    with pytest.raises(ValueError, match=r"use Clipped\(base, low=0\)"):
        ZeroAdjusted(npd.Normal(), 0.5)
    with pytest.raises(ValueError, match="must be continuous, but Poisson is of counts"):
        Clipped(npd.Poisson(1.0), high=3)
    with pytest.raises(ValueError, match="low must be below high"):
        Clipped(npd.Normal(), 1, 0, validate_args=True)
    with pytest.raises(ValueError, match="invalid prob_zero"):
        ZeroAdjusted(jgd.Gamma(1.0), 1.5, validate_args=True)
    with pytest.raises(NotImplementedError, match="no mixture or base with a gap"):
        Clipped(jgd.GeneralizedInverseNormal(3.0, 0.0, 1.0)).crps(1.0)
