"""A likelihood with its gradient, beside the textbook formula in `jax.numpy`."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.stats
from jax import Array
from jax.scipy.special import gammaincc, gammaln

from benchmarks.timing import Case, measure
from jgamma import garma, stats

POWERS = (3, 4, 5, 6)
# A short call is repeated until it has covered this many rows, so that the clock can time it.
ROWS_A_ROUND = 30_000
AMOUNTS = scipy.stats.gamma(2.5, scale=0.8)


def gamma(x: Array, shape: Array, rate: Array) -> Array:
    return shape * jnp.log(rate) - gammaln(shape) + (shape - 1) * jnp.log(x) - rate * x


def meangamma(x: Array, shape: Array, mean: Array) -> Array:
    return gamma(x, shape, shape / mean)


def gengamma(x: Array, scale: Array, power: Array, shape: Array) -> Array:
    z = jnp.log(x / scale)
    constant = jnp.log(jnp.abs(power) / scale) - gammaln(shape)
    return constant + (power * shape - 1) * z - jnp.exp(power * z)


def prentice(x: Array, mu: Array, sigma: Array, q: Array) -> Array:
    shape, log_x = 1 / (q * q), jnp.log(x)
    u = q * (log_x - mu) / sigma
    constant = jnp.log(jnp.abs(q) / sigma) + shape * jnp.log(shape) - gammaln(shape)
    return constant - log_x + shape * (u - jnp.exp(u))


def gamma_logsf(x: Array, shape: Array, rate: Array) -> Array:
    return jnp.log(gammaincc(shape, rate * x))


def prentice_logsf(x: Array, mu: Array, sigma: Array, q: Array) -> Array:
    """For q > 0."""
    return gamma_logsf(jnp.exp(q * (jnp.log(x) - mu) / sigma), 1 / (q * q), 1 / (q * q))


def garma_by_scan(y: Array, baseline: Array, ar: Array, ma: Array, shape: Array) -> Array:
    """GARMA(1, 1) with the log link."""

    def step(correction: Array, anomaly: Array) -> tuple[Array, Array]:
        return ar * anomaly + ma * (anomaly - correction), correction

    corrections = jax.lax.scan(step, jnp.zeros_like(ar), jnp.log(y) - baseline)[1]
    return meangamma(y, shape, jnp.exp(baseline + corrections))


# The textbook's formula, the parameters, and which of them is the location.
FAMILIES = {
    "gamma": (gamma, (2.5, 1.3), 1),
    "meangamma": (meangamma, (2.5, 1.9), 1),
    "gengamma": (gengamma, (1.2, 1.4, 2.0), 0),
    "prentice": (prentice, (0.4, 0.6, 0.7), 0),
}


def censored(logpdf: Callable[..., Array], logsf: Callable[..., Array]) -> Callable[..., Array]:
    """With every third row censored."""
    return lambda x, *p: jnp.where(jnp.arange(x.size) % 3 > 0, logpdf(x, *p), logsf(x, *p))


def speeds(
    ours: Callable[..., Array],
    textbook: Callable[..., Array],
    params: tuple[float, ...],
    each_row: int | None,
    dtype: str,
    draw: Callable[..., np.ndarray] = AMOUNTS.rvs,
    tolerance: float = 0,
) -> Iterator[float]:
    """Our speed over the textbook's at each size. The parameter `each_row` has a value for each."""
    for rows in (10**power for power in POWERS):
        rng = np.random.default_rng(0)
        x, given = jnp.asarray(draw(rows, rng), dtype), list(params)
        if each_row is not None:
            given[each_row] *= rng.lognormal(0, 0.2, rows)
        given = [jnp.asarray(value, dtype) for value in given]
        yield summed_speed(ours, textbook, x, given, rows, tolerance)


def summed_speed(
    ours: Callable[..., Array],
    textbook: Callable[..., Array],
    data: Any,
    params: list[Array],
    rows: int,
    tolerance: float = 0,
) -> float:
    """Our speed over the textbook's, for the sum of `terms(data, *params)` and its gradient."""

    def repeated(terms: Callable[..., Array]) -> Callable[[], Any]:
        call = jax.jit(jax.value_and_grad(lambda params, data: terms(data, *params).sum()))
        count = max(1, ROWS_A_ROUND // rows)
        return lambda: [jax.block_until_ready(call(params, data)) for _ in range(count)][-1]

    check = partial(_agree, max(tolerance, 1e4 * np.finfo(params[0].dtype).eps), rows)
    return measure(Case("", "", rows, repeated(ours), repeated(textbook), check)).ratios[1]


def beside_the_textbook() -> Iterator[str]:
    def line(work: str, kind: str, dtype: str, *pair: Any) -> str:
        cells = " | ".join(f"{speed:.2f}" for speed in speeds(*pair, dtype))
        return f"| {work} | {kind} | {dtype} | {cells} |"

    yield "| likelihood | parameters | type | " + " | ".join(f"1e{p}" for p in POWERS) + " |"
    yield "|---|---|---|" + "--:|" * len(POWERS)
    for dtype, by_row, name in itertools.product(["float64", "float32"], [False, True], FAMILIES):
        textbook, params, location = FAMILIES[name]
        kind, each_row = ("a location each", location) if by_row else ("scalar", None)
        yield line(name, kind, dtype, getattr(stats, name).logpdf, textbook, params, each_row)
    for name, logsf in {"gamma": gamma_logsf, "prentice": prentice_logsf}.items():
        family, (logpdf, *arguments) = getattr(stats, name), FAMILIES[name]
        pair = censored(family.logpdf, family.logsf), censored(logpdf, logsf)
        yield line(f"censored {name}", "a location each", "float64", *pair, *arguments)
    ours = partial(garma.log_likelihood, link="log")
    yield line("GARMA(1, 1)", "scalar", "float64", ours, garma_by_scan, (0.6, 0.5, 0.2, 2.5), None)


def _agree(error: float, rows: int, ours: Any, textbook: Any) -> None:
    """A sum of derivatives may nearly cancel, so it is held to the size of its terms."""
    for got, expected in zip(*map(jax.tree.leaves, (ours, textbook)), strict=True):
        np.testing.assert_allclose(got, expected, rtol=error, atol=error * rows / got.size)
