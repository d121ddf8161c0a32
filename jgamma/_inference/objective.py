"""A model's likelihood as pure functions of one unconstrained vector."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jgamma._inference.likelihood import Likelihood, pytree, static
from jgamma._inference.subspace import Subspace
from jgamma._numerics.arrays import Floats, Real, as_floats
from jgamma._numerics.promotion import standard_promotion

Fixed: TypeAlias = Mapping[str, float] | None


@pytree
class Objective:
    """A model's likelihood with its data and parameters prepared, for optax or NumPyro.

    Get one from `mle.objective` or a model's `objective`. It is a pytree, and its methods are pure
    functions of an unconstrained vector u. A fit maximizes ``log_likelihood(u) - penalty(u)``.

    Attributes
    ----------
    names : tuple of str
        The names of the parameters, in the order of `params` and of a fit's `params`.
    """

    names: tuple[str, ...] = static()
    _preset: tuple[str, ...] = static()  # the parameters that the model itself sets
    _likelihood: Likelihood
    _subspace: Subspace
    _used: NDArray[np.bool_]  # the rows of the data that the likelihood has a term for

    @property
    def init(self) -> Array:
        """A starting u, with an entry for each free parameter, in which 1 is a natural step."""
        return jnp.zeros(self._subspace.axes.shape[1])

    def log_likelihood(self, u: Real) -> Array:
        """The log-likelihood at u."""
        return self.pointwise(u).sum()

    def pointwise(self, u: Real) -> Array:
        """The terms of `log_likelihood`, one for each row; 0 where a row is skipped."""
        return _evaluate(self, self._read(u), "pointwise")

    def penalty(self, u: Real) -> Array:
        """The penalty at u, which is 0 except for rivers."""
        return _evaluate(self, self._read(u), "penalty")

    def params(self, u: Real) -> Array:
        """The parameters at u on their natural scale, fixed ones included."""
        return _evaluate(self, self._read(u), "params")

    def __repr__(self) -> str:
        return f"Objective({', '.join(self.names)}; {len(self._used)} rows)"

    @property
    def _positive(self) -> tuple[str, ...]:
        return tuple(itertools.compress(self.names, self._subspace.positive))

    @property
    def _fixed(self) -> tuple[str, ...]:
        return (*self._preset, *(self.names[i] for i in self._subspace.held))

    def _holding(self, fixed: Fixed) -> Self:
        """The objective with these parameters held, or an error that says why they cannot be."""
        fixed = read_fixed(fixed, self.names, self._positive)
        if not fixed:
            return self
        if preset := [name for name in fixed if name in self._preset]:
            raise ValueError(f"fixed names {preset}, which the model sets itself; leave that out")
        subspace = self._subspace.holding(list(map(self.names.index, fixed)), list(fixed.values()))
        if not np.isfinite(subspace.origin).all():
            raise ValueError(
                f"the model has no parameters with fixed={fixed}; keep each inside its "
                "range, and any AR and MA terms stationary and invertible"
            )
        return replace(self, _subspace=subspace)

    def _at(self, z: Floats) -> Self:
        """The objective that starts from z, or as near as the held parameters allow."""
        return replace(self, _subspace=self._subspace.at(z))

    def _only(self, free: NDArray[np.bool_]) -> Self:
        """The objective with the other coordinates frozen at the start."""
        return replace(self, _subspace=self._subspace.only(free))

    def _read(self, u: Real) -> Array:
        (vector,), size = as_floats(u), self._subspace.axes.shape[1]
        if vector.shape != (size,):
            raise ValueError(
                f"u must have the shape of init, {(size,)}, but has {vector.shape}; "
                "for a batch, use jax.vmap"
            )
        return vector


def build_objective(
    likelihood: Likelihood,
    names: Sequence[str],
    start: Floats,
    *,
    rows: int | NDArray[np.bool_],
    scale: Floats | None = None,
    positive: Sequence[str] = (),
    preset: Sequence[str] = (),
    fixed: Fixed = None,
) -> Objective:
    """The objective of a likelihood, from a starting z.

    Parameters
    ----------
    rows : int or array of bool
        How many rows the data have. If some were taken out of the likelihood's arrays, a flag for
        each row instead, true for those that are in them.
    scale : array, optional
        A natural step in each coordinate, 1 by default. A step of 0 freezes the coordinate.
    positive, preset : names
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
    return Objective(tuple(names), tuple(preset), likelihood, subspace, used)._holding(fixed)


def read_fixed(
    fixed: Fixed, names: Sequence[str], positive: Sequence[str], owner: str = "the model"
) -> dict[str, float]:
    """The argument `fixed` as a dict of valid numbers."""
    try:
        held = dict({} if fixed is None else fixed)
    except (TypeError, ValueError):
        raise ValueError(f"fixed must be a dict from names to values, but is {fixed!r}") from None
    for name, given in held.items():
        if name not in names:
            known = ", ".join(names)
            raise ValueError(f"fixed names {name!r}, but the parameters of {owner} are {known}")
        try:
            held[name] = float(given)
        except (TypeError, ValueError):
            held[name] = np.nan
        if not np.isfinite(held[name]) or (name in positive and held[name] <= 0):
            rule = "positive" if name in positive else "finite"
            raise ValueError(f"fixed[{name!r}] must be a {rule} number, but is {given!r}")
    return held


@jax.jit(static_argnames="what")
@standard_promotion
def _evaluate(objective: Objective, u: Array, what: str) -> Array:
    objective = jax.tree.map(
        lambda x: jnp.asarray(x, u.dtype) if jnp.issubdtype(x.dtype, jnp.floating) else x, objective
    )
    likelihood, subspace = objective._likelihood, objective._subspace
    z = subspace.traced_point(u)
    if what == "params":
        return likelihood.transform(z).at[subspace.held].set(subspace.values)
    if what == "penalty":
        return likelihood.penalty(z)
    return jnp.where(objective._used, likelihood.pointwise(z)[jnp.cumsum(objective._used) - 1], 0)
