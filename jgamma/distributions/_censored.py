"""Censored observations of a distribution."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import validate_sample

from jgamma._numerics.arrays import Real, as_floats
from jgamma._numerics.settings import standard_settings
from jgamma.distributions import _bases, _intervals, _tails
from jgamma.distributions._constraints import CensoringBounds, CountCensoringBounds
from jgamma.distributions._wrapper import Wrapper, draws, elementwise


class Censored(Wrapper):
    """A likelihood for recorded times, some of which only bound the event time.

    `log_prob` is the base's log-density for an exact time, its log-survival where `right`, and
    its log-CDF where `left`. Draws, `cdf`, `icdf`, moments and entropy are those of the event
    time itself, that is of `base`: the flags say nothing of when a new unit would be censored.

    For counts, `right` means more than the recorded count: record "5 or more" as 4.

    Parameters
    ----------
    base : numpyro.distributions.Distribution
        Univariate: continuous, or of counts.
    right, left : array_like of bool
        Whether the event came after, or at or before, the recorded time. They broadcast.

    Examples
    --------
    >>> from jgamma.distributions import Gamma
    >>> print(f"{Censored(Gamma(2, 1), right=True).log_prob(50.0):.3f}")
    -46.068
    """

    pytree_data_fields = ("base", "right", "left")

    @standard_settings
    def __init__(
        self,
        base: Distribution,
        right: Real = False,
        left: Real = False,
        *,
        validate_args: bool | None = None,
    ) -> None:
        self.base = _bases.check_base(base)
        self.right, self.left = _as_flags("right", right), _as_flags("left", left)
        both = self.right & self.left
        if isinstance(both, np.ndarray | np.bool_) and both.any():
            raise ValueError(
                f"element {np.argmax(both)} is censored both right and left; "
                "for a time between two bounds use IntervalCensored"
            )
        batch_shape = jnp.broadcast_shapes(base.batch_shape, both.shape)
        super().__init__(batch_shape, validate_args=validate_args)

    @constraints.dependent_property(event_dim=0)
    def support(self) -> constraints.Constraint:
        """The base's support. A censored time may lie outside it."""
        return self._for_each_step(lambda step: _bases.support(step.base))

    @property
    def has_rsample(self) -> bool:
        """Whether the base's draws carry gradients."""
        return self.base.has_rsample

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Uncensored event times."""
        return draws(
            self, key, sample_shape, lambda step, key: step._event_time.sample(key, sample_shape)
        )

    def log_prob(self, value: Real) -> Array:
        """The log-likelihood of the recorded times."""
        censored, (value,) = self._with_floats(value)
        return censored._masked_log_prob(value)

    def cdf(self, value: Real) -> Array:
        """The event time's CDF."""
        censored, (value,) = self._with_floats(value)
        return jnp.exp(censored._log_tails(value)[0])

    def icdf(self, q: Real) -> Array:
        """The event time's quantile at probability q."""
        censored, (q,) = self._with_floats(q)
        return censored._icdf(q)

    @property
    def mean(self) -> Array:
        """The event time's mean."""
        return self._for_each_step(lambda step: step._event_time.mean)

    @property
    def variance(self) -> Array:
        """The event time's variance."""
        return self._for_each_step(lambda step: step._event_time.variance)

    def entropy(self) -> Array:
        """The event time's entropy."""
        return self._for_each_step(lambda step: step._event_time.entropy())

    def _checked_log_prob(self, value: Array) -> Array:
        if self._validate_args:
            self._validate_sample(
                jnp.where(self._exact, value, _bases.feasible_point(self.base, value))
            )
        return self._log_likelihood(value)

    @jax.jit
    def _log_likelihood(self, value: Array) -> Array:
        log_cdf, log_sf = _tails.log_tails(self.base, value)
        base, is_exact = _bases.unwrap(self.base), jnp.asarray(self._exact)
        if isinstance(base, Wrapper):  # it may censor some of the other times
            exact = base.log_prob(jnp.where(is_exact, value, _bases.feasible_point(base, value)))
        else:
            exact = _tails.log_prob_where(base, value, is_exact)
        right, left = jnp.broadcast_arrays(self.right, self.left)
        terms = jnp.where(right, jnp.where(left, jnp.nan, log_sf), jnp.where(left, log_cdf, exact))
        return self._broadcast(terms)

    @elementwise
    def _log_density(self, x: Array) -> Array:
        return _tails.log_prob_where(self.base, x, jnp.asarray(True))

    @elementwise
    @jax.jit
    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return jax.tree.map(self._broadcast, _tails.log_tails(self.base, x))

    @elementwise
    def _quantile_of_log(self, log_p: Array, upper: Array) -> Array:
        return _tails.quantile_of_log(self.base, log_p, upper)

    @elementwise
    @jax.jit
    def _icdf(self, p: Array) -> Array:
        return self._broadcast(
            _intervals.quantile(self.base, *_bases.half_open_ends(self.base, p), p)
        )

    @property
    def _exact(self) -> Array | np.ndarray:
        return ~(self.right | self.left)

    @property
    def _event_time(self) -> Distribution:
        return _bases.unwrap(self.base).expand(self._step_shape)


class IntervalCensored(Wrapper):
    """A likelihood for event times known to lie in (lower, upper].

    The value has shape (..., 2): lower, upper. Either end may be open: 0 or -inf below, inf
    above. Equal ends are an exact time, and give the log-density. Draws are exact times, and so
    have equal ends, as do the mean and the variance. For counts, "3 to 5" is (2, 5), and the open
    lower end is -1 or -inf: (0, 5) leaves out 0.

    Parameters
    ----------
    base : numpyro.distributions.Distribution
        Univariate: continuous, or of counts.

    Examples
    --------
    >>> from jgamma.distributions import Gamma
    >>> print(f"{IntervalCensored(Gamma(2, 1)).log_prob([50.0, 60.0]):.3f}")
    -46.068
    """

    pytree_data_fields = ("base",)

    def __init__(self, base: Distribution, *, validate_args: bool | None = None) -> None:
        self.base = _bases.check_base(base)
        super().__init__(base.batch_shape, (2,), validate_args=validate_args)

    @constraints.dependent_property(event_dim=1)
    def support(self) -> constraints.Constraint:
        """Any ordered pair. At a site that is not observed, a sampler visits the exact times."""
        return (CountCensoringBounds if self._is_discrete else CensoringBounds)(*self._ends)

    @property
    def has_rsample(self) -> bool:
        """Whether the base's draws carry gradients."""
        return self.base.has_rsample

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Event times, as intervals of no width."""
        return _as_interval(
            draws(self, key, sample_shape, lambda step, key: step.base.sample(key, sample_shape))
        )

    def log_prob(self, value: Real) -> Array:
        """The log-probability of each interval."""
        censored, (value,) = self._with_floats(value)
        if value.shape[-1:] != (2,):
            raise ValueError(
                f"the value's last axis must be (lower, upper), but it has shape {value.shape}"
            )
        return censored._masked_log_prob(value)

    @property
    def mean(self) -> Array:
        """The event time's mean."""
        return _as_interval(self._for_each_step(lambda step: step.base.mean))

    @property
    def variance(self) -> Array:
        """The event time's variance."""
        return _as_interval(self._for_each_step(lambda step: step.base.variance))

    @validate_sample
    @jax.jit
    def _checked_log_prob(self, value: Array) -> Array:
        low, high = value[..., 0], value[..., 1]
        return self._broadcast(_intervals.log_mass(self.base, low, high, points=True))


def _as_flags(name: str, flags: Real) -> Array | np.ndarray:
    """Booleans, kept in NumPy when they are known, so that they can be checked under `jit` too."""
    if isinstance(flags, jax.core.Tracer):
        return flags != 0
    with jax.ensure_compile_time_eval():
        values = np.asarray(as_floats(flags)[0])
    other = (values != 0) & (values != 1)
    if other.any():
        raise ValueError(
            f"{name} must be true/false or 1/0, "
            f"but element {np.argmax(other)} is {values[other][0]:g}"
        )
    return values == 1


def _as_interval(x: Array) -> Array:
    return jnp.stack([x, x], axis=-1)
