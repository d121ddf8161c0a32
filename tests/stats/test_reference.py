from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jgamma import stats
from tests.batch import evaluate, hessians, partials
from tests.marking import marked
from tests.reference import tables

KINDS = ["gamma", "meangamma", "gengamma", "prentice"]
ELEMENTARY = ["gev", "gpd", "loglogistic", "gompertz"]
WITH_HESSIANS = ["beta", "t", "pearson3", "poisson", "negbinom", *ELEMENTARY]
DENSITIES = ("logpdf", "logpmf")
# With these, the quick tests pass through each family.
BASIC = (*DENSITIES, "logsf")
# The families share their numerics, and a lower tail shares its code with the upper one, so these
# stand for the optimized code.
OPTIMIZED = [
    *product(["gengamma", "prentice"], ["logpdf", "logsf"]),
    ("prentice", "log_hazard"),
    ("prentice", "ppf"),
    ("gengamma", "isf"),
]


def functions_of(families, names=(*BASIC, "logcdf", "log_hazard", "ppf", "isf")):
    return [
        (family, name)
        for family, name in product(families, names)
        # The quantiles of counts are tested at their steps.
        if hasattr(module := getattr(stats, family), name)
        and ("log" in name or hasattr(module, "pdf"))
    ]


def is_basic(family, name):
    return name in BASIC or (family, name) in [("gamma", "ppf"), ("beta", "ppf")]


def is_optimized(*case):
    return case in OPTIMIZED


def load(family, name):
    if name in ("ppf", "isf"):
        return tables.inverted(tables.load(family, {"ppf": "logcdf", "isf": "logsf"}[name]))
    return tables.load(family, name)


def function(family, name):
    return getattr(getattr(stats, family), name)


def check_values(family, name, dtype):
    table = load(family, name)
    if dtype == "float32" or family in WITH_HESSIANS:
        table = table.within(dtype)
    if family == "beta" and "log" in name:  # or rounding x is no small change to 1 - x
        table = table.take(table.args[:, 0] < 1 - 100 * np.finfo(dtype).eps)
    errors = table.value_errors(evaluate(function(family, name), *table.columns(dtype)))
    if name == "logcdf" and family in ("poisson", "negbinom"):
        # Near 0 it is a tiny tail, which passes through its log. Elsewhere that costs what a
        # rounding of the shape would, but a count has no derivative in the table.
        errors /= 1 + np.maximum(-load(family, "logsf").value, 0) / 100
    table.check(errors, tables.VALUE_BUDGET[dtype])


@pytest.mark.parametrize(
    ("family", "name"),
    marked(
        functions_of([*KINDS, "gammaratio", *WITH_HESSIANS]),
        core=is_basic,
        optimized=is_optimized,
        slow=lambda family, name: not (is_basic(family, name) or family in ("gamma", "poisson")),
    ),
)
def test_values_agree_with_mpmath(family, name):
    check_values(family, name, "float64")


@pytest.mark.parametrize(
    ("family", "name"),
    marked(
        functions_of([*KINDS, "gammaratio", *WITH_HESSIANS], BASIC),
        core=lambda *case: case == ("prentice", "logsf"),
        optimized=is_optimized,
        slow=lambda family, _: family not in ("gamma", "prentice", "poisson"),
    ),
)
def test_float32_agrees_with_mpmath(family, name):
    check_values(family, name, "float32")


# This asks for the last bit of a log near 100, which unoptimized programs each round their own way.
# Every density comes from one template: here over a closed form, the general route, and a mass.
@pytest.mark.optimized
@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "name"), [("prentice", "pdf"), ("gin", "pdf"), ("poisson", "pmf")]
)
def test_a_density_is_the_exponential_of_its_log(family, name):
    table = load(family, f"log{name}")
    columns = table.take(np.abs(table.value) < 100).columns()
    density, log = (evaluate(function(family, f), *columns) for f in (name, f"log{name}"))
    assert_allclose(np.exp(log), density, rtol=1e-14)


@pytest.mark.parametrize(
    ("family", "name"),
    marked(
        [
            *product(KINDS, ["logpdf"]),
            ("gamma", "isf"),
            ("gammaratio", "logcdf"),
            ("gengamma", "logcdf"),
            ("prentice", "log_hazard"),
            ("prentice", "ppf"),
        ],
        core=lambda *case: case == ("gengamma", "logcdf"),
        slow=lambda _, name: name != "logpdf",
    ),
)
def test_gradients_agree_with_mpmath(family, name):
    table = load(family, name)
    errors = table.gradient_errors(evaluate(partials(function(family, name)), *table.columns()).T)
    if family != "prentice":
        # Rounding rate * x, or power * log(x/scale) near log(shape), moves the point by this many
        # roundings of the distribution's own spread.
        shape = table.args[:, 3 if family == "gengamma" else 1]
        roundings = np.sqrt(shape) * (np.log1p(shape) if family == "gengamma" else 1)
        errors /= 1 + 1e-3 * roundings
    table.check(errors, tables.GRADIENT_BUDGET)


@pytest.mark.slow
@pytest.mark.optimized
@pytest.mark.parametrize("name", ["logpdf", "logsf"])
def test_prentice_hessian_agrees_with_mpmath_through_q_zero(name):
    table = load("prentice", name)
    got = hessians(function("prentice", name), *table.columns())
    table.check(table.hessian_errors(got), tables.HESSIAN_BUDGET)


def resolved(family, table):
    """The rows where the distribution is wide enough for the table's finite differences."""
    return table.take(table.args[:, 1] < 1e20) if family == "beta" else table


@pytest.mark.parametrize(
    ("family", "name"),
    marked(
        functions_of(WITH_HESSIANS, (*BASIC, "ppf")),
        core=lambda *case: case == ("beta", "logsf"),
        slow=lambda family, name: name not in DENSITIES and family != "poisson",
    ),
)
def test_gradients_of_the_other_families_agree_with_mpmath(family, name):
    table = resolved(family, load(family, name))
    errors = table.gradient_errors(evaluate(partials(function(family, name)), *table.columns()).T)
    if (family, name) == ("beta", "ppf"):  # as for `special.betaincinv`
        errors /= 1 + 1e-3 / table.args[:, 1:].min(1)
    table.check(errors, tables.GRADIENT_BUDGET)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "name"), functions_of(WITH_HESSIANS, BASIC))
def test_their_hessians_agree_with_mpmath(family, name):
    table = resolved(family, load(family, name))
    # Past these sizes, a second derivative in x is beyond the floats.
    size = np.abs(table.args[:, 0])
    table = table.take(
        (size < 1e150) & ((size > 1e-150) | (size == 0)) & np.isfinite(table.hessian).all((1, 2))
    )
    got = hessians(function(family, name), *table.columns())
    table.check(table.hessian_errors(got), tables.HESSIAN_BUDGET)
