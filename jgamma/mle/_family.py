"""The record that describes a family to `fit`, and helpers for its starting values."""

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


class ColumnFamily(NamedTuple):
    """A module of `stats`, with what `fit` needs to estimate its parameters."""

    module: ModuleType
    names: tuple[str, ...]
    positive: tuple[str, ...]
    # Builds the problem from the family, the sample, the fixed values, and any estimates.
    build: Callable[["ColumnFamily", Response, Fixed, Mapping[str, float]], Problem]
    support: Support = "positive"
    # Says why a search that ended at this theta found no maximum, if the family can tell.
    diagnose: Callable[[Problem, Floats], str | None] = lambda _problem, _theta: None
    search: Callable[[Sequence[Problem], Optimizer | None], list[Optimum]] = search_each

    @property
    def name(self) -> str:
        """The module's name, such as `stats.gamma`."""
        return self.module.__name__.removeprefix("jgamma.")

    def linear(self, basis: Any) -> LinearTransform:
        """The transform whose parameters, or logs of positive ones, are ``basis @ theta``."""
        logged = np.isin(self.names, self.positive)
        return LinearTransform(np.zeros(len(logged)), np.array(basis, float), logged)

    def needs_distinct_values(self, fixed: Fixed) -> bool:
        """Whether the values must not all be equal, as when more than one parameter is free."""
        values = fixed if isinstance(fixed, Mapping) else {}
        # The coordinates of Pearson III are those of its least and its greatest value.
        return sum(name not in values for name in self.names) > 1 or self.module is stats.pearson3

    def parts(
        self, sample: Response, fixed: Fixed, zero_mass: bool, near: Fixed = None
    ) -> ProblemParts:
        """The problem of a sample. `near` holds estimates, which pick a branch such as a sign."""
        extra = (ZERO_MASS,) if zero_mass else ()
        values = read_fixed(fixed, self.names + extra, self.positive + extra, self.name)
        on_zeros = {name: values.pop(name) for name in extra if name in values}
        if on_zeros.get(ZERO_MASS, 0) >= 1:
            raise ValueError(f"fixed[{ZERO_MASS!r}] must be below 1, but is {on_zeros[ZERO_MASS]}")
        positive = self.build(
            self, without_zeros(sample) if zero_mass else sample, values, near or values
        )
        if not zero_mass:
            return ProblemParts(positive)
        has_zeros = bool(on_zeros or sample.weights[sample.upper == 0].any())
        matrix = np.ones((len(sample.weights), int(has_zeros)))
        zeros = zeros_problem(ZeroMassTransform(), matrix, sample, extra, on_zeros)
        return ProblemParts(positive, zeros, sample.weights)

    def settings(self, sample: Response | None) -> tuple[Any, ...]:
        """The arguments of its functions that are read from the data: `truncgin`'s side of 0."""
        if self.module is not stats.truncgin or sample is None:
            return ()
        return (np.bool_(typical(sample)[0][0] > 0),)


def without_zeros(sample: Response) -> Response:
    """The sample with no weight on its true zeros."""
    return sample._replace(weights=np.where(sample.upper == 0, 0, sample.weights))


def typical(sample: Response) -> tuple[Floats, Floats]:
    """A representative value for each informative row of positive weight, and those weights."""
    says_nothing = (sample.lower == sample.entry) & (sample.upper == np.inf) & (sample.entry <= 0)
    used = sample.take((sample.weights > 0) & ~says_nothing)
    return used.typical(), used.weights


def moments(values: Floats, weights: Floats) -> tuple[float, float]:
    """The mean and the sd, without overflow. If all values are equal, the sd is their magnitude."""
    size = np.abs(values).max() or 1
    mean = np.average(values / size, weights=weights)
    variance = np.average((values / size - mean) ** 2, weights=weights)
    return size * mean, size * np.sqrt(variance if np.ptp(values) else 1)
