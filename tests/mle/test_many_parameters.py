"""`maximize` where it has only the Hessian's products with vectors."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jgamma.mle import Status, maximize

SIZE = 300
RNG = np.random.default_rng(0)
AXES = np.linalg.qr(RNG.normal(size=(SIZE, SIZE)))[0]
CENTRE = RNG.normal(size=SIZE)
UNITS = {"equal": np.ones(SIZE), "unequal": RNG.permutation(np.logspace(-8, 8, SIZE))}


def rotated(least, decades):
    """A matrix with one given eigenvalue, and the others spread over some decades below 1."""
    return AXES * np.append(least, np.logspace(-decades, 0, SIZE - 1)) @ AXES.T


def quartic(z, matrix, centre, units, weight):
    x = z * units - centre
    return -x @ matrix @ x / 2 - weight * (x @ x) ** 2


@pytest.mark.parametrize(("decades", "units"), [(3, "equal"), (9, "equal"), (3, "unequal")])
def test_a_maximum_is_found_however_it_is_scaled(decades, units):
    found = maximize(quartic, np.zeros(SIZE), rotated(1, decades), CENTRE, UNITS[units], 0.0)
    assert found.converged
    assert_allclose(found.params * UNITS[units], CENTRE, atol=1e-9)


@pytest.mark.parametrize(("decades", "units"), [(0, "equal"), (6, "equal"), (3, "unequal")])
def test_one_flat_direction_is_noticed(decades, units):
    found = maximize(quartic, np.zeros(SIZE), rotated(0, decades), CENTRE, UNITS[units], 0.0)
    assert found.status == Status.SINGULAR
    assert found.log_likelihood == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("least", "units"), [(-1, "equal"), (-1e-4, "equal"), (-1, "unequal")])
def test_a_start_on_a_saddle_is_left_along_its_one_rising_direction(least, units):
    found = maximize(quartic, np.zeros(SIZE), rotated(least, 3), 0 * CENTRE, UNITS[units], 1.0)
    assert found.converged
    assert found.log_likelihood == pytest.approx(least**2 / 16, rel=1e-9)


def but_two(z):
    return jnp.sum((z[2:] - 1) ** 2)


# Each starts at 0.
AWKWARD = {
    "minimum at the start": (lambda z: -jnp.sum((z**2 - 1) ** 2), Status.CONVERGED),
    "saddle on the way": (lambda z: -jnp.sum((z[:2] ** 2 - 1) ** 2) - but_two(z), Status.CONVERGED),
    "only the sum matters": (lambda z: -((z.sum() - 1) ** 2), Status.SINGULAR),
    "unused parameter": (lambda z: -(z[1] ** 2) - but_two(z), Status.SINGULAR),
    "curved ridge": (lambda z: -((z[0] * z[1] - 1) ** 2) - but_two(z), Status.SINGULAR),
    "peak at infinity": (lambda z: -jnp.exp(-z[:2]).sum() - but_two(z), Status.BOUNDARY),
    "no maximum": (lambda z: z[0] * z[1] - but_two(z), None),
}


def awkward(z, case):
    return jax.lax.switch(case, [function for function, _ in AWKWARD.values()], z)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("case", AWKWARD)
def test_status_tells_the_truth_about_thousands_of_parameters(case, dtype):
    found = maximize(awkward, np.zeros(3000, dtype), np.array(list(AWKWARD).index(case)))
    status = AWKWARD[case][1]
    assert found.converged == (status == Status.CONVERGED)
    if status is not None:
        assert found.status == status
        assert found.log_likelihood == pytest.approx(0, abs=float(np.finfo(dtype).eps) ** 0.5)


@pytest.mark.slow
@pytest.mark.optimized
def test_a_batch_has_a_verdict_and_derivatives_for_each_problem():
    def first(centre, matrix):
        found = maximize(quartic, np.zeros(SIZE), matrix, centre**2, UNITS["unequal"], 0.0)
        return found.params[0] * UNITS["unequal"][0], found.status

    def derivatives(matrix):
        gradient = jax.grad(lambda centre: first(centre, matrix), has_aux=True)
        return jax.jvp(gradient, (CENTRE,), (np.ones(SIZE),), has_aux=True)

    gradient, hessian, status = jax.jit(jax.vmap(derivatives))(
        np.stack([rotated(1, 3), rotated(0, 3)])
    )
    assert status.tolist() == [Status.CONVERGED, Status.SINGULAR]
    assert_allclose(gradient[0], 2 * CENTRE * np.eye(SIZE)[0], atol=1e-7)
    assert_allclose(hessian[0], 2 * np.eye(SIZE)[0], atol=1e-7)


@pytest.mark.slow
@pytest.mark.optimized
def test_a_maximum_that_cannot_be_checked_is_not_claimed():
    def log_likelihood(z):  # a condition number of 1e11
        return -1e10 * jnp.sum(jnp.diff(z, 2) ** 2) - z @ z

    found = maximize(log_likelihood, np.zeros(4000))
    assert found.status == Status.ILL_CONDITIONED
    assert "Reparametrize" in found.message


@pytest.mark.slow
def test_a_hundred_thousand_parameters_need_no_dense_hessian():
    counts = np.random.default_rng(0).integers(1, 1000, 100_000)
    solution = maximize(lambda z, y: jnp.sum(y * z - jnp.exp(z)), np.zeros(len(counts)), counts)
    assert solution.converged
    assert_allclose(solution.params, np.log(counts), atol=1e-9)
