"""Every model's objective is the likelihood that its fit maximizes."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.stats
from numpy.testing import assert_allclose

from jgamma import datasets, dkr, garma, mle, stats, survival
from tests.saved.make import FLOW, RAIN, WARMTH
from tests.survival import oracle

TRIAL = datasets.gbsg2().assign(count=lambda trial: trial.index % 3)
MIXED = oracle.mixed(np.random.default_rng(0))
SIGNED = 1 / np.random.default_rng(0).normal(0.5, 1, 300)
slow = functools.partial(pytest.param, marks=pytest.mark.slow)

# What has `fit` and `objective`, and their arguments. The manual runs Adam on right-censored times.
CASES = {
    "column": (mle, (stats.gamma, TRIAL["time"]), {"weights": TRIAL["count"]}),
    "stacy": (mle, (stats.gengamma, FLOW), {"fixed": {"power": -2}}),
    "gin": (mle, (stats.gin, SIGNED), {}),
    "t": (mle, (stats.t, 1e4 + 100 * SIGNED), {}),
    "pearson3": (mle, (stats.pearson3, TRIAL["age"]), {}),
    "intervals": (
        survival.Model("gamma", mu="x", sigma="x"),
        (MIXED, "lower", None, "upper", "entry", "weights"),
        {"fixed": {"x": 0.4}},
    ),
    "garma": (garma.Model(), (FLOW.mask(FLOW == 1), WARMTH), {}),
    "river": (dkr.Model(1, max_lag=30), (FLOW, RAIN, WARMTH), {"method": "joint"}),
}


@jax.jit
def train(objective, u):
    """The log-likelihood, the penalty and the parameters at the last of Adam's steps."""
    optimizer = optax.adam(optax.cosine_decay_schedule(0.05, 1500))

    def loss(u):
        value, penalty = objective.log_likelihood(u), objective.penalty(u)
        return penalty - value, (value, penalty, objective.params(u))

    def step(state, _):
        u, memory = state
        gradient, found = jax.grad(loss, has_aux=True)(u)
        update, memory = optimizer.update(gradient, memory)
        return (u + update, memory), found

    return [path[-1] for path in jax.lax.scan(step, (u, optimizer.init(u)), length=1500)[1]]


@pytest.mark.parametrize("case", ["column", *map(slow, list(CASES)[1:])])
def test_plain_adam_reaches_the_fit(case):
    model, data, options = CASES[case]
    fit, objective = model.fit(*data, **options), model.objective(*data, **options)
    assert fit.converged
    assert list(objective.names) == list(fit.params.index)
    assert len(objective.init) == len(fit.params) - len(fit.fixed)
    start = np.asarray(objective.init) + 0.5 * (case == "river")
    value, penalty, params = jax.device_get(train(objective, start))
    assert value == pytest.approx(fit.log_likelihood, abs=0.01)
    assert (np.abs(params - fit.params) <= 0.1 * fit.stderr).all()
    assert (penalty > 0) == (case == "river")


def test_pointwise_has_a_weighted_term_for_every_row():
    objective = mle.objective(stats.gamma, TRIAL["time"], weights=TRIAL["count"])
    for dtype, tolerance in ("float64", 1e-12), ("float32", 1e-5):
        u = jnp.array([0.1, -0.2], dtype)
        shape, rate = np.asarray(objective.params(u), float)
        expected = TRIAL["count"] * scipy.stats.gamma.logpdf(TRIAL["time"], shape, scale=1 / rate)
        assert objective.pointwise(u).dtype == dtype
        assert_allclose(objective.pointwise(u), expected, rtol=tolerance)
    with pytest.raises(ValueError, match=r"shape of init, \(2,\).*vmap"):
        objective.log_likelihood(np.zeros((4, 2)))


@pytest.mark.slow
def test_an_objective_passes_through_transformations_with_strict_promotion():
    objective = garma.Model((2, 0)).objective(FLOW, fixed={"ar1": 1.1})
    points = np.random.default_rng(0).normal(0, 0.1, (3, 3))
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        values, gradients = jax.jit(jax.vmap(jax.value_and_grad(objective.log_likelihood)))(points)
    for u, value, gradient in zip(points, values, gradients, strict=True):
        intercept, *ar, shape = objective.params(u)
        assert ar[0] == 1.1
        assert_allclose(value, garma.log_likelihood(FLOW, intercept, ar, [], shape, "log"), 1e-11)
        ahead, behind = (objective.log_likelihood(u + step) for step in (1e-6, -1e-6))
        assert_allclose(gradient.sum(), (ahead - behind) / 2e-6, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "data", "options"),
    [
        (survival.Model(mu="horTh + age"), (TRIAL, "time", "cens"), {}),
        (garma.Model((3, 0)), (FLOW,), {"fixed": {"ar2": 0}}),
    ],
    ids=["survival", "subset"],
)
def test_an_optax_optimizer_leads_to_the_same_fit(model, data, options):
    fit = model.fit(*data, **options, optimizer=optax.adam(0.05))
    assert_allclose(fit.summary(), model.fit(*data, **options).summary(), rtol=1e-5)


def test_what_is_not_an_optimizer_or_one_objective_is_refused():
    with pytest.raises(ValueError, match="optimizer must be from optax"):
        mle.fit(stats.gamma, FLOW, optimizer="adam")
    with pytest.raises(ValueError, match="use method='joint'"):
        dkr.Model().objective(FLOW, RAIN, method="two-stage")
