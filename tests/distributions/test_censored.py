import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import numpyro.distributions as npd
import pandas as pd
import pytest
import scipy.stats
from numpy import inf
from numpy.testing import assert_allclose

from jgamma.distributions import Censored, Gamma, IntervalCensored


def log_mass(shape, low, high):
    with mp.workdps(60):
        return mp.log(mp.gammainc(shape, low, high, regularized=True))


def test_far_tail_is_not_clipped_and_keeps_its_gradient():
    def log_prob(shape):
        return Censored(Gamma(shape, 1), right=True).log_prob(50.0)

    value, derivative = jax.jit(jax.value_and_grad(log_prob))(2.0)
    assert value == pytest.approx(np.log(51) - 50, rel=1e-14)
    assert derivative == pytest.approx(3.50923, abs=5e-6)


@pytest.mark.parametrize(
    ("base", "peer", "far"),
    [
        (Gamma(2, 3).expand((4,)), scipy.stats.gamma(2, scale=1 / 3), 100),
        (npd.Weibull(2, 3), scipy.stats.weibull_min(3, scale=2), 100),
        (npd.Normal(1, 2), scipy.stats.norm(1, 2), 100),
        (npd.Logistic(1, 2), scipy.stats.logistic(1, 2), 5),
    ],
)
def test_flags_choose_the_density_or_a_tail(base, peer, far):
    censored = Censored(base, right=pd.Series([0, 1, 0, 1]), left=[False, False, True, False])
    expected = [peer.logpdf(1.5), peer.logsf(far), peer.logcdf(0.01), peer.logsf(0)]
    assert_allclose(censored.log_prob([1.5, far, 0.01, 0]), expected, rtol=1e-12)


@pytest.mark.slow
def test_draws_and_moments_are_those_of_the_event_time():
    censored = Censored(npd.Exponential(2.0), right=[True, False])
    assert_allclose(censored.mean, [0.5, 0.5])
    assert_allclose(censored.variance, [0.25, 0.25])
    assert_allclose(censored.entropy(), [1 - np.log(2)] * 2)
    assert_allclose(censored.cdf(censored.icdf(0.3)), [0.3, 0.3])
    draws = censored.rsample(jax.random.key(0), (5,))
    assert len(np.unique(draws)) == 10


INTERVALS = [
    (50, 60),
    (1e-9, 2e-9),
    (0.5, 4),
    (0, 3),
    (3, inf),
    (0, inf),
    (800, 810),
    (3, 3 + 1e-11),
]


@pytest.mark.slow
def test_intervals_agree_with_mpmath_however_far_out_or_narrow():
    def log_prob(shape):
        return IntervalCensored(Gamma(shape, 1)).log_prob([*INTERVALS, (3, 3)])

    values, gradient = jax.jit(lambda a: jax.jvp(log_prob, (a,), (1.0,)))(2.0)
    expected = [float(log_mass(2, *ends)) for ends in INTERVALS]
    assert_allclose(values, [*expected, np.log(3) - 3], rtol=1e-12)
    assert values[0] == pytest.approx(-46.06823, abs=5e-6)
    with mp.workdps(60):
        step = mp.mpf("1e-15")
        gaps = [log_mass(2 + step, *ends) - log_mass(2 - step, *ends) for ends in INTERVALS]
    assert_allclose(gradient[:-1], [float(gap / (2 * step)) for gap in gaps], rtol=1e-10)


@pytest.mark.slow
def test_open_and_empty_intervals_do_not_poison_a_gradient():
    def total(rate):
        terms = IntervalCensored(Gamma(1, rate)).log_prob(
            [(0, inf), (2, inf), (-2, -1), (inf, inf)]
        )
        return jnp.where(jnp.isfinite(terms), terms, 0).sum()

    assert jax.jit(jax.grad(total))(3.0) == pytest.approx(-2)


def test_interval_draws_are_exact_times():
    draws = IntervalCensored(npd.Exponential(jnp.ones(3))).sample(jax.random.key(0), (4,))
    assert draws.shape == (4, 3, 2)
    assert (draws[..., 0] == draws[..., 1]).all()


def test_reversed_interval_is_out_of_the_support():
    with pytest.warns(UserWarning, match="Out-of-support"):
        assert IntervalCensored(npd.Logistic()).log_prob([2.0, 1.0]) == -inf


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Censored(Gamma(2), [0, 1], [0, 1]), "element 1 is censored both"),
        (lambda: Censored(Gamma(2), right=[1, 2]), "right must be true/false .* element 1 is 2"),
        (lambda: Censored(Gamma(2), left=[np.nan]), "left must be true/false"),
        (lambda: Censored(npd.Bernoulli(0.5)), "or of counts, but BernoulliProbs is not"),
        (lambda: IntervalCensored(Gamma([1, 2]).to_event()), "univariate"),
        (lambda: IntervalCensored(Gamma(2)).log_prob([1, 2, 3]), r"has shape \(3,\)"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
