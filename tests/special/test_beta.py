import functools
from itertools import product

import numpy as np
import pytest
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal

from jgamma import special
from tests.batch import LENGTH, evaluate, forward_gradients, hessians, partials
from tests.marking import marked
from tests.reference import tables

LOWER, UPPER = (tables.load("incomplete_beta", name) for name in ("logcdf", "logsf"))
TABLES = {
    "betainc": LOWER.exp(),
    "betaincc": UPPER.exp(),
    "log_betainc": LOWER,
    "log_betaincc": UPPER,
    "betaincinv": tables.inverted(LOWER),
    "betainccinv": tables.inverted(UPPER),
}


def resolved(table):
    """Where the distribution is wide enough for the table's finite differences."""
    return table.args[:, 1] < 1e20


@functools.cache
def in_table_order(name):
    return lambda x, a, b: getattr(special, name)(a, b, x)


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
    x, a, b = table.columns(dtype)
    got = evaluate(getattr(special, name), a, b, x)
    assert got.dtype == dtype
    inside = x < 1 - 100 * np.finfo(dtype).eps  # or rounding x is no small change to 1 - x
    table = table.take(inside)
    table.check(table.value_errors(got[inside]), tables.VALUE_BUDGET[dtype])


@pytest.mark.slow
@pytest.mark.optimized
def test_huge_shapes_lose_no_digits_to_the_rounding_of_their_mean():
    for function, name in (special.betainc, "logcdf"), (special.betaincc, "logsf"):
        table = tables.load("narrow_beta", name).exp()
        x, a, b = table.columns()
        assert_allclose(function(a, b, x), table.value, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.optimized
def test_the_blocks_and_unrolled_loops_of_large_arrays_agree_with_mpmath():
    x, a, b = (np.resize(column, 40_001) for column in UPPER.columns())
    table = UPPER.take(np.arange(len(x)) % len(UPPER.value))
    got = np.asarray(special.log_betaincc(a, b, x))
    table.check(table.value_errors(got), tables.VALUE_BUDGET["float64"])


@pytest.mark.slow
@pytest.mark.parametrize(("name", "mode"), [("betainc", "forward"), ("betainccinv", "reverse")])
def test_gradients_agree_with_mpmath(name, mode):
    table, function = TABLES[name], in_table_order(name)
    if mode == "forward":
        got = forward_gradients(function, *table.columns())
    else:
        got = evaluate(partials(function), *table.columns()).T
    # Rounding the arguments moves a quantile by this many roundings of its own.
    roundings = (name == "betainccinv") / table.args[:, 1:].min(1)
    errors = table.gradient_errors(got) / (1 + 1e-3 * roundings)
    table.check(np.where(resolved(table), errors, 0), tables.GRADIENT_BUDGET)


@pytest.mark.slow
def test_hessian_agrees_with_mpmath():
    got = hessians(in_table_order("log_betaincc"), *UPPER.columns())
    rows = resolved(UPPER) & np.isfinite(UPPER.hessian).all((1, 2))
    table = UPPER.take(rows)
    table.check(table.hessian_errors(got[rows]), tables.HESSIAN_BUDGET)


def test_equal_shapes_of_any_size_split_evenly():
    a = np.geomspace(1e-8, 1e100, 201)
    # The density passes through its log, which grows with that of the shapes.
    assert (
        np.abs(evaluate(special.betainc, a, a, 0.5) - 0.5) < 1e-16 * (10 + np.abs(np.log(a)))
    ).all()


def test_inverses_bracket_their_probability_over_wide_ranges():
    rng = np.random.default_rng(0)
    a, b = 10 ** rng.uniform(-6, 16, (2, LENGTH))
    p = np.exp(-(10 ** rng.uniform(-3, 2.8, LENGTH)))
    x = evaluate(special.betaincinv, a, b, p)
    slack = 1e-13 * (1 + 1 / a - np.log(np.maximum(x, 1e-300)))
    below, above = x * (1 - slack), np.minimum(x * (1 + slack) + 1e-300, 1)
    assert (evaluate(special.betainc, a, b, below) <= p).all()
    assert (evaluate(special.betainc, a, b, above) >= p).all()


def test_limits_and_invalid_arguments():
    a, b = np.array([[2, 2, 0, inf, 2, 2, 2, 2], [3, 3, 1, 1, -1, 3, 3, 3]])
    x, lower = np.array([0, 1, 0.5, 0.5, 0.5, -0.1, 1.1, nan]), np.array([0, 1, *[nan] * 6])
    assert_array_equal(evaluate(special.betainc, a, b, x), lower)
    assert_array_equal(evaluate(special.betainccinv, a, b, x), 1 - lower)
    with np.errstate(divide="ignore"):
        assert_array_equal(evaluate(special.log_betaincc, a, b, x), np.log(1 - lower))


@pytest.mark.slow
def test_derivatives_at_the_ends_are_the_density():
    points = np.array([[0, 1, 3.0], [0, 2.5, 1], [1, 4, 1], [1, 2, 2]])
    got = forward_gradients(in_table_order("betainc"), *points.T)
    assert got.tolist() == [[3, 0, 0], [0, 0, 0], [4, 0, 0], [0, 0, 0]]


@pytest.mark.slow
def test_inverses_with_one_extreme_shape():
    huge = np.array([1e100, 1e160, 1e300])
    assert_allclose(evaluate(special.betaincinv, 1, huge, 0.3), -np.log(0.7) / huge, rtol=1e-12)
    single = evaluate(special.betaincinv, *np.float32([1, 1e20, 0.3]))
    assert_allclose(single, -np.log(0.7) / 1e20, rtol=1e-5)
    tiny = np.array([1e-9, 1e-22, 1e-100])
    expected = np.exp(np.log1p(-100 * tiny) / tiny)
    assert_allclose(evaluate(special.betainccinv, tiny, 1, 100 * tiny), expected, rtol=1e-10)
