"""The beta, Student's t and Pearson III at the ends of their supports and of their parameters."""

import numpy as np
import pytest
import scipy.stats
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal

from jgamma import stats
from tests.batch import evaluate, partials

Z, NORMAL = np.array([-30, -2, -1e-9, 0, 0.5, 8]), scipy.stats.norm()
slow = pytest.mark.slow


@slow
@pytest.mark.parametrize("df", [1e25, 1e200, inf])
def test_t_ends_as_the_normal(df):
    for name in "logpdf", "cdf", "logsf":
        got = evaluate(getattr(stats.t, name), Z, df, 0, 1)
        assert_allclose(got, getattr(NORMAL, name)(Z), rtol=2e-13)
    p = np.array([1e-200, 0.01, 0.4999, 0.5, 0.9])
    assert_allclose(evaluate(stats.t.ppf, p, df, 0, 1), NORMAL.ppf(p), rtol=1e-14, atol=2e-16)
    d_dx, in_df, *_ = evaluate(partials(stats.t.logsf), Z, df, 0, 1)
    assert_allclose(d_dx, -NORMAL.pdf(Z) / NORMAL.sf(Z), rtol=1e-12)
    assert_allclose(in_df, 0, atol=1e-35)


def test_the_derivative_in_a_huge_df_is_that_of_the_expansion_about_the_normal():
    df = np.array([[1e15], [1e100]])
    derivative = evaluate(partials(stats.t.logpdf), Z, df, 0, 1)[1]
    assert_allclose(-derivative * df**2, (Z**4 - 2 * Z**2 - 1) / 4 + 0 * df, rtol=1e-11)


@slow
def test_t_with_one_degree_of_freedom_is_the_cauchy_to_the_end_of_the_floats():
    x = np.array([1e-300, 1, 1e150, 1e160, 1e307])
    assert_allclose(evaluate(stats.t.sf, x, 1, 0, 1), np.arctan2(1, x) / np.pi, rtol=2e-13)
    expected = -np.log(np.pi) - 2 * np.log(np.hypot(1, x))
    assert_allclose(evaluate(stats.t.logpdf, x, 1, 0, 1), expected, rtol=1e-15)
    median, gradient = (evaluate(f, 0.5, 1, 3, 2) for f in (stats.t.ppf, partials(stats.t.ppf)))
    assert median == 3
    assert_allclose(gradient, [2 * np.pi, 0, 1, 0], rtol=1e-15)


def test_moments_of_t_that_do_not_exist():
    assert_array_equal(evaluate(stats.t.mean, [1, 2], 5, 1), [nan, 5])
    assert_array_equal(evaluate(stats.t.var, [1, 2, 3, inf], 5, 2), [nan, inf, 12, 4])


@slow
def test_at_no_skew_pearson3_has_the_derivatives_of_edgeworth_and_of_cornish_and_fisher():
    skew = np.array([[0], [1e-300], [-1e-20]])
    in_skew = evaluate(partials(stats.pearson3.logpdf), Z, skew, 0, 1)[1]
    assert_allclose(in_skew, (Z**3 - 3 * Z) / 6 + skew, rtol=1e-14, atol=1e-19)
    in_skew = evaluate(partials(stats.pearson3.ppf), NORMAL.cdf(Z[:-1]), skew, 0, 1)[1]
    assert_allclose(in_skew, (Z[:-1] ** 2 - 1) / 6 + skew, rtol=1e-12)


def test_pearson3_at_the_end_of_its_support():
    skew = np.array([1, 2, 4, -2, -4])
    end, log_density = 5 - 6 / skew, np.array([-inf, -np.log(3), inf, -np.log(3), inf])
    assert_allclose(evaluate(stats.pearson3.logpdf, end, skew, 5, 3), log_density, rtol=1e-15)
    assert_array_equal(evaluate(stats.pearson3.pdf, end - 1e-9 * skew, skew, 5, 3), 0)
    assert_array_equal(evaluate(stats.pearson3.mode, skew, 5, 3)[1:], end[1:])


def test_the_beta_at_the_ends_of_its_support():
    a, b = np.array([[0.5, 1, 2], [3, 3, 3]])
    for x, shapes, other in (0, (a, b), 2), (1, (b, a), 1):
        assert_allclose(evaluate(stats.beta.logpdf, x, *shapes), [inf, np.log(3), -inf], 1e-15)
        assert_allclose(evaluate(partials(stats.beta.logpdf), x, *shapes)[other], [0, 1 / 3, 0])
    modes = evaluate(stats.beta.mode, [0.5, 3, 1, 0.5, 0.7], [3, 1, 1, 0.7, 0.5])
    assert_array_equal(modes, [0, 1, 0.5, 0, 1])


@slow
def test_the_betas_tails_have_its_density_as_their_derivative_at_the_ends():
    gradient = evaluate(partials(stats.beta.cdf), [0, 1, 0, 1], [1, 4, 2, 2], [3, 1, 2, 2])[0]
    assert_allclose(gradient, [3, 4, 0, 0], rtol=1e-15)
