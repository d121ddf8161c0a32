"""The wrappers around NumPyro's own distributions, far into their tails."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import numpyro.distributions as npd
import pytest
import scipy.stats
from numpy import inf, nan
from numpy.testing import assert_allclose
from numpyro.distributions import transforms

from jgamma.distributions import Censored, Gamma, IntervalCensored, Truncated

WEIGHTS = npd.Categorical(np.array([0.25, 0.75]))
slow = pytest.mark.slow


@pytest.fixture(autouse=True)
def _high_precision():
    with mp.workdps(500):
        yield


def gamma_sf(shape, x):
    """For a whole shape, by the Poisson sum."""
    return mp.exp(-x) * sum(x**k / mp.factorial(k) for k in range(shape)) if x > 0 else mp.mpf(1)


def normal_sf(z):
    return mp.erfc(z / mp.sqrt(2)) / 2


def case(name, make, sf, near, far, marks=slow):
    """A base and its survival function in one parameter, and a point far out in either tail."""
    return pytest.param(make, sf, near, far, id=name, marks=marks)


def transformed(base, *steps):
    return npd.TransformedDistribution(base, list(steps))


BASES = [
    case(
        "mixture",
        lambda s: npd.MixtureSameFamily(WEIGHTS, Gamma(np.array([2.0, 9.0]), s)),
        lambda s, x: gamma_sf(2, s * x) / 4 + 3 * gamma_sf(9, s * x) / 4,
        1e-20,
        600,
    ),
    case(
        "general mixture",
        lambda s: npd.MixtureGeneral(
            WEIGHTS,
            [npd.Exponential(s), npd.Logistic(s)],
            support=npd.constraints.real,
        ),
        lambda s, x: gamma_sf(1, s * x) / 4 + 3 / (1 + mp.exp(x - s)) / 4,
        -800,
        800,
    ),
    case(
        "folded",
        lambda s: npd.FoldedDistribution(npd.Normal(1.0, s)),
        lambda s, x: normal_sf((x - 1) / s) + normal_sf((x + 1) / s),
        1e-7,
        60,
    ),
    case(
        "shifted and reflected",
        lambda s: transformed(Gamma(2.0), transforms.AffineTransform(s, -s)),
        lambda s, x: 1 - gamma_sf(2, (s - x) / s),
        -1200,
        1.49,
    ),
    case(
        "log-logistic",
        lambda s: transformed(
            npd.Logistic(), transforms.ExpTransform(), transforms.PowerTransform(-s)
        ),
        lambda s, x: 1 / (1 + x ** (1 / s)),
        1e-60,
        1e60,
    ),
    case(
        "softplus",
        lambda s: transformed(npd.Logistic(s), transforms.SoftplusTransform()),
        lambda s, x: 1 / (1 + mp.expm1(x) * mp.exp(-s)),
        1e-30,
        500,
    ),
    case(
        "truncated normal",
        lambda s: npd.TruncatedNormal(0.0, s, low=1.0),
        lambda s, x: normal_sf(x / s) / normal_sf(1 / s),
        1.001,
        60,
    ),
    case(
        "truncated gamma",
        lambda s: npd.TruncatedGamma(2.0, s, low=1.0),
        lambda s, x: gamma_sf(2, s * x) / gamma_sf(2, s),
        1.001,
        600,
    ),
    case("pareto", lambda s: npd.Pareto(s, 3.0), lambda s, x: (s / x) ** 3, 1.51, 1e30),
    case("logistic", npd.Logistic, lambda s, x: 1 / (1 + mp.exp(x - s)), -800, 800, marks=()),
    case(
        "laplace",
        lambda s: npd.Laplace(0.0, s),
        lambda s, x: mp.exp(-x / s) / 2 if x > 0 else 1 - mp.exp(x / s) / 2,
        -1200,
        1200,
    ),
    case("cauchy", lambda s: npd.Cauchy(0.0, s), lambda s, x: mp.atan2(s, x) / mp.pi, -1e30, 1e30),
    case("half-cauchy", npd.HalfCauchy, lambda s, x: 2 * mp.atan2(s, x) / mp.pi, 1e-30, 1e30),
    case(
        "soft laplace",
        lambda s: npd.SoftLaplace(s, 1.0),
        lambda s, x: 2 * mp.atan(mp.exp(s - x)) / mp.pi,
        -800,
        800,
    ),
    case(
        "student",
        npd.StudentT,
        lambda s, x: (x < 0) + mp.sign(x) * mp.betainc(s / 2, 0.5, 0, s / (s + x * x), True) / 2,
        -1e150,
        1e150,
    ),
    case(
        "beta",
        lambda s: npd.Beta(s, 300.0),
        lambda s, x: mp.betainc(300, s, 0, 1 - x, True),
        1e-30,
        0.95,
    ),
    case(
        "gumbel",
        lambda s: npd.Gumbel(1000 * s),
        lambda s, x: -mp.expm1(-mp.exp(1000 * s - x)),
        1494,
        2300,
    ),
    case("gompertz", npd.Gompertz, lambda s, x: mp.exp(-s * mp.expm1(x)), 1e-30, 6),
    case(
        "dagum", lambda s: npd.Dagum(2.0, s, 1.0), lambda s, x: 1 - (1 + x**-s) ** -2, 1e-30, 1e30
    ),
    case(
        "kumaraswamy",
        lambda s: npd.Kumaraswamy(s, 30.0),
        lambda s, x: (1 - x**s) ** 30,
        1e-30,
        0.99,
    ),
    case(
        "levy",
        lambda s: npd.Levy(1.0, s),
        lambda s, x: mp.erf(mp.sqrt(s / (2 * x - 2))),
        1.01,
        1e60,
    ),
]


def value_and_derivative(function, at=1.5):
    """Of an mpmath function."""
    at, step = mp.mpf(at), mp.mpf("1e-30")
    return float(function(at)), float((function(at + step) - function(at - step)) / (2 * step))


def value_and_jacobian(function):
    """In reverse mode, from one pass through the function."""
    jacobian_first = jax.jacrev(lambda x: (function(x),) * 2, has_aux=True)
    return jax.jit(lambda x: jacobian_first(x)[::-1])


@pytest.mark.parametrize(("make", "sf", "near", "far"), BASES)
def test_censoring_keeps_both_tails_and_their_gradients(make, sf, near, far):
    def log_prob(s):
        return Censored(make(s), right=[0, 1], left=[1, 0]).log_prob([near, far])

    got = value_and_jacobian(log_prob)(1.5)
    lower = value_and_derivative(lambda s: mp.log(1 - sf(s, mp.mpf(near))))
    upper = value_and_derivative(lambda s: mp.log(sf(s, mp.mpf(far))))
    assert_allclose(got, np.transpose([lower, upper]), rtol=1e-11)


# These find their quantiles as the general mixture, the log-logistic and the truncated normal do.
REPEATS = "mixture", "shifted and reflected", "truncated gamma"


@pytest.mark.parametrize(("make", "sf", "near", "far"), [b for b in BASES if b.id not in REPEATS])
def test_quantiles_of_a_far_tail_halve_its_mass(make, sf, near, far):
    @jax.jit
    def medians(s):
        return Truncated(make(s), [-inf, far], [near, inf]).icdf(0.5)

    s, (low, high) = mp.mpf(1.5), map(mp.mpf, np.asarray(medians(1.5)))
    shares = (1 - sf(s, low)) / (1 - sf(s, mp.mpf(near))), sf(s, high) / sf(s, mp.mpf(far))
    assert_allclose(np.array(shares, float), 0.5, rtol=1e-9)


def two_logistics(gap):
    return npd.MixtureSameFamily(WEIGHTS, npd.Logistic(jnp.stack([-gap, gap])))


def test_an_interval_between_the_modes_of_a_mixture_keeps_its_mass():
    # Between the modes the density is (exp(-x) + 3 exp(x)) exp(-100) / 4, to within exp(-99).
    got = IntervalCensored(two_logistics(100.0)).log_prob([-1.0, 1.0])
    assert got == pytest.approx(np.log(2 * np.sinh(1)) - 100, rel=1e-14)


@slow
def test_draws_without_a_quantile_function_are_exact_and_carry_gradients():
    def draws(low):
        return Truncated(two_logistics(100.0), low, 2.0).sample(jax.random.key(0), (500,))

    def primitive(x):
        return 3 * np.exp(x) - np.exp(-x)

    def density(x):
        return 3 * np.exp(x) + np.exp(-x)

    x, gradient = value_and_jacobian(draws)(-1.0)
    p = (primitive(x) - primitive(-1)) / (primitive(2) - primitive(-1))
    assert scipy.stats.kstest(p, "uniform").pvalue > 1e-3
    assert_allclose(gradient, (1 - p) * density(-1) / density(x), rtol=1e-9)


@slow
def test_moments_of_a_base_that_has_none_of_its_own():
    def moments(scale):
        truncated = Truncated(npd.FoldedDistribution(npd.Laplace(0.0, scale)), low=3.0)
        return jnp.stack([truncated.mean, truncated.variance])

    # It is 3 plus an exponential.
    got = value_and_jacobian(moments)(2.0)
    assert_allclose(got, [[5, 4], [1, 4]], rtol=1e-10)
    heavy = Truncated(
        transformed(npd.HalfCauchy(), transforms.AffineTransform(0, 1)), high=[1, inf]
    )
    assert_allclose(heavy.mean, [2 * np.log(2) / np.pi, nan], rtol=1e-10)


@pytest.mark.parametrize(
    ("wrap", "value", "expected"),
    [
        (lambda d: Censored(d, right=True), [3.0, nan], -np.logaddexp(0, 2)),
        (lambda d: IntervalCensored(d), [[3.0, inf], [nan, nan]], -np.logaddexp(0, 2)),
        pytest.param(
            lambda d: Censored(Truncated(d, 1.0), right=True),
            [3.0, -5.0],
            np.log(2) - np.logaddexp(0, 2),
            marks=slow,
        ),
        pytest.param(
            lambda d: Truncated(Censored(d, right=True).expand((1, 2)), 1.0),
            [3.0, -5.0],
            np.log(2) - np.logaddexp(0, 2),
            marks=slow,
        ),
    ],
)
def test_a_masked_element_adds_nothing_whatever_its_value(wrap, value, expected):
    def total(loc):
        terms = wrap(npd.Logistic(loc).mask(np.array([True, False]))).log_prob(value)
        return terms.sum(), terms

    derivative, terms = jax.jit(jax.grad(total, has_aux=True))(1.0)
    assert_allclose(terms.ravel(), [expected, 0], rtol=1e-14)
    assert np.isfinite(derivative)


def test_the_event_time_of_an_expanded_and_masked_base_has_all_its_methods():
    censored = Censored(npd.Logistic(1.0, 2.0).expand((3,)).mask(False), right=True)
    peer = scipy.stats.logistic(np.ones(3), 2)
    got = jax.jit(lambda d: (d.cdf(2.0), d.icdf(0.2), d.entropy(), d.log_prob(2.0)))(censored)
    assert_allclose(got, [peer.cdf(2), peer.ppf(0.2), peer.entropy(), np.zeros(3)], rtol=1e-14)


def test_a_base_without_tails_is_named():
    with pytest.raises(NotImplementedError, match="cdf, and VonMises has none"):
        Censored(npd.VonMises(0.0, 1.0), right=True).log_prob(1.0)
    with pytest.raises(ValueError, match="must be monotone"):
        Truncated(transformed(npd.Normal(), transforms.AbsTransform()), 1.0)


class PiecewiseExponential(npd.Distribution):
    """A user's class, with a parameter that is not of the batch's shape."""

    arg_constraints = {"hazards": npd.constraints.real_vector}
    support = npd.constraints.positive

    def __init__(self, hazards):
        self.hazards = hazards
        super().__init__()

    def log_sf(self, value):
        return -self.hazards[0] * jnp.minimum(value, 1) - self.hazards[1] * jnp.maximum(
            value - 1, 0
        )

    def log_cdf(self, value):
        return jnp.log(-jnp.expm1(self.log_sf(value)))

    def log_prob(self, value):
        return jnp.log(self.hazards[(value > 1).astype(int)]) + self.log_sf(value)


def test_a_class_of_the_user_lends_its_log_tails():
    def make(hazards):
        return Censored(PiecewiseExponential(hazards), right=[False, True])

    stacked = jax.vmap(make)(np.array([[1.0, 2.0], [3.0, 4.0]]))
    expected = [[np.log(2) - 3, -201], [np.log(4) - 7, -403]]
    assert_allclose(stacked.log_prob([2.0, 101.0]), expected, rtol=1e-14)
