"""The base class that presents a family of `stats` as a NumPyro distribution."""

from collections.abc import Callable, Sequence
from functools import partial
from types import ModuleType
from typing import Any, ClassVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution
from numpyro.distributions.util import promote_shapes

from jgamma._numerics.arrays import Real, as_floats
from jgamma._numerics.labelled import check_pairing
from jgamma.stats._functions import is_given_as_log, log_tails, make_dist


def is_known_not_finite(value: Array) -> bool:
    """Whether the array holds NaN or infinity. Under a transformation that cannot be known."""
    return not isinstance(value, jax.core.Tracer) and not np.isfinite(value).all()


def as_parameters(*values: Real) -> tuple[Array, ...]:
    """The values as float arrays, weakly typed if all are, so as not to promote float32 data."""
    if all(type(x) in (bool, int, float) or _is_weak_float(x) for x in values):
        return tuple(
            x if isinstance(x, Array) else jnp.asarray(float(cast(float, x))) for x in values
        )
    return as_floats(*values)


def _is_weak_float(x: Real) -> bool:
    return isinstance(x, Array) and jax.typeof(x).weak_type and x.dtype.kind == "f"


def parameter_property(name: str) -> Any:
    """A parameter with the name of one of NumPyro's properties. It is read in the batch's shape."""
    return property(
        lambda self: jnp.broadcast_to(vars(self)[name], self._array_shape),
        lambda self, value: vars(self).update({name: value}),
        doc="The parameter of that name.",
    )


class StatsDistribution(Distribution):
    """A distribution that delegates to the module `_family` of `stats`.

    `arg_constraints` lists the parameters in the order that the module takes them.
    """

    _family: ModuleType
    _may_be_infinite: tuple[str, ...] = ()  # the names of parameters
    _keywords: tuple[str, ...] = ()  # the module's names for the parameters, if it needs them
    # By a class and a keyword such as `log_rate`, the subclass that holds that parameter.
    _by_log: ClassVar[dict[tuple[type, str], type]] = {}

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        # NumPyro reads the names of the parameters from the class, so each set needs its own.
        given = ((cls, name) for name, value in kwargs.items() if value is not None)
        return super().__new__(next((cls._by_log[key] for key in given if key in cls._by_log), cls))

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        for name in vars(cls).get("_keywords", ()):
            if name.startswith("log_"):
                cls._by_log[cls.__bases__[0], name] = cls

    def __init__(self, *params: Real, validate_args: bool | None) -> None:
        check_pairing(dict(zip(self.arg_constraints, params, strict=True)))
        arrays = promote_shapes(*as_parameters(*params))
        for name, array in zip(self.arg_constraints, arrays, strict=True):
            setattr(self, name, array)
        batch_shape = jnp.broadcast_shapes(*(array.shape for array in arrays))
        super().__init__(batch_shape, validate_args=validate_args)
        if self._validate_args:
            self._check_finite()

    def _mean_as_held(self, name: str, value: Real | None, log_value: Real | None) -> Any:
        """The mean or its log, whichever this class holds, from whichever was given."""
        if not is_given_as_log(name, value, log_value):
            return value
        return log_value if self._keywords else jnp.exp(*as_parameters(cast(Real, log_value)))

    def _check_finite(self) -> None:
        # NumPyro's own check accepts infinity as positive.
        for name in self.arg_constraints:
            if name not in self._may_be_infinite and is_known_not_finite(vars(self)[name]):
                raise ValueError(f"{type(self).__name__} got invalid {name} parameter: infinite")

    @property
    def _params(self) -> tuple[Array, ...]:
        return tuple(vars(self)[name] for name in self.arg_constraints)

    @property
    def _array_shape(self) -> tuple[int, ...]:
        return jnp.broadcast_shapes(*map(jnp.shape, self._params))

    @property
    def _dist(self) -> Any:
        return self._apply(partial(make_dist, self._family), as_floats(*self._params))

    def _apply(self, function: Callable[..., Any], params: Sequence[Array]) -> Any:
        """Call a function with the parameters, as the family's module takes them."""
        if self._keywords:
            return function(**dict(zip(self._keywords, params, strict=True)))
        return function(*params)

    def _call(self, name: str, *first: Real, **options: Any) -> Array:
        return self._apply(partial(getattr(self._family, name), *first, **options), self._params)

    @jax.jit
    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        x, *params = as_floats(x, *self._params)
        return self._apply(partial(log_tails, self._family, x), params)

    @jax.jit
    def _quantile_of_log(self, log_p: Array, upper: Array) -> Array:
        log_p, *params = as_floats(log_p, *self._params)
        return self._apply(partial(make_dist, self._family), params).quantile_of_log(log_p, upper)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Exact draws. Those of a continuous family have implicit gradients.

        A draw that rounds to an end of the support becomes the nearest finite number inside it.
        """
        size = *sample_shape, *self._array_shape
        return self._into_support(self._call("sample", key, size=size))

    def _into_support(self, draws: Array) -> Array:
        """The draws, with 0 and infinity replaced by the nearest finite, nonzero floats."""
        info = jnp.finfo(draws.dtype)
        size = jnp.clip(jnp.abs(draws), info.tiny, info.max)
        # The reciprocal tells -0 from 0. `signbit` is a bitcast, which XLA can fold wrongly.
        return jnp.where((draws < 0) | (1 / draws < 0), -size, size)

    def log_prob(self, value: Real) -> Array:
        """The log-density, or for counts the log-mass."""
        value = as_floats(value, *self._params)[0]
        if self._validate_args:
            # An invalid value becomes infinity, whose log-density is -inf. Masking the result
            # instead would cost the gradient one more array.
            value = jnp.where(self._validate_sample(value), value, jnp.inf)
        return self._call("logpmf" if self.is_discrete else "logpdf", value)

    def cdf(self, value: Real) -> Array:
        """P[X <= value]."""
        return self._call("cdf", value)

    def sf(self, value: Real) -> Array:
        """P[X > value]."""
        return self._call("sf", value)

    def log_cdf(self, value: Real) -> Array:
        """Log P[X <= value], without clipping."""
        return self._call("logcdf", value)

    def log_sf(self, value: Real) -> Array:
        """Log P[X > value], without clipping."""
        return self._call("logsf", value)

    def icdf(self, q: Real) -> Array:
        """The quantile at probability q."""
        return self._call("ppf", q)

    @property
    def mean(self) -> Array:
        """The mean; infinite where it diverges."""
        return self._call("mean")

    @property
    def variance(self) -> Array:
        """The variance; infinite where it diverges."""
        return self._call("var")

    @property
    def mode(self) -> Array:
        """Where the density is highest."""
        return self._call("mode")


class ContinuousStatsDistribution(StatsDistribution):
    """A family that is not of counts."""

    def crps(self, value: Real) -> Array:
        """The continuous ranked probability score of this outcome. Lower is better."""
        return self._call("crps", value)

    def limited_mean(self, value: Real) -> Array:
        """E[min(X, value)]."""
        return self._call("limited_mean", value)


class StatsDistributionWithEntropy(ContinuousStatsDistribution):
    """A family that has an entropy."""

    def entropy(self) -> Array:
        """The differential entropy, in nats."""
        return self._call("entropy")
