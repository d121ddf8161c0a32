import functools
import importlib.util
from itertools import product
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal

from jgamma import special
from tests.batch import evaluate, forward_gradients, hessians, partials
from tests.marking import marked
from tests.reference import tables

LOWER, UPPER = (tables.load("incomplete_gamma", name) for name in ("logcdf", "logsf"))
TABLES = {
    "gammainc": LOWER.exp(),
    "gammaincc": UPPER.exp(),
    "log_gammainc": LOWER,
    "log_gammaincc": UPPER,
    "gammaincinv": tables.inverted(LOWER),
    "gammainccinv": tables.inverted(UPPER),
}


@functools.cache
def in_table_order(name):
    return lambda x, a: getattr(special, name)(a, x)


@pytest.mark.optimized
@pytest.mark.parametrize(
    ("name", "dtype"),
    marked(
        product(TABLES, ["float64", "float32"]),
        core=lambda _, dtype: dtype == "float64",
        slow=lambda _, dtype: dtype == "float32",
    ),
)
def test_values_agree_with_mpmath(name, dtype):
    table = TABLES[name].within(dtype)
    got = evaluate(in_table_order(name), *table.columns(dtype))
    assert got.dtype == dtype
    table.check(table.value_errors(got), tables.VALUE_BUDGET[dtype])


@pytest.mark.optimized
def test_gradients_in_forward_mode_agree_with_mpmath():
    table = TABLES["gammainc"]
    got = forward_gradients(in_table_order("gammainc"), *table.columns())
    table.check(table.gradient_errors(got), tables.GRADIENT_BUDGET)


@pytest.mark.slow
@pytest.mark.optimized
@pytest.mark.parametrize("name", ["log_gammainc", "gammainccinv"])
def test_gradients_in_reverse_mode_agree_with_mpmath(name):
    table = TABLES[name]
    got = evaluate(partials(in_table_order(name)), *table.columns()).T
    table.check(table.gradient_errors(got), tables.GRADIENT_BUDGET)


@pytest.mark.slow
@pytest.mark.optimized
def test_hessian_agrees_with_mpmath():
    got = hessians(in_table_order("log_gammaincc"), *UPPER.columns())
    UPPER.check(UPPER.hessian_errors(got), tables.HESSIAN_BUDGET)


@pytest.mark.slow
def test_hessian_of_the_inverse_follows_from_that_of_the_tail():
    table = UPPER.take((UPPER.value > -100) & (UPPER.value < -0.01) & (UPPER.args[:, 1] < 1e4))
    table = table.take(table.args[:, 0] > 1e-20)
    # Differentiate log Q(x(t, a), a) = t twice, for the derivatives of x in (t, a).
    derivative = table.gradient[:, 0]
    first = np.column_stack([np.ones_like(derivative), -table.gradient[:, 1]]) / derivative[:, None]
    path = np.stack([first, np.broadcast_to([0, 1], first.shape)], axis=1)
    expected = -np.einsum("nij,nia,njb->nab", table.hessian, path, path) / derivative[:, None, None]

    inverse = jax.jacrev(jax.jacrev(lambda v: special.gammainccinv(v[1], jax.numpy.exp(v[0]))))
    got = jax.jit(jax.vmap(inverse))(np.column_stack([table.value, table.args[:, 1]]))
    natural = first[:, :, None] * first[:, None, :] / table.args[:, :1, None]
    assert (np.abs(got - expected) <= 1e-8 * (np.abs(expected) + np.abs(natural))).all()


@pytest.mark.optimized
def test_exact_arguments_give_full_relative_accuracy_at_huge_shapes():
    # Rounding x would cost 8 digits here, so the tables' measure would not notice their loss.
    table = UPPER.take((UPPER.args[:, 1] > 1e6) & (UPPER.value > -5) & (UPPER.value < -0.01))
    got = evaluate(in_table_order("log_gammaincc"), *table.columns())
    assert len(got) > 10
    assert_allclose(got, table.value, rtol=2e-14)


@pytest.mark.optimized
def test_limits_and_invalid_arguments():
    a = np.array([2, 2, 0, inf, 0, inf, 0, inf, -1, 2, nan, 2])
    x = np.array([0, inf, 1, 1, inf, 0, 0, inf, 1, -1, 1, nan])
    lower = np.array([0, 1, 1, 0, 1, 0, *[nan] * 6])
    assert_array_equal(evaluate(special.gammainc, a, x), lower)
    with np.errstate(divide="ignore"):
        assert_array_equal(evaluate(special.log_gammaincc, a, x), np.log(1 - lower))


@pytest.mark.optimized
def test_inverses_at_their_ends():
    a, p = np.array([2, 2, inf, 2, 2, 0, nan]), np.array([0, 1, 0.5, 1.5, -0.5, 0.5, 0.5])
    assert_array_equal(evaluate(special.gammaincinv, a, p), [0, inf, inf, nan, nan, nan, nan])
    assert_array_equal(evaluate(special.gammainccinv, a, p), [inf, 0, inf, nan, nan, nan, nan])


@pytest.mark.optimized
def test_derivatives_at_the_ends_are_finite():
    points = np.array([[0, 1], [0, 2.5], [0, 0.5], [inf, 2], [2e215, 8], [1, inf]])
    got = forward_gradients(in_table_order("gammainc"), *points.T)
    assert got.tolist() == [[1, 0]] + [[0, 0]] * 5


def test_vmap_still_skips_methods_that_no_element_needs():
    lowered = jax.jit(jax.vmap(special.gammainc)).lower(np.ones(3), np.ones(3))
    assert lowered.as_text().count("stablehlo.case") == 3


@pytest.mark.slow
def test_coefficients_are_what_their_generator_writes():
    path = Path(__file__).parents[2] / "tools" / "generate_coefficients.py"
    spec = importlib.util.spec_from_file_location("generator", path)
    generator = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(generator)
    assert generator.source() == generator.TARGET.read_text()


@pytest.mark.optimized
@pytest.mark.newest
def test_a_shape_gradient_does_not_keep_an_array_for_each_term():
    gradient = jax.jit(jax.value_and_grad(lambda a, x: special.gammainc(a, x).sum()))
    compiled = gradient.lower(2.2, jax.ShapeDtypeStruct((10**5,), float)).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 36 * 8e5  # the fraction has 36 terms
