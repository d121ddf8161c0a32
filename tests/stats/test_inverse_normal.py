"""What `gin` and `truncgin` do beyond the conformance battery."""

import itertools

import jax
import numpy as np
import pytest
import scipy.special
import scipy.stats
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import cumulative_trapezoid

from jgamma import stats
from jgamma.stats import gin, truncgin
from tests.batch import evaluate, partials
from tests.marking import marked
from tests.reference import tables

TAU = 0.7
ALPHA, TILT = np.transpose(
    list(itertools.product([1.05, 2, 2.01, 5, 400, 1e5], [-60, -3, 0, 3, 60]))
)


def load(family, name):
    if name in ("ppf", "isf"):
        return tables.inverted(tables.load(family, {"ppf": "logcdf", "isf": "logsf"}[name]))
    if name in ("mean", "var", "log_normalizer"):
        return tables.load("gin_moments", f"{family}.{name}")
    return tables.load(family, name)


def gradient_errors(table, got, pole=1):
    """Allowing for the terms that cancel in a derivative, as docs/accuracy.md describes."""
    alpha, mu, tau = table.args[:, -3:].T
    return table.gradient_errors(got) / (1 + 1e-4 * (alpha + (mu / tau) ** 2 + 1 / (alpha - pole)))


def arguments(family, table, dtype="float64"):
    return table.columns(dtype) + [np.ones(1, dtype)] * (family == "truncgin")


def is_basic(family, name):
    return name in ("logpdf", "logsf") or (family, name) == ("truncgin", "ppf")


@pytest.mark.parametrize(
    ("family", "name"),
    marked(
        itertools.product(
            ["gin", "truncgin"],
            ["logpdf", "logcdf", "logsf", "ppf", "isf", "mean", "var", "log_normalizer"],
        ),
        core=is_basic,
        slow=lambda *case: not is_basic(*case),
    ),
)
def test_values_agree_with_mpmath(family, name):
    table = load(family, name)
    got = evaluate(getattr(getattr(stats, family), name), *arguments(family, table))
    table.check(table.value_errors(got), tables.VALUE_BUDGET["float64"])


@pytest.mark.slow
@pytest.mark.optimized
@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(("family", "name"), [("gin", "logpdf"), ("truncgin", "logcdf")])
def test_optimized_values_agree_with_mpmath(family, name, dtype):
    table = load(family, name).within(dtype)
    got = evaluate(getattr(getattr(stats, family), name), *arguments(family, table, dtype))
    table.check(table.value_errors(got), tables.VALUE_BUDGET[dtype])


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gin", pytest.param("truncgin", marks=pytest.mark.core)])
def test_gradients_agree_with_mpmath(family):
    table = load(family, "logsf")
    got = evaluate(partials(getattr(stats, family).logsf), *arguments(family, table))
    table.check(gradient_errors(table, got[:4].T), tables.GRADIENT_BUDGET)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["logpdf", "logcdf"])
def test_hessians_agree_with_mpmath(name):
    table = load("gin", name)
    table = table.take(np.abs(table.value) > 1e-200)  # or the table's own Hessian underflows
    got = jax.jit(jax.vmap(jax.hessian(lambda args: getattr(gin, name)(*args))))(table.args)
    errors = table.hessian_errors(got) / (1 + 1e-7 / (table.args[:, 1] - 1) ** 2)
    table.check(errors, tables.HESSIAN_BUDGET)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["logpdf", "ppf", "mean", "var", "log_normalizer"])
def test_other_gradients_agree_with_mpmath(name):
    table = load("gin", name)
    got = evaluate(partials(getattr(gin, name)), *table.columns())
    table.check(
        gradient_errors(table, got.T, pole=3 if name == "var" else 1), tables.GRADIENT_BUDGET
    )


def test_the_halves_have_their_worked_constants():
    halves = np.array([5.17747202904612, 0.00599781052478380])
    assert_allclose(np.exp(evaluate(truncgin.log_normalizer, 4.5, 1.3, 0.7, [1, 0])), halves, 1e-14)
    assert_allclose(
        evaluate(gin.prob_positive, 4.5, [1.3, -1.3], 0.7), halves / halves.sum(), 1e-14
    )


def test_the_kernel_is_as_written():
    z = np.array([-3, -0.1, 0.4, 1e10])
    expected = -4.5 * np.log(np.abs(z)) - (1 / z - 1.3) ** 2 / (2 * 0.7**2)
    assert_allclose(evaluate(gin.log_kernel, [*z, 0], 4.5, 1.3, 0.7), [*expected, -inf], 1e-15)
    negative = evaluate(truncgin.log_kernel, z, 4.5, 1.3, 0.7, False)
    assert_allclose(negative, np.where(z < 0, expected, -inf), rtol=1e-15)


@pytest.mark.slow
def test_at_alpha_two_the_reciprocal_is_normal():
    normal, z = scipy.stats.norm(0.3, 2), np.array([0.1, 1, 40])
    assert_allclose(evaluate(gin.sf, z, 2, 0.3, 2), normal.cdf(1 / z) - normal.cdf(0), rtol=1e-13)
    assert_allclose(evaluate(gin.cdf, 0, 2, 0.3, 2), normal.cdf(0), rtol=1e-14)


@pytest.mark.slow
def test_the_distribution_function_is_level_across_the_gap():
    rng = np.random.default_rng(0)
    params = rng.uniform([2, -1, 0.5], [9, 1, 3], (50, 3)).T
    below, above = gin.cdf(np.array([[-1e-300], [1e-300]]), *params)
    assert below.tolist() == above.tolist()


def test_the_mean_keeps_its_relative_accuracy_as_the_halves_balance():
    mu = np.array([0, 1e-200, -1e-9, 0.01, 0.24, 0.26])
    top, bottom = (scipy.special.hyp1f1(2, b, mu**2 / 2) for b in (1.5, 0.5))
    assert_allclose(evaluate(gin.mean, 5, mu, 1), mu * top / bottom, rtol=4e-15)


@pytest.mark.slow
def test_moments_that_diverge():
    assert_array_equal(evaluate(gin.mean, [1.5, 2], 1, 1), [nan, nan])
    assert_array_equal(evaluate(gin.var, [2, 2.5, 3], 1, 1), [nan, inf, inf])
    assert_array_equal(evaluate(truncgin.mean, 2, 1, 1, [1, 0]), [inf, -inf])
    assert_array_equal(evaluate(truncgin.var, [1.5, 3], 1, 1, 0), [inf, inf])


@pytest.mark.slow
def test_quantiles_converge_where_the_tails_are_flat():
    rng = np.random.default_rng(0)
    alpha, mu, p = 1 + 10 ** rng.uniform(-10, -3, 4000), rng.uniform(3, 8, 4000), rng.random(4000)
    z = evaluate(truncgin.ppf, p, alpha, mu, 1, 1)
    finite = z < inf
    assert_allclose(evaluate(truncgin.cdf, z, alpha, mu, 1, 1)[finite], p[finite], rtol=1e-6)
    assert (evaluate(truncgin.cdf, 1e300, alpha, mu, 1, 1)[~finite] < p[~finite]).all()
    assert finite.any()


def half_by_quadrature(alpha, mu):
    """A grid in log z, the CDF of the positive half on it, and the log of the half's integral."""
    coarse = np.linspace(-20, 20, 40_001)

    def log_integrand(s):
        return (1 - alpha) * s - (np.exp(-s) - mu) ** 2 / (2 * TAU**2)

    s = coarse[log_integrand(coarse).argmax()] + 1e-3 * np.sinh(np.linspace(-10, 14.1, 50_001))
    top = log_integrand(s).max()
    area = cumulative_trapezoid(np.exp(log_integrand(s) - top), s, initial=0)
    return s, area / area[-1], top + np.log(area[-1])


def cdf_by_quadrature(z, alpha, mu, positive):
    halves = [half_by_quadrature(alpha, sign * mu) for sign in (-1, 1)]
    share = scipy.special.expit(halves[1][2] - halves[0][2]) if positive is None else positive
    inner = [np.interp(np.log(np.abs(z)), s, cdf) for s, cdf, _ in halves]
    return np.where(z > 0, 1 - share + share * inner[1], (1 - share) * (1 - inner[0]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "method"),
    # A method only chooses each half's envelope, and `gin` has both halves.
    [("gin", "auto"), ("gin", "hormann"), ("gin", "leydold"), ("truncgin", "auto")],
)
def test_draws_pass_ks_tests_against_quadrature(family, method):
    alpha, mu = np.tile([ALPHA, TILT * TAU], 1 + (family == "truncgin"))
    sides = [np.arange(len(alpha)) < len(ALPHA)] * (family == "truncgin")
    draws = getattr(stats, family).sample(
        jax.random.key(0), alpha, mu, TAU, *sides, size=(10_000, len(alpha)), method=method
    )
    p_values = []
    for k, z in enumerate(np.asarray(draws).T):
        if method != "auto" and alpha[k] <= 2:
            assert np.isnan(z).all()
            continue
        assert len(np.unique(z)) == len(z)
        uniform = cdf_by_quadrature(z, alpha[k], mu[k], float(sides[0][k]) if sides else None)
        p_values.append(scipy.stats.kstest(uniform, "uniform").pvalue)
    assert min(p_values) > 0.01 / len(p_values)
    assert scipy.stats.combine_pvalues(p_values).pvalue > 0.01


@pytest.mark.slow
def test_acceptance_rates():
    auto, hormann, leydold = (
        np.asarray(gin.acceptance_rate(ALPHA, TILT, 1, method=method))
        for method in ("auto", "hormann", "leydold")
    )
    assert ((auto > 0.6) & (auto < 1)).all()
    assert_allclose(leydold, np.where(ALPHA > 2, 1 / 4, nan), rtol=1e-14)
    # Near a normal, the best ratio of uniforms accepts sqrt(pi e)/4, and the envelope sqrt(pi)/2.
    assert_allclose(hormann[ALPHA == 1e5], np.sqrt(np.pi * np.e) / 4, rtol=1e-4)
    assert_allclose(auto[ALPHA == 1e5], np.sqrt(np.pi) / 2, rtol=0.01)


@pytest.mark.parametrize("family", [gin, truncgin])
def test_an_unknown_method_lists_the_known_ones(family):
    with pytest.raises(ValueError, match="'auto', 'hormann', 'leydold', but is 'gibbs'"):
        family.sample(jax.random.key(0), 3, 0, 1, method="gibbs")


@pytest.mark.parametrize(("count", "delta"), [(3, 0.2), (400, -0.002)])
def test_posterior_is_prior_times_likelihood_on_a_grid(count, delta):
    y, (alpha, mu, tau) = np.random.default_rng(0).normal(0, 1.5, count), (2.5, 0.4, 0.8)
    size = np.geomspace(0.05, 1e4, 2000)
    theta = np.concatenate([-size, size])
    log_joint = -alpha * np.log(np.abs(theta)) - (1 / theta - mu) ** 2 / (2 * tau**2)
    log_joint += scipy.stats.norm.logpdf(y[:, None], theta * delta, np.abs(theta)).sum(0)
    joint = np.exp(log_joint - log_joint.max())
    total = np.sum(joint * np.abs(theta)) * np.log(size[1] / size[0])
    got = evaluate(gin.pdf, theta, *gin.posterior(y, delta, alpha, mu, tau))
    assert_allclose(got, joint / total, rtol=1e-10, atol=1e-200)


def test_posterior_of_a_batch_with_no_data_bad_data_and_huge_data():
    assert_allclose(gin.posterior([], 1, 3, 0.5, 2), [3, 0.5, 2], rtol=1e-15)
    got = gin.posterior([[1, nan], [3e200, 4e200], [0, 0]], 1, 3, 0.5, 2)
    assert_allclose(np.transpose(got), [[nan] * 3, [5, 2.8e-201, 2e-201], [5, 0.5, 2]], rtol=1e-15)


@pytest.mark.parametrize("y", [0.0, 1e-200])
def test_posterior_has_its_curvature_where_the_data_vanish(y):
    # tau' = (1/tau^2 + sum y^2)^(-1/2), whose Hessian at y = 0 is -tau^3 times the identity.
    hessian = jax.hessian(lambda y: gin.posterior(y, 1, 3, 0.5, 2)[2])(np.full(2, y))
    assert_allclose(hessian, -8 * np.eye(2), rtol=1e-15, atol=1e-300)
