"""The wrappers at sites that are not observed, where NumPyro needs a bijection."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as npd
import optax
import pytest
import scipy.stats
from numpy import inf, nan
from numpy.testing import assert_allclose
from numpyro.contrib.control_flow import scan
from numpyro.infer import MCMC, NUTS, SVI, Trace_ELBO, autoguide
from numpyro.infer.util import potential_energy

from jgamma.distributions import Censored, Gamma, IntervalCensored, Truncated
from jgamma.garma import GammaGarma

KEY = jax.random.key(0)
LOW, HIGH = np.array([1.0, 2.0, -inf, -inf]), np.array([3.0, inf, 4.0, inf])


def test_each_element_gets_the_bijection_of_its_own_ends():
    @jax.jit
    def run(low, high, x):
        bijection = npd.biject_to(Truncated(npd.Normal(), low, high).support)
        y = bijection(x)
        return y, bijection.inv(y), bijection.log_abs_det_jacobian(x, y)

    x = np.full(4, np.log(3))
    expected = [[2.5, 5, 1, x[0]], x, np.log([2 * 3 / 16, 3, 3, 1])]
    assert_allclose(run(LOW, HIGH, x), expected, rtol=1e-14)
    gradient = jax.grad(lambda *args: sum(run(*args)[::2]).sum(), (0, 1))(LOW, HIGH, x)
    assert_allclose(gradient, [[1 / 4 - 1 / 2, 1, 0, 0], [3 / 4 + 1 / 2, 0, 1, 0]], rtol=1e-14)


def test_a_masked_site_gets_a_point_inside_each_interval():
    support = Truncated(npd.Normal(), LOW, HIGH).support
    point = support.feasible_like(np.zeros(4))
    assert ((point > LOW) & (point < HIGH)).all()


@pytest.mark.slow
def test_a_missing_interval_is_a_latent_event_time():
    def model():
        base = npd.Pareto(np.array([2.0, 5.0]), 3.0)
        observed = np.array([True, False])
        numpyro.sample(
            "t", IntervalCensored(base), obs=np.array([[4, inf], [nan, nan]]), obs_mask=observed
        )

    free = {"t_unobserved": np.log([[1.0], [2.0]])}
    energy, gradient = jax.jit(jax.value_and_grad(lambda u: potential_energy(model, (), {}, u)))(
        free
    )
    # The second time is 5 + 2, and its Jacobian is 2.
    assert -energy == pytest.approx(np.log((2 / 4) ** 3 * 3 * 5**3 / 7**4 * 2), rel=1e-13)
    assert_allclose(-gradient["t_unobserved"], [[0], [1 - 4 * 2 / 7]], rtol=1e-13)


DATA = np.array([[0.5, 0.5], [2.0, inf], [1.5, 1.5], [nan, nan]])


@pytest.fixture(scope="module")
def draws():
    """Of independent parts, which share a model so that NUTS compiles once."""

    def model():
        numpyro.sample("x", Truncated(npd.Logistic(), LOW, HIGH))

        end = numpyro.sample("end", npd.Uniform(-5, -1))
        numpyro.sample("below", Truncated(npd.Laplace(), high=end))

        rate = numpyro.sample("rate", Gamma(4, 1))
        with numpyro.plate("units", 4):
            times = IntervalCensored(npd.Exponential(rate))
            numpyro.sample("t", times, obs=DATA, obs_mask=~np.isnan(DATA[:, 0]))

    # NumPyro gives each observed row a flat latent value, along which no trajectory turns.
    mcmc = MCMC(NUTS(model, max_tree_depth=4), num_warmup=300, num_samples=3000, progress_bar=False)
    mcmc.run(KEY)
    return jax.device_get(mcmc.get_samples())


@pytest.mark.slow
def test_nuts_follows_open_ends_and_ends_that_depend_on_another_site(draws):
    peer = scipy.stats.logistic
    p = (peer.cdf(draws["x"]) - peer.cdf(LOW)) / (peer.cdf(HIGH) - peer.cdf(LOW))
    assert_allclose(p.mean(axis=0), 0.5, atol=0.03)
    assert (draws["below"] < draws["end"]).all()
    assert (draws["end"] - draws["below"]).mean() == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_nuts_imputes_a_missing_interval_and_keeps_the_conjugate_posterior(draws):
    assert draws["rate"].mean() == pytest.approx(6 / 5, rel=0.05)
    assert_allclose(draws["t"][:, :3], np.broadcast_to(DATA[:3], (3000, 3, 2)))
    lower, upper = draws["t"][:, 3].T
    assert (lower == upper).all()
    assert (draws["rate"] * lower).mean() == pytest.approx(1, rel=0.1)


# The first takes a support's bijection, as the multivariate guides do. The second constrains a
# parameter by it.
@pytest.mark.slow
@pytest.mark.parametrize("guide", [autoguide.AutoNormal, autoguide.AutoDelta])
def test_autoguides_stay_in_every_support(guide):
    starts = np.array([1.0, 5.0])

    def model():
        def step(_, start):
            numpyro.sample("x", Truncated(npd.Logistic(), start, np.array([9, inf])))
            return None, None

        scan(step, None, starts)
        with numpyro.plate("units", 2):
            numpyro.sample("t", IntervalCensored(npd.Pareto(starts, 3.0)))
            numpyro.sample("c", Censored(npd.HalfCauchy()))
        numpyro.sample("g", GammaGarma([0.0, 0.0], [0.3], [], 5.0, "log"))

    guide = guide(model)
    result = SVI(model, guide, optax.adam(0.05), Trace_ELBO()).run(KEY, 200, progress_bar=False)
    assert np.isfinite(result.losses).all()
    assert result.losses[-50:].mean() < result.losses[0]
    point = guide.median(result.params)
    assert ((point["x"] > starts[:, None]) & (point["x"] < jnp.array([9, inf]))).all()
    assert (point["t"][:, 0] == point["t"][:, 1]).all()
    assert (point["t"][:, 0] > starts).all()
    assert (point["c"] > 0).all()
    assert (point["g"] > 0).all()
