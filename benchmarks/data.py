"""Simulated data that several benchmarks share."""

import numpy as np
import pandas as pd

FORMULA = "a + b + c + d + e"


def cohort(rng: np.random.Generator, size: int) -> pd.DataFrame:
    """Five covariates, sigma = q = 0.5, and about a third censored."""
    data = pd.DataFrame(rng.normal(size=(size, 5)), columns=list("abcde"))
    time = np.exp(data @ np.linspace(-0.3, 0.3, 5)) * rng.gamma(4, 1 / 4, size)
    follow = rng.exponential(2.5, size)
    return data.assign(time=np.minimum(time, follow), event=time <= follow)


def losses(
    rng: np.random.Generator, mean: np.ndarray, dispersion: float, power: float
) -> np.ndarray:
    """Tweedie outcomes, as Poisson sums of gammas."""
    claims = rng.poisson(mean ** (2 - power) / (dispersion * (2 - power)))
    return rng.gamma(
        claims * (2 - power) / (power - 1), dispersion * (power - 1) * mean ** (power - 1)
    )
