"""Regressions of counts, proportions and real values, mostly from another family than theirs."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.random import Generator

from jgamma import glm
from jgamma._regression import FAMILIES
from tools.error_rates import regression


def _claims(rng: Generator, eta: Any) -> Any:
    """The total of an overdispersed number of log-normal claims, whose sizes are all alike."""
    counts = rng.poisson(rng.gamma(1.5, 0.3 * np.exp(eta) / 1.5))
    return np.bincount(
        np.arange(len(eta)).repeat(counts), rng.lognormal(0, 1.2, counts.sum()), len(eta)
    )


# From a generator and the linear predictor to the outcomes.
OUTCOMES: dict[str, Any] = {
    "Poisson": lambda rng, eta: rng.poisson(np.exp(1 + eta)),
    "negative binomial": lambda rng, eta: rng.poisson(rng.gamma(1.5, np.exp(1 + eta) / 1.5)),
    "Poisson log-normal": lambda rng, eta: rng.poisson(rng.lognormal(0.5 + eta, 1)),
    "beta": lambda rng, eta: rng.beta(*10 * scipy.special.expit([eta - 1, 1 - eta])),
    "logit-Laplace": lambda rng, eta: scipy.special.expit(rng.laplace(eta - 1, 0.5)),
    "normal": lambda rng, eta: rng.normal(eta),
    "Tweedie": lambda rng, eta: rng.gamma(rng.poisson(np.exp(eta / 2)), np.exp(eta / 2)),
    "mixed Poisson log-normal": _claims,
    "Gumbel": lambda rng, eta: rng.gumbel(eta),
    "log-normal": lambda rng, eta: rng.lognormal(eta),
    "skewed": lambda rng, eta: eta + rng.exponential(size=len(eta)),
}
DESIGNS = [
    ("poisson", 30, "Poisson", 0.5),
    ("poisson", 30, "negative binomial", 0.8),
    ("poisson", 300, "Poisson log-normal", 0.4),
    ("negbinom", 30, "negative binomial", 0.8),
    ("negbinom", 100, "negative binomial", 0.5),
    ("negbinom", 300, "Poisson log-normal", 0.4),
    ("beta", 20, "beta", 0.8),
    ("beta", 200, "logit-Laplace", 0.25),
    ("t", 30, "normal", 0.9),
    ("t", 100, "skewed", 0.4),
    ("tweedie", 40, "Tweedie", 0.9),
    ("tweedie", 1000, "mixed Poisson log-normal", 0.5),
    ("gev", 40, "Gumbel", 0.8),
    ("gev", 200, "normal", 0.35),
    ("gpd", 60, "log-normal", 0.7),
    ("loglogistic", 40, "log-normal", 0.8),
]


def _fit(rng: Generator, effect: float, family: str, n: int, outcome: str) -> Any:
    """The fit to n rows, and 100 new rows."""
    data = pd.DataFrame({"x": np.arange(n + 100) % 2, "u": rng.normal(size=n + 100)})
    data["y"] = OUTCOMES[outcome](rng, (effect * data["x"] + 0.3 * data["u"]).to_numpy())
    model = glm.Model(family, **{FAMILIES[family].parameters[0]: "x + u"})
    return model.fit(data[:n], "y"), data[n:]


def _test(rng: Generator, effect: float, **design: Any) -> Any:
    fit = _fit(rng, effect, **design)[0]
    return fit.pvalues["x"], regression.uncorrected(fit)


def rows(repeats: int) -> Iterator[tuple[str, float, float, float]]:
    """As in `regression`. The peer is Wald's test by the normal distribution, as in glmmTMB."""
    for family, n, outcome, effect in DESIGNS:
        design = functools.partial(_test, family=family, n=n, outcome=outcome)
        yield f"{family} regression, {n} {outcome} rows", *regression.rates(design, effect, repeats)


def coverages(repeats: int) -> Iterator[tuple[str, float, float]]:
    """How often `predict`'s interval holds a new outcome."""
    for family, n, outcome, effect in DESIGNS[1::2]:
        rng, covered = np.random.default_rng(0), []
        for _ in range(repeats // 2):
            fit, new = _fit(rng, effect, family, n, outcome)
            ends = fit.predict(new)
            covered.append(new["y"].between(ends["lower"], ends["upper"]).mean())
        yield (
            f"{family} regression with 3 coefficients, {n} {outcome} rows",
            0.95,
            float(np.mean(covered)),
        )
