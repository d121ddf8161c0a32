"""Constraints that NumPyro lacks."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import constraints
from numpyro.distributions.util import array_equiv

from jgamma.distributions._bases import interior_point


class _NonZero(constraints.ParameterFreeConstraint):
    def __call__(self, x: Any) -> Array:
        return constraints.real(x) & (x != 0)

    def feasible_like(self, prototype: Array) -> Array:
        return jnp.ones_like(prototype)


class Interval(constraints.interval):
    """An interval whose ends may be infinite in any of its elements.

    It subclasses NumPyro's interval so that an end may depend on another site: NumPyro recomputes
    the bijection for each draw only for its own intervals and lower bounds.
    """

    def __repr__(self) -> str:
        name = type(self).__name__
        return f"{name}(lower_bound={self.lower_bound}, upper_bound={self.upper_bound})"

    def __call__(self, x: Any) -> Array:
        x, low, high = jnp.broadcast_arrays(x, self.lower_bound, self.upper_bound)
        return (x >= low) & (x <= high)

    def feasible_like(self, prototype: Array) -> Array:
        """A point between the ends."""
        return jnp.broadcast_arrays(interior_point(self.lower_bound, self.upper_bound), prototype)[
            0
        ]


class CensoringBounds(Interval, constraints.ParameterFreeConstraint):
    """The support of `IntervalCensored`: pairs lower <= upper, finite or not, on the last axis.

    Which pairs it admits depends on no parameter. `lower_bound` and `upper_bound` are the ends of
    the event time's support, and only the bijection uses them.
    """

    event_dim = 1

    def __call__(self, x: Any) -> Array:
        x = jnp.asarray(x)
        return x[..., 0] <= x[..., 1]

    def eq(self, other: object, static: bool = False) -> Any:
        """Whether the other holds the bounds of an event time with the same support."""
        return isinstance(other, CensoringBounds) and super().eq(other, static)

    def feasible_like(self, prototype: Array) -> Array:
        """The whole line, whose probability is 1 under any base."""
        return jnp.where(jnp.arange(2) == 0, -jnp.inf, jnp.full_like(prototype * 1.0, jnp.inf))


class CountCensoringBounds(CensoringBounds):
    """`CensoringBounds` for counts: discrete, so that a sampler of continuous sites skips it."""

    is_discrete = True


class HalfLine(constraints.Constraint):
    """Above 0 where `positive` holds, and below 0 elsewhere."""

    def __init__(self, positive: Array) -> None:
        self.positive = positive

    def __call__(self, x: Any) -> Array:
        return jnp.where(self.positive, jnp.greater(x, 0), jnp.less(x, 0))

    def __repr__(self) -> str:
        return f"HalfLine(positive={self.positive == 1})"

    def eq(self, other: object, static: bool = False) -> Any:
        """Whether the other is the same half-line."""
        return isinstance(other, HalfLine) and array_equiv(self.positive, other.positive, static)

    @property
    def lower_bound(self) -> Array:
        """0 on the positive side, otherwise -inf."""
        return jnp.where(self.positive, 0.0, -jnp.inf)

    @property
    def upper_bound(self) -> Array:
        """Infinity on the positive side, otherwise 0."""
        return jnp.where(self.positive, jnp.inf, 0.0)

    def feasible_like(self, prototype: Array) -> Array:
        """1 or -1."""
        return jnp.where(self.positive, jnp.ones_like(prototype), -1)

    def tree_flatten(self) -> tuple[tuple[Array], tuple[tuple[str], dict[str, Any]]]:
        """The children, their names and no static data."""
        return (self.positive,), (("positive",), {})


nonzero = _NonZero()
