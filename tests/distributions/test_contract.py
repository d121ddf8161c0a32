"""The classes as NumPyro's handlers and JAX's transformations take them apart and rebuild them."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as npd
import pytest
import scipy.stats
from numpy import inf
from numpy.testing import assert_allclose
from numpyro import handlers
from numpyro.contrib.control_flow import scan
from numpyro.distributions.batch_util import vmap_over
from numpyro.infer import Predictive, log_likelihood
from numpyro.infer.util import log_density

from jgamma import distributions as jgd
from jgamma.distributions import Censored, Gamma, IntervalCensored, Truncated
from jgamma.garma import GammaGarma

slow = pytest.mark.slow
KEY = jax.random.key(0)
# As many steps as units, so that pairing the wrong axes raises no error.
STEPS, UNITS = np.array([0.5, 1.0, 2.0]), np.array([1.0, 1.5, 2.5])
RIGHT = np.array([True, False, False])
Y = 3 + np.arange(9.0).reshape(3, 3) / 4
LOGISTIC = scipy.stats.logistic


def censored(peer, y):
    return np.where(RIGHT, peer.logsf(y), peer.logpdf(y))


def intervals(y):
    return np.stack([y, y + 1], axis=-1)


def series(y):
    return np.stack([y, y + 1, y], axis=-1)


def garma_log_likelihood(shape, y):
    y, shape = series(y), np.expand_dims(shape, -1)
    mean = np.concatenate([np.full_like(y[..., :1], 3), 3 + 0.3 * (y[..., :-1] - 3)], axis=-1)
    return scipy.stats.gamma.logpdf(y, shape, scale=mean / shape).sum(axis=-1)


def case(name, make, expected, observe=np.asarray, marks=slow):
    """A distribution of three units from one number, and its log-probabilities by SciPy."""
    return pytest.param(make, expected, observe, id=name, marks=marks)


CASES = [
    case(
        "censored",
        lambda s: Censored(npd.Logistic(s), RIGHT),
        lambda s, y: censored(LOGISTIC(s), y),
        marks=(),
    ),
    case(
        "truncated",
        lambda s: Truncated(npd.Logistic(UNITS), s),
        lambda s, y: LOGISTIC(UNITS).logpdf(y) - LOGISTIC(UNITS).logsf(s),
    ),
    case(
        "intervals of an expanded base",
        lambda s: IntervalCensored(npd.Logistic(s).expand((*jnp.shape(s)[:-1], 3))),
        lambda s, y: np.log(LOGISTIC(s).sf(y) - LOGISTIC(s).sf(y + 1)),
        intervals,
    ),
    case(
        "late entry",
        lambda s: Censored(Truncated(npd.Logistic(), s), RIGHT),
        lambda s, y: censored(LOGISTIC(), y) - LOGISTIC.logsf(s),
    ),
    case(
        "a base whose own arrays differ in rank",
        lambda s: Censored(npd.Pareto(UNITS, s), RIGHT),
        lambda s, y: censored(scipy.stats.pareto(s, scale=UNITS), y),
    ),
    case(
        "zeros added to a clipped base",
        lambda s: jgd.ZeroAdjusted(jgd.Clipped(npd.Logistic(UNITS), 0, 99), s / 4),
        lambda s, y: np.log1p(-s / 4) + LOGISTIC(UNITS).logpdf(y),
    ),
    case(
        "garma",
        lambda s: GammaGarma(np.full((3, 3), 3.0), [0.3], [], 10 * s),
        lambda s, y: garma_log_likelihood(10 * s, y),
        series,
    ),
    case(
        "gamma",
        lambda s: Gamma(UNITS, s),
        lambda s, y: scipy.stats.gamma.logpdf(y, UNITS, 0, 1 / s),
    ),
]


def cases_but(*names):
    return [each for each in CASES if each.id not in names]


KEPT = np.array([True, True, False])


def plain(d, y):
    return numpyro.sample("y", d, obs=y)


def in_plates(d, y):
    with numpyro.plate("copies", 2, dim=-2), numpyro.plate("units", 3, dim=-1):
        return numpyro.sample("y", d, obs=y)


def masked(d, y):
    with handlers.mask(mask=KEPT):
        return numpyro.sample("y", d, obs=y)


def as_event(d, y):
    return numpyro.sample("y", d.to_event(1), obs=y)


def scanned(site, make, steps, y):
    return scan(lambda _, now: (None, site(make(now[0]), now[1])), None, (steps, y))


@pytest.mark.parametrize(("make", "expected", "observe"), CASES)
def test_scan_pairs_each_step_with_its_own_parameters(make, expected, observe):
    @jax.jit
    def totals(steps):
        sites = (plain, in_plates, masked, as_event)
        return [log_density(scanned, (f, make, steps, observe(Y)), {}, {})[0] for f in sites]

    terms = expected(STEPS[:, None], Y)
    total = terms.sum()
    assert_allclose(totals(STEPS), [total, 2 * total, terms[:, KEPT].sum(), total], rtol=1e-12)


@pytest.mark.parametrize(("make", "expected", "observe"), CASES)
def test_vmap_builds_and_takes_distributions(make, expected, observe):
    @jax.jit
    def run(steps):
        stacked = jax.vmap(make)(steps)
        inside = jax.vmap(lambda d, y: d.log_prob(y))(stacked, observe(Y))
        return inside, stacked.log_prob(observe(Y)), stacked.log_prob(observe(np.float64(4)))

    terms = expected(STEPS[:, None], Y)
    at_four = expected(STEPS[:, None], np.full((3, 3), 4.0))
    assert_allclose(run(STEPS), [terms, terms, at_four], rtol=1e-12)


# Late entry passes through both of the wrappers that are left out.
@slow
@pytest.mark.parametrize(("make", "expected", "observe"), cases_but("censored", "truncated"))
def test_a_hidden_markov_model_sums_over_its_states(make, expected, observe):
    from numpyro.contrib import funsor

    moves, levels = np.array([[0.75, 0.25], [0.5, 0.5]]), STEPS[:2]

    def model():
        def step(state, y):
            with numpyro.plate("units", 3):
                state = numpyro.sample("state", npd.Categorical(jnp.asarray(moves)[state]))
                numpyro.sample("y", make(jnp.asarray(levels)[state]), obs=y)
            return state, None

        scan(step, jnp.zeros(3, int), observe(Y))

    enumerated = funsor.enum(funsor.config_enumerate(model), -2)
    got = jax.jit(lambda: funsor.log_density(enumerated, (), {}, {})[0])()
    forward = np.tile([1.0, 0.0], (3, 1))
    for y in Y:
        forward = forward @ moves * np.exp([expected(level, y) for level in levels]).T
    assert got == pytest.approx(np.log(forward.sum(axis=1)).sum(), rel=1e-12)


# Two other cases are Censored too, on harder bases.
@slow
@pytest.mark.parametrize(
    ("make", "expected", "observe"), cases_but("censored", "zeros added to a clipped base")
)
def test_predictive_draws_through_scan_and_scores_its_draws(make, expected, observe):
    def model(y=None):
        scanned(plain, make, numpyro.sample("steps", npd.Delta(STEPS, event_dim=1)), y)

    posterior = {"steps": np.stack([STEPS, STEPS[::-1]])}
    draws = Predictive(model, posterior, parallel=True)(KEY)["y"]
    assert draws.shape == (2, *observe(Y).shape)
    assert len(np.unique(draws.reshape(18, -1)[:, 0])) == 18
    got = log_likelihood(model, posterior, observe(Y), parallel=True)["y"]
    terms = [expected(steps[:, None], Y) for steps in posterior["steps"]]
    assert_allclose(got, terms, rtol=1e-12)


@slow
def test_a_scanned_site_has_the_support_draws_and_moments_of_its_steps():
    def make(s):
        return Truncated(npd.Laplace(0.0, UNITS), s)

    model = handlers.seed(scanned, 0)
    site = handlers.trace(model).get_trace(plain, make, STEPS, Y)["y"]["fn"]
    assert site.batch_shape == (3, 3)
    low = STEPS[:, None] + np.zeros(3)
    assert_allclose(npd.biject_to(site.support)(np.zeros((3, 3))), low + 1)
    assert_allclose(site.mean, low + UNITS, rtol=1e-12)
    assert_allclose(site.icdf(0.5), low + UNITS * np.log(2), rtol=1e-12)
    excess = (site.sample(KEY, (400,)) - low) / UNITS
    assert scipy.stats.kstest(excess.ravel(), "expon").pvalue > 1e-3
    assert len(np.unique(excess.round(10))) == excess.size


def test_vmap_over_takes_one_field_of_a_batch():
    whole = Truncated(npd.Logistic(), STEPS)
    got = jax.vmap(lambda d: d.log_prob(3.0), (vmap_over(whole, low=0),))(whole)
    assert_allclose(got, LOGISTIC.logpdf(3) - LOGISTIC.logsf(STEPS), rtol=1e-14)


def test_a_wrapper_survives_pickling():
    restored = pickle.loads(pickle.dumps(Censored(npd.Logistic(), RIGHT)))
    assert_allclose(restored.log_prob(Y[0]), censored(LOGISTIC(), Y[0]), rtol=1e-14)


@slow
def test_wrappers_are_components_of_a_mixture():
    weights = npd.Categorical(np.array([0.25, 0.75]))
    components = IntervalCensored(Truncated(npd.Logistic(STEPS[:2]), UNITS[:, None]))
    got = npd.MixtureSameFamily(weights, components).mask(KEPT).log_prob(intervals(Y[0]))
    peer, y = LOGISTIC(STEPS[:2]), Y[0][:, None]
    masses = (peer.sf(y) - peer.sf(y + 1)) / peer.sf(UNITS[:, None])
    assert_allclose(got, KEPT * np.log(masses @ [0.25, 0.75]), rtol=1e-13)


EVERY_CLASS = {
    "Gamma": lambda s: Gamma(s),
    "MeanGamma": lambda s: jgd.MeanGamma(2, s),
    "GeneralizedGamma": lambda s: jgd.GeneralizedGamma(s, -1.5, 2),
    "PrenticeGamma": lambda s: jgd.PrenticeGamma(0, s, 0.5),
    "GammaRatio": lambda s: jgd.GammaRatio(s, 1, 3, 4),
    "GeneralizedInverseNormal": lambda s: jgd.GeneralizedInverseNormal(3, 1, s),
    "TruncatedGeneralizedInverseNormal": lambda s: jgd.TruncatedGeneralizedInverseNormal(3, 1, s),
    "Beta": lambda s: jgd.Beta(s, 2),
    "StudentT": lambda s: jgd.StudentT(s),
    "PearsonIII": lambda s: jgd.PearsonIII(s),
    "GeneralizedExtremeValue": lambda s: jgd.GeneralizedExtremeValue(s - 1.5),
    "GeneralizedPareto": lambda s: jgd.GeneralizedPareto(s - 1.5),
    "LogLogistic": lambda s: jgd.LogLogistic(s),
    "Gompertz": lambda s: jgd.Gompertz(s, 2),
    "Tweedie": lambda s: jgd.Tweedie(s, 2, 1.5),
    "Clipped": lambda s: jgd.Clipped(Gamma(s), 0.5, [9, 9, inf]),
    "ZeroAdjusted": lambda s: jgd.ZeroAdjusted(Gamma(s), 0.3),
    "Poisson": lambda s: jgd.Poisson(s),
    "NegativeBinomial": lambda s: jgd.NegativeBinomial(s, 2),
    "Censored": lambda s: Censored(Gamma(s), RIGHT),
    "IntervalCensored": lambda s: IntervalCensored(Gamma(s)),
    "Truncated": lambda s: Truncated(Gamma(s), 0.5, [9, 9, inf]),
    "GammaGarma": lambda s: GammaGarma([3.0, 3.0], [0.3], [0.1], s),
}


def test_the_table_holds_every_class():
    assert {name for name in jgd.__all__ if name[0].isupper()} | {"GammaGarma"} == set(EVERY_CLASS)


@slow
@pytest.mark.parametrize("make", EVERY_CLASS.values(), ids=EVERY_CLASS)
def test_float32_survives_strict_promotion_from_a_draw_to_its_gradient(make):
    def total(s):
        d = make(s).expand((2, 3))
        if d.is_discrete:
            return d.log_prob(d.sample(KEY)).sum()
        bijection = npd.biject_to(d.support)
        free = bijection.inv(d.rsample(KEY) if d.has_rsample else d.sample(KEY))
        x = bijection(free)
        return d.log_prob(x).sum() + bijection.log_abs_det_jacobian(free, x).sum()

    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        value, gradient = jax.eval_shape(jax.value_and_grad(total), UNITS.astype("float32"))
    assert (value.dtype, gradient.dtype, gradient.shape) == ("float32", "float32", (3,))


@pytest.mark.parametrize("make", [lambda: Gamma(2, 1.0), lambda: Truncated(npd.Laplace(), 1, 9.0)])
def test_plain_numbers_take_the_type_of_the_value(make):
    assert jax.eval_shape(make().log_prob, Y.astype("float32")).dtype == "float32"
