"""A distribution restricted to an interval, however far out in a tail."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.export import is_symbolic_dim
from numpyro.distributions import Distribution, constraints

from jgamma._numerics.arrays import Real
from jgamma._numerics.settings import standard_settings
from jgamma.distributions import _bases, _intervals, _moments, _tails
from jgamma.distributions._censored import Censored
from jgamma.distributions._constraints import Interval
from jgamma.distributions._continuous import Beta, WithMovingEnd
from jgamma.distributions._counts import as_counts
from jgamma.distributions._family import as_parameters
from jgamma.distributions._special_cases import as_family
from jgamma.distributions._wrapper import Derived, draws, elementwise


class Truncated(Derived):
    """The distribution of X given low <= X <= high.

    It works on log tails, so the interval's probability may be far below the smallest float.
    Draws come from the quantile function, with gradients in the base's parameters and in the
    bounds. The mean, the variance and the entropy are by quadrature.

    A count may equal either bound, so ``Truncated(Poisson(rate), low=1)`` is zero-truncated.

    Parameters
    ----------
    base : numpyro.distributions.Distribution
        Univariate: continuous, or of counts.
    low, high : array_like, optional
        The bounds, which broadcast. None is an open end, as is infinity in any element.

    Examples
    --------
    >>> from jgamma.distributions import Gamma
    >>> print(f"{Truncated(Gamma(2, 1), low=800, high=810).log_prob(805.0):.2f}")
    -4.99
    """

    pytree_data_fields = ("base", "low", "high")

    @standard_settings
    def __init__(
        self,
        base: Distribution,
        low: Real | None = None,
        high: Real | None = None,
        *,
        validate_args: bool | None = None,
    ) -> None:
        self.base = _bases.check_base(base)
        with eager_if_possible(base, low, high):
            start, stop = _bases.ends(base)
            self.low = _tighter_bound(low, start, base, sign=-1)
            self.high = _tighter_bound(high, stop, base, sign=1)
            ordered = (jnp.less_equal if self._is_discrete else jnp.less)(*self._bounds)
        batch_shape = jnp.broadcast_shapes(base.batch_shape, ordered.shape)
        super().__init__(batch_shape, validate_args=validate_args)
        if (
            self._validate_args
            and not isinstance(ordered, jax.core.Tracer)
            and not np.asarray(ordered).all()
        ):
            raise ValueError(
                f"no interval is left at element {np.argmin(np.asarray(ordered))}: low must be "
                "below high, and the two must overlap the base's support"
            )

    @constraints.dependent_property(event_dim=0)
    def support(self) -> constraints.Constraint:
        """The part of the base's support between the bounds."""
        if self.low is None and self.high is None:
            return constraints.real
        low, high = self._ends
        if self._is_discrete:
            if self.high is None:
                return constraints.integer_greater_than(low)
            return constraints.integer_interval(low, high)
        # NumPyro's own constraints need finite ends, and it takes a lone upper end as a constant.
        start = getattr(_bases.support(self.base), "lower_bound", -np.inf)
        if self.high is None and (_is_known_finite(low) or _is_known_finite(start)):
            return constraints.greater_than_eq(low)
        if _is_known_finite(low) and _is_known_finite(high):
            return constraints.interval(low, high)
        return Interval(low, high)

    @property
    def has_rsample(self) -> bool:
        """Whether draws carry gradients, which they do unless they are counts."""
        return not self._is_discrete

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Exact draws, by inverting the log tails."""

        def draw(step: Truncated, key: Array) -> Array:
            uniform = jax.random.uniform(key, (*sample_shape, *step._array_shape), step._dtype)
            x = step._icdf(uniform + jnp.finfo(uniform.dtype).eps / 2)
            return as_counts(x) if step._is_discrete else step._into_support(x)

        return draws(self._with_floats()[0], key, sample_shape, draw)

    @property
    def mean(self) -> Array:
        """The mean; infinite if the base's is, unless its heavy tail is cut off."""
        return self._with_floats()[0]._for_each_step(lambda step: _moments.moment(step, "mean"))

    @property
    def variance(self) -> Array:
        """The variance; infinite if the base's is, unless its heavy tail is cut off."""
        return self._with_floats()[0]._for_each_step(lambda step: _moments.moment(step, "variance"))

    def entropy(self) -> Array:
        """The entropy; NaN if its mass is beyond the range of floats, or on over 65,536 counts."""
        return self._with_floats()[0]._for_each_step(
            lambda step: _moments.entropy(step, type(step)._into_support)
        )

    @property
    def _bounds(self) -> tuple[Array, ...]:
        return as_parameters(
            -np.inf if self.low is None else self.low, np.inf if self.high is None else self.high
        )

    @property
    def _ends(self) -> tuple[Array, Array]:
        return self._for_each_step(lambda step: step._bounds)

    def _checked_log_prob(self, value: Array) -> Array:
        censored = self._as_censored()
        if censored is not None:
            return self._broadcast(censored.log_prob(value))
        return super()._checked_log_prob(value)

    def _as_censored(self) -> Censored | None:
        """Truncated(Censored(base)) as Censored(Truncated(base)); None if nothing is censored.

        The censoring then applies to the truncated time, whichever way the two were nested.
        """
        base = _bases.unwrap(self.base)
        if isinstance(base, Truncated):
            base = base._as_censored()
        if not isinstance(base, Censored):
            return None
        event_time = Truncated(base.base, self.low, self.high, validate_args=self._validate_args)
        return Censored(event_time, base.right, base.left, validate_args=self._validate_args)

    @elementwise
    @jax.jit
    def _log_density(self, x: Array) -> Array:
        low, high = _bases.ends_like(self, x)
        outside = (x < low) | (x > high)
        log_density = _tails.log_prob_where(self.base, x, ~outside)
        whole = _intervals.log_mass(self.base, *_bases.half_open_ends(self, x))
        return self._broadcast(jnp.where(outside, -jnp.inf, log_density - whole))

    @elementwise
    @jax.jit
    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return _intervals.log_tails_within(self.base, *_bases.half_open_ends(self, x), x)

    @elementwise
    @jax.jit
    def _icdf(self, p: Array) -> Array:
        return self._broadcast(_intervals.quantile(self.base, *_bases.half_open_ends(self, p), p))

    @elementwise
    def _quantile_of_log(self, log_p: Array, upper: Array) -> Array:
        return _intervals.quantile_within(
            self.base, *_bases.half_open_ends(self, log_p), log_p, upper
        )

    def _into_support(self, x: Array) -> Array:
        """`x`, moved off infinity, an underflow to 0, or an end where the base may have a pole."""
        info, base = jnp.finfo(x.dtype), as_family(_bases.unwrap(self.base))
        if isinstance(base, Beta | WithMovingEnd | Truncated):
            x = base._into_support(x).astype(x.dtype)
        has_underflowed = (x == 0) & (self._bounds[0] == 0) & (_bases.mass_at(base) is None)
        return jnp.where(has_underflowed, info.tiny, jnp.clip(x, -info.max, info.max))


def eager_if_possible(*trees: Any) -> AbstractContextManager[Any]:
    """A context in which known bounds stay known under `jit`, unless a length is symbolic."""
    lengths = (n for leaf in jax.tree.leaves(trees) for n in getattr(leaf, "shape", ()))
    return nullcontext() if any(map(is_symbolic_dim, lengths)) else jax.ensure_compile_time_eval()


def as_bound(given: Real, base: Distribution) -> Array:
    """A wrapper's own parameter. A list has no floating type, and takes that of the base."""
    return as_parameters(
        given, *(jax.tree.leaves(base) if isinstance(given, list | tuple) else [])
    )[0]


def _tighter_bound(
    given: Real | None, base_end: _bases.End, base: Distribution, sign: int
) -> Array | None:
    """The tighter of a given bound and the base's own, or None if that is known to be infinite."""
    bound, base_end = as_parameters(base_end if given is None else as_bound(given, base), base_end)
    bound = jnp.where(sign * bound > sign * base_end, base_end, bound)
    if _bases.is_discrete(base):
        bound = jnp.floor(bound) if sign > 0 else jnp.ceil(bound)
    known = not isinstance(bound, jax.core.Tracer)
    return None if known and bound.ndim == 0 and bound == sign * np.inf else bound


def _is_known_finite(end: _bases.End) -> bool:
    return not isinstance(end, jax.core.Tracer) and bool(np.isfinite(end).all())
