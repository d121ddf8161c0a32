"""The classes inside NumPyro's algorithms, against conjugate posteriors. See also the examples."""

import jax
import numpy as np
import numpyro
import optax
import pytest
import scipy.stats
from numpyro.infer import MCMC, NUTS, SVI, Predictive, TraceMeanField_ELBO

from jgamma.distributions import Censored, Gamma, IntervalCensored, MeanGamma, Truncated

TIMES = np.array([0.5, 1.0, 2.0, 0.25, 1.25, 3.0])
RIGHT = np.array([False, False, True, False, False, True])
# With a Gamma(2, 1) prior on the rate of exponential times, the posterior is Gamma(6, 9).


@pytest.mark.slow
def test_svi_with_a_gamma_guide_finds_the_conjugate_posterior():
    def model():
        rate = numpyro.sample("rate", Gamma(2, 1))
        with numpyro.plate("units", len(TIMES)):
            numpyro.sample("time", Censored(Gamma(1, rate), right=RIGHT), obs=TIMES)

    def guide():
        positive = numpyro.distributions.constraints.positive
        params = [numpyro.param(name, 1.0, constraint=positive) for name in ("shape", "mu")]
        numpyro.sample("rate", MeanGamma(*params))

    optimizer = optax.adam(optax.cosine_decay_schedule(0.05, 3000))
    svi = SVI(model, guide, optimizer, TraceMeanField_ELBO(num_particles=16))
    params = svi.run(jax.random.key(0), 3000, progress_bar=False).params
    assert params["shape"] == pytest.approx(6, rel=0.05)
    assert params["mu"] == pytest.approx(6 / 9, rel=0.02)


INTERVALS = np.column_stack([TIMES, np.where(RIGHT, np.inf, TIMES)])
MANY_TIMES, MANY_RIGHT = np.tile(TIMES, 5), np.tile(RIGHT, 5)


def two_studies(intervals=None):
    """They are independent, and share a model so that NUTS compiles once."""
    bounded = numpyro.sample("bounded", Truncated(Gamma(2, 1), low=0.5))
    with numpyro.plate("few", len(TIMES)):
        numpyro.sample("interval", IntervalCensored(Gamma(1, bounded)), obs=intervals)

    rate = numpyro.sample("rate", Gamma(2, 1))
    with numpyro.plate("many", len(MANY_TIMES)):
        numpyro.sample("time", Censored(Gamma(1, rate), right=MANY_RIGHT), obs=MANY_TIMES)


@pytest.fixture(scope="module")
def mcmc():
    mcmc = MCMC(NUTS(two_studies), num_warmup=300, num_samples=4000, progress_bar=False)
    mcmc.run(jax.random.key(0), INTERVALS)
    return mcmc


@pytest.mark.slow
def test_nuts_and_predictive_with_a_truncated_prior_and_interval_data(mcmc):
    rate = np.asarray(mcmc.get_samples()["bounded"])
    posterior = scipy.stats.gamma(6, scale=1 / 9)
    assert rate.mean() == pytest.approx(posterior.expect(lb=0.5, conditional=True), rel=0.03)

    predictive = Predictive(two_studies, mcmc.get_samples())
    times = np.asarray(predictive(jax.random.key(1))["interval"])
    assert times.shape == (4000, 6, 2)
    assert times.mean() == pytest.approx((1 / rate).mean(), rel=0.03)


@pytest.mark.filterwarnings("ignore::FutureWarning:arviz")
@pytest.mark.slow
def test_a_run_passes_through_arviz(mcmc):
    import arviz  # it warns, as it is imported, of its next version

    times, right = MANY_TIMES, MANY_RIGHT
    run = arviz.from_numpyro(mcmc, log_likelihood=True)
    shape, rate = 22, 41
    assert arviz.summary(run, kind="stats").loc["rate", "mean"] == pytest.approx(
        shape / rate, rel=0.03
    )
    # Without one unit the posterior is again a gamma, and that unit's time is Lomax.
    without = scipy.stats.lomax(shape - ~right, scale=rate - times)
    expected = np.where(right, without.logsf(times), without.logpdf(times)).sum()
    loo = arviz.loo(run, var_name="time")
    assert (loo["elpd_loo"] if hasattr(loo, "index") else loo.elpd) == pytest.approx(
        expected, abs=0.15
    )
