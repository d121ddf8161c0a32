from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import constraints

from jgamma.mle import Status, maximize

DATA = np.random.default_rng(0).normal(3, 2, 50)
INIT, CONSTRAINTS = {"mean": 0, "sd": 1}, {"sd": constraints.positive}


def normal(params, x):
    return jax.scipy.stats.norm.logpdf(x, params["mean"], params["sd"]).sum()


def estimates(solution):
    return [solution.params["mean"], solution.params["sd"]]


@pytest.mark.parametrize("scale", [1, 1e-8, 1e8])
def test_reaches_the_closed_form_whatever_the_units(scale):
    x = scale * DATA
    solution = maximize(normal, INIT, x, constraints=CONSTRAINTS)
    assert solution.converged
    assert_allclose(estimates(solution), [x.mean(), x.std()], rtol=1e-11)
    assert solution.log_likelihood == pytest.approx(-25 * np.log(2 * np.pi * np.e * x.var()))


@pytest.mark.parametrize("convert", [list, pd.Series, lambda x: pd.Series(x, dtype=object)])
def test_takes_columns(convert):
    solution = maximize(normal, INIT, convert(DATA), constraints=CONSTRAINTS)
    assert_allclose(estimates(solution), [DATA.mean(), DATA.std()], rtol=1e-11)


@pytest.mark.parametrize("optimizer", [optax.adam(0.1), optax.sgd(10.0), optax.lbfgs()])
def test_any_optax_optimizer(optimizer):
    solution = maximize(normal, INIT, DATA, constraints=CONSTRAINTS, optimizer=optimizer)
    assert solution.converged
    assert_allclose(estimates(solution), [DATA.mean(), DATA.std()], rtol=1e-11)


def test_batch_under_jit_and_vmap_in_float32_isolates_a_failure():
    batch = np.stack([DATA, 5 * DATA, np.nan * DATA]).astype("float32")
    init = {"mean": np.float32(0), "sd": 1}
    with jax.numpy_dtype_promotion("strict"):
        solution = jax.jit(jax.vmap(lambda x: maximize(normal, init, x, constraints=CONSTRAINTS)))(
            batch
        )
    assert solution.params["sd"].dtype == "float32"
    assert solution.status.tolist() == [Status.CONVERGED] * 2 + [Status.INVALID_START]
    assert_allclose(solution.params["sd"][:2], batch[:2].std(1), rtol=1e-5)
    assert "1 of 3: The log-likelihood or its derivatives are not finite" in solution.message


def test_solution_is_differentiable_in_data_even_through_a_closure():
    def sd(x):
        return maximize(lambda p: normal(p, x), INIT, constraints=CONSTRAINTS).params["sd"]

    x = DATA[:4]
    both = jax.jit(lambda x: jax.jvp(jax.grad(sd), (x,), (jnp.arange(4.0),)))(x)
    assert_allclose(both, jax.jvp(jax.grad(jnp.std), (x,), (jnp.arange(4.0),)), rtol=1e-9)


@pytest.mark.parametrize("size", [2, pytest.param(300, marks=pytest.mark.slow)])
def test_exports_for_any_length_with_its_gradient_under_strict_promotion(size):
    def log_likelihood(means, x):
        return -jnp.sum((x - means[None, :]) ** 2)

    def total(x):
        return maximize(log_likelihood, np.zeros(size, "float32"), x).params.sum()

    rows = jax.ShapeDtypeStruct((*jax.export.symbolic_shape("n"), size), "float32")
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        exported = jax.export.export(jax.jit(jax.value_and_grad(total)))(rows)
    x = np.random.default_rng(0).gamma(3, size=(5, size)).astype("float32")
    value, gradient = exported.call(x)
    assert_allclose(value, x.mean(0).sum(), rtol=1e-5)
    assert_allclose(gradient, 1 / 5, rtol=1e-5)


class Params(NamedTuple):
    shares: jax.Array
    rest: tuple


def test_nested_parameters_with_constraints_that_change_their_size():
    def log_likelihood(params, counts, link):
        assert link == "identity"
        return counts @ jnp.log(params.shares) - sum((x - 0.25) ** 2 for x in params.rest)

    init = Params(np.ones(3) / 3, (0.5, 0.9))
    bounds = Params(constraints.simplex, constraints.unit_interval)
    solution = maximize(log_likelihood, init, [1, 3, 4], "identity", constraints=bounds)
    assert_allclose(solution.params.shares, [1 / 8, 3 / 8, 4 / 8], rtol=1e-11)
    assert_allclose(solution.params.rest, 0.25, rtol=1e-11)


AWKWARD = {
    "banana": (lambda x, y: -100 * (y - x * x) ** 2 - (1 - x) ** 2, (-1.2, 1), Status.CONVERGED),
    "saddle at the start": (
        lambda x, y: -((x * x - 1) ** 2) - (y - 1) ** 2,
        (0, 1),
        Status.CONVERGED,
    ),
    "NaN beside the peak": (
        lambda x, y: jnp.log(x) - x + jnp.log(y) - y,
        (40, 1e-6),
        Status.CONVERGED,
    ),
    "+inf beside the peak": (
        lambda x, y: jnp.where(x > 1.2, jnp.inf, -((x - 1) ** 2) - (y - 1) ** 2),
        (0.4, 1),
        Status.CONVERGED,
    ),
    "-inf at the start": (lambda x, y: jnp.log(x) - x - y * y, (0, 1), Status.INVALID_START),
    "NaN gradient at the start": (
        lambda x, y: -jnp.hypot(1, y) - (x * x) ** 0.5,
        (0, 1),
        Status.INVALID_START,
    ),
    "peak at infinity": (lambda x, y: -jnp.exp(-x) - y * y, (0, 1), Status.BOUNDARY),
    "ridge": (lambda x, y: -((x + y - 1) ** 2), (0, 0), Status.SINGULAR),
    "wall": (lambda x, y: jnp.where(x < 1, x - y * y, jnp.nan), (0, 1), Status.STALLED),
    "unbounded": (lambda x, y: x - y * y, (0, 1), Status.BOUNDARY),
}


def awkward(params, case):
    return jax.lax.switch(case, [entry[0] for entry in AWKWARD.values()], *params)


@pytest.mark.parametrize("case", AWKWARD)
def test_status_tells_the_truth(case):
    _, init, status = AWKWARD[case]
    solution = maximize(awkward, init, np.array(list(AWKWARD).index(case)))
    assert Status(solution.status) == status
    assert solution.converged == (status == Status.CONVERGED)
    assert np.isfinite(solution.params).all()
    if solution.converged:
        assert_allclose(np.abs(solution.params), 1, rtol=1e-10)


def test_no_point_beside_a_curved_ridge_is_called_a_maximum():
    gaps = np.outer([-1, 1], np.logspace(-12, -1, 23)).ravel()
    solution = jax.vmap(lambda y: maximize(lambda p: 5 - (p[0] * p[1] - 1) ** 2, (2.0, y)))(
        0.5 + gaps
    )
    assert not solution.converged.any()
    assert_allclose(solution.log_likelihood, 5, rtol=1e-14)


def test_max_steps_is_kept():
    banana, init, _ = AWKWARD["banana"]
    solution = maximize(lambda params: banana(*params), init, max_steps=4)
    assert (solution.steps, solution.status) == (4, Status.MAX_STEPS)
    assert "raise max_steps" in solution.message


def test_start_outside_the_constraints_is_returned_as_invalid():
    solution = maximize(normal, {"mean": 0, "sd": -1}, DATA, constraints=CONSTRAINTS)
    assert (solution.status, solution.params["sd"]) == (Status.INVALID_START, -1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: maximize(lambda p: p * DATA, 1.0), r"scalar, not shape \(50,\)"),
        (lambda: maximize(normal, {}, DATA), "no parameters"),
        (lambda: maximize(normal, INIT, DATA, constraints={"s": None}), r"\['s'\], but init has"),
        (lambda: maximize(normal, INIT, DATA, constraints={"sd": ">0"}), r"\['sd'\] is '>0'"),
    ],
)
def test_misuse_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_standard_errors_are_those_of_the_constrained_parameters():
    def log_likelihood(params, x):
        return jax.scipy.stats.norm.logpdf(x, params["mean"], params["sd"]).sum()

    def stderr(x):
        init, positive = {"mean": 0.0, "sd": 1.0}, {"sd": constraints.positive}
        return maximize(log_likelihood, init, x, constraints=positive).stderr

    x = np.array([[1.0, 2, 4, 9], [3, 3, 3, 3]])
    found = jax.vmap(stderr)(x)
    assert_allclose(found["mean"], [x[0].std() / 2, np.nan], rtol=1e-4)
    assert_allclose(found["sd"], [x[0].std() / 8**0.5, np.nan], rtol=1e-4)
    slopes = jax.grad(lambda x: stderr(x)["mean"])(x[0])
    assert_allclose(slopes, (x[0] - 4) / x[0].std() / 8, atol=1e-4)
