"""Time the pure functions on JAX's default device, beside `jax.scipy` and NumPyro.

The arguments are the sizes, as powers of ten. A cell has our nanoseconds an element, and in
brackets the peer's time over ours.
"""

import statistics
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import gammaincc
from jax.scipy.stats import gamma as jax_gamma

from jgamma import distributions, garma, special, stats

# A call that would take longer than this, to judge by the size before, is left out.
MOST_SECONDS = 1.5
ROUNDS = 5
SHAPE = 2.2


class Work(NamedTuple):
    """Two functions of an array of positive numbers and a shape."""

    name: str
    ours: Callable[[Array, Array], Any]
    peer_name: str = ""
    peer: Callable[[Array, Array], Any] | None = None
    is_random: bool = False


def with_gradient(terms: Callable[[Array, Array], Array]) -> Callable[[Array, Array], Any]:
    return jax.value_and_grad(lambda x, shape: terms(x, shape).mean(), 1)


def draws(sample: Callable[..., Array], x: Array, shape: Array) -> Array:
    return sample(jax.random.key(0), shape, x.shape)


def recursion_by_scan(y: Array, baseline: Array) -> Array:
    def step(correction: Array, anomaly: Array) -> tuple[Array, Array]:
        return 0.5 * anomaly + 0.2 * (anomaly - correction), correction

    return baseline + jax.lax.scan(step, jnp.zeros_like(baseline), y - baseline)[1]


WORK = [
    Work(
        "gamma likelihood and gradient",
        with_gradient(stats.gamma.logpdf),
        "`jax.scipy`",
        with_gradient(jax_gamma.logpdf),
    ),
    Work(
        "the same with a log link",
        with_gradient(lambda x, a: distributions.MeanGamma(a, log_mu=a / x - 1).log_prob(x)),
        "NumPyro",
        with_gradient(lambda x, a: dist.Gamma(a, a / jnp.exp(a / x - 1)).log_prob(x)),
    ),
    Work(
        "upper tail",
        lambda x, a: special.gammaincc(a, x),
        "`jax.scipy`",
        lambda x, a: gammaincc(a, x),
    ),
    Work(
        "its log and shape gradient",
        with_gradient(stats.gamma.logsf),
        "`jax.scipy`",
        with_gradient(lambda x, a: jnp.log(gammaincc(a, x))),
    ),
    Work("quantiles", lambda x, a: stats.gamma.ppf(x / (1 + x), a)),
    Work(
        "draws",
        partial(draws, lambda key, a, size: stats.gamma.sample(key, a, size=size)),
        "NumPyro",
        partial(draws, lambda key, a, size: dist.Gamma(a).sample(key, size)),
        is_random=True,
    ),
    Work(
        "GARMA(1, 1) recursion",
        lambda y, baseline: garma.conditional_mean(y, baseline, 0.5, 0.2),
        "a plain `scan`",
        recursion_by_scan,
    ),
]


def timings(
    function: Callable[..., Any], dtype: str, sizes: list[int]
) -> Iterator[tuple[float, Any]]:
    """At each size while time and memory last: seconds an element, and the results' means."""
    call, shape, seconds = jax.jit(function), jnp.asarray(SHAPE, dtype), 0.0
    for size in sizes:
        if seconds * size > MOST_SECONDS:
            return
        try:
            x = jnp.tile(np.random.default_rng(0).uniform(0.5, 6, 1000).astype(dtype), size // 1000)
            means = [float(result.mean()) for result in jax.tree.leaves(call(x, shape))]
            rounds: list[float] = []
            while len(rounds) < ROUNDS and sum(rounds) < MOST_SECONDS:
                start = time.perf_counter()
                jax.block_until_ready(call(x, shape))
                rounds.append(time.perf_counter() - start)
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" not in str(error):
                raise
            return
        seconds = statistics.median(rounds) / size
        yield seconds, means


def cells(work: Work, dtype: str, sizes: list[int]) -> list[str]:
    ours = list(timings(work.ours, dtype, sizes))
    texts = [f"{seconds * 1e9:.3g}" for seconds, _ in ours]
    peers = timings(work.peer, dtype, sizes) if work.peer else ()
    for i, ((seconds, means), (peer, expected)) in enumerate(zip(ours, peers, strict=False)):
        tolerance = 6 / sizes[i] ** 0.5 if work.is_random else np.finfo(dtype).eps ** 0.5
        np.testing.assert_allclose(means, expected, rtol=tolerance, err_msg=work.name)
        texts[i] += f" ({peer / seconds:.2g})"
    return texts + [""] * (len(sizes) - len(texts))


def main(powers: list[int]) -> None:
    jax.config.update("jax_enable_x64", True)
    device = jax.devices()[0]
    powers = powers or ([4, 6] if device.platform == "cpu" else [4, 6, 8])
    print(f"{device.device_kind}, JAX {jax.__version__}: ns an element (speed over the peer)\n")
    print("| work | peer | type | " + " | ".join(f"1e{power}" for power in powers) + " |")
    print("|---|---|---|" + "--:|" * len(powers))
    for work in WORK:
        for dtype in "float32", "float64":
            row = cells(work, dtype, [10**power for power in powers])
            print("| " + " | ".join([work.name, work.peer_name, dtype, *row]) + " |", flush=True)


if __name__ == "__main__":
    main([int(power) for power in sys.argv[1:]])
