import jax
import mpmath as mp
import numpy as np
import pytest
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal

from jgamma.special import log_pbdv
from tests.batch import evaluate
from tests.reference import tables

TABLE = tables.load("log_pbdv", "log_pbdv")


@pytest.mark.optimized
@pytest.mark.parametrize("dtype", [pytest.param("float64", marks=pytest.mark.core), "float32"])
def test_values_agree_with_quadrature_in_mpmath(dtype):
    table = TABLE.within(dtype)
    got = evaluate(log_pbdv, *table.columns(dtype))
    table.check(table.value_errors(got), tables.VALUE_BUDGET[dtype])


def test_values_agree_with_mpmaths_own_function():
    v, x = np.meshgrid([-1e-8, -0.5, -1, -7.3, -150], [-40, -3, 0, 0.2, 5, 60])
    with mp.workdps(30):
        expected = np.vectorize(lambda v, x: float(mp.log(mp.pcfd(v, x))))(v, x)
    assert_allclose(evaluate(log_pbdv, v, x), expected, rtol=2e-15, atol=4e-15)


@pytest.mark.slow
def test_derivatives_agree_with_mpmath():
    def gradient(args):
        return (jax.grad(lambda args: log_pbdv(*args))(args),) * 2

    second, first = jax.jit(jax.vmap(jax.jacfwd(gradient, has_aux=True)))(TABLE.args)
    TABLE.check(TABLE.gradient_errors(first), tables.GRADIENT_BUDGET)
    TABLE.check(TABLE.hessian_errors(second), tables.HESSIAN_BUDGET)


def test_far_out_it_follows_the_leading_asymptotic_term():
    x = np.array([1e10, 1e100, 1e150])
    assert_allclose(evaluate(log_pbdv, -2.5, [x, -x]), [-x * x / 4, x * x / 4], rtol=1e-15)


def test_ends_and_invalid_orders():
    assert_array_equal(evaluate(log_pbdv, -1, [inf, -inf, nan]), [-inf, inf, nan])
    assert np.isnan(evaluate(log_pbdv, [0, 1, -inf, nan], 1)).all()
