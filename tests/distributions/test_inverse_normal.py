import jax
import numpy as np
import numpyro
import numpyro.distributions as npd
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal
from numpyro.infer import MCMC, NUTS, HMCGibbs

from jgamma.distributions import (
    Censored,
    GeneralizedInverseNormal,
    IntervalCensored,
    Truncated,
    TruncatedGeneralizedInverseNormal,
    gin_gibbs_step,
)

KEY = jax.random.key(0)
# At alpha = 2 the reciprocal is normal.
NORMAL = scipy.stats.norm(0.3, 2)


def test_densities_are_those_of_a_reciprocal_normal():
    z = np.array([-0.7, 2.0])
    expected = NORMAL.logpdf(1 / z) - 2 * np.log(np.abs(z))
    assert_allclose(GeneralizedInverseNormal(2, 0.3, 2).log_prob(z), expected, rtol=1e-14)
    halves = jax.jit(lambda d: d)(TruncatedGeneralizedInverseNormal(2, 0.3, 2, [False, True]))
    assert_allclose(halves.log_prob(z), expected - [NORMAL.logcdf(0), NORMAL.logsf(0)], rtol=1e-14)


def test_censoring_uses_the_log_tails():
    got = Censored(TruncatedGeneralizedInverseNormal(2, 0.3, 2), left=True).log_prob(0.01)
    assert_allclose(got, NORMAL.logsf(100) - NORMAL.logsf(0), rtol=1e-14)


def test_a_column_is_read_like_an_array():
    half = TruncatedGeneralizedInverseNormal(2, 0.3, 2)
    assert_array_equal(half.log_prob(pd.Series([1, 2], dtype="Int64")), half.log_prob([1.0, 2.0]))
    with pytest.raises(ValueError, match="y must be finite"):
        half.posterior([1, np.nan], 1)


@pytest.mark.slow
def test_an_interval_in_the_gap_keeps_its_mass():
    got = IntervalCensored(GeneralizedInverseNormal(2, 0.3, 2)).log_prob(
        [[0.01, 0.02], [-0.02, 0.02]]
    )
    expected = [NORMAL.logsf(50), np.logaddexp(NORMAL.logsf(50), NORMAL.logcdf(-50))]
    assert_allclose(got, expected, rtol=1e-14)


@pytest.mark.slow
def test_truncating_across_the_gap_agrees_with_quadrature():
    low, high = np.array([-1, -0.1, 0, -3]), np.array([2, 0.101, 0.1, -0.5])
    z = np.linspace(low, high, 400_000) + 1e-100
    weight = np.exp(-4 * np.log(np.abs(z)) - 0.5 / z**2)
    weight /= np.trapezoid(weight, z, axis=0)
    mean = np.trapezoid(z * weight, z, axis=0)
    dist = Truncated(GeneralizedInverseNormal(4, 0, 1), low, high)
    assert_allclose(dist.log_prob(z[-2]), np.log(weight[-2]), atol=1e-7)
    assert_allclose(dist.mean, mean, rtol=1e-7)
    assert_allclose(dist.variance, np.trapezoid((z - mean) ** 2 * weight, z, axis=0), rtol=1e-6)
    p = np.array([[1e-9], [0.3], [0.9]])
    assert_allclose(dist.cdf(dist.icdf(p)), np.tile(p, 4), rtol=1e-4)


@pytest.mark.slow
def test_a_heavy_tail_keeps_its_moments_in_float32():
    half = TruncatedGeneralizedInverseNormal(6, 0.3, 1)
    with jax.enable_x64(False):
        got = Truncated(TruncatedGeneralizedInverseNormal(6, 0.3, 1)).variance
    assert_allclose(got, half.variance, rtol=1e-4)


def test_the_support_follows_each_elements_side():
    halves = TruncatedGeneralizedInverseNormal(3, 0, 1, positive=[True, False])
    assert halves.has_rsample
    assert_array_equal(halves.support(np.array([[1.0], [0.0], [-1.0]])), [[1, 0], [0, 0], [0, 1]])
    transform = npd.biject_to(jax.jit(lambda d: d)(halves).support)
    x = np.array([0.5, 2.0])
    assert_allclose(transform(x), np.exp(x) * [1, -1], rtol=1e-15)
    assert_allclose(transform.log_abs_det_jacobian(x, transform(x)), x, rtol=1e-15)


def test_truncating_a_half_leaves_its_far_end_open_under_jit():
    def check():
        assert Truncated(TruncatedGeneralizedInverseNormal(3, 0, 1, False), high=-1).low is None

    jax.eval_shape(check)


@pytest.mark.slow
def test_draws_that_overflow_stay_in_the_support():
    heavy = TruncatedGeneralizedInverseNormal(1.001, 0, 1, positive=False)
    draws = heavy.sample(KEY, (100,))
    assert draws.min() == -np.finfo(float).max
    assert (draws < 0).all()


@pytest.mark.parametrize(
    ("kind", "params", "name"),
    [
        (GeneralizedInverseNormal, (1, 0, 1), "alpha"),
        (GeneralizedInverseNormal, (3, np.nan, 1), "mu"),
        (GeneralizedInverseNormal, (3, 0, np.inf), "tau"),
        (TruncatedGeneralizedInverseNormal, (3, 0, [1, 0]), "tau"),
        (TruncatedGeneralizedInverseNormal, (3, 0, 1, -1), "positive"),
    ],
)
def test_invalid_parameters_are_named(kind, params, name):
    with pytest.raises(ValueError, match=f"invalid {name} parameter"):
        kind(*params)


@pytest.mark.slow
def test_the_gibbs_step_visits_both_signs_in_their_right_shares():
    y, prior = np.array([0.4, -1.1, 2.0]), GeneralizedInverseNormal(2.5, -0.2, 1)

    def model():
        theta = numpyro.sample("theta", prior)
        delta = numpyro.sample("delta", npd.Normal(0.6, 0.3))
        numpyro.sample("y", npd.Normal(theta * delta, abs(theta)), obs=y)

    kernel = HMCGibbs(NUTS(model), gin_gibbs_step("theta", prior, y, "delta"), ["theta"])
    mcmc = MCMC(kernel, num_warmup=200, num_samples=4000, progress_bar=False)
    mcmc.run(KEY)
    draws = mcmc.get_samples()

    size = np.geomspace(0.05, 1e3, 400)
    theta, delta = np.meshgrid(np.concatenate([-size, size]), np.linspace(-1.5, 2.7, 60))
    weight = np.abs(theta) ** -1.5 * scipy.stats.norm.pdf(1 / theta, -0.2, 1)
    weight *= scipy.stats.norm.pdf(delta, 0.6, 0.3)
    weight *= scipy.stats.norm.pdf(y[:, None, None], theta * delta, np.abs(theta)).prod(0)
    assert_allclose(np.mean(draws["theta"] > 0), np.average(theta > 0, weights=weight), atol=0.035)
    assert_allclose(np.mean(draws["delta"]), np.average(delta, weights=weight), atol=0.025)


def test_the_gibbs_step_keeps_the_side_of_a_prior_that_depends_on_other_sites():
    def prior(sites):
        return TruncatedGeneralizedInverseNormal(3, sites["mu"], 1, positive=False).expand([100])

    step = gin_gibbs_step("theta", prior, lambda sites: sites["y"].T, delta=5)
    theta = step(KEY, {"theta": np.zeros(100)}, {"mu": 1.0, "y": np.ones((4, 100))})["theta"]
    assert (theta < 0).all()
    assert len(np.unique(theta)) == 100


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"site": "phi"}, ValueError, r"'phi' is not among gibbs_sites, \['theta'\]"),
        ({"y": "obs"}, ValueError, "y='obs' is not among the latent sites"),
        ({"y": np.ones((2, 3))}, ValueError, "only the last axis of y"),
        ({"prior": npd.Normal()}, TypeError, "not Normal"),
    ],
)
def test_the_gibbs_step_names_what_is_wrong(changes, error, message):
    given = {"site": "theta", "prior": GeneralizedInverseNormal(3, 0, 1), "y": [1], "delta": 1}
    with pytest.raises(error, match=message):
        gin_gibbs_step(**given | changes)(KEY, {"theta": 1.0}, {})
