"""Large gamma regressions beside glum, and many small fits beside a loop over SciPy."""

import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy.stats
from glum import GeneralizedLinearRegressor

from benchmarks.timing import Case, measure
from jgamma import glm, mle

# Rows, and the levels of a factor beside 10 numeric covariates.
SIZES = (10**6, 0), (10**5, 50), (10**5, 500), (10**5, 2000)
SERIES, LENGTH = 10**4, 40


def beside_glum_and_scipy() -> Iterator[str]:
    yield "| work | peer | ours, s | peer, s | speed (quartiles) | MB | MB, 10x the size |"
    yield "|---|---|--:|--:|--:|--:|--:|"
    rng = np.random.default_rng(0)
    makers = [partial(_regression, rng, rows, levels) for rows, levels in SIZES]
    makers += [partial(_series, rng, family) for family in ("gamma", "lognormal", "weibull")]
    for make in makers:
        timing = measure(case := make(1))
        low, ratio, high = timing.ratios
        seconds = " | ".join(f"{ns * case.size / 1e9:.3g}" for ns in (timing.ours, timing.peer))
        speed = f"{ratio:.1f}x ({low:.1f} to {high:.1f})"
        memory = " | ".join(f"{_peak(call):,.0f}" for call in (case.ours, make(10).ours))
        yield f"| {case.work} | {case.peer_name} | {seconds} | {speed} | {memory} |"
    yield ""
    yield from _other_families(rng)


def _regression(rng: np.random.Generator, rows: int, levels: int, times: int) -> Case:
    covariates = pd.DataFrame(rng.normal(size=(times * rows, 10))).add_prefix("x")
    log_mean = covariates @ np.linspace(-0.3, 0.3, 10)
    if levels:
        covariates["g"] = pd.Categorical(codes := rng.integers(levels, size=times * rows))
        log_mean += rng.normal(0, 0.3, levels)[codes]
    data = covariates.assign(y=rng.gamma(2, np.exp(log_mean) / 2))

    def ours() -> np.ndarray:
        return glm.Model(mean=" + ".join(covariates)).fit(data, "y").params.to_numpy()[1:-1]

    def peer() -> np.ndarray:
        model = GeneralizedLinearRegressor(family="gamma", alpha=0, drop_first=True, robust=False)
        return model.fit(covariates, data["y"], store_covariance_matrix=True).coef_

    work = f"gamma regression, {rows:,} rows" + (f", {levels:,} levels" if levels else "")
    # glum stops sooner than we do, above all in the coefficient of a rare level.
    return Case(work, "glum", 1, ours, peer, partial(_agree, atol=0.05 if levels else 1e-3))


def _series(rng: np.random.Generator, family: str, times: int) -> Case:
    grid = rng.gamma(rng.uniform(0.5, 8, times * SERIES), 3, (LENGTH, times * SERIES))
    # SciPy has a formula or one equation for the others. It searches for a Weibull, so gets fewer.
    dist, count = {
        "gamma": (scipy.stats.gamma, SERIES),
        "lognormal": (scipy.stats.lognorm, SERIES),
        "weibull": (scipy.stats.weibull_min, SERIES // 20),
    }[family]

    def ours() -> np.ndarray:
        table = mle.fit_each(family, grid)
        return (
            table["shape"]
            if family == "gamma"
            else table["sigma"] ** (1 - 2 * (family == "weibull"))
        )

    def peer() -> list[float]:
        return [dist.fit(x, floc=0)[0] for x in grid.T[:count]]

    work, check = f"`fit_each`, {family}, {SERIES:,} series of {LENGTH}", partial(_agree, rtol=1e-3)
    return Case(work, "a loop over SciPy", SERIES, ours, peer, check, peer_size=count)


def _other_families(rng: np.random.Generator) -> Iterator[str]:
    yield f"| `fit_each`, {SERIES:,} series of {LENGTH} | microseconds a series |"
    yield "|---|--:|"
    size = LENGTH, SERIES
    samples = {
        "poisson": rng.poisson(4, size),
        "negbinom": rng.negative_binomial(2, 0.3, size),
        "beta": rng.beta(2, 3, size),
        "t": rng.standard_t(4, size),
        "gin": 1 / rng.normal(2, 1, size),
        "pearson3": rng.gamma(6, 3, size),
        "prentice": rng.gamma(3, 3, size),
    }
    for family, grid in samples.items():
        with warnings.catch_warnings(action="ignore", category=mle.ConvergenceWarning):
            mle.fit_each(family, grid[:, :10])
            start = time.perf_counter()
            mle.fit_each(family, grid)
        yield f"| {family} | {(time.perf_counter() - start) / SERIES * 1e6:.0f} |"


def _agree(ours: np.ndarray, peer: np.ndarray, **tolerance: float) -> None:
    np.testing.assert_allclose(ours[: len(peer)], peer, **tolerance)


def _peak(call: Callable[[], Any]) -> float:
    """The most megabytes that the call has allocated at once."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6
