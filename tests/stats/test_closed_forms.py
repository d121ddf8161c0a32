"""The closed forms of the gamma kinds' log-densities and of their gradients."""

import functools
import itertools
from math import inf, nan

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jgamma import stats
from jgamma.stats._kinds import GammaDist, GenGammaDist, MeanGammaDist, PrenticeDist
from jgamma.stats._positive import PositiveDist
from tests.batch import evaluate, partials


def gamma(x, shape, rate):
    return shape * mp.log(rate) - mp.loggamma(shape) + (shape - 1) * mp.log(x) - rate * x


def gengamma(x, scale, power, shape):
    y = (x / scale) ** power
    return gamma(y, shape, 1) + mp.log(abs(power) * y / x)


TEXTBOOK = {
    "gamma": gamma,
    "meangamma": lambda x, shape, mean: gamma(x, shape, shape / mean),
    "gengamma": gengamma,
    "prentice": lambda x, mu, sigma, q: gengamma(
        x, mp.exp(mu) * (q * q) ** (sigma / q), q / sigma, 1 / (q * q)
    ),
}
# For each family: an ordinary member, one whose density is finite at 0, and that density's log with
# its derivatives along some directions in the parameters. Only the location's direction, and that
# along the border between densities that start at 0 and at infinity, mean anything.
MEMBERS = {
    "gamma": ((2.5, 1.3), (1, 4), mp.log(4), {(0, 1): 1 / 4}),
    "meangamma": ((2.5, 1.9), (1, 4), -mp.log(4), {(0, 1): -1 / 4}),
    "gengamma": (
        (1.2, -1.4, 2),
        (3, 2, 0.5),
        -mp.log(3 * mp.gamma(1.5)),
        {(1, 0, 0): -1 / 3, (0, -4, 1): -mp.digamma(1.5)},
    ),
    "prentice": (
        (0.4, 0.6, 0.7),
        (0.25, 2, 0.5),
        4 * mp.log(4) - mp.log(24) - 0.25,
        {(1, 0, 0): -1, (0, 1, -0.25): 4 * (mp.log(4) + 1 - mp.digamma(5))},
    ),
}
DISTS = dict(zip(TEXTBOOK, [GammaDist, MeanGammaDist, GenGammaDist, PrenticeDist], strict=True))
every_kind = pytest.mark.parametrize("name", TEXTBOOK)


@functools.cache
def with_partials(function):
    """A program for the values and then each partial."""

    def total(args):
        values = function(*args)
        return values.sum(), values

    def program(*args):
        gradient, values = jax.grad(total, has_aux=True)(args)
        return values, *gradient

    return jax.jit(program)


def value_and_gradient(name, *args):
    """Each as an array over the broadcast arguments, with the gradient's parts first."""
    results = evaluate(with_partials(getattr(stats, name).logpdf), *args)
    return results[0], results[1:]


def derivative(name, point, *positions):
    with mp.workdps(40):
        orders = np.bincount(positions, minlength=len(point)).tolist()
        return float(mp.diff(TEXTBOOK[name], point, orders))


@every_kind
def test_the_gradient_is_zero_outside_the_support_and_for_invalid_parameters(name):
    member = np.array(MEMBERS[name][0], float)
    values, gradient = value_and_gradient(name, [-inf, -1, 0, inf, nan], *member)
    assert_array_equal(values, [-inf, -inf, -inf, -inf, nan])
    assert (gradient == 0).all()
    for bad in inf, nan:
        values, gradient = value_and_gradient(name, 1, *np.where(np.eye(len(member)), bad, member))
        assert np.isnan(values).all()
        assert (gradient == 0).all()


@every_kind
def test_a_finite_density_at_zero_has_its_value_and_derivatives(name):
    _, member, log_density, directional = MEMBERS[name]
    value, gradient = value_and_gradient(name, 0, *member)
    assert value == pytest.approx(float(log_density), rel=1e-14)
    for direction, expected in directional.items():
        assert gradient[1:] @ direction == pytest.approx(float(expected), rel=1e-13)


@every_kind
def test_a_density_that_overflows_downwards_leaves_the_gradient_finite(name):
    x = np.geomspace(1e-307, 1e308, 200)
    member = {"gamma": (2, 1e10), "meangamma": (2, 1e-10), "gengamma": (1, 3, 2)}
    values, gradient = value_and_gradient(name, x, *member.get(name, (0, 0.3, 2)))
    assert values[-1] == -inf
    assert not np.isnan(values).any()
    assert (gradient[:, values == -inf] == 0).all()


@pytest.mark.slow
@every_kind
def test_second_derivatives_survive_scan_checkpoint_and_masked_rows(name):
    member, x = np.array(MEMBERS[name][0], float), np.array([[0.7, nan], [-1, 2.2]])

    def total(params):
        @jax.checkpoint
        def step(so_far, row):
            terms = getattr(stats, name).logpdf(row, *params)
            return so_far + jnp.where(row > 0, terms, 0).sum(), None

        return jax.lax.scan(step, 0.0, x)[0]

    expected = [
        sum(derivative(name, (point, *member), i + 1, j + 1) for point in (0.7, 2.2))
        for i, j in itertools.product(range(len(member)), repeat=2)
    ]
    got = jax.jit(jax.jacrev(jax.grad(total)))(member)
    assert_allclose(got.ravel(), expected, rtol=1e-11)


@pytest.mark.slow
@every_kind
def test_a_third_derivative(name):
    point = (0.7, *map(float, MEMBERS[name][0]))
    third = jax.grad(jax.jacfwd(jax.grad(getattr(stats, name).logpdf, 1), 2), 0)
    assert jax.jit(third)(*point) == pytest.approx(derivative(name, point, 0, 1, 2), abs=1e-11)


@pytest.mark.optimized
@every_kind
def test_a_gradient_keeps_few_arrays_in_memory(name):
    x = jax.ShapeDtypeStruct((10**6,), float)
    gradient = jax.value_and_grad(lambda params, x: getattr(stats, name).logpdf(x, *params).sum())
    compiled = jax.jit(gradient).lower([*map(float, MEMBERS[name][0])], x).compile()
    results = 1 + len(MEMBERS[name][0])
    assert compiled.memory_analysis().temp_size_in_bytes < (results + 1.5) * 8e6


@functools.cache
def general_route(name, in_logs):
    """Either tail in differentiable steps, as a function of the side, x and the parameters."""
    route = PositiveDist.log_tails if in_logs else PositiveDist.tails

    def tail(upper, x, *params):
        cdf, sf = route(DISTS[name](*params), x)
        return jnp.where(upper == 1, sf, cdf)

    return tail


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "tail"),
    # A tail's partials are its log's with another factor, which the kinds' base class applies.
    [*itertools.product(TEXTBOOK, ["logcdf", "logsf"]), ("gamma", "cdf"), ("gamma", "sf")],
)
def test_the_tails_partials_are_those_of_the_general_route_far_out(name, tail):
    # mpmath checks them in `test_reference`, but not at the ends or past 1e100.
    x = np.array([-1, 0, inf, nan, *np.geomspace(1e-300, 1e300, 61)])[:, None]
    args = x, *np.array(MEMBERS[name][:2], float).T
    general = evaluate(with_partials(general_route(name, "log" in tail)), "sf" in tail, *args)
    function = getattr(getattr(stats, name), tail)
    values, got, expected = (
        evaluate(function, *args),
        evaluate(partials(function), *args),
        general[2:],
    )
    assert_allclose(values, general[0], rtol=1e-12)
    assert not np.isnan(got).any()
    kept = np.isfinite(expected) & (np.abs(values) > 1e-290) & (values > -inf) | (x <= 0)
    assert kept.mean() > 0.2
    assert_allclose(got[kept], expected[kept], rtol=1e-9)


@pytest.mark.optimized
@pytest.mark.newest
@pytest.mark.parametrize("name", ["gamma", "prentice"])
def test_a_large_array_has_the_values_and_gradients_of_its_parts(name):
    # Its results come from one loop, by way of a reduction.
    x = np.tile([-1, 0, nan, inf, *np.geomspace(1e-3, 50, 60)], 1024)
    columns = np.broadcast_arrays(x, *np.array(MEMBERS[name][0], float))
    program = with_partials(getattr(stats, name).logpdf)
    whole, part = (np.array(program(*(c[:rows] for c in columns))) for rows in (len(x), 64))
    assert_allclose(whole[:, -64:], part, rtol=1e-13)
    batched = jax.jit(jax.vmap(program))(*(np.stack([c, c]) for c in columns))
    assert_allclose(np.array(batched)[:, 1], whole, rtol=1e-13)
