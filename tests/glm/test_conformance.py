"""What every family of the table must do, against SciPy. A new family needs a line in `ORACLES`."""

import functools
import pickle

import jax
import numpy as np
import numpyro.distributions as npd
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import jgamma
from jgamma import glm
from jgamma.glm._layout import FAMILY_NAMES


def gengamma(mean, sigma, q):
    unit = stats.gengamma(q**-2, q / sigma)
    return stats.gengamma(q**-2, q / sigma, scale=np.exp(mean) / unit.mean())


class Tweedie:
    """The Poisson mixture of SciPy's gammas, for up to 60 claims."""

    def __init__(self, log_mean, dispersion, power):
        self._mean, self._claims = np.exp(log_mean), np.arange(1, 61)[:, None]
        self._rate = self._mean ** (2 - power) / dispersion / (2 - power)
        self._alpha = (2 - power) / (power - 1)
        self._scale = self._mean / self._rate / self._alpha

    def _mixed(self, name, y):
        terms = getattr(stats.gamma, name)(
            np.asarray(y), self._claims * self._alpha, 0, self._scale
        )
        return (stats.poisson.pmf(self._claims, self._rate) * terms).sum(axis=0)

    def logpdf(self, y):
        return np.where(y == 0, -self._rate, np.log(self._mixed("pdf", y + (y == 0))))

    def sf(self, y):
        return np.where(y < 0, 1, self._mixed("sf", y))

    def logsf(self, y):
        return np.log(self.sf(y))

    def cdf(self, y):
        return 1 - self.sf(y)

    def ppf(self, p):
        return optimize.newton(lambda y: self.cdf(y) - p, 2 * self._mean, tol=1e-12)

    def mean(self):
        return self._mean

    def rvs(self, random_state):
        rng = np.random.default_rng(random_state)
        return rng.gamma(rng.poisson(self._rate) * self._alpha, self._scale)


def gompertz(log_rate, shape):
    return stats.gompertz(np.exp(log_rate) / shape, scale=1 / shape)


# SciPy's distribution from the first predictor and the other parameters; and their true values.
ORACLES = {
    "gengamma": (gengamma, [0.5, 0.8]),
    "weibull": (lambda mean, sigma: gengamma(mean, sigma, 1), [0.5]),
    "gamma": (lambda mean, sigma: stats.gamma(sigma**-2, scale=np.exp(mean) * sigma**2), [0.5]),
    "lognormal": (lambda mean, s: stats.lognorm(s, scale=np.exp(mean - s**2 / 2)), [0.5]),
    "poisson": (lambda mean: stats.poisson(np.exp(mean)), []),
    "negbinom": (lambda mean, shape: stats.nbinom(shape, shape / (shape + np.exp(mean))), [2]),
    "beta": (lambda m, total: stats.beta(special.expit(m) * total, special.expit(-m) * total), [8]),
    "t": (lambda loc, scale, df: stats.t(df, loc, scale), [0.5, 3]),
    "tweedie": (Tweedie, [1.5, 1.5]),
    "gev": (lambda loc, scale, shape: stats.genextreme(-shape, loc, scale), [0.5, -0.15]),
    "gpd": (lambda scale, shape: stats.genpareto(shape, scale=np.exp(scale)), [-0.1]),
    "loglogistic": (lambda scale, shape: stats.fisk(shape, scale=np.exp(scale)), [4]),
    "gompertz": (gompertz, [5]),
    "Gumbel": (stats.gumbel_r, [0.5]),
}
FIRST = {"t": "loc", "gev": "loc", "gpd": "scale", "loglogistic": "scale", "gompertz": "rate"}
X = np.linspace(-1, 1, 300)
NEW = pd.DataFrame({"x": [-0.5, 0.8]}, ["a", "b"])
each_family = pytest.mark.parametrize("name", ORACLES)


def model(name, formula="x"):
    if name == "Gumbel":
        return glm.Model(npd.Gumbel, loc=formula, link={"loc": "identity", "scale": "log"})
    return glm.Model(name, **{FIRST.get(name, "mean"): formula})


def oracle(name, params, x=X):
    return ORACLES[name][0](params[0] + params[1] * np.asarray(x), *params[2:])


def free(fit):
    return fit.params.drop(list(fit.fixed)).to_numpy()


def log_density(dist, y):
    return dist.logpmf(y) if hasattr(dist, "logpmf") else dist.logpdf(y)


@functools.cache
def fitted(name):
    y = oracle(name, [1, 0.5, *ORACLES[name][1]]).rvs(random_state=1)
    data = pd.DataFrame({"x": X, "y": y})
    return data, model(name).fit(data, "y")


def assert_maximizes(fit, log_likelihood):
    assert fit.converged
    assert_allclose(fit.log_likelihood, log_likelihood(free(fit)), rtol=1e-10)
    assert_allclose(approx_fprime(free(fit), log_likelihood, centered=True), 0, atol=1e-4)


def test_every_family_has_an_oracle():
    assert set(ORACLES) == {*FAMILY_NAMES, "Gumbel"}


@each_family
def test_the_fit_is_the_maximum_of_the_likelihood(name):
    data, fit = fitted(name)
    assert_maximizes(fit, lambda params: log_density(oracle(name, params), data["y"]).sum())
    assert_allclose(fit.score(data), fit.log_likelihood / len(data))
    if name in ("negbinom", "beta", "Gumbel", *FIRST):  # the others' are scaled by their dispersion
        hessian = approx_hess(free(fit), lambda p: log_density(oracle(name, p), data["y"]).sum())
        assert_allclose(fit.cov, np.linalg.inv(-hessian), rtol=1e-3, atol=1e-6)
        gain = fit.log_likelihood - model(name, "1").fit(data, "y").log_likelihood
        assert_allclose(fit.anova()["statistic"], 2 * gain)
    assert_allclose(fit.robust().stderr[:2], fit.stderr[:2], rtol=0.2)
    assert_allclose(fit.compare().loc[name, "aic"], fit.aic)


@pytest.mark.slow
@each_family
def test_censored_and_truncated_rows_have_their_probabilities(name):
    y, kind = fitted(name)[0]["y"].to_numpy(float), np.arange(len(X)) % 5
    low, middle, high = np.quantile(y, [0.2, 0.5, 0.8], method="lower")
    is_capped, is_small = (kind == 1) & (y > middle), (kind == 2) & (y <= middle)
    is_binned = (kind == 3) & (y > low) & (y <= high)
    lower = np.select([is_capped, is_small, is_binned], [middle, -np.inf, low], y)
    upper = np.select([is_capped, is_small, is_binned], [np.inf, middle, high], y)
    floor = -np.inf if name in ("poisson", "negbinom", "t", "tweedie", "gev", "Gumbel") else 0
    entry, is_seen = np.where(kind == 4, low, floor), (kind != 4) | (y > low)
    data = {"x": X, "y": np.where(is_small, np.nan, lower), "upper": upper, "entry": entry}

    def log_likelihood(params):
        dist = oracle(name, params)
        terms = np.where(
            lower == upper,
            log_density(dist, y),
            np.log(dist.sf(lower) - dist.sf(upper) + (lower == upper)),
        )
        return (terms - dist.logsf(entry))[is_seen].sum()

    fit = model(name).fit(pd.DataFrame(data)[is_seen], "y", upper="upper", entry="entry")
    assert_maximizes(fit, log_likelihood)
    assert stats.kstest(fit.residuals(), "norm").pvalue > 0.01


@pytest.mark.slow
@each_family
def test_predictions_are_those_of_the_distribution(name):
    data, fit = fitted(name)
    dist, at = oracle(name, free(fit), NEW["x"]), data["y"].median()
    for table, function in [
        (fit.mean(NEW), lambda dist: dist.mean()),
        (fit.cdf(at, NEW), lambda dist: dist.cdf(at)),
        (fit.quantile(0.9, NEW), lambda dist: dist.ppf(0.9)),
    ]:
        assert_allclose(table["estimate"], function(dist), rtol=1e-8)
        assert (table["lower"] <= table["estimate"]).all()
        assert (table["estimate"] <= table["upper"]).all()

    if name in ("poisson", "negbinom", "tweedie", "gpd", "Gumbel"):
        edges = np.linspace(low := -9 * (name == "Gumbel"), at, 3001)
        middles = (edges[1:] + edges[:-1]) / 2
        area = low + np.mean([dist.sf(t) for t in middles], axis=0) * (at - low)
        assert_allclose(fit.limited_mean(at, NEW)["estimate"], area, rtol=1e-5)

    def logit(params):
        return special.logit(oracle(name, params, NEW["x"]).cdf(at))

    gradient, count = approx_fprime(free(fit), logit, centered=True), len(free(fit))
    stderr = np.sqrt(np.diag(gradient @ fit.cov.to_numpy()[:count, :count] @ gradient.T))
    widths = np.diff(special.logit(fit.cdf(at, NEW)[["lower", "upper"]]))[:, 0]
    # This allows for Student's t. An extreme's is over the ellipsoid, and equal to first order.
    assert_allclose(widths, 2 * 1.96 * stderr, rtol=0.02 if name in ("gev", "gpd") else 0.005)
    assert_allclose(fit.mean(NEW, method="profile"), fit.mean(NEW), rtol=0.01)
    assert_allclose(
        fit.contrast("mean", data=NEW[1:], other=NEW[:1])["estimate"], np.diff(dist.mean())
    )
    mixture = fit.quantile(0.9, NEW, average=True)["estimate"].item()
    assert dist.cdf(mixture - 1e-6).mean() < 0.9 < dist.cdf(mixture + 1e-6).mean()
    assert_allclose(fit.predict(NEW, 0.8)["upper"], dist.ppf(0.9), rtol=0.03)
    assert_array_equal(fit.residuals(data=data), fit.residuals())
    assert stats.kstest(fit.residuals(), "norm").pvalue > 0.01
    draws = fit.simulate(NEW, draws=4000).to_numpy()
    assert_allclose((draws <= at).mean(axis=1), dist.cdf(at), atol=0.03)


@each_family
def test_the_objective_is_the_same_likelihood(name):
    data, fit = fitted(name)
    objective = model(name).objective(data, "y")
    point = np.asarray(objective.init) + 0.1
    with jax.enable_x64(True):
        params, value = (
            objective.params(point),
            jax.jit(objective.log_likelihood)(point),
        )
    start = np.asarray(params)[: len(free(fit))]
    assert_allclose(value, log_density(oracle(name, start), data["y"]).sum(), rtol=1e-10)


@each_family
def test_a_saved_or_pickled_fit_predicts_the_same(name, tmp_path):
    fit = fitted(name)[1]
    fit.save(path := tmp_path / "fit.json")
    loaded = jgamma.load(path, family=npd.Gumbel if name == "Gumbel" else None)
    for copy in loaded, pickle.loads(pickle.dumps(fit)):
        assert repr(copy) == repr(fit)
        assert_array_equal(copy.mean(NEW), fit.mean(NEW))
