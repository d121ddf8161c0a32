"""Samples from known families, recorded in the usual ways.

`python -m tests.mle.designs` measures a far quantile's coverage and the size of `goodness_of_fit`.
"""

import warnings

import numpy as np
import scipy.stats

from jgamma import mle

DISTRIBUTIONS = {
    "gamma": scipy.stats.gamma(2, scale=3),
    "weibull": scipy.stats.weibull_min(0.8, scale=5),
    "prentice": scipy.stats.gengamma(3, 0.7),
    "negbinom": scipy.stats.nbinom(2, 0.25),
}


def _random_censoring(x, rng):
    limit = rng.uniform(1, 20, len(x))
    return {"x": np.minimum(x, limit), "censored": x > limit}


def _detection_limits(x, rng):
    limit = rng.choice([1.5, 3], len(x))
    return {"x": np.where(x < limit, 0, x), "upper": np.maximum(x, limit)}


def _late_entry(x, rng):
    entry = rng.uniform(0, 4, len(x))
    return {"x": x[x > entry], "entry": entry[x > entry]}


def _visits(x, rng):
    lower = x - (x - rng.uniform(0, 2, len(x))) % 2
    return {"x": np.maximum(lower, 0), "upper": lower + 2}


DESIGNS = {
    "exact": lambda x, _: {"x": x},
    "zeros": lambda x, rng: {"x": x * (rng.random(len(x)) < 0.6), "zero_mass": True},
    "end of study": lambda x, _: {"x": np.minimum(x, 7), "censored": x > 7},
    "random censoring": _random_censoring,
    "detection limits": _detection_limits,
    "late entry": _late_entry,
    "bins": lambda x, _: {"x": x // 2 * 2, "upper": x // 2 * 2 + 2},
    "visits": _visits,
}


def fits(family, design, samples, size):
    """Those fits of so many samples that converge."""
    for rng in np.random.default_rng(0).spawn(samples):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", mle.ConvergenceWarning)
            fit = mle.fit(family, **DESIGNS[design](DISTRIBUTIONS[family].rvs(size, rng), rng))
        if fit.converged:
            yield fit


def pvalues(family, design, samples, draws):
    tests = enumerate(fits(family, design, samples, 60))
    return np.array([fit.goodness_of_fit(draws, seed)["pvalue"] for seed, fit in tests])


def coverage(family, size, samples, p=0.99):
    """How often Wald's and the profile's 95% intervals hold the true quantile."""
    truth, methods = DISTRIBUTIONS[family].ppf(p), ("wald", "profile")
    tables = [
        [fit.quantile(p, method=method).iloc[0] for method in methods]
        for fit in fits(family, "exact", samples, size)
    ]
    _, lower, upper = np.moveaxis(tables, -1, 0)
    return ((lower <= truth) & (truth <= upper)).mean(axis=0)


if __name__ == "__main__":
    cases = [(family, size, 1000) for family in ("gamma", "weibull") for size in (20, 100)]
    for case in [*cases, ("prentice", 100, 300)]:
        print(*case, coverage(*case).round(3), flush=True)
    others = [(family, "exact") for family in list(DISTRIBUTIONS)[1:]]
    for family, design in [*(("gamma", design) for design in DESIGNS), *others]:
        found = pvalues(family, design, 1000, 19)
        print(
            family, design, *((found <= p).mean(axis=0).round(3) for p in (0.05, 0.5)), flush=True
        )
