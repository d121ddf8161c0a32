import jax
import numpy as np
import pytest

from jgamma import stats
from tests.batch import evaluate, partials
from tests.reference import tables

# The families share their numerics, so two of them stand for the optimized code.
OPTIMIZED = [pytest.param(name, marks=pytest.mark.optimized) for name in ("gengamma", "prentice")]
FAMILIES = ["gamma", "meangamma", "gengamma", "prentice"]


def load(family, name):
    if name in ("ppf", "isf"):
        return tables.inverted(tables.load(family, {"ppf": "logcdf", "isf": "logsf"}[name]))
    return tables.load(family, name)


def function(family, name):
    return lambda args: getattr(getattr(stats, family), name)(*args)


@pytest.mark.parametrize("name", ["logpdf", "logcdf", "logsf", "log_hazard", "ppf", "isf"])
@pytest.mark.parametrize("family", ["gamma", "meangamma", *OPTIMIZED])
def test_values_agree_with_mpmath(family, name):
    table = load(family, name)
    got = evaluate(getattr(getattr(stats, family), name), *table.columns())
    table.check(table.value_errors(got), tables.VALUE_BUDGET["float64"])


@pytest.mark.parametrize("name", ["logpdf", "logcdf", "logsf", "ppf", "isf"])
def test_the_ratio_of_gammas_agrees_with_mpmath(name):
    test_values_agree_with_mpmath("gammaratio", name)


@pytest.mark.parametrize("name", ["logpdf", "logsf"])
@pytest.mark.parametrize("family", ["gamma", "meangamma", "gammaratio", *OPTIMIZED])
def test_float32_agrees_with_mpmath(family, name):
    table = load(family, name).within("float32")
    got = evaluate(getattr(getattr(stats, family), name), *table.columns("float32"))
    table.check(table.value_errors(got), tables.VALUE_BUDGET["float32"])


@pytest.mark.parametrize(
    ("family", "name"),
    [
        *[(family, "logpdf") for family in FAMILIES],
        ("gamma", "isf"),
        ("gammaratio", "logcdf"),
        ("gengamma", "logcdf"),
        ("prentice", "log_hazard"),
        ("prentice", "ppf"),
    ],
)
def test_gradients_agree_with_mpmath(family, name):
    table = load(family, name)
    errors = table.gradient_errors(jax.jit(jax.vmap(jax.grad(function(family, name))))(table.args))
    if family != "prentice":
        # Rounding rate * x, or power * log(x/scale) near log(shape), moves the point by this many
        # roundings of the distribution's own spread.
        shape = table.args[:, 3 if family == "gengamma" else 1]
        roundings = np.sqrt(shape) * (np.log1p(shape) if family == "gengamma" else 1)
        errors /= 1 + 1e-3 * roundings
    table.check(errors, tables.GRADIENT_BUDGET)


@pytest.mark.parametrize("name", ["logpdf", "logsf"])
@pytest.mark.optimized
def test_prentice_hessian_agrees_with_mpmath_through_q_zero(name):
    table = load("prentice", name)
    got = jax.jit(jax.vmap(jax.hessian(function("prentice", name))))(table.args)
    table.check(table.hessian_errors(got), tables.HESSIAN_BUDGET)


def resolved(family, table):
    """The rows where the distribution is wide enough for the table's finite differences."""
    return table.take(table.args[:, 1] < 1e20) if family == "beta" else table


def functions_of(*families):
    names = ["logpdf", "logpmf", "logcdf", "logsf", "log_hazard", "ppf", "isf"]
    return [
        pytest.param(family, name, marks=[pytest.mark.slow] * (name not in QUICK))
        for family in families
        for name in names
        # The quantiles of counts are tested at their steps.
        if hasattr(module := getattr(stats, family), name)
        and ("log" in name or hasattr(module, "pdf"))
    ]


QUICK = ("logpdf", "logpmf")
WITH_HESSIANS = ["beta", "t", "pearson3", "poisson", "negbinom"]


@pytest.mark.parametrize(("family", "name"), functions_of(*WITH_HESSIANS))
def test_the_other_families_agree_with_mpmath(family, name):
    for dtype in ["float64", "float32"][: 1 + (name in (*QUICK, "logsf"))]:
        table = load(family, name).within(dtype)
        if family == "beta" and "log" in name:  # or rounding x is no small change to 1 - x
            table = table.take(table.args[:, 0] < 1 - 100 * np.finfo(dtype).eps)
        got = evaluate(getattr(getattr(stats, family), name), *table.columns(dtype))
        errors = table.value_errors(got)
        if name == "logcdf" and family in ("poisson", "negbinom"):
            # Near 0 it is a tiny tail, which passes through its log. Elsewhere that costs what a
            # rounding of the shape would, but a count has no derivative in the table.
            errors /= 1 + np.maximum(-load(family, "logsf").value, 0) / 100
        table.check(errors, tables.VALUE_BUDGET[dtype])


@pytest.mark.parametrize(
    ("family", "name"),
    [case for case in functions_of(*WITH_HESSIANS) if case.values[1] in (*QUICK, "logsf", "ppf")],
)
def test_their_gradients_agree_with_mpmath(family, name):
    table = resolved(family, load(family, name))
    # The other batteries compile the same program.
    got = evaluate(partials(getattr(getattr(stats, family), name)), *table.columns())
    errors = table.gradient_errors(got.T)
    if (family, name) == ("beta", "ppf"):  # as for `special.betaincinv`
        errors /= 1 + 1e-3 / table.args[:, 1:].min(1)
    table.check(errors, tables.GRADIENT_BUDGET)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "name"),
    [c.values for c in functions_of(*WITH_HESSIANS) if c.values[1] in (*QUICK, "logsf")],
)
def test_their_hessians_agree_with_mpmath(family, name):
    table = resolved(family, load(family, name))
    # Past these sizes, a second derivative in x is beyond the floats.
    size = np.abs(table.args[:, 0])
    table = table.take(
        (size < 1e150) & ((size > 1e-150) | (size == 0)) & np.isfinite(table.hessian).all((1, 2))
    )
    got = jax.jit(jax.vmap(jax.hessian(function(family, name))))(table.args)
    table.check(table.hessian_errors(got), tables.HESSIAN_BUDGET)
