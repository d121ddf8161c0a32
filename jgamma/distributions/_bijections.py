"""Maps from the real line onto the supports that NumPyro lacks."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.distributions import biject_to, constraints, transforms

from jgamma.distributions._constraints import CensoringBounds, HalfLine, Interval


class IntervalTransform(transforms.Transform):
    """In each element, the bijection that NumPyro has for a support with those ends."""

    def __init__(self, interval: Interval | HalfLine) -> None:
        self.interval = interval

    @property
    def codomain(self) -> constraints.Constraint:
        """The interval."""
        return self.interval

    @property
    def sign(self) -> Array:
        """-1 where only the upper end is finite, and 1 elsewhere."""
        _, _, _, has_low, has_high = self._with_ends(0.0)
        return jnp.where(has_high & ~has_low, -1, 1)

    def __call__(self, x: Array) -> Array:
        x, low, high, has_low, has_high = self._with_ends(x)
        between = low + (high - low) * transforms.SigmoidTransform()(x)
        distance = jnp.exp(jnp.where(has_low != has_high, x, 0))
        # Rounding could carry a point past the upper end, where the density is 0.
        between = jnp.where(between > high, high, between)
        return jnp.where(
            has_low,
            jnp.where(has_high, between, low + distance),
            jnp.where(has_high, high - distance, x),
        )

    def _inverse(self, y: Array) -> Array:
        y, low, high, has_low, has_high = self._with_ends(y)
        log_above = jnp.log(jnp.where(has_low, y - low, 1))
        log_below = jnp.log(jnp.where(has_high, high - y, 1))
        return jnp.where(has_low, log_above - log_below, jnp.where(has_high, log_below, y))

    def log_abs_det_jacobian(self, x: Array, y: Array, intermediates: Any = None) -> Array:
        """The log of the absolute derivative."""
        x, low, high, has_low, has_high = self._with_ends(x)
        both = has_low & has_high
        log_width = jnp.log(jnp.where(both, high - low, 1))
        between = log_width - jax.nn.softplus(x) - jax.nn.softplus(-x)
        return jnp.where(both, between, jnp.where(has_low | has_high, x, 0))

    def forward_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape, broadcast against the ends."""
        return jnp.broadcast_shapes(shape, *map(jnp.shape, jax.tree.leaves(self.interval)))

    inverse_shape = forward_shape

    def eq(self, other: object, static: bool = False) -> Any:
        """Whether the other maps onto the same interval."""
        return isinstance(other, IntervalTransform) and self.interval.eq(other.interval, static)

    def tree_flatten(self) -> tuple[tuple[Interval | HalfLine], tuple[tuple[str], dict[str, Any]]]:
        """The children, their names and no static data."""
        return (self.interval,), (("interval",), {})

    def _with_ends(self, x: Array | float) -> tuple[Array, Array, Array, Array, Array]:
        """x, the ends with 0 for an infinite one, and where each is finite, all of one shape."""
        x, low, high = jnp.broadcast_arrays(x, self.interval.lower_bound, self.interval.upper_bound)
        has_low, has_high = low != -jnp.inf, high != jnp.inf
        return x, jnp.where(has_low, low, 0), jnp.where(has_high, high, 0), has_low, has_high


class ExactTimeTransform(transforms.Transform):
    """From one real number, along the last axis, to an exact event time as the pair (time, time).

    An `IntervalCensored` site that is not observed stands for an event time, as its draws do. Its
    `log_prob` is a density only among intervals of no width, so a sampler may visit no others.
    """

    domain = constraints.real_vector

    def __init__(self, bounds: CensoringBounds) -> None:
        self.bounds = bounds

    @property
    def codomain(self) -> constraints.Constraint:
        """The pairs of bounds."""
        return self.bounds

    def __call__(self, x: Array) -> Array:
        return jnp.repeat(self._time(x[..., 0])[..., None], 2, axis=-1)

    def _inverse(self, y: Array) -> Array:
        return self._time.inv(y[..., 0])[..., None]

    def log_abs_det_jacobian(self, x: Array, y: Array, intermediates: Any = None) -> Array:
        """The log of the absolute derivative of the event time."""
        return self._time.log_abs_det_jacobian(x[..., 0], y[..., 0])

    def forward_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape of the intervals."""
        return (*self._time.forward_shape(shape[:-1]), 2)

    def inverse_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape of the real numbers."""
        return (*self._time.inverse_shape(shape[:-1]), 1)

    def eq(self, other: object, static: bool = False) -> Any:
        """Whether the other maps onto the same times."""
        return isinstance(other, ExactTimeTransform) and self.bounds.eq(other.bounds, static)

    def tree_flatten(self) -> tuple[tuple[CensoringBounds], tuple[tuple[str], dict[str, Any]]]:
        """The children, their names and no static data."""
        return (self.bounds,), (("bounds",), {})

    @property
    def _time(self) -> IntervalTransform:
        return IntervalTransform(Interval(self.bounds.lower_bound, self.bounds.upper_bound))


biject_to.register(Interval, IntervalTransform)
biject_to.register(HalfLine, IntervalTransform)
biject_to.register(CensoringBounds, ExactTimeTransform)
