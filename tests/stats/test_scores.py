"""The CRPS and the limited mean, against integrals of the tails in mpmath, and closed forms."""

from itertools import pairwise, product

import numpy as np
import pytest
import scipy.stats
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special

from jgamma import stats
from tests.batch import evaluate, partials
from tests.marking import marked
from tests.reference import tables
from tests.reference.scores import FAMILIES, NAMES

slow = pytest.mark.slow
# A fixed quadrature has an error of its own, beside the roundings.
BUDGET = {"float64": 5e-14, "float32": 2e-6}
# One of each method: closed forms, quadrature of quantiles, and that of the Gompertz.
METHODS = ["gamma", "t", "gev", "gpd", "gompertz"]


def cases(families):
    return marked(list(product(families, NAMES)), slow=lambda family, _: family != "gamma")


def check_values(family, name, dtype):
    table = tables.load(f"{family}_scores", name)
    got = evaluate(getattr(getattr(stats, family), name), *table.columns(dtype))
    assert got.dtype == dtype
    table.check(table.value_errors(got), BUDGET[dtype])


@pytest.mark.parametrize(("family", "name"), cases(FAMILIES))
def test_values_agree_with_mpmath(family, name):
    check_values(family, name, "float64")


@slow
@pytest.mark.parametrize("family", METHODS)
def test_the_crps_in_float32_agrees_with_mpmath(family):
    check_values(family, "crps", "float32")


@slow
@pytest.mark.parametrize(
    ("family", "name"), [*product([*METHODS, "pearson3"], ["crps"]), ("gev", "limited_mean")]
)
def test_gradients_agree_with_mpmath(family, name):
    table = tables.load(f"{family}_scores", name)
    got = evaluate(partials(getattr(getattr(stats, family), name)), *table.columns()).T
    table.check(table.gradient_errors(got), 5 * tables.GRADIENT_BUDGET)


@slow
def test_the_lognormal_has_its_closed_forms():
    x, sigma = np.array([[0.01], [1], [300]]), np.array([0.01, 1, 3])
    w, mean = np.log(x) / sigma, np.exp(sigma**2 / 2)
    limited = mean * special.ndtr(w - sigma) + x * special.ndtr(-w)
    crps = x - 2 * limited + 2 * mean * special.ndtr(-sigma / 2**0.5)
    assert_allclose(evaluate(stats.prentice.limited_mean, x, 0, sigma, 0), limited, rtol=1e-13)
    assert_allclose(evaluate(stats.prentice.crps, x, 0, sigma, 0), crps, rtol=1e-11)


@slow
def test_students_t_passes_through_the_cauchy_and_reaches_the_normal():
    z = np.array([0, 0.7, -30])
    cauchy = (np.log(4 / (1 + z * z)) + 2 * z * np.arctan(z)) / np.pi
    assert_allclose(evaluate(stats.t.crps, z, [[1], [1 + 1e-14]], 0, 1), [cauchy] * 2, rtol=1e-13)
    normal = z * special.erf(z / 2**0.5) + 2 * scipy.stats.norm.pdf(z) - np.pi**-0.5
    assert_allclose(evaluate(stats.t.crps, z, inf, 0, 1), normal, rtol=1e-13)
    assert_allclose(evaluate(stats.pearson3.crps, z, 0, 0, 1), normal, rtol=1e-13)
    assert evaluate(stats.t.crps, 0, 0.5, 0, 1) == inf
    assert evaluate(stats.t.limited_mean, 0, 1, 0, 1) == -inf


@slow
def test_a_gompertz_that_may_never_fail_has_a_limited_mean_but_no_finite_score():
    for x, shape, rate in (3, -0.5, 0.4), (1e4, -0.5, 0.4), (50, -1, 25), (1e3, -1e-3, 2):
        pieces = np.r_[0, np.geomspace(1e-3, x, 30)]
        expected = sum(
            integrate.quad(lambda t, a, b: np.exp(-b * np.expm1(a * t) / a), *ends, (shape, rate))[
                0
            ]
            for ends in pairwise(pieces)
        )
        assert_allclose(evaluate(stats.gompertz.limited_mean, x, shape, rate), expected, rtol=1e-12)
    assert evaluate(stats.gompertz.crps, 1, -0.5, 0.4) == inf
    assert_allclose(evaluate(stats.gompertz.sf, [1e3, inf], -0.5, 0.4), np.exp(-0.8), rtol=1e-15)
    assert_array_equal(evaluate(stats.gompertz.ppf, [0.56, 1], -0.5, 0.4), inf)


@pytest.mark.parametrize(
    ("family", "params"),
    marked(
        [("gamma", (2, 3)), ("gpd", (0.2, 1)), ("loglogistic", (3, 2)), ("tweedie", (2, 3, 1.5))],
        slow=lambda family, _: family != "gamma",
    ),
)
def test_at_the_ends_of_the_line(family, params):
    family, x = getattr(stats, family), np.array([-inf, -2, 0, 1e200, inf, nan])
    mean, (*_, at_zero) = evaluate(family.mean, *params), evaluate(family.crps, [0.0], *params)
    assert_allclose(
        evaluate(family.limited_mean, x, *params), [-inf, -2, 0, mean, mean, nan], 1e-13
    )
    assert_allclose(
        evaluate(family.crps, x, *params), [inf, at_zero + 2, at_zero, 1e200, inf, nan], 1e-13
    )
    assert np.isnan(evaluate(family.crps, 1, nan, *params[1:]))
