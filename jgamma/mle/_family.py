"""What `fit` knows of a family, and the likelihood that serves any of them."""

from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma import stats
from jgamma._compile import padded
from jgamma._data import Support, Times
from jgamma._inference import (
    Fixed,
    Likelihood,
    LinearTransform,
    Problem,
    Transform,
    pytree,
    search,
    static,
)
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Optimizer, Optimum


class Family(NamedTuple):
    """A module of `stats`, as `fit` sees it."""

    module: ModuleType
    names: tuple[str, ...]
    positive: tuple[str, ...]
    # From the family, the sample, the fixed parameters, and any estimates to start near.
    build: Callable[["Family", Times, Fixed, Mapping[str, float]], Problem]
    support: Support = "positive"
    # Why a search that ended here found no maximum, and the remedy, if the family can tell.
    diagnose: Callable[[Problem, Floats], str | None] = lambda _problem, _z: None
    search: Callable[[Problem, Optimizer | None], Optimum] = search

    @property
    def name(self) -> str:
        """The module's name, such as `stats.gamma`."""
        return self.module.__name__.removeprefix("jgamma.")

    @property
    def density(self) -> str:
        """The name of its density or mass function."""
        return "pmf" if self.support == "count" else "pdf"

    def linear(self, basis: Any) -> LinearTransform:
        """The transform in which the parameters, or the logs of positive ones, are basis @ z."""
        logged = np.isin(self.names, self.positive)
        return LinearTransform(np.zeros(len(logged)), np.array(basis, float), logged)


@pytree
class Sample(Likelihood):
    """Independent values from any family, by automatic differentiation."""

    transform: Transform
    x: Floats
    counts: Floats
    censored: Floats | None  # None if no row is, as tails are slow to compile
    settings: tuple[Any, ...]  # the family's arguments after its parameters
    # If x is standardized, so that no unit or origin costs digits: the parameters for it, and the
    # log of its unit.
    standardized: tuple[Transform, float] | None
    module: ModuleType = static()
    density: str = static()

    @property
    def weights(self) -> Floats:
        """See `Likelihood`."""
        return self.counts

    def pointwise(self, z: Array) -> Array:
        """See `Likelihood`."""
        transform, log_unit = self.standardized or (self.transform, 0)
        arguments = self.x, *transform(z), *self.settings
        terms = getattr(self.module, f"log{self.density}")(*arguments) - log_unit
        if self.censored is not None:
            terms = jnp.where(self.censored > 0, self.module.logsf(*arguments), terms)
        return self.counts * terms


def settings(family: Family, sample: Times) -> tuple[Any, ...]:
    """The arguments of the family's functions that the data settle: `truncgin`'s side of 0."""
    if family.module is not stats.truncgin:
        return ()
    return (np.bool_(sample.lower[sample.weights > 0][0] > 0),)


def sample_problem(
    family: Family,
    transform: Transform,
    sample: Times,
    start: Floats,
    fixed: Fixed,
    scale: Floats | None = None,
    standardized: tuple[Transform, float] | None = None,
) -> Problem:
    """The problem of a `Sample`."""
    used = sample.weights > 0
    likelihood = Sample(
        transform,
        *padded_rows(sample.take(used)),
        settings(family, sample),
        standardized,
        family.module,
        family.density,
    )
    return Problem.of(
        likelihood,
        family.names,
        start,
        rows=used,
        scale=scale,
        positive=family.positive,
        fixed=fixed,
    )


def padded_rows(sample: Times) -> tuple[Floats, Floats, Floats | None]:
    """The values, their weights and, if any is censored, which are."""
    x, upper, _, weights = sample
    censored = padded((upper > x).astype(float)) if (upper > x).any() else None
    return padded(x), padded(weights, 0), censored


def moments(values: Floats, weights: Floats) -> tuple[float, float]:
    """The mean and the standard deviation, without overflow."""
    size = np.abs(values).max()
    mean = np.average(values / size, weights=weights)
    return size * mean, size * np.sqrt(np.average((values / size - mean) ** 2, weights=weights))
