"""Regressions with a log link, in which our families take the linear predictor as it is."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from benchmarks.likelihoods import POWERS, meangamma, summed_speed
from benchmarks.sampling import nuts_case
from benchmarks.timing import Case
from jgamma import distributions, stats

SLOPES = np.array([0.3, -0.2, 0.1, 0, 0.2])
# Each takes the outcome, the linear predictor and the shape: ours, and then the textbook's.
TERMS: dict[str, tuple[Callable[..., Array], ...]] = {
    "gamma": (
        lambda y, eta, shape: stats.meangamma.logpdf(y, shape, log_mu=eta),
        lambda y, eta, shape: meangamma(y, shape, jnp.exp(eta)),
    ),
    "Poisson": (
        lambda y, eta, _: stats.poisson.logpmf(y, log_rate=eta),
        lambda y, eta, _: y * eta - jnp.exp(eta) - jax.scipy.special.gammaln(y + 1),
    ),
}


def simulate(family: str, rows: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, len(SLOPES)))
    mean = np.exp(0.5 + x @ SLOPES)
    return x, rng.gamma(3, mean / 3) if family == "gamma" else rng.poisson(mean)


def gradients() -> Iterator[str]:
    def speed(family: str, dtype: str, rows: int) -> float:
        def of_coefficients(terms: Callable[..., Array]) -> Callable[..., Array]:
            return lambda data, level, slopes, shape: terms(
                data[1], level + data[0] @ slopes, shape
            )

        as_arrays = partial(jax.tree.map, partial(jnp.asarray, dtype=dtype))
        data, params = as_arrays((simulate(family, rows), [0.4, SLOPES, 2.5]))
        return summed_speed(*map(of_coefficients, TERMS[family]), data, params, rows)

    yield "| regression on 5 covariates | type | " + " | ".join(f"1e{p}" for p in POWERS) + " |"
    yield "|---|---|" + "--:|" * len(POWERS)
    for family in TERMS:
        for dtype in "float64", "float32":
            cells = " | ".join(f"{speed(family, dtype, 10**power):.2f}" for power in POWERS)
            yield f"| {family} | {dtype} | {cells} |"


def effective_draws(_: np.random.Generator) -> Iterator[Case]:
    def model(law: Callable[[Array, Array], Any], x: Array, y: Array) -> None:
        level = numpyro.sample("level", dist.Normal(0, 5))
        slopes = numpyro.sample("slopes", dist.Normal(0, 1).expand(SLOPES.shape))
        shape = numpyro.sample("shape", dist.LogNormal(0, 1))
        numpyro.sample("y", law(shape, level + x @ slopes), obs=y)

    ours = partial(model, lambda shape, eta: distributions.MeanGamma(shape, log_mu=eta))
    peer = partial(model, lambda shape, eta: dist.Gamma(shape, shape / jnp.exp(eta)))
    for power in 3, 4:
        work = f"NUTS, gamma regression on 1e{power} rows, an effective draw"
        yield nuts_case(work, ours, peer, *simulate("gamma", 10**power))
