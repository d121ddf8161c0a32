"""The GARMA recursion beside a loop compiled by numba, and what its gradient costs."""

from collections.abc import Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numba
import numpy as np

from benchmarks.timing import Case, agree
from jgamma import garma


@numba.njit
def looped_mean(y: np.ndarray, baseline: np.ndarray, ar: np.ndarray, ma: np.ndarray) -> np.ndarray:
    """With the identity link."""
    mean = np.empty_like(y)
    for t in range(len(y)):
        total = baseline[t]
        for j in range(min(t, len(ar))):
            total += ar[j] * (y[t - j - 1] - baseline[t - j - 1])
        for j in range(min(t, len(ma))):
            total += ma[j] * (y[t - j - 1] - mean[t - j - 1])
        mean[t] = total
    return mean


def series(rng: np.random.Generator) -> Iterator[tuple[str, tuple[np.ndarray, ...]]]:
    """A name, and y, the baseline, ar and ma."""
    for power in 4, 6:
        for order in 1, 3:
            size, lags = 10**power, np.arange(1, order + 1)
            data = rng.gamma(200, 0.05, size), rng.uniform(9, 11, size), 0.5**lags, 0.3**lags
            yield f"GARMA({order}, {order}), 1e{power} steps", data


def recursions(rng: np.random.Generator) -> Iterator[Case]:
    with_gradient = jax.jit(jax.value_and_grad(garma.log_likelihood, argnums=(1, 2, 3, 4)))
    for work, data in series(rng):
        arrays, size = [jnp.asarray(part) for part in data], data[0].size
        ours, peer = partial(garma.conditional_mean, *arrays), partial(looped_mean, *data)
        yield Case(f"{work}, recursion", "numba", size, ours, peer, agree)
        yield Case(
            f"{work}, likelihood with its gradient",
            "our likelihood alone",
            size,
            partial(with_gradient, *arrays, 20.0),
            partial(garma.log_likelihood, *arrays, 20.0),
            lambda ours, peer: agree(ours[0], peer),
        )
