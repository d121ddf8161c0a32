"""Smooths in a gamma regression: their bands, their test, and their error beside mgcv's."""

import shutil
import subprocess
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jgamma import glm

# The covariate's distribution, as a method of a generator, and the log of the mean.
CURVES: dict[str, tuple[str, Any]] = {
    "flat": ("uniform", lambda x: 0 * x),
    "a line": ("uniform", lambda x: x),
    "an exponential": ("uniform", lambda x: np.exp(2 * x) / 6),
    "a sine": ("uniform", lambda x: np.sin(2 * np.pi * x) / 2),
    "three periods of a sine": ("uniform", lambda x: np.sin(6 * np.pi * x) / 2),
    "two bumps": ("uniform", lambda x: 25_000 * x**11 * (1 - x) ** 6 + 1250 * x**3 * (1 - x) ** 10),
    "a parabola, normal x": ("normal", lambda x: x**2 / 5),
    "a sine, exponential x": ("exponential", lambda x: np.sin(x) / 2),
    "a log, log-normal x": ("lognormal", lambda x: 0.4 * np.log(x)),
}
MGCV = """
error <- function(d) {
  mean((predict(mgcv::gam(y ~ s(x), Gamma("log"), d, method = "REML")) - d$truth)^2)
}
data <- read.csv(file("stdin"))
cat(mean(sapply(split(data, data$sample), error)))
"""


def samples(curve: str, n: int, repeats: int) -> pd.DataFrame:
    """Samples of n rows, in which y is a gamma with a shape of 4."""
    rng, (distribution, function) = np.random.default_rng(0), CURVES[curve]
    truth = function(x := getattr(rng, distribution)(size=n * repeats))
    y, sample = rng.gamma(4, np.exp(truth) / 4), np.arange(repeats).repeat(n)
    return pd.DataFrame({"sample": sample, "x": x, "truth": truth, "y": y})


def figures(data: pd.DataFrame) -> tuple[float, float, float]:
    """The share of the rows that the band covers, of tests that reject, and the squared error."""
    found = []
    for _, rows in data.groupby("sample"):
        fit = glm.Model(mean="s(x)").fit(rows, "y")
        estimate, lower, upper = np.log(fit.mean()).to_numpy().T
        covers, error = rows["truth"].between(lower, upper), (estimate - rows["truth"]) ** 2
        found.append([covers.mean(), fit.anova().loc["s(x)", "pvalue"] < 0.05, error.mean()])
    return tuple(np.mean(found, axis=0))


def error_of_mgcv(data: pd.DataFrame) -> float:
    """Its mean squared error with its defaults and REML, or NaN without R."""
    if shutil.which("Rscript") is None:
        return np.nan
    command = ["Rscript", "-e", MGCV]
    return float(subprocess.check_output(command, input=data.to_csv(), text=True))


def rows(repeats: int) -> Iterator[tuple[str, float, float, float]]:
    """For each curve: the coverage, the rate of rejection, and the RMS error over mgcv's."""
    for curve in CURVES:
        for n in 100, 1000:
            data = samples(curve, n, repeats if curve == "flat" else repeats // 5)
            covers, rejects, error = figures(data)
            yield f"{curve}, {n:,} rows", covers, rejects, (error / error_of_mgcv(data)) ** 0.5
