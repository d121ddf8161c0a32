"""What `fit` knows of a family."""

from collections.abc import Callable, Mapping, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from jgamma import stats
from jgamma._data import Response, Support
from jgamma._inference import Fixed, LinearTransform, Problem, read_fixed, search_each
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Optimizer, Optimum
from jgamma._regression import ProblemParts, ZeroMassTransform, zeros_problem

ZERO_MASS = "zero_mass"


class Family(NamedTuple):
    """A module of `stats`, as `fit` sees it."""

    module: ModuleType
    names: tuple[str, ...]
    positive: tuple[str, ...]
    # From the family, the sample, the fixed parameters, and any estimates to start near.
    build: Callable[["Family", Response, Fixed, Mapping[str, float]], Problem]
    support: Support = "positive"
    # Why a search that ended here found no maximum, and the remedy, if the family can tell.
    diagnose: Callable[[Problem, Floats], str | None] = lambda _problem, _z: None
    search: Callable[[Sequence[Problem], Optimizer | None], list[Optimum]] = search_each

    @property
    def name(self) -> str:
        """The module's name, such as `stats.gamma`."""
        return self.module.__name__.removeprefix("jgamma.")

    @property
    def density(self) -> str:
        """The name of its density or mass function."""
        return "pmf" if self.support == "count" else "pdf"

    def linear(self, basis: Any) -> LinearTransform:
        """The transform in which the parameters, or the logs of positive ones, are basis @ theta."""
        logged = np.isin(self.names, self.positive)
        return LinearTransform(np.zeros(len(logged)), np.array(basis, float), logged)

    def needs_spread(self, fixed: Fixed) -> bool:
        """Whether more than one parameter is free, so that the values must not all be alike."""
        held = fixed if isinstance(fixed, Mapping) else {}
        # The coordinates of Pearson III are those of its least and its greatest value.
        return sum(name not in held for name in self.names) > 1 or self.module is stats.pearson3

    def parts(
        self, sample: Response, fixed: Fixed, zero_mass: bool, near: Fixed = None
    ) -> ProblemParts:
        """The problem of a sample. `near` holds estimates that settle which of several it is."""
        extra = (ZERO_MASS,) * zero_mass
        held = read_fixed(fixed, self.names + extra, self.positive + extra, self.name)
        on_zeros = {name: held.pop(name) for name in extra if name in held}
        if on_zeros.get(ZERO_MASS, 0) >= 1:
            raise ValueError(f"fixed[{ZERO_MASS!r}] must be below 1, but is {on_zeros[ZERO_MASS]}")
        positive = self.build(
            self, without_zeros(sample) if zero_mass else sample, held, near or held
        )
        if not zero_mass:
            return ProblemParts(positive)
        has_zeros = bool(on_zeros or sample.weights[sample.upper == 0].any())
        matrix = np.ones((len(sample.weights), int(has_zeros)))
        return ProblemParts(
            positive,
            zeros_problem(ZeroMassTransform(), matrix, sample, extra, on_zeros),
            sample.weights,
        )

    def settings(self, sample: Response | None) -> tuple[Any, ...]:
        """The arguments of its functions that the data settle: `truncgin`'s side of 0."""
        if self.module is not stats.truncgin or sample is None:
            return ()
        return (np.bool_(typical(sample)[0][0] > 0),)


def without_zeros(sample: Response) -> Response:
    """The sample with no weight on its true zeros."""
    return sample._replace(weights=np.where(sample.upper == 0, 0, sample.weights))


def typical(sample: Response) -> tuple[Floats, Floats]:
    """A value for each row that has a weight and says something, and those weights."""
    says_nothing = (sample.lower == sample.entry) & (sample.upper == np.inf) & (sample.entry <= 0)
    used = sample.take((sample.weights > 0) & ~says_nothing)
    return used.typical(), used.weights


def moments(values: Floats, weights: Floats) -> tuple[float, float]:
    """The mean and the standard deviation, without overflow. Equal values get their own size."""
    size = np.abs(values).max() or 1
    mean = np.average(values / size, weights=weights)
    variance = np.average((values / size - mean) ** 2, weights=weights)
    return size * mean, size * np.sqrt(variance if np.ptp(values) else 1)
