"""How often 95% intervals cover the parameters of simulated series.

    python tools/coverage_study.py [words that select rows]

It takes about half an hour, and prints a Markdown table.
"""

import sys
import warnings
from collections.abc import Callable, Iterator

import jax
import numpy as np
import pandas as pd

from jgamma import datasets, dkr, garma, mle

# A name, the number of seeds, the true parameters, and the fit to the series of a seed.
Study = tuple[str, int, dict[str, float], Callable[[int], mle.Fit]]


def garma_studies() -> Iterator[Study]:
    season = np.sin(np.arange(1000) / 20)

    def study(name: str, link: str, intercept: float) -> Study:
        truth = {"intercept": intercept, "x1": 0.3, "ar1": 0.5, "ma1": 0.2, "shape": 30}

        def fit(seed: int) -> mle.Fit:
            baseline = intercept + 0.3 * season
            y = np.array(garma.simulate(jax.random.key(seed), baseline, 0.5, 0.2, 30, link))
            return garma.Model((1, 1), link).fit(y, season)

        return f"GARMA(1, 1), {name}", 400, truth, fit

    yield study("log link", "log", 1)
    yield study("identity link", "identity", 3)
    yield study("inverse link", "inverse", 3)


def dkr_studies() -> Iterator[Study]:
    fulda = datasets.fulda()
    x, z = fulda["precip_mm"].to_numpy(), fulda["temp_c"].to_numpy()
    dynamics = {"ar1": 0.6, "ma1": 0.2, "shape": 100}

    def window(number: int, **values: float) -> dict[str, float]:
        return {
            f"window{number}.{key}".replace("slope", "slope[z1]"): v for key, v in values.items()
        }

    classic = window(1, intercept=0.15, slope=-0.004, delta=3, sigma=1)
    classic |= window(2, intercept=0.4, slope=-0.01, delta=1.2, sigma=25) | dynamics
    catchment = window(1, intercept=-0.5, slope=-0.02, wetness_power=2, delta=4, sigma=0.7)
    catchment |= window(2, intercept=-0.3, slope=-0.04, wetness_power=1, delta=1.2, sigma=20)
    catchment |= {"base_flow": 0.1, "memory[z1]": 20, "capacity": 150, "drying_intercept": -5}
    catchment |= {"drying_slope[z1]": 0.1, "link_scale": 1} | dynamics

    bounded = catchment | {"window1.store_logit": 1, "window2.store_logit": -1, "ceiling": 1.3}
    bounded |= {
        "window1.intercept": 0.8,
        "window1.wetness_power": 0.6,
        "window2.wetness_power": 0.3,
    }
    bounded |= {"evaporation": 1.5, "drying_intercept": -0.2, "drying_slope[z1]": 0.2}
    bounded |= {"interception": 0.5, "percolation": 0.01, "store_capacity": 25}

    def study(name: str, model: dkr.Model, truth: dict[str, float], method: str) -> Study:
        def fit(seed: int) -> mle.Fit:
            y = model.simulate(jax.random.key(seed), pd.Series(truth), x, z)
            return model.fit(y, x, z, method=method)

        return f"{name}, {method}", 200 if "classic" in name else 50, truth, fit

    for method in ("joint", "two-stage"):
        yield study("classic DKR", dkr.Model.classic(2, (1, 1), warmup=100), classic, method)
        yield study("bounded DKR", dkr.Model(snow=False), bounded, method)


def main(words: list[str]) -> None:
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", mle.ConvergenceWarning)  # they are counted, as misses
    print("| model | series | converged | coverage | least covered |\n|---|--:|--:|--:|---|")
    for name, seeds, truth, fit in (*garma_studies(), *dkr_studies()):
        if all(word in name for word in words):
            fits = [fit(seed) for seed in range(seeds)]
            true = pd.Series(truth).drop(list(fits[0].fixed))
            intervals = [each.confint().loc[true.index] for each in fits]
            rates = pd.DataFrame([true.between(i["lower"], i["upper"]) for i in intervals]).mean()
            print(
                f"| {name} | {seeds} | {sum(each.converged for each in fits)} "
                f"| {rates.mean():.1%} | `{rates.idxmin()}`, {rates.min():.0%} |",
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1:])
