"""Timing one of our functions beside its peer."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.stats

ROUNDS = 41
# A slow peer gets fewer rounds, but at least three.
SECONDS_A_CASE = 3

agree = partial(np.testing.assert_allclose, rtol=1e-9, atol=1e-12)


def same_law(ours: np.ndarray, peer: np.ndarray) -> None:
    assert scipy.stats.ks_2samp(ours, peer).pvalue > 1e-4


class Case(NamedTuple):
    """Two calls that do the same work, and a check that raises if their results differ."""

    work: str
    peer_name: str
    size: int | Callable[[Any], float]  # the elements, or how to count them in a result
    ours: Callable[[], Any]
    peer: Callable[[], Any]
    check: Callable[[Any, Any], None]
    group: str | None = None  # cases whose ratios are also reported as a geometric mean
    peer_size: int | None = None  # if the peer is too slow to do as many elements
    elementwise: bool = False


class Timing(NamedTuple):
    """Median nanoseconds an element, the quartiles of peer/ours, and our first call in seconds."""

    ours: float
    peer: float
    ratios: np.ndarray
    first_call: float
    exp: float | None  # the same for a compiled exp of as many elements: the limit


def measure(case: Case) -> Timing:
    (first_call, result), (_, expected) = _timed(case.ours), _timed(case.peer)
    case.check(result, expected)
    if callable(case.size):
        sizes = [case.size(result), case.size(expected)]
    else:
        sizes = [case.size, case.peer_size or case.size]
    rounds: list[tuple[float, float]] = []
    # Interleaved, so that a change in the machine's load reaches both sides alike.
    while len(rounds) < 3 or (len(rounds) < ROUNDS and np.sum(rounds) < SECONDS_A_CASE):
        rounds.append((_timed(case.ours)[0], _timed(case.peer)[0]))
    ours, peer = (np.array(rounds) * 1e9 / sizes).T
    ratios = np.percentile(peer / ours, [25, 50, 75])
    exp = _exp_time(sizes[0]) if case.elementwise else None
    return Timing(np.median(ours), np.median(peer), ratios, first_call, exp)


def _exp_time(size: int) -> float:
    call = partial(jax.jit(jax.numpy.exp), jax.numpy.linspace(0, 1, size))
    return np.median([_timed(call)[0] for _ in range(ROUNDS)]) * 1e9 / size


def _timed(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = jax.block_until_ready(call())
    return time.perf_counter() - start, result
