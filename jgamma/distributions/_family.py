"""A family of `stats` as a NumPyro distribution. It only delegates."""

from types import ModuleType
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution
from numpyro.distributions.util import promote_shapes

from jgamma._numerics.arrays import Real, as_floats
from jgamma._numerics.labelled import check_pairing
from jgamma.stats._functions import log_tails, member


def is_known_not_finite(value: Array) -> bool:
    """Whether the array holds NaN or infinity. Under a transformation that cannot be known."""
    return not isinstance(value, jax.core.Tracer) and not np.isfinite(value).all()


def as_parameters(*values: Real) -> tuple[Array, ...]:
    """The values as floats. If all are Python's numbers, they still yield to a float32 value."""
    if all(type(x) in (bool, int, float) or _is_weak_float(x) for x in values):
        return tuple(
            x if isinstance(x, Array) else jnp.asarray(float(cast(float, x))) for x in values
        )
    return as_floats(*values)


def _is_weak_float(x: Real) -> bool:
    return isinstance(x, Array) and jax.typeof(x).weak_type and x.dtype.kind == "f"


class Family(Distribution):
    """A family of `stats`, whose parameters `arg_constraints` lists in order."""

    _family: ModuleType
    _limit: str | None = None  # a parameter that may be infinite

    def __init__(self, *params: Real, validate_args: bool | None) -> None:
        check_pairing(dict(zip(self.arg_constraints, params, strict=True)))
        arrays = promote_shapes(*as_parameters(*params))
        for name, array in zip(self.arg_constraints, arrays, strict=True):
            setattr(self, name, array)
        batch_shape = jnp.broadcast_shapes(*(array.shape for array in arrays))
        super().__init__(batch_shape, validate_args=validate_args)
        for name in self.arg_constraints if self._validate_args else ():
            # NumPyro takes infinity for positive.
            if name != self._limit and is_known_not_finite(vars(self)[name]):
                raise ValueError(f"{type(self).__name__} got invalid {name} parameter: infinite")

    @property
    def _params(self) -> tuple[Array, ...]:
        return tuple(vars(self)[name] for name in self.arg_constraints)

    @property
    def _array_shape(self) -> tuple[int, ...]:
        return jnp.broadcast_shapes(*map(jnp.shape, self._params))

    @property
    def _dist(self) -> Any:
        return member(self._family, *as_floats(*self._params))

    @jax.jit
    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return log_tails(self._family, *as_floats(x, *self._params))

    @jax.jit
    def _quantile_of_log(self, log_p: Array, upper: Array) -> Array:
        log_p, *params = as_floats(log_p, *self._params)
        return member(self._family, *params).quantile_of_log(log_p, upper)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Exact draws, which if continuous have implicit gradients.

        One that rounds to an end of the support becomes the nearest finite number inside it.
        """
        size = *sample_shape, *self._array_shape
        return self._representable(self._family.sample(key, *self._params, size=size))

    def _representable(self, draws: Array) -> Array:
        info = jnp.finfo(draws.dtype)
        size = jnp.clip(jnp.abs(draws), info.tiny, info.max)
        # The reciprocal tells -0 from 0. `signbit` is a bitcast, which XLA can fold wrongly.
        return jnp.where((draws < 0) | (1 / draws < 0), -size, size)

    def log_prob(self, value: Real) -> Array:
        """The log-density, or for counts the log-mass."""
        value = as_floats(value, *self._params)[0]
        if self._validate_args:
            # At infinity it is -inf. To mask the result instead would cost the gradient an array.
            value = jnp.where(self._validate_sample(value), value, jnp.inf)
        name = "logpmf" if self.is_discrete else "logpdf"
        return getattr(self._family, name)(value, *self._params)

    def cdf(self, value: Real) -> Array:
        """P[X <= value]."""
        return self._family.cdf(value, *self._params)

    def sf(self, value: Real) -> Array:
        """P[X > value]."""
        return self._family.sf(value, *self._params)

    def log_cdf(self, value: Real) -> Array:
        """Log P[X <= value], without clipping."""
        return self._family.logcdf(value, *self._params)

    def log_sf(self, value: Real) -> Array:
        """Log P[X > value], without clipping."""
        return self._family.logsf(value, *self._params)

    def icdf(self, q: Real) -> Array:
        """The quantile at probability q."""
        return self._family.ppf(q, *self._params)

    @property
    def mean(self) -> Array:
        """The mean; infinite where it diverges."""
        return self._family.mean(*self._params)

    @property
    def variance(self) -> Array:
        """The variance; infinite where it diverges."""
        return self._family.var(*self._params)

    @property
    def mode(self) -> Array:
        """Where the density is highest."""
        return self._family.mode(*self._params)


class FamilyWithEntropy(Family):
    """A family whose entropy has a closed form."""

    def entropy(self) -> Array:
        """The differential entropy, in nats."""
        return self._family.entropy(*self._params)
