"""How often `abtest.compare`, with its defaults, finds a sure winner between two arms.

A winner is sure if its chance of being best passes 0.975, which is a two-sided test at 5%. For
power, the effect is in each arm in turn: with skewed rows and unequal arms, Welch's test is too
ready in one direction and too slow in the other.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.stats
from numpy.typing import NDArray

from jgamma import abtest

Floats = NDArray[np.float64]
Columns = dict[str, Floats]
Generator = np.random.Generator


def welch(data: Columns) -> float:
    values = data["events" if "events" in data else "exposure"]
    first, second = (values[data["arm"] == arm] for arm in (0, 1))
    return float(scipy.stats.ttest_ind(first, second, equal_var=False).pvalue)


def quasi_poisson(data: Columns) -> float:
    """The t test of R's ``glm(events ~ arm + offset(log(exposure)), quasipoisson)``."""
    arm, events, exposure = data["arm"].astype(int), data["events"], data["exposure"]
    totals, df = np.bincount(arm, events), len(arm) - 2
    rates = totals / np.bincount(arm, exposure)
    means = rates[arm] * exposure
    variance = np.sum((events - means) ** 2 / means) / df * np.sum(1 / totals)
    return float(2 * scipy.stats.t.sf(abs(np.log(rates[1] / rates[0])) / np.sqrt(variance), df))


def log_rank(data: Columns) -> float:
    first, second = (
        scipy.stats.CensoredData.right_censored(data["exposure"][own], data["events"][own] == 0)
        for own in (data["arm"] == 0, data["arm"] == 1)
    )
    return float(scipy.stats.logrank(first, second).pvalue)


class Design(NamedTuple):
    """`draw` takes each row's multiple of the mean, which is 1 or `effect`."""

    name: str
    sizes: tuple[int, int]
    effect: float
    draw: Callable[[Generator, Floats], Columns]
    peer: Callable[[Columns], float] = welch


def keen_users(rng: Generator, mean: Floats) -> Columns:
    return {"events": rng.poisson(rng.gamma(0.3, 5 * mean / 0.3)).astype(float)}


def cents(rng: Generator, mean: Floats) -> Columns:
    return {"events": np.round(rng.gamma(2, 2000 * mean) * (rng.random(len(mean)) < 0.2))}


def lognormal(column: str, sigma: float) -> Callable[[Generator, Floats], Columns]:
    return lambda rng, mean: {column: rng.lognormal(np.log(mean), sigma)}


def days(variation: float) -> Callable[[Generator, Floats], Columns]:
    def draw(rng: Generator, mean: Floats) -> Columns:
        visits = rng.integers(500, 1500, len(mean)).astype(float)
        rate = 0.03 * mean * rng.lognormal(0, variation, len(mean))
        return {"events": rng.poisson(rate * visits).astype(float), "exposure": visits}

    return draw


def churn(shape: float) -> Callable[[Generator, Floats], Columns]:
    def draw(rng: Generator, mean: Floats) -> Columns:
        waits, end = 30 * mean * rng.weibull(shape, len(mean)), np.repeat([60, 14], len(mean) // 2)
        return {"events": (waits <= end).astype(float), "exposure": np.minimum(waits, end)}

    return draw


DESIGNS = [
    Design("Poisson counts, 10 days in each arm", (10, 10), 1.2, days(0), quasi_poisson),
    Design(
        "a rate that varies by day, 14 days in each arm", (14, 14), 1.35, days(0.3), quasi_poisson
    ),
    Design("counts by user, 500 in each arm", (500, 500), 1.35, keen_users),
    Design("counts by user, 15 in each arm", (15, 15), 5, keen_users),
    Design("revenue in cents, 500 users in each arm", (500, 500), 1.5, cents),
    Design("revenue in cents, 100 users against 900", (100, 900), 2, cents),
    Design(
        "log-normal amounts with sigma 2, 300 in each arm", (300, 300), 2.5, lognormal("events", 2)
    ),
    Design(
        "log-normal amounts with sigma 1, 10 in each arm", (10, 10), 3.5, lognormal("events", 1)
    ),
    Design(
        "log-normal waits with sigma 1.5, 30 in each arm", (30, 30), 3, lognormal("exposure", 1.5)
    ),
    Design(
        "churn at a constant hazard, followed 60 days against 14",
        (200, 200),
        1.4,
        churn(1),
        log_rank,
    ),
    Design("the same at a falling hazard, which is refused", (200, 200), 2, churn(0.5), log_rank),
]


def has_a_sure_winner(data: Columns) -> bool:
    """A refusal, which sends the user to `jgamma.survival`, is no winner."""
    events, exposure = (name if name in data else None for name in ("events", "exposure"))
    try:
        report = abtest.compare(data, "arm", events, exposure)
    except ValueError as error:
        if "jgamma.survival" not in str(error):
            raise
        return False
    return bool(report.table["prob_best"].max() > 0.975)


def rows(repeats: int) -> Iterator[tuple[str, float, float, float]]:
    """Each design, its share of sure winners between equal arms, its power, and the peer's."""
    for design in DESIGNS:
        rng, arm = np.random.default_rng(0), np.repeat([0, 1], design.sizes)
        outcomes = []
        for repeat in range(repeats):
            equal, unequal = (
                design.draw(rng, np.where(arm == repeat % 2, effect, 1.0)) | {"arm": arm}
                for effect in (1, design.effect)
            )
            found = has_a_sure_winner(equal), has_a_sure_winner(unequal)
            outcomes.append([*found, design.peer(unequal) < 0.05])
        size, power, peer = np.mean(outcomes, axis=0).tolist()
        yield design.name, size, power, peer
