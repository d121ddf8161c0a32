"""The Prentice form through SciPy's distributions, and data drawn from it."""

import numpy as np
import pandas as pd
import scipy.special
import scipy.stats


def distribution(mu, sigma, q):
    if np.all(q == 0):
        return scipy.stats.lognorm(sigma, scale=np.exp(mu))
    return scipy.stats.gengamma(q**-2, q / sigma, scale=np.exp(mu) * (q * q) ** (sigma / q))


def log_likelihood(data, mu, sigma, q):
    return log_likelihood_of(data, distribution(np.asarray(mu), np.asarray(sigma), q))


def log_likelihood_of(data, rows):
    """Of the columns `lower` and `upper`, and `entry` and `weights` if they are there."""
    lower, upper, entry = data["lower"], data["upper"], data.get("entry", 0)
    with np.errstate(divide="ignore"):
        mass = np.log(rows.sf(np.maximum(lower, entry)) - rows.sf(upper))
        terms = np.where(lower == upper, rows.logpdf(lower), mass) - rows.logsf(entry)
    return np.sum(terms * data.get("weights", 1))


def trial(rng, size, q, censored, sigma=0.7):
    """Right-censored at random, in about the given share. The column `mu` is the truth."""
    data = pd.DataFrame({"x": rng.normal(size=size), "arm": rng.choice(["a", "b"], size)})
    data["mu"] = 1 + 0.5 * data["x"] - 0.4 * (data["arm"] == "b")
    time = distribution(data["mu"], sigma, q).rvs(random_state=rng)
    follow = rng.uniform(0.2, 1, size)
    follow *= np.quantile(time / follow, 1 - censored)
    data["lower"], data["event"] = np.minimum(time, follow), time <= follow
    data["upper"] = np.where(data["event"], time, np.inf)
    return data


def mixed(rng, size=400, q=0.6):
    """With every kind of censoring, late entry and weights."""
    data = trial(rng, size, q, censored=0.2).drop(columns="event")
    kind, time = np.where(data["upper"] < np.inf, rng.integers(3, size=size), 0), data["lower"]
    data["entry"] = time * rng.uniform(0, 0.5, size) * rng.integers(2, size=size)
    data["lower"] = time * np.choose(kind, [1, 0.8, 0])
    data["upper"] *= np.choose(kind, [1, 1.3, 2])
    data["weights"] = rng.choice([0, 0.5, 1, 3], size)
    return data


class Written:
    """Any model of `x` as its papers write it, in the parameters that a fit reports."""

    def __init__(self, model, knots, p, x):
        self.model, self.knots = model, np.log(knots)
        self.mu = p["Intercept"] + p.get("x", 0) * x
        self.p = {n: p[n] + p.get(f"{n}(x)", 0) * x for n in p if n != "sigma"}
        self.sigma = p.get("sigma", 1) * np.exp(p.get("sigma(x)", 0) * x)
        self.cured = scipy.special.expit(self.p.get("cure", -np.inf))

    @np.errstate(all="ignore")
    def sf(self, t):
        return self.cured + (1 - self.cured) * self._base(np.asarray(t, float))[0]

    @np.errstate(all="ignore")
    def pdf(self, t):
        return (1 - self.cured) * self._base(np.asarray(t, float))[1]

    def _base(self, t):
        family = self.model.family
        if family == "gompertz":
            shape = self.p["shape"]
            sf = np.exp(-np.exp(self.mu) * np.expm1(shape * t) / shape)
            return sf, np.exp(self.mu + shape * t) * sf
        if family == "spline":
            w, slope = self._spline(np.log(np.clip(t, 1e-300, 1e300)))
            names = {"hazard": "gumbel_l", "odds": "logistic", "normal": "norm"}
            dist = getattr(scipy.stats, names[self.model.scale])
            return dist.sf(w), dist.pdf(w) * slope / t
        if family == "loglogistic":
            w = (np.log(t) - self.mu) / self.sigma
            return scipy.special.expit(-w), scipy.stats.logistic.pdf(w) / (self.sigma * t)
        dist = distribution(self.mu, self.sigma, self.p.get("q", self.sigma))
        return dist.sf(t), dist.pdf(t)

    def _spline(self, x):
        first, *inner, last = self.knots
        w, slope = self.mu + self.p["gamma1"] * x, self.p["gamma1"] + 0 * x
        for j, knot in enumerate(inner, 2):
            share = (last - knot) / (last - first)
            for at, factor in (knot, 1), (first, -share), (last, share - 1):
                past = np.maximum(x - at, 0)
                w = w + self.p[f"gamma{j}"] * factor * past**3
                slope = slope + self.p[f"gamma{j}"] * factor * 3 * past**2
        return w, slope

    def log_likelihood(self, data):
        lower, upper, entry = data["lower"], data["upper"], data.get("entry", 0)
        sf = self.sf(np.maximum(lower, entry))
        mass = sf - np.where(upper < np.inf, self.sf(upper), 0)
        exact = self.pdf(np.where(lower > 0, lower, 1)) + data.get("other", 0) * sf
        terms = np.log(np.where(lower == upper, exact, mass) / self.sf(entry))
        return np.sum(terms * data.get("weights", 1))


def cured_trial(rng, size=500):
    """A third are cured, and others die of `other` causes."""
    data = pd.DataFrame({"x": rng.normal(size=size), "other": rng.uniform(0, 0.04, size)})
    time = np.exp(0.7 + 0.4 * data["x"]) * rng.weibull(1.4, size)
    time = np.where(rng.random(size) < scipy.special.expit(0.5 * data["x"] - 0.7), np.inf, time)
    time, follow = np.minimum(time, rng.exponential(1 / data["other"])), rng.uniform(6, 12, size)
    data["lower"], data["event"] = np.minimum(time, follow), time <= follow
    return data.assign(upper=np.where(data["event"], time, np.inf))
