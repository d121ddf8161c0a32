"""What every family must do. A new family is one entry in MEMBERS."""

import functools
import inspect

import jax
import numpy as np
import pytest
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, logit
from scipy.stats import kstest

from jgamma import stats
from tests.batch import LENGTH, evaluate, partials
from tests.marking import marked

# For each family: valid parameters, one member a row, and then invalid ones.
MEMBERS = {
    "gamma": (
        [(2.5, 3.0), (0.2, 0.01), (1.0, 1.0), (30.0, 0.5), (1e6, 1e3)],
        [(0.0, 1.0), (-1.0, 1.0), (1.0, 0.0), (inf, 1.0), (1.0, nan)],
    ),
    "meangamma": (
        [(2.5, 3.0), (0.3, 100.0), (400.0, 0.01)],
        [(0.0, 1.0), (1.0, -1.0), (1.0, inf), (nan, 1.0)],
    ),
    "gengamma": (
        [(2.0, 1.5, 3.0), (2.0, -1.5, 4.0), (7.0, 7.0, 1 / 7), (1.0, 0.5, 1.0), (0.1, -20.0, 0.5)],
        [(0.0, 1.0, 1.0), (1.0, 0.0, 1.0), (1.0, 1.0, -1.0), (1.0, inf, 1.0), (nan, 1.0, 1.0)],
    ),
    "prentice": (
        [(1, 0.4, 0.5), (0, 1, 0), (-2, 0.3, -1e-7), (7, 0.2, -0.8), (0, 0.05, 3), (1, 0.01, -5)],
        [(0.0, 0.0, 1.0), (0.0, -1.0, 1.0), (inf, 1.0, 1.0), (0.0, 1.0, inf), (0.0, 1.0, nan)],
    ),
    "gammaratio": (
        [(25, 10, 40, 14), (0.3, 1e-3, 6, 5), (1e5, 1e9, 2e5, 1e9), (1, 2, 1e8, 1), (1e6, 3, 8, 1)],
        [(0, 1, 1, 1), (1, -1, 1, 1), (1, 1, inf, 1), (1, 1, 1, nan), (-1, 1, -1, 1)],
    ),
    "gin": (
        [(5.5, 1.3, 0.7), (8.0, -0.1, 2.0), (400.0, 0.02, 1.0), (30.0, -5.0, 0.1)],
        [(1.0, 0.0, 1.0), (inf, 0.0, 1.0), (3.0, inf, 1.0), (3.0, 0.0, 0.0), (3.0, nan, 1.0)],
    ),
    "truncgin": (
        [(5.5, 1.3, 0.7, 1), (8.0, 3.0, 0.1, 0), (1e4, -40.0, 1.0, 1), (6.0, -2.0, 0.5, 0)],
        [(0.5, 0.0, 1.0, 1), (3.0, 0.0, -1.0, 0), (3.0, 0.0, 1.0, -1), (3.0, 0.0, 1.0, nan)],
    ),
    "beta": (
        [(2.5, 3.5), (0.3, 8.0), (1.0, 5.0), (2e4, 1e9), (400.0, 30.0)],
        [(0.0, 1.0), (1.0, -1.0), (inf, 1.0), (1.0, nan)],
    ),
    "t": (
        [(5.0, 1.0, 1.0), (4.5, -3.0, 0.5), (40.0, 100.0, 20.0), (3e4, 1e-3, 1e-2)],
        [(0.0, 0.0, 1.0), (3.0, inf, 1.0), (3.0, 0.0, 0.0), (3.0, 0.0, inf), (nan, 0.0, 1.0)],
    ),
    "pearson3": (
        [(0.8, 100.0, 30.0), (-0.5, -1.0, 0.1), (0.0, 1.0, 2.0), (-1e-7, 2.0, 1.0)],
        [(inf, 0.0, 1.0), (1.0, -inf, 1.0), (1.0, 0.0, -1.0), (nan, 0.0, 1.0)],
    ),
    "gev": (
        [(0.1, 100.0, 30.0), (-0.05, -1.0, 0.1), (0.0, 1.0, 2.0), (-1e-7, 2.0, 1.0)],
        [(inf, 0.0, 1.0), (1.0, -inf, 1.0), (1.0, 0.0, -1.0), (nan, 0.0, 1.0)],
    ),
    "gpd": (
        [(0.2, 3.0), (0.0, 1e-3), (-0.01, 50.0), (1e-7, 1.0)],
        [(inf, 1.0), (0.0, 0.0), (nan, 1.0)],
    ),
    "loglogistic": ([(5.0, 2.0), (9.0, 1e-3), (300.0, 50.0)], [(0.0, 1.0), (1.0, inf), (nan, 1.0)]),
    "gompertz": (
        [(0.1, 1e-4), (0.0, 2.0), (1e-7, 1.0), (2.0, 5.0)],
        [(inf, 1.0), (1.0, 0.0), (nan, 1.0)],
    ),
    "poisson": ([(3.5,), (0.2,), (40.5,), (900.3,)], [(-1.0,), (inf,), (nan,)]),
    "negbinom": (
        [(3.5, 2.0), (8.0, 0.3), (0.2, 5.0), (900.3, 1e10)],
        [(-1.0, 1.0), (inf, 1.0), (1.0, 0.0), (1.0, -inf), (1.0, nan)],
    ),
}
COUNTS = [name for name in MEMBERS if hasattr(getattr(stats, name), "pmf")]
CONTINUOUS = [name for name in MEMBERS if name not in COUNTS]
# The others take as long again to compile. The quick tests have only some of their tables.
QUICK = ["gamma", "poisson"]


def slow_unless(quick, names):
    return marked(names, slow=lambda name: name not in quick)


def only(names, quick=QUICK):
    return pytest.mark.parametrize("name", slow_unless(quick, names))


def having(function):
    return only([name for name in MEMBERS if hasattr(getattr(stats, name), function)])


P = np.array([1e-12, 1e-4, 0.05, 0.3, 0.5, 0.8, 0.999])[:, None]


@pytest.fixture(params=slow_unless(QUICK, MEMBERS))
def name(request):
    return request.param


@pytest.fixture
def family(name):
    return getattr(stats, name)


@pytest.fixture
def params(name):
    return list(np.array(MEMBERS[name][0], float).T)


@pytest.fixture
def x(family, params):
    return evaluate(family.ppf, P, *params)


@pytest.fixture
def ends(family, params):
    """Where each member's support starts and stops. The integral of the density checks them."""
    return evaluate(family.ppf, [[0], [1]], *params)


def function_of(family, name):
    """The function, or for a family of counts the mass function in place of the density."""
    return getattr(family, name, None) or getattr(family, name.replace("pdf", "pmf"), None)


def offered(family, *names):
    """The functions with these names, of which a family may lack only the extras."""
    extras = ("hazard", "log_hazard", "moment", "entropy")
    return [function_of(family, f) for f in names if f not in extras or hasattr(family, f)]


@functools.cache
def nodes(family, *member):
    """Points and their weights: every count, or a trapezoid rule that converges geometrically."""
    if hasattr(family, "pmf"):
        return np.arange(LENGTH), 1
    low, first, centre, quartile, high = evaluate(family.ppf, [0, 1e-25, 0.5, 0.75, 1], *member)
    span = np.array([first, evaluate(family.isf, 1e-25, *member)])
    if (low, high) == (0, 1):
        u, step = np.linspace(*logit(span), LENGTH, retstep=True)
        return expit(u), step * expit(u) * expit(-u)
    if 0 in (low, high):
        u, step = np.linspace(*np.sort(np.log(np.abs(span))), LENGTH, retstep=True)
        return np.sign(centre) * np.exp(u), step * np.exp(u)
    unit = quartile - centre
    u, step = np.linspace(*np.arcsinh((span - centre) / unit), LENGTH, retstep=True)
    return centre + unit * np.sinh(u), step * unit * np.cosh(u)


def expectation(family, params, function):
    """Of a function of x and of the log-density there. The inverse normal goes side by side."""
    gin, total = family is stats.gin, 0
    for side, extra in [(stats.truncgin, [0]), (stats.truncgin, [1])] if gin else [(family, [])]:
        columns = []
        for member in zip(*params, strict=True):
            x, weights = nodes(side, *member, *extra)
            log_density = evaluate(function_of(family, "logpdf"), x, *member)
            columns.append([x, log_density, weights * np.exp(log_density)])
        x, log_density, masses = np.moveaxis(columns, 0, -1)
        total += (function(x, log_density) * masses).sum(axis=0)
    return total


def test_density_integrates_to_one(family, params):
    assert_allclose(expectation(family, params, lambda x, _: 1), 1, rtol=1e-11)


def test_mean_and_variance_agree_with_quadrature(family, params):
    mean = expectation(family, params, lambda x, _: x)
    assert_allclose(evaluate(family.mean, *params), mean, rtol=1e-10)
    variance = expectation(family, params, lambda x, _: (x - mean) ** 2)
    assert_allclose(evaluate(family.var, *params), variance, rtol=1e-10)


@having("moment")
def test_moments_agree_with_quadrature(family, params):
    root = expectation(family, params, lambda x, _: np.sqrt(x))
    assert_allclose(evaluate(family.moment, 0.5, *params), root, rtol=1e-10)


@having("entropy")
def test_entropy_agrees_with_quadrature(family, params):
    entropy = expectation(family, params, lambda _, log_density: -np.maximum(log_density, -1e300))
    assert_allclose(evaluate(family.entropy, *params), entropy, rtol=1e-10)


def test_no_density_is_higher_than_at_the_mode(family, params, x):
    mode = evaluate(family.mode, *params)
    rivals = np.vstack([x, mode * (1 - 1e-5), mode * (1 + 1e-5), mode - 1, mode + 1])
    # Where the density starts level, a point near 0 ties with the mode, to rounding.
    highest = evaluate(function_of(family, "logpdf"), mode, *params) + 1e-14
    assert (evaluate(function_of(family, "logpdf"), rivals, *params) <= highest).all()


@only(CONTINUOUS)
def test_quantiles_invert_both_tails(family, params, x):
    expected = np.broadcast_to(P, x.shape)
    assert_allclose(evaluate(family.cdf, x, *params), expected, rtol=1e-11)
    assert_allclose(evaluate(family.sf, evaluate(family.isf, P, *params), *params), expected, 1e-11)


def test_the_density_and_its_log_agree(family, params, x):
    # `test_reference` asks for the last bit, in optimized code.
    pdf, logpdf = (evaluate(f, x, *params) for f in offered(family, "pdf", "logpdf"))
    assert_allclose(np.exp(logpdf), pdf, rtol=1e-13)


def test_tails_and_their_logs_agree(family, params, x):
    cdf, sf = (evaluate(f, x, *params) for f in (family.cdf, family.sf))
    assert_allclose(cdf + sf, 1, rtol=1e-15)
    assert_allclose(np.exp(evaluate(family.logcdf, x, *params)), cdf, rtol=1e-13)
    assert_allclose(np.exp(evaluate(family.logsf, x, *params)), sf, rtol=1e-13)


@having("hazard")
def test_hazard_is_density_over_survival(family, params, x):
    pdf, sf = (evaluate(f, x, *params) for f in (family.pdf, family.sf))
    assert_allclose(evaluate(family.hazard, x, *params), pdf / sf, rtol=1e-13)


def test_draws_pass_a_ks_test(family, params):
    draws = family.sample(jax.random.key(1), *params, size=(LENGTH, len(params[0])))
    for column, *member in zip(draws.T, *params, strict=True):
        ranks = evaluate(family.cdf, column, *member)
        if hasattr(family, "pmf"):  # a rank is anywhere on its step
            shares = np.random.default_rng(0).random(LENGTH)
            ranks = ranks - shares * evaluate(family.pmf, column, *member)
        assert kstest(ranks, "uniform").pvalue > 1e-3


def test_gradients_agree_with_finite_differences(family, params, x):
    args = np.broadcast_arrays(x[1:], *params)
    got = evaluate(partials(family.logsf), *args)
    derivative = evaluate(family.pdf, *args) if hasattr(family, "pdf") else 0
    assert_allclose(got[0], -derivative / evaluate(family.sf, *args), rtol=1e-11)
    for index in range(1, len(args) - (family is stats.truncgin)):  # its last is a side
        step = 1e-7 * np.maximum(np.abs(args[index]), np.abs(args[index]) < 1e-6)
        up, down = (
            [a + sign * step * (i == index) for i, a in enumerate(args)] for sign in (1, -1)
        )
        expected = (evaluate(family.logsf, *up) - evaluate(family.logsf, *down)) / 2
        assert_allclose(got[index] * step, expected, rtol=1e-6, atol=1e-14)


@only(CONTINUOUS, quick=[])
def test_quantiles_keep_their_tail_probability_as_parameters_move(family, params):
    p = np.array([[0.05], [0.3], [0.8]])
    d_dx, *d_dparams = evaluate(partials(family.logsf), evaluate(family.ppf, p, *params), *params)
    got = evaluate(partials(family.ppf), p, *params)
    assert_allclose(got[1:], -np.array(d_dparams) / d_dx, rtol=1e-9)


# One for each sampler. The other families map these draws as they map their quantiles.
@only(["gamma", "beta", "t", "gin"], quick=[])
def test_draws_keep_their_tail_probability_as_parameters_move(family, params):
    def total(params):
        draws = family.sample(jax.random.key(2), *params, size=(20, len(params[0])))
        return draws.sum(), draws

    got, draws = jax.jit(jax.grad(total, has_aux=True))(params)
    d_dx, *d_dparams = evaluate(partials(family.logsf), draws, *params)
    assert_allclose(got, [(-derivative / d_dx).sum(0) for derivative in d_dparams], rtol=1e-9)


def test_outside_the_support(family, params, ends):
    low, high = ends
    x = np.stack([low - inf, low - 1, high + 1, high + inf, low + nan])
    for function, expected in {
        function_of(family, "logpdf"): [-inf, -inf, -inf, -inf, nan],
        function_of(family, "pdf"): [0, 0, 0, 0, nan],
        family.cdf: [0, 0, 1, 1, nan],
        family.sf: [1, 1, 0, 0, nan],
        family.logcdf: [-inf, -inf, 0, 0, nan],
        family.logsf: [0, 0, -inf, -inf, nan],
    }.items():
        assert_array_equal(evaluate(function, x, *params).T, [expected] * len(params[0]))
    assert (evaluate(partials(family.logsf), x, *params) == 0).all()


def test_quantiles_at_and_beyond_the_ends(family, params, ends):
    p, beyond = np.array([0, 1, -0.1, 1.1, nan])[:, None], [ends[0] + nan] * 3
    assert (ends[0] < ends[1]).all()
    assert_array_equal(evaluate(family.cdf, ends[1], *params), 1)
    assert_array_equal(evaluate(family.ppf, p, *params), [*ends, *beyond])
    assert_array_equal(evaluate(family.isf, p, *params), [*ends[::-1], *beyond])


def test_invalid_parameters_give_nan(name, family, params):
    invalid = list(np.array(MEMBERS[name][1]).T)
    for function in offered(family, "logpdf", "cdf", "logsf", "ppf", "isf", "hazard", "moment"):
        assert np.isnan(evaluate(function, [[0], [0.5]], *invalid)).all()
    for function in offered(family, "mean", "var", "mode", "entropy"):
        assert np.isnan(evaluate(function, *invalid)).all()
    invalid = [np.resize(column, len(params[0])) for column in invalid]
    assert np.isnan(family.sample(jax.random.key(0), *invalid, size=(LENGTH, len(params[0])))).all()


def test_extreme_points_give_no_nan_and_a_monotone_cdf(family, params):
    size = np.geomspace(1e-300, 1e300, 301)
    x = np.concatenate([-size[::-1], size])[:, None]
    # Beside a location, tiny values are a single rounding apart.
    apart = np.abs(x[:, 0]) > 1e-10 * ("loc" in inspect.signature(family.cdf).parameters)
    assert (np.diff(evaluate(family.cdf, x[apart], *params), axis=0) >= 0).all()
    for function in [*offered(family, "logpdf", "logcdf", "log_hazard"), partials(family.logsf)]:
        assert not np.isnan(evaluate(function, x, *params)).any()


def test_float32_is_kept_and_accurate(family, params, x):
    args = [np.float32(arg) for arg in (x[1:], *params)]
    got = evaluate(family.logsf, *args)
    assert got.dtype == "float32"
    assert_allclose(got, evaluate(family.logsf, *map(np.float64, args)), rtol=1e-3)


def test_every_function_broadcasts_and_keeps_float32(family, params):
    shapes = [(2, 1), (3,), (), ()][: len(params)]
    args = [jax.ShapeDtypeStruct(shape, "float32") for shape in shapes]
    first = jax.ShapeDtypeStruct((4, 1, 1), "float32")
    results = [jax.eval_shape(family.sample, jax.random.key(0), *args)]
    results += [jax.eval_shape(f, *args) for f in offered(family, "mean", "var", "mode", "entropy")]
    batch = np.broadcast_shapes(*shapes)
    assert {(r.shape, r.dtype.name) for r in results} == {(batch, "float32")}
    names = ["logpdf", "pdf", "cdf", "sf", "logcdf", "logsf", "ppf", "isf", "hazard", "moment"]
    results = [jax.eval_shape(f, first, *args) for f in offered(family, *names)]
    assert {(r.shape, r.dtype.name) for r in results} == {((4, *batch), "float32")}


def test_size_must_hold_the_parameters(family, params):
    with pytest.raises(ValueError, match=r"do not broadcast to size=\(7,\)"):
        family.sample(jax.random.key(0), *params, size=7)
