"""A GARMA's forecasts and its tests of covariates, on series that are simulated here in NumPy."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jgamma import garma

Floats = NDArray[np.float64]

LEVEL, LENGTH, AHEAD = 0.9, 60, 12
# A series has run for so long before it is first observed, and so does not start on its baseline.
BURN_IN = 100
# Each forecast is scored against so many true futures, and so fewer series than repeats will do.
FUTURES, REPEATS_PER_SERIES = 1000, 8


class Process(NamedTuple):
    """A GARMA(1, 1) or (1, 0). With a `sigma`, its errors are log-normal instead of gamma."""

    ar: float
    shape: float = 5
    ma: float = 0
    link: str = "log"
    trend: bool = False
    covariates: int = 0
    sigma: float = 0

    def __str__(self) -> str:
        parts = [f"ARMA({self.ar}, {self.ma})" if self.ma else f"AR({self.ar})"]
        parts += [
            f"log-normal errors of sigma {self.sigma}" if self.sigma else f"shape {self.shape}"
        ]
        parts += ["identity link"] if self.link == "identity" else []
        parts += ["a trend"] if self.trend else []
        parts += [f"{self.covariates} covariates"] if self.covariates else []
        return ", ".join(parts)

    @property
    def intercept(self) -> float:
        """Far enough from 0 to keep the means positive."""
        return 1.0 if self.link == "log" else 5.0

    def run(
        self, rng: np.random.Generator, baseline: Floats, state: Floats
    ) -> tuple[Floats, Floats]:
        """A column of values from each correction in `state`, and the next corrections."""
        size = len(baseline), len(state)
        if self.sigma:
            values = rng.lognormal(-(self.sigma**2) / 2, self.sigma, size)
        else:
            values = rng.gamma(self.shape, 1 / self.shape, size)
        for level, y in zip(baseline, values, strict=True):
            y *= np.exp(level + state) if self.link == "log" else level + state
            anomaly = (np.log(y) if self.link == "log" else y) - level
            state = self.ar * anomaly + self.ma * (anomaly - state)
        return values, state

    def fit(self, rng: np.random.Generator, x: Floats, slopes: Floats) -> tuple[garma.Fit, Floats]:
        """The fit to a series with these covariates, and the true correction after its end."""
        baseline = self.intercept + np.r_[np.zeros(BURN_IN), x @ slopes]
        y, state = self.run(rng, baseline, np.zeros(1))
        return garma.Model((1, int(self.ma != 0)), self.link).fit(y[BURN_IN:, 0], x), state


FORECAST = [
    Process(0.3, 10),
    Process(0.6, 5, trend=True),
    Process(0.5, 2, covariates=3),
    Process(0.9, 10),
    Process(0.9, 2),
    Process(0.9, 50, trend=True),
    Process(0.6, 10, ma=0.3),
    Process(0.7, 2, link="identity"),
    Process(0.9, 50, link="identity"),
]
TESTED = [
    (Process(0.5), 60),
    (Process(0.5), 200),
    (Process(0.5, sigma=1), 60),
    (Process(0.5, sigma=1), 200),
]


def forecast_coverage(process: Process, rng: np.random.Generator, **options: bool) -> Floats:
    """The share of true futures within one forecast's interval, at its first and its last step."""
    x = rng.standard_normal((LENGTH + AHEAD, process.covariates))
    x = np.c_[x, np.arange(len(x)) / LENGTH] if process.trend else x
    fit, state = process.fit(rng, x[:LENGTH], slopes := np.full(x.shape[1], 0.3))
    table = fit.forecast(
        AHEAD, x[LENGTH:], level=LEVEL, paths=4000, seed=int(rng.integers(2**31)), **options
    )
    futures = process.run(rng, process.intercept + x[LENGTH:] @ slopes, state.repeat(FUTURES))[0].T
    inside = (table["lower"].to_numpy() <= futures) & (futures <= table["upper"].to_numpy())
    return inside.mean(axis=0)[[0, -1]]


def coverages(repeats: int) -> Iterator[tuple[str, float, float]]:
    """Each design, its nominal level and its mean coverage. Fits without a maximum count too."""
    for seed, process in enumerate(FORECAST):
        rng, count = np.random.default_rng(seed), max(repeats // REPEATS_PER_SERIES, 1)
        with warnings.catch_warnings(action="ignore"):
            first, last = np.mean([forecast_coverage(process, rng) for _ in range(count)], axis=0)
        yield f"GARMA, {process}: 1 step ahead of {LENGTH} values", LEVEL, float(first)
        yield f"GARMA, {process}: {AHEAD} steps ahead of {LENGTH} values", LEVEL, float(last)


def rows(repeats: int) -> Iterator[tuple[str, float, float, float]]:
    """Each design, how often a covariate without an effect is found at 5%, and one with an effect.

    Both are in each fit, and the effect is about 2.5 standard errors. No peer is run.
    """
    for seed, (process, length) in enumerate(TESTED):
        rng = np.random.default_rng(seed)
        slopes = np.array([0, 2.5 * (process.sigma or process.shape**-0.5) / np.sqrt(length)])
        with warnings.catch_warnings(action="ignore"):
            fits = (
                process.fit(rng, rng.standard_normal((length, 2)), slopes)[0]
                for _ in range(repeats)
            )
            size, power = (pd.DataFrame([fit.pvalues[["x1", "x2"]] for fit in fits]) < 0.05).mean()
        yield f"GARMA, {process}, {length} values", size, power, np.nan
