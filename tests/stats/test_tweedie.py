"""The Tweedie, against the Poisson mixture of gammas in mpmath, and against its two limits."""

import jax
import numpy as np
import pytest
import scipy.stats
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal

from jgamma.stats import tweedie
from tests.batch import LENGTH, evaluate, forward_gradients, hessians, partials
from tests.reference import tables

slow = pytest.mark.slow
# The derivatives in the power lose digits near its limits, and these tables come within 1e-9.
GRADIENT_BUDGET, HESSIAN_BUDGET = 2e-10, 1e-7
# Mean, dispersion and power: a policy, daily rain, a spiky one, a whole book, and nearly a gamma.
MEMBERS = np.array([(200, 300, 1.55), (2, 3, 1.5), (5, 1, 1.02), (1e6, 2, 1.3), (3, 0.5, 1.9999)]).T
RATES = MEMBERS[0] ** (2 - MEMBERS[2]) / (MEMBERS[1] * (2 - MEMBERS[2]))


def load(name, dtype="float64"):
    table = tables.load("tweedie" if name == "logpdf" else "tweedie_tails", name).within(dtype)
    # Rounding the power must not move it by much of its distance from 1 or 2.
    return table.take(np.abs(table.args[:, 3] - 1.5) < 0.5 - 100 * np.finfo(dtype).eps)


@pytest.mark.parametrize("dtype", ["float64", pytest.param("float32", marks=slow)])
@pytest.mark.parametrize(
    "name",
    [pytest.param("logpdf", marks=pytest.mark.core), "logsf", pytest.param("logcdf", marks=slow)],
)
def test_values_agree_with_mpmath(name, dtype):
    table = load(name, dtype)
    got = evaluate(getattr(tweedie, name), *table.columns(dtype))
    assert got.dtype == dtype
    table.check(table.value_errors(got), tables.VALUE_BUDGET[dtype])


@slow
@pytest.mark.parametrize("name", ["logpdf", "logsf"])
def test_gradients_agree_with_mpmath(name):
    table = load(name)
    errors = table.gradient_errors(evaluate(partials(getattr(tweedie, name)), *table.columns()).T)
    table.check(errors, GRADIENT_BUDGET)


@slow
def test_the_hessian_of_the_density_agrees_with_mpmath():
    table = load("logpdf")
    table = table.take((table.args[:, 3] < 1.9999) & (table.args[:, 0] > 1e-100))
    table.check(table.hessian_errors(hessians(tweedie.logpdf, *table.columns())), HESSIAN_BUDGET)


@slow
def test_the_hessian_of_a_tail_is_the_slope_of_its_gradient():
    args = np.array([1.3 * MEMBERS[0, :3], *MEMBERS[:, :3]])
    got = forward_gradients(partials(tweedie.logsf), *args)
    for i, step in enumerate(1e-7 * args[:, None] * np.eye(4)[..., None]):
        up, down = (evaluate(partials(tweedie.logsf), *(args + sign * step)) for sign in (1, -1))
        assert_allclose(got[:, i] * step[i, :, None], (up - down).T / 2, rtol=1e-5, atol=1e-13)


def test_the_mass_at_zero_is_the_chance_of_no_claim():
    assert_allclose(evaluate(tweedie.logpdf, 0, *MEMBERS), -RATES, rtol=1e-14)
    assert_allclose(evaluate(tweedie.logsf, 0, *MEMBERS), np.log1p(-np.exp(-RATES)), rtol=1e-13)


def test_outside_the_support_and_for_invalid_parameters():
    x = np.array([-inf, -1, inf, nan])
    assert_array_equal(evaluate(tweedie.logpdf, x, 2, 3, 1.5), [-inf, -inf, -inf, nan])
    assert_array_equal(evaluate(tweedie.logsf, x, 2, 3, 1.5), [0, 0, -inf, nan])
    invalid = np.array(
        [(0, 1, 1.5), (1, -1, 1.5), (1, 1, 1), (1, 1, 2), (inf, 1, 1.5), (1, 1, nan)]
    )
    for function in tweedie.logpdf, tweedie.logsf:
        assert np.isnan(evaluate(function, [[0], [1]], *invalid.T)).all()


def test_near_power_2_it_is_a_gamma_and_near_power_1_a_poisson():
    x = np.array([1e-3, 1, 40])
    gamma = scipy.stats.gamma(1 / 0.7, scale=3 * 0.7)
    assert_allclose(evaluate(tweedie.logpdf, x, 3, 0.7, 2 - 1e-15), gamma.logpdf(x), rtol=1e-12)
    assert_allclose(evaluate(tweedie.logsf, x, 3, 0.7, 2 - 1e-15), gamma.logsf(x), rtol=1e-12)
    for rate in 0.01, 7.0, 1e4, 1e7:
        counts = np.floor(rate + np.sqrt(rate) * np.array([0, 1, 3]))
        got = evaluate(tweedie.logsf, counts + 0.5, rate, 1, 1 + 1e-14)
        assert_allclose(got, scipy.stats.poisson.logsf(counts, rate), rtol=1e-8)


@slow
@pytest.mark.parametrize(("name", "tail"), [("ppf", "logcdf"), ("isf", "logsf")])
def test_quantiles_agree_with_mpmath(name, tail):
    table = tables.inverted(load(tail))
    got = evaluate(getattr(tweedie, name), *table.columns())
    table.check(table.value_errors(got), tables.VALUE_BUDGET["float64"])


@slow
def test_quantiles_are_zero_within_the_mass():
    p = np.exp(-RATES[:3]) * np.array([[0], [0.5], [1], [1.001]])
    assert_array_equal(
        evaluate(tweedie.ppf, p, *MEMBERS[:, :3]) == 0, [[True] * 3] * 3 + [[False] * 3]
    )


@slow
def test_draws_have_the_distribution_and_keep_their_tail_as_parameters_move():
    def draws(*params):
        return tweedie.sample(jax.random.key(0), *params, size=(LENGTH // 5, 5))

    direction = MEMBERS * np.array([[1], [-0.5], [0.01]])
    x, moves = map(np.asarray, jax.jit(lambda: jax.jvp(draws, (*MEMBERS,), (*direction,)))())
    ranks = -np.expm1(evaluate(tweedie.logsf, x, *MEMBERS))
    ranks *= np.where(x == 0, np.random.default_rng(0).random(x.shape), 1)
    assert (scipy.stats.kstest(ranks, "uniform").pvalue > 1e-3).all()
    d_dx, *d_dparams = evaluate(partials(tweedie.logsf), x, *MEMBERS)
    change = (np.array(d_dparams) * direction[:, None]).sum(axis=0)
    assert_allclose(moves, np.where(x == 0, 0, -change / np.where(x == 0, 1, d_dx)), rtol=1e-7)


def test_the_variance_is_that_of_a_compound_poisson():
    alpha = (2 - MEMBERS[2]) / (MEMBERS[2] - 1)
    expected = MEMBERS[0] ** 2 / RATES * (1 + 1 / alpha)
    assert_allclose(evaluate(tweedie.var, *MEMBERS), expected, rtol=1e-12)
