"""A GARMA's forecasts and its tests of covariates, on series that are simulated here in NumPy."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.signal
from numpy.typing import NDArray

from jgamma import garma

Floats = NDArray[np.float64]

LEVEL, LENGTH, AHEAD = 0.9, 60, 12
# A series has run for so long before it is first observed, and so does not start on its baseline.
BURN_IN = 100
# Each forecast is scored against so many true futures, and so fewer series than repeats will do.
FUTURES, REPEATS_PER_SERIES = 1000, 8
# The autocorrelation of a persistent covariate, such as a month's temperature.
PERSISTENCE = 0.8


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


def fits_to_test(process: Process, length: int, repeats: int) -> Iterator[garma.Fit]:
    """Fits with two independent covariates and two persistent ones.

    The first of each pair has no effect, and the second one of about 2.5 standard errors.
    """
    rng = np.random.default_rng([length, int(10 * process.sigma)])
    effect = 2.5 * (process.sigma or process.shape**-0.5) / np.sqrt(length)
    for _ in range(repeats):
        x = rng.standard_normal((length, 4))
        x[:, 2:] = scipy.signal.lfilter([1], [1, -PERSISTENCE], x[:, 2:], axis=0)
        yield process.fit(rng, x, np.array([0, effect, 0, effect]))[0]


def rows(repeats: int) -> Iterator[tuple[str, float, float, float]]:
    """Each design, and how often a covariate is found at 5%, without an effect and with one.

    A fit takes several starts, so there are half as many as repeats. No peer's test is run.
    """
    for process, length in TESTED:
        with warnings.catch_warnings(action="ignore"):
            fits = fits_to_test(process, length, max(repeats // 2, 1))
            pvalues = [fit.pvalues.iloc[1:5] for fit in fits]
        rates = (np.array(pvalues) < 0.05).mean(axis=0).reshape(2, 2)
        for kind, (size, power) in zip(("an independent", "a persistent"), rates, strict=True):
            yield f"GARMA, {process}, {length} values, {kind} covariate", size, power, np.nan
