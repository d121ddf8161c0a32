"""Constraints that NumPyro lacks."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import biject_to, constraints, transforms
from numpyro.distributions.util import array_equiv


class _NonZero(constraints.ParameterFreeConstraint):
    def __call__(self, x: Any) -> Array:
        return constraints.real(x) & (x != 0)

    def feasible_like(self, prototype: Array) -> Array:
        return jnp.ones_like(prototype)


class _Bounds(constraints.ParameterFreeConstraint):
    """(lower, upper) along the last axis. Either may be infinite, and they may be equal."""

    event_dim = 1

    def __call__(self, x: Any) -> Array:
        x = jnp.asarray(x)
        return x[..., 0] <= x[..., 1]

    def feasible_like(self, prototype: Array) -> Array:
        return jnp.ones_like(prototype)


class HalfLine(constraints.Constraint):
    """Above 0 where `positive` holds, and below 0 elsewhere."""

    def __init__(self, positive: Array) -> None:
        self.positive = positive

    def __call__(self, x: Any) -> Array:
        return jnp.where(self.positive, 1, -1) * jnp.asarray(x) > 0

    def __repr__(self) -> str:
        return f"HalfLine(positive={self.positive == 1})"

    def eq(self, other: object, static: bool = False) -> Any:
        """Whether the other is the same half-line."""
        return isinstance(other, HalfLine) and array_equiv(self.positive, other.positive, static)

    @property
    def lower_bound(self) -> Array:
        """Where the half-line starts."""
        return jnp.where(self.positive, 0.0, -jnp.inf)

    @property
    def upper_bound(self) -> Array:
        """Where it ends."""
        return jnp.where(self.positive, jnp.inf, 0.0)

    def feasible_like(self, prototype: Array) -> Array:
        """1 or -1."""
        return jnp.where(self.positive, 1, -1) * jnp.ones_like(prototype)

    def tree_flatten(self) -> tuple[tuple[Array], tuple[tuple[str], dict[str, Any]]]:
        """The children, their names and no static data."""
        return (self.positive,), (("positive",), {})


@biject_to.register(HalfLine)
def _onto_half_line(constraint: HalfLine) -> transforms.Transform:
    flip = transforms.AffineTransform(0.0, jnp.where(constraint.positive, 1.0, -1.0))
    return transforms.ComposeTransform([transforms.ExpTransform(), flip])


nonzero = _NonZero()
bounds = _Bounds()
