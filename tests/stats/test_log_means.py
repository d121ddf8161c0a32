"""The gamma and the counts, given the log of their mean."""

import functools
import itertools
import pickle
from math import inf, nan

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal
from numpyro.distributions import kl_divergence

from jgamma import glm
from jgamma.distributions import Censored, MeanGamma, NegativeBinomial, Poisson, Truncated
from jgamma.stats import meangamma, negbinom, poisson
from tests.batch import evaluate, hessians, partials


def gamma_formula(x, eta, shape):
    y = shape * x / mp.exp(eta)
    return shape * mp.log(y) - y - mp.loggamma(shape) - mp.log(x)


def poisson_formula(x, eta, _):
    return x * eta - mp.exp(eta) - mp.loggamma(x + 1)


def negbinom_formula(x, eta, shape):
    ways = mp.loggamma(x + shape) - mp.loggamma(shape) - mp.loggamma(x + 1)
    return ways + x * (eta - mp.log(shape)) - (x + shape) * mp.log1p(mp.exp(eta) / shape)


FORMULAS = {"gamma": gamma_formula, "poisson": poisson_formula, "negbinom": negbinom_formula}
OURS = {
    "gamma": lambda x, eta, shape: meangamma.logpdf(x, shape, log_mu=eta),
    "poisson": lambda x, eta, _: poisson.logpmf(x, log_rate=eta),
    "negbinom": lambda x, eta, shape: negbinom.logpmf(x, shape=shape, log_mean=eta),
}
every_family = pytest.mark.parametrize("name", OURS)


def exact(name, points, orders):
    with mp.workdps(60):
        return np.array(
            [float(mp.diff(FORMULAS[name], list(map(mp.mpf, p)), orders)) for p in points]
        )


def grid(dtype):
    """Points from the mean out to where it underflows."""
    rows = itertools.product([1, 7, 1e4], [-3, -0.9, -1e-3, 0.02, 1.1, 20], [0.01, 2.5, 1e6])
    points = [(x, np.log(x) + gap, shape) for x, gap, shape in rows]
    return np.array(points, dtype)


@pytest.mark.optimized
@every_family
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_values_and_gradients_agree_with_mpmath(name, dtype):
    points = grid(dtype)
    got = evaluate(OURS[name], *points.T), *evaluate(partials(OURS[name]), *points.T)[1:]
    points, eps = points.astype(float), np.finfo(dtype).eps
    for result, (i, j) in zip(got, [(0, 0), (1, 0), (0, 1)], strict=True):
        expected = exact(name, points, (0, i, j))
        # One rounding of the log of the mean, or of x, is as much as anything can know.
        sensitivity = np.abs(exact(name, points, (0, i + 1, j))) * (1 + np.abs(points[:, 1]))
        size = np.abs(expected) + sensitivity + (1 / points[:, 2] if j else 1)
        assert result.dtype == dtype
        assert (np.abs(result - expected) <= 12 * eps * size).all()


@pytest.mark.slow
@every_family
def test_second_derivatives_agree_with_mpmath(name):
    points = np.array([(3, 1.0, 2.5), (3, -2.0, 0.4), (40, 6.0, 30.0)])
    got = hessians(OURS[name], *points.T)
    for i, j in (1, 1), (1, 2), (2, 2):
        expected = exact(name, points, tuple(np.bincount([i, j], minlength=3).tolist()))
        assert_allclose(got[:, i, j], expected, rtol=1e-11, atol=1e-30)


@pytest.mark.parametrize(
    ("name", "eta"), [("gamma", 2000), ("poisson", -2000), ("negbinom", -2000)]
)
def test_the_mean_itself_need_not_be_a_float(name, eta):
    point = 3, eta, 2.5
    got = evaluate(OURS[name], *point), evaluate(partials(OURS[name]), *point)[1]
    assert_allclose(got, [exact(name, [point], (0, i, 0))[0] for i in (0, 1)], rtol=1e-14)


@every_family
def test_outside_the_support_the_gradient_is_zero(name):
    args = [-1, inf, nan, 2, 2], [0, 0, 0, nan, inf], 2.5
    assert_array_equal(evaluate(OURS[name], *args), [-inf, -inf, nan, nan, nan])
    assert (evaluate(partials(OURS[name]), *args) == 0).all()


@pytest.mark.parametrize("name", ["poisson", "negbinom"])
def test_no_exposure_gives_no_events(name):
    assert_array_equal(evaluate(OURS[name], [0, 1], -inf, 2.5), [0, -inf])
    assert (evaluate(partials(OURS[name]), [0, 1], -inf, 2.5) == 0).all()


@pytest.mark.slow
@pytest.mark.parametrize(("dtype", "eta"), [("float64", -800), ("float32", -100)])
@pytest.mark.parametrize("name", ["poisson", "negbinom"])
def test_a_tail_and_a_truncated_mass_outlast_the_underflow_of_the_mean(name, dtype, eta):
    def logs(eta):
        dist = CLASSES[name][0](eta)
        return jnp.append(dist.log_sf([0, 3]), Truncated(dist, low=1).log_prob([1, 2]))

    got, slopes = jax.jit(lambda eta: jax.jvp(logs, [eta], [eta / eta]))(jnp.array(eta, dtype))
    one, two, four = exact(name, [(k, eta, 2.5) for k in (1, 2, 4)], (0, 0, 0))
    error = 1e3 * np.finfo(dtype).eps
    assert_allclose(got, [one, four, 0, two - one], rtol=error / 100, atol=error)
    assert_allclose(slopes, [1, 4, 0, 1], atol=error)


@pytest.mark.slow
def test_a_hurdle_among_counts_outlasts_it_too():
    y = np.array([0, 1, 1, 2, 5])
    objective = glm.Model("poisson", zero="1").objective({"y": y}, "y", fixed={"Intercept": -800})
    terms = objective.pointwise(objective.init)
    assert terms[3] - terms[1] == pytest.approx(-800 - np.log(2))
    assert terms[1] == pytest.approx(np.log1p(-np.exp(terms[0])))


def test_a_misplaced_or_misnamed_argument_is_explained():
    with pytest.raises(TypeError, match="give it by keyword, as shape="):
        negbinom.logpmf(2, 3, log_mean=0.5)
    with pytest.raises(TypeError, match=r"logpdf\(x, shape, mu, log_mu\): .*'log_mean'"):
        meangamma.logpdf(2, 3, log_mean=0.5)


def test_an_exponential_has_its_density_at_zero():
    assert_allclose(evaluate(OURS["gamma"], 0, 0.7, [0.5, 1, 2]), [inf, -0.7, -inf], rtol=1e-15)


def test_the_mean_is_given_in_one_way():
    for call in (
        functools.partial(meangamma.logpdf, 1, 2, 3, log_mu=1),
        functools.partial(poisson.logpmf, 1),
        functools.partial(Poisson, 1, log_rate=0),
        functools.partial(NegativeBinomial, concentration=2),
    ):
        with pytest.raises(TypeError, match=r"give either \w+ or log_"):
            call()


CLASSES = {
    "gamma": (lambda eta: MeanGamma(2.5, log_mu=eta), lambda m: scipy.stats.gamma(2.5, 0, m / 2.5)),
    "poisson": (lambda eta: Poisson(log_rate=eta), scipy.stats.poisson),
    "negbinom": (
        lambda eta: NegativeBinomial(log_mean=eta, concentration=2.5),
        lambda m: scipy.stats.nbinom(2.5, 2.5 / (2.5 + m)),
    ),
}


@pytest.mark.slow
@every_family
def test_a_class_has_every_method_after_a_round_trip(name):
    (make, in_scipy), eta = CLASSES[name], np.array([0.3, 2.0])
    dist, peer = pickle.loads(pickle.dumps(jax.jit(make)(eta))), in_scipy(np.exp(eta))
    assert isinstance(dist, MeanGamma | Poisson | NegativeBinomial)
    density = peer.logpdf if name == "gamma" else peer.logpmf
    pairs = [
        (dist.log_prob(4), density(4)),
        (dist.cdf(4), peer.cdf(4)),
        (dist.icdf(0.8), peer.ppf(0.8)),
        (dist.mean, peer.mean()),
        (dist.variance, peer.var()),
        (Censored(dist, right=True).log_prob(4), peer.logsf(4)),
        (Truncated(dist, high=9).log_prob(4), density(4) - peer.logcdf(9)),
    ]
    assert_allclose(*zip(*pairs, strict=True), rtol=1e-12)
    draws = dist.sample(jax.random.key(0), (4000,))
    assert (np.abs(draws.mean(0) - peer.mean()) < 4 * peer.std() / 4000**0.5).all()


@pytest.mark.slow
def test_the_gammas_tail_has_its_gradient():
    def formula(x, eta, shape):
        return mp.log(mp.gammainc(shape, shape * x / mp.exp(eta), regularized=True))

    for point in (2.0, 0.5, 2.5), (300.0, 1.0, 0.3):
        got = jax.grad(lambda p: meangamma.logsf(p[0], p[2], log_mu=p[1]))(jnp.array(point))
        with mp.workdps(30):
            expected = [
                float(mp.diff(formula, point, tuple(n))) for n in np.eye(3, dtype=int).tolist()
            ]
        assert_allclose(got, expected, rtol=1e-12)


@pytest.mark.slow
def test_the_divergence_of_two_exponentials():
    divergence = kl_divergence(MeanGamma(1.0, log_mu=0.5), MeanGamma(1.0, 1.0))
    assert divergence == pytest.approx(np.exp(0.5) - 1.5, rel=1e-13)


def test_a_users_subclass_holds_the_mean_itself():
    class Claims(Poisson):
        pass

    assert Claims(log_rate=2.0).rate == pytest.approx(np.exp(2))
