"""A large gamma regression beside statsmodels, and many small fits beside a loop over SciPy."""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy.stats
import statsmodels.api as sm

from benchmarks.timing import Case, measure
from jgamma import glm, mle


def beside_statsmodels_and_scipy() -> Iterator[str]:
    yield "| work | peer | ours, s | peer, s | speed (quartiles) | ours, MB | peer, MB |"
    yield "|---|---|--:|--:|--:|--:|--:|"
    rng = np.random.default_rng(0)
    for case in *_regressions(rng), *_series(rng):
        timing = measure(case)
        low, ratio, high = timing.ratios
        seconds = " | ".join(f"{ns * case.size / 1e9:.3g}" for ns in (timing.ours, timing.peer))
        speed = f"{ratio:.1f}x ({low:.1f} to {high:.1f})"
        memory = " | ".join(f"{_peak(call):,.0f}" for call in (case.ours, case.peer))
        yield f"| {case.work} | {case.peer_name} | {seconds} | {speed} | {memory} |"


def _regressions(rng: np.random.Generator) -> Iterator[Case]:
    covariates = pd.DataFrame(rng.normal(size=(10**6, 10))).add_prefix("x")
    data = covariates.assign(y=rng.gamma(2, np.exp(covariates @ np.linspace(-0.3, 0.3, 10)) / 2))
    family = sm.families.Gamma(sm.families.links.Log())

    def ours() -> np.ndarray:
        return glm.Model(mean=" + ".join(covariates)).fit(data, "y").params.to_numpy()[:-1]

    def peer(method: str) -> np.ndarray:
        fit = sm.GLM(data["y"], sm.add_constant(covariates), family).fit(method=method)
        return fit.params.to_numpy()

    work, check = "gamma regression, 1e6 rows, 10 covariates", partial(_agree, atol=1e-6)
    for method in "IRLS", "newton":
        yield Case(work, f"statsmodels, {method}", 1, ours, partial(peer, method), check)


def _series(rng: np.random.Generator) -> Iterator[Case]:
    grid = rng.gamma(rng.uniform(0.5, 8, 10**4), 3, (40, 10**4))

    def shapes(family: str) -> np.ndarray:
        table = mle.fit_each(family, grid)
        return table["shape"] if family == "gamma" else 1 / table["sigma"]

    def loop(law: Any, count: int) -> list[float]:
        return [law.fit(x, floc=0)[0] for x in grid.T[:count]]

    # SciPy solves one equation for a gamma. It searches for a Weibull, and so is given fewer.
    laws = {"gamma": (scipy.stats.gamma, 10**4), "weibull": (scipy.stats.weibull_min, 10**3)}
    for family, (law, count) in laws.items():
        work, check = f"`fit_each`, {family}, 10,000 series of 40", partial(_agree, rtol=1e-3)
        ours, peer = partial(shapes, family), partial(loop, law, count)
        yield Case(work, "a loop over SciPy", 10**4, ours, peer, check, peer_size=count)


def _agree(ours: np.ndarray, peer: np.ndarray, **tolerance: float) -> None:
    np.testing.assert_allclose(ours[: len(peer)], peer, **tolerance)


def _peak(call: Callable[[], Any]) -> float:
    """The most megabytes that the call has allocated at once. Both sides' arrays are NumPy's."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6
