"""Random effects and frailty, with few groups, and with effects that need not be normal."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from jgamma import glm, survival


class Design(NamedTuple):
    """`between` differs only between the groups, and `within` only within them."""

    family: str
    groups: int
    rows: int | tuple[int, int]  # of a group, or their range
    sd: float
    outcome: str
    term: str = "(1 | g)"
    effects: str = "normal"

    def __str__(self) -> str:
        rows = self.rows if isinstance(self.rows, int) else "{} to {}".format(*self.rows)
        term = self.term.replace("|", r"\|")
        return (
            f"{self.family}, {term}: {self.groups} groups of {rows} {self.outcome} rows, "
            f"{self.effects} effects with sd {self.sd:g}"
        )


OUTCOMES: dict[str, Any] = {
    "gamma": lambda rng, eta: rng.gamma(4, np.exp(eta) / 4),
    "log-normal": lambda rng, eta: rng.lognormal(eta, 0.7),
    "Poisson": lambda rng, eta: rng.poisson(np.exp(eta)),
    "negative binomial": lambda rng, eta: rng.poisson(rng.gamma(2, np.exp(1 + eta) / 2)),
    "censored": lambda rng, eta: np.exp(eta) * rng.exponential(size=len(eta)) ** 0.7,
}
EFFECTS: dict[str, Any] = {
    "normal": lambda rng, count: rng.normal(size=count),
    "skewed": lambda rng, count: (rng.gamma(2, size=count) - 2) / 2**0.5,
}
DESIGNS = [
    Design("gamma", 10, 8, 0.5, "gamma"),
    Design("gamma", 10, 8, 0.15, "gamma"),
    Design("gamma", 10, 8, 0, "gamma"),
    Design("gamma", 10, (2, 40), 0.3, "gamma"),
    Design("gamma", 10, 8, 0.5, "log-normal", effects="skewed"),
    Design("gamma", 40, 2, 0.5, "gamma"),
    Design("gamma", 10, 10, 0.3, "gamma", "(1 + within | g)"),
    Design("gamma", 10, 12, 0.3, "gamma", "(1 | g/h)"),
    Design("gamma", 10, 12, 0.3, "gamma", "(1 | g) + (1 | h)"),
    Design("poisson", 10, 8, 0.5, "Poisson"),
    Design("poisson", 20, 10, 0.5, "negative binomial"),
    Design("negbinom", 10, 10, 0.5, "negative binomial"),
    Design("weibull", 10, 15, 0.5, "censored"),
    Design("weibull", 10, 15, 0.5, "censored", "frailty"),
    Design("weibull", 40, 2, 0.5, "censored", "frailty"),
]


def table(rng: Generator, design: Design) -> pd.DataFrame:
    """Rows in which neither covariate has an effect on average."""
    low, high = (design.rows,) * 2 if isinstance(design.rows, int) else design.rows
    g = np.arange(design.groups).repeat(np.geomspace(low, high, design.groups).round().astype(int))
    data = pd.DataFrame({"g": g, "between": g % 2, "within": rng.normal(size=len(g))})
    data["h"] = data.groupby("g").cumcount() % (3 if "/" in design.term else 12)

    def effects(codes: Any) -> Any:
        return design.sd * EFFECTS[design.effects](rng, codes.max() + 1)[codes]

    eta = effects(g) + (effects(g) * data["within"] if "within" in design.term else 0)
    if "h" in design.term.replace("within", ""):
        eta += effects(data["h"] + (3 * g if "/" in design.term else 0))
    data["y"], data["seen"] = OUTCOMES[design.outcome](rng, np.asarray(eta)), True
    if design.outcome == "censored":
        ends = rng.uniform(0, 4, len(g))
        data["y"], data["seen"] = np.minimum(data["y"], ends), data["y"] < ends
    return data


def fit(design: Design, data: pd.DataFrame) -> Any:
    if design.term == "frailty":
        return survival.Model(design.family, "between + within", frailty="g").fit(data, "y", "seen")
    formula = f"between + within + {design.term}"
    if design.outcome == "censored":
        return survival.Model(design.family, formula).fit(data, "y", "seen")
    return glm.Model(design.family, formula).fit(data, "y")


def rates(design: Design, repeats: int) -> list[float]:
    """How often each true null is rejected at 5%, the sd's interval holds it, and a fit fails."""
    rng, found = np.random.default_rng(0), []
    for _ in range(repeats):
        fitted = fit(design, table(rng, design))
        lower, upper = fitted.confint().reindex(["sd(g)"]).iloc[0]
        covers = np.nan if np.isnan(lower) else lower <= design.sd <= upper
        found.append(
            [*(fitted.pvalues[["between", "within"]] < 0.05), covers, not fitted.converged]
        )
    return list(pd.DataFrame(found, dtype=float).mean())


def rows(repeats: int) -> Iterator[tuple[Any, ...]]:
    """Each design's `rates`."""
    for design in DESIGNS:
        yield str(design), *rates(design, repeats)
