"""The steps of the families of counts, and their limits."""

import jax
import mpmath as mp
import numpy as np
import pytest
import scipy.stats
from numpy import inf
from numpy.testing import assert_allclose, assert_array_equal

from jgamma import stats
from tests.batch import LENGTH, evaluate, partials
from tests.reference import tables
from tests.stats.test_properties import draw_members

every_family = pytest.mark.parametrize(
    "name", ["poisson", pytest.param("negbinom", marks=pytest.mark.slow)]
)


@every_family
@pytest.mark.parametrize("dtype", ["float64", pytest.param("float32", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("tail", "inverse", "sign"), [("cdf", "ppf", 1), ("sf", "isf", -1)])
def test_quantiles_are_exact_at_the_steps(name, dtype, tail, inverse, sign):
    family, rng, info = getattr(stats, name), np.random.default_rng(0), np.finfo(dtype)
    tail, inverse = getattr(family, tail), getattr(family, inverse)
    params = [10 ** rng.uniform(-2, info.precision / 2, LENGTH) for _ in draw_members(name, rng)]
    params = [column.astype(dtype) for column in params]
    small = np.exp(-(10 ** rng.uniform(-0.5, 1.5, LENGTH)))
    k = evaluate(
        inverse, np.where(rng.random(LENGTH) < 0.7, small, 1 - small).astype(dtype), *params
    )
    before, p, after = (evaluate(tail, k + shift, *params) for shift in (-1, 0, 1))
    # Where the tail rounds to the same number on two steps, the first of them is the quantile.
    nudge = (100 * info.eps * (1 - np.log(np.maximum(p, info.tiny))) * p).astype(dtype)
    clear = (np.minimum(abs(p - before), abs(after - p)) > 2 * nudge) & (p > 1e9 * info.tiny)
    assert clear.mean() > 0.6
    for shift, expected in (-1, k), (0, k), (1, k + 1):
        got = evaluate(inverse, p + shift * sign * nudge, *params)
        assert_array_equal(got[clear], expected[clear])


@every_family
def test_a_step_from_mpmath_gives_its_own_count(name):
    table = tables.load(name, "logcdf")
    table = table.take((table.value > -30) & (table.value < -1e-9) & (table.args[:, 0] < 1e12))
    k, *params = table.columns()
    assert len(k) > 30
    assert_array_equal(evaluate(getattr(stats, name).ppf, np.exp(table.value), *params), k)


def test_log_masses_keep_their_digits_at_huge_counts():
    mean = np.array([1e6, 1e10, 1e15])
    k = mean + np.round(np.array([[-3], [0], [0.5], [30]]) * np.sqrt(mean))

    @np.vectorize
    @mp.workdps(60)
    def exact(k, mean, shape):
        k, mean, shape = map(mp.mpf, (k, mean, shape))
        ways = mp.loggamma(k + shape) - mp.loggamma(shape) - mp.loggamma(k + 1)
        return float(ways - k * mp.log1p(shape / mean) - shape * mp.log1p(mean / shape))

    assert_allclose(evaluate(stats.poisson.logpmf, k, mean), exact(k, mean, 1e40), rtol=2e-15)
    for shape in 0.5, 1e9, 1e18:
        assert_allclose(
            evaluate(stats.negbinom.logpmf, k, mean, shape), exact(k, mean, shape), 2e-15
        )


def test_the_derivative_in_a_huge_shape_is_that_of_the_score_test_for_overdispersion():
    k, mean, shape = np.arange(12.0), 3.5, np.array([[1e12], [1e30], [1e100]])
    derivative = evaluate(partials(stats.negbinom.logpmf), k, mean, shape)[2]
    assert_allclose(-derivative * shape**2, ((k - mean) ** 2 - k) / 2 + 0 * shape, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [1e20, 1e200, inf])
def test_the_negative_binomial_ends_as_the_poisson(shape):
    k, peer = np.array([0, 1, 3, 10, 150]), scipy.stats.poisson(3.5)
    for name in "logpmf", "cdf", "logsf":
        got = evaluate(getattr(stats.negbinom, name), k, 3.5, shape)
        assert_allclose(got, getattr(peer, name)(k), rtol=1e-13)
    assert evaluate(stats.negbinom.isf, 1e-9, 3.5, shape) == peer.isf(1e-9)
    _, in_mean, in_shape = evaluate(partials(stats.negbinom.logsf), k, 3.5, shape)
    assert_allclose(in_mean, peer.pmf(k) / peer.sf(k), rtol=1e-12)
    assert_allclose(in_shape, 0, atol=1e-30)


@every_family
def test_a_mean_of_zero_puts_all_the_mass_at_zero(name):
    family, params = getattr(stats, name), [0.0, 2.0][: 1 + (name == "negbinom")]
    assert_array_equal(evaluate(family.logpmf, [0, 1], *params), [0, -inf])
    assert_array_equal(evaluate(family.cdf, [-1, 0, 5], *params), [0, 1, 1])
    assert_array_equal(evaluate(family.logsf, [-1, 0], *params), [0, -inf])
    assert_array_equal(evaluate(family.ppf, [0, 0.5, 1], *params), 0)
    assert_array_equal(evaluate(partials(family.logpmf), [0, 1], *params)[1], [-1, 0])


@every_family
def test_between_counts_there_is_no_mass_and_the_tails_are_level(name):
    family, params = getattr(stats, name), [3.5, 2.0][: 1 + (name == "negbinom")]
    assert_array_equal(evaluate(family.logpmf, [-0.5, 0.5, 2.999], *params), -inf)
    tails = evaluate(family.sf, [[-0.5, 0.5, 2.999], [-1, 0, 2]], *params)
    assert_array_equal(*tails)


@pytest.mark.slow
@pytest.mark.optimized
def test_many_counts_from_one_member_agree_with_scipy_whether_or_not_a_table_holds_them():
    def total(rate, k):
        values = stats.poisson.logsf(k, rate)
        return values.sum(), values

    rng, derivative_and_values = np.random.default_rng(0), jax.jit(jax.grad(total, has_aux=True))
    for rate in 3.5, 1e4, 1e6:
        peer, p = scipy.stats.poisson(rate), rng.random((2, 5000))
        k = peer.ppf(p)
        assert_array_equal(stats.poisson.ppf(p, rate), k)
        derivative, values = derivative_and_values(rate, k)
        assert_allclose(values, peer.logsf(k), rtol=1e-9)
        assert derivative == pytest.approx((peer.pmf(k) / peer.sf(k)).sum(), rel=1e-8)
