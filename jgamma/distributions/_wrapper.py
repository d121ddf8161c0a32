"""The base class of `Truncated` and the censored distributions: dtypes, masks and stacking.

NumPyro's `scan` stacks every array of a distribution along a new first axis, one entry for each
step, and then calls its methods on all steps at once. Broadcasting pairs the steps correctly only
if all the arrays have the batch's rank, which a base need not ensure. So a wrapper detects the new
axes, and maps over them.
"""

import copy
import functools
from collections.abc import Callable
from typing import Any, Self, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution
from numpyro.distributions.batch_util import promote_batch_shape

from jgamma._numerics.arrays import Real, as_floats
from jgamma._numerics.settings import standard_settings
from jgamma.distributions import _bases

_Method = TypeVar("_Method", bound=Callable[..., Any])


def elementwise(method: _Method) -> _Method:
    """Decorate a method to map over any stacked axes. Its arguments broadcast against the batch."""

    @standard_settings
    @functools.wraps(method)
    def mapped(self: "Wrapper", *args: Array) -> Any:
        stacked = self._stacked_shape
        if not stacked:
            return method(self, *args)
        rank = len(stacked + self._step_shape + self.event_shape)
        args = tuple(jnp.broadcast_arrays(*args))
        shape = jnp.broadcast_shapes(args[0].shape, stacked + (1,) * (rank - len(stacked)))
        args = tuple(jnp.broadcast_to(arg, shape) for arg in args)
        if stacked[0] == 1:
            return mapped(jax.tree.map(lambda leaf: leaf[0], self), *args)
        axis = len(shape) - rank
        return jax.vmap(mapped, (0, *[axis] * len(args)), axis)(self, *args)

    return cast(_Method, mapped)


class Wrapper(Distribution):
    """A distribution made from a univariate `base`."""

    pytree_aux_fields = ("_step_shape", "_initial_rank")
    base: Distribution

    def __init__(
        self,
        batch_shape: tuple[int, ...],
        event_shape: tuple[int, ...] = (),
        *,
        validate_args: bool | None,
    ) -> None:
        self._step_shape = batch_shape
        self._initial_rank = min(map(jnp.ndim, jax.tree.leaves(self)), default=0)
        super().__init__(batch_shape, event_shape, validate_args=validate_args)

    @property
    def _stacked_shape(self) -> tuple[int, ...]:
        """The leading axes that all the arrays have gained since construction."""
        shapes = [jnp.shape(leaf) for leaf in jax.tree.leaves(self)]
        gained = max(min(map(len, shapes), default=0) - self._initial_rank, 0)
        leading = {shape[:gained] for shape in shapes}
        return leading.pop() if len(leading) == 1 else ()

    @property
    def _array_shape(self) -> tuple[int, ...]:
        if stacked := self._stacked_shape:
            return stacked + self._step_shape
        own = (getattr(self, name) for name in self.pytree_data_fields if name != "base")
        shapes = (jnp.shape(array) for array in own if array is not None)
        return jnp.broadcast_shapes(_bases.batch_shape(self.base), *shapes)

    @property
    def _dtype(self) -> np.dtype:
        _, (zero,) = self._with_floats(0.0)
        return zero.dtype

    @property
    def _is_discrete(self) -> bool:
        return _bases.is_discrete(self.base)

    @property
    def _base_mask(self) -> Array | bool:
        return self._for_each_step(lambda step: _bases.mask(step.base))

    @property
    def _mass_at(self) -> _bases.End | None:
        return self._for_each_step(lambda step: _bases.mass_at(step.base))

    @property
    def _ends(self) -> tuple[_bases.End, _bases.End]:
        return self._for_each_step(lambda step: _bases.ends(step.base))

    @standard_settings
    def _for_each_step(self, read: Callable[[Self], Any]) -> Any:
        """`read(step)` for every stacked step, as arrays that broadcast against the batch."""
        if not self._stacked_shape:
            return read(self)

        def one(step: Self) -> Any:
            shape = step._stacked_shape + step._step_shape
            return jax.tree.map(lambda x: jnp.broadcast_to(x, shape), step._for_each_step(read))

        return jax.vmap(one)(self)

    def _broadcast(self, x: Array) -> Array:
        """x, with at least the batch's shape."""
        return jnp.broadcast_to(x, jnp.broadcast_shapes(x.shape, self._array_shape))

    @elementwise
    def _masked_log_prob(self, value: Array) -> Array:
        """The log-probability, or 0 where the base is masked. There the value may be anything."""
        mask = self._base_mask
        if mask is True:
            return self._checked_log_prob(value)
        event_axes = (..., *[None] * self.event_dim)
        stand_in = _bases.feasible_point(self, value)[event_axes]
        along_event = jnp.asarray(mask)[event_axes]
        return jnp.where(mask, self._checked_log_prob(jnp.where(along_event, value, stand_in)), 0)

    def _checked_log_prob(self, value: Array) -> Array:
        raise NotImplementedError

    def _with_floats(self, *values: Real) -> tuple[Self, tuple[Array, ...]]:
        """A copy of the distribution, and the values, in their common floating type."""
        leaves, structure = jax.tree.flatten(self)
        floats = {
            i: x for i, x in enumerate(leaves) if jnp.issubdtype(jnp.result_type(x), jnp.floating)
        }
        arrays = as_floats(*values, *floats.values())
        floats = dict(zip(floats, arrays[len(values) :], strict=True))
        leaves = [floats.get(i, leaf) for i, leaf in enumerate(leaves)]
        cast_copy = jax.tree.unflatten(structure, leaves)
        cast_copy._validate_args = self._validate_args  # unflattening forgets NumPyro's default
        return cast_copy, arrays[: len(values)]


class Derived(Wrapper):
    """A wrapper that is a distribution in its own right, and not a likelihood of the base's."""

    _log_density: Any  # methods, which a subclass compiles
    _log_tails: Any
    _icdf: Any

    def log_prob(self, value: Real) -> Array:
        """The log-density, or at a point with a mass its log."""
        dist, (value,) = self._with_floats(value)
        return dist._masked_log_prob(value)

    def cdf(self, value: Real) -> Array:
        """P[X <= value]."""
        return jnp.exp(self.log_cdf(value))

    def sf(self, value: Real) -> Array:
        """P[X > value]."""
        return jnp.exp(self.log_sf(value))

    def log_cdf(self, value: Real) -> Array:
        """Log P[X <= value]."""
        dist, (value,) = self._with_floats(value)
        return dist._log_tails(value)[0]

    def log_sf(self, value: Real) -> Array:
        """Log P[X > value]."""
        dist, (value,) = self._with_floats(value)
        return dist._log_tails(value)[1]

    def icdf(self, q: Real) -> Array:
        """The quantile at probability q."""
        dist, (q,) = self._with_floats(q)
        return dist._icdf(q)

    def _checked_log_prob(self, value: Array) -> Array:
        if self._validate_args:
            self._validate_sample(value)
        return self._log_density(value)


@promote_batch_shape.register
def _promote_batch_shape(wrapper: Wrapper) -> Wrapper:
    promoted = copy.copy(wrapper)
    promoted._batch_shape = wrapper._stacked_shape + wrapper._step_shape
    return promoted


@standard_settings
def draws(
    wrapper: Wrapper, key: Array, sample_shape: tuple[int, ...], draw: Callable[[Any, Array], Array]
) -> Array:
    """Independent draws for every stacked step, given how to draw for one."""
    stacked = wrapper._stacked_shape
    if not stacked:
        return draw(wrapper, key)
    each = jax.vmap(lambda step, key: draws(step, key, sample_shape, draw), 0, len(sample_shape))
    return each(wrapper, jax.random.split(key, stacked[0]))
