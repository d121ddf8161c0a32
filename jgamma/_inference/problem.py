"""The input of a search: a likelihood, its parameters' names, a start, and the fixed values."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from jgamma._inference.likelihood import Likelihood, pytree, static
from jgamma._inference.subspace import Subspace
from jgamma._numerics.arrays import Floats
from jgamma._wording import brief, shortened

Fixed: TypeAlias = Mapping[str, float] | None


@pytree
class Problem:
    """A likelihood to maximize. Start from `Problem.of`; users see it as an `Objective`."""

    names: tuple[str, ...] = static()
    fixed_by_model: tuple[str, ...] = static()  # the parameters that the model itself sets
    likelihood: Likelihood
    subspace: Subspace
    used: NDArray[np.bool_]  # the rows of the data that the likelihood has a term for

    @classmethod
    def of(
        cls,
        likelihood: Likelihood,
        names: Sequence[str],
        start: Floats,
        *,
        rows: int | NDArray[np.bool_],
        scale: Floats | None = None,
        positive: Sequence[str] = (),
        fixed_by_model: Sequence[str] = (),
        fixed: Fixed = None,
    ) -> Self:
        """The problem of a likelihood, from a starting theta.

        Parameters
        ----------
        rows : int or array of bool
            How many rows the data have. If some were taken out of the likelihood's arrays, a flag
            for each row instead, true for those that are in them.
        scale : array, optional
            The size of a typical step in each coordinate, 1 by default. With 0 it is fixed.
        positive, fixed_by_model : names
            The parameters that can only be positive, and those that the model itself sets.
        fixed : dict, optional
            The user's argument, as given.
        """
        if likelihood.weights is not None and not likelihood.weights.any():
            raise ValueError("weights are all 0; there is nothing to fit")
        scale = np.ones(len(start)) if scale is None else np.asarray(scale, float)
        logged = np.array([name in positive for name in names])
        subspace = Subspace.of(likelihood.transform, logged, np.asarray(start, float), scale)
        used = np.ones(rows, bool) if isinstance(rows, int) else rows
        problem = cls(tuple(names), tuple(fixed_by_model), likelihood, subspace, used)
        return problem.with_fixed(fixed)

    @property
    def start(self) -> Floats:
        """The theta from which a search starts."""
        return self.subspace.origin

    @property
    def size(self) -> int:
        """How many parameters are free."""
        return self.subspace.axes.shape[1]

    @property
    def positive(self) -> tuple[str, ...]:
        """The parameters that can only be positive."""
        return tuple(itertools.compress(self.names, self.subspace.positive))

    @property
    def fixed(self) -> tuple[str, ...]:
        """The parameters that the model or the user has fixed."""
        return (*self.fixed_by_model, *(self.names[i] for i in self.subspace.fixed))

    def with_fixed(self, fixed: Fixed) -> Self:
        """The problem with these parameters fixed, or an error that says why they cannot be."""
        fixed = read_fixed(fixed, self.names, self.positive)
        if not fixed:
            return self
        if fixed_by_model := [name for name in fixed if name in self.fixed_by_model]:
            raise ValueError(
                f"fixed names {fixed_by_model}, which the model sets itself; leave that out"
            )
        positions = list(map(self.names.index, fixed))
        subspace = self.subspace.with_fixed(positions, list(fixed.values()))
        if not np.isfinite(subspace.origin).all():
            raise ValueError(
                f"the model has no parameters with fixed={fixed}; keep each inside its "
                "range, and any AR and MA terms stationary and invertible"
            )
        return replace(self, subspace=subspace)

    def at(self, theta: Floats) -> Self:
        """The problem that starts from theta, or as near to it as the fixed parameters allow."""
        return replace(self, subspace=self.subspace.at(theta))

    def only(self, free: NDArray[np.bool_]) -> Self:
        """The problem in the `free` coordinates alone. The others stay at the start."""
        return replace(self, subspace=self.subspace.only(free))


def read_fixed(
    fixed: Fixed, names: Sequence[str], positive: Sequence[str], owner: str = "the model"
) -> dict[str, float]:
    """The argument `fixed` as a dict of valid numbers."""
    try:
        values = dict({} if fixed is None else fixed)
    except (TypeError, ValueError):
        raise ValueError(
            f"fixed must be a dict from names to values, but is {brief(fixed)}"
        ) from None
    for name, given in values.items():
        if name not in names:
            known = shortened(", ".join(names), 400)
            raise ValueError(f"fixed names {name!r}, but the parameters of {owner} are {known}")
        try:
            values[name] = float(given)
        except (TypeError, ValueError):
            values[name] = np.nan
        if not np.isfinite(values[name]) or (name in positive and values[name] <= 0):
            rule = "positive" if name in positive else "finite"
            raise ValueError(f"fixed[{name!r}] must be a {rule} number, but is {brief(given)}")
    return values
