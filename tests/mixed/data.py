"""Data with groups and curves, and a linear mixed model written out with dense matrices."""

import numpy as np
import pandas as pd
import scipy

from jgamma import datasets

FULDA = datasets.fulda().pipe(lambda d: d.assign(year=d.index.year, month=d.index.month))[::5]


def grouped(seed=0, size=240, groups=12):
    """Rows in groups g, each of three parts k, and crossed with h. The log of y is normal."""
    rng = np.random.default_rng(seed)
    g, h, k = (rng.integers(count, size=size) for count in (groups, 8, 3))
    x, effects = rng.normal(2, 1, size), rng.normal(size=(4, 3 * groups))
    eta = 0.3 * x + 0.6 * effects[0, g] + 0.3 * effects[1, g] * (x - 2)
    eta += 0.4 * effects[2, h] + 0.3 * effects[3, 3 * g + k]
    return pd.DataFrame({"x": x, "g": g, "h": h, "k": k, "y": rng.lognormal(eta, 0.4)})


def curved(seed=0, size=300):
    rng = np.random.default_rng(seed)
    x, arm = rng.random(size), rng.choice(["a", "b"], size)
    truth = np.sin(2 * np.pi * x) / 2
    return pd.DataFrame({"x": x, "arm": arm, "truth": truth, "y": rng.gamma(9, np.exp(truth) / 9)})


def indicators(labels):
    return pd.get_dummies(labels).to_numpy(float)


def normal_log_likelihood(y, fixed, cov):
    """That of log-normal rows, at the best coefficients for this covariance of their logs."""
    weighted = np.linalg.solve(cov, fixed)
    best = np.linalg.solve(fixed.T @ weighted, weighted.T @ np.log(y))
    return scipy.stats.multivariate_normal(fixed @ best, cov).logpdf(np.log(y)) - np.log(y).sum()


def over_effects(function, sd):
    """The mean of a function of a normal effect."""
    density = scipy.stats.norm(0, sd).pdf
    return scipy.integrate.quad(lambda u: function(u) * density(u), -9 * sd, 9 * sd, epsabs=0)[0]
