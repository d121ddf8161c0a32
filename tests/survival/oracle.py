"""The Prentice form through SciPy's distributions, and data drawn from it."""

import numpy as np
import pandas as pd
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
