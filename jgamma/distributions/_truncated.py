"""A distribution restricted to an interval, however far out in a tail."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution, constraints

from jgamma._numerics.arrays import Real, as_floats
from jgamma._numerics.logs import log1p
from jgamma.distributions import _intervals, _tails
from jgamma.distributions._censored import Censored

# Moments are integrals over the quantile function, by the tanh-sinh rule (Takahasi and Mori 1974).
# These nodes, as logits of the probability, reach down to tails of exp(-630).
_STEP = 1 / 32
_ABSCISSAS = np.arange(-6, 6 + _STEP / 2, _STEP)
_LOGITS = np.pi * np.sinh(_ABSCISSAS)
_ROOT_WEIGHTS = np.sqrt(_STEP * np.pi * np.cosh(_ABSCISSAS)) / (2 * np.cosh(_LOGITS / 2))


class Truncated(Distribution):
    """The distribution of X given low <= X <= high.

    It works on log tails, so the interval's probability may be far below the smallest float.
    Draws come from the quantile function, with gradients in the base's parameters and in the
    bounds. The mean, the variance and the entropy are by quadrature.

    Parameters
    ----------
    base : numpyro.distributions.Distribution
        Continuous and univariate.
    low, high : array_like, optional
        The bounds, which broadcast. None is an open end.

    Examples
    --------
    >>> from jgamma.distributions import Gamma
    >>> print(f"{Truncated(Gamma(2, 1), low=800, high=810).log_prob(805.0):.2f}")
    -4.99
    """

    pytree_data_fields = ("base", "low", "high")

    def __init__(
        self,
        base: Distribution,
        low: Real | None = None,
        high: Real | None = None,
        *,
        validate_args: bool | None = None,
    ) -> None:
        self.base = _tails.check_base(base)
        with jax.ensure_compile_time_eval():
            self.low = _as_bound(low, _tails.lower_bound(base), sign=-1)
            self.high = _as_bound(high, _tails.upper_bound(base), sign=1)
            ordered = jnp.less(*self._ends)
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

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        """The part of the base's support between the bounds."""
        if self.high is None:
            return constraints.real if self.low is None else constraints.greater_than_eq(self.low)
        if self.low is None:
            return constraints.less_than_eq(self.high)
        return constraints.interval(self.low, self.high)

    @property
    def has_rsample(self) -> bool:
        """Draws always carry gradients."""
        return True

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Exact draws, by inverting the log tails."""
        dtype = jnp.result_type(*jax.tree.leaves(self), float)
        uniform = jax.random.uniform(key, self.shape(sample_shape), dtype)
        return self._representable(self.icdf(uniform + jnp.finfo(dtype).eps / 2))

    def log_prob(self, value: Real) -> Array:
        """The log-density."""
        if isinstance(self.base, Censored):
            # A censored time is a statement about the truncated event time.
            event_time = Truncated(self.base.base, self.low, self.high)
            return Censored(event_time, self.base.right, self.base.left).log_prob(value)
        (value,) = as_floats(value)
        if self._validate_args:
            self._validate_sample(value)
        return self._log_prob(value)

    def cdf(self, value: Real) -> Array:
        """P[X <= value]."""
        return jnp.exp(self.log_cdf(value))

    def sf(self, value: Real) -> Array:
        """P[X > value]."""
        return jnp.exp(self.log_sf(value))

    def log_cdf(self, value: Real) -> Array:
        """Log P[X <= value]."""
        return self._log_tails(*as_floats(value))[0]

    def log_sf(self, value: Real) -> Array:
        """Log P[X > value]."""
        return self._log_tails(*as_floats(value))[1]

    def icdf(self, q: Real) -> Array:
        """The quantile at probability q."""
        return self._icdf(*as_floats(q))

    @property
    def mean(self) -> Array:
        """The mean; infinite if the base's is and its long tail is kept."""
        low, high = (jnp.where(jnp.isinf(end), end, 0) for end in self._ends)
        return jnp.where(self._diverges("mean"), low + high, self._moments()[0])

    @property
    def variance(self) -> Array:
        """The variance; infinite if the base's is and its long tail is kept."""
        return jnp.where(self._diverges("variance"), jnp.inf, self._moments()[1])

    @jax.jit
    def entropy(self) -> Array:
        """The differential entropy; NaN if part of the mass lies beyond the range of floats."""
        x, root_weights = self._nodes()
        inside = self._representable(x)
        lost = jnp.sum(jnp.where(x == inside, 0, root_weights**2), axis=0)
        log_density = jnp.where(x == inside, self._log_prob(inside), 0)
        value = -jnp.sum(root_weights**2 * log_density, axis=0)
        return jnp.where(lost < jnp.finfo(x.dtype).eps, value, jnp.nan)

    @property
    def _ends(self) -> tuple[Array, ...]:
        return as_floats(
            -np.inf if self.low is None else self.low, np.inf if self.high is None else self.high
        )

    @jax.jit
    def _log_prob(self, x: Array) -> Array:
        low, high = self._ends
        outside = (x < low) | (x > high)
        log_density = _tails.log_prob_where(self.base, x, ~outside)
        whole = _intervals.log_mass(self.base, low, high)
        return jnp.where(outside, -jnp.inf, log_density - whole)

    @jax.jit
    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        shape = jnp.broadcast_shapes(x.shape, self.batch_shape)
        low, high = (jnp.broadcast_to(end, shape) for end in self._ends)
        x = jnp.clip(x, low, high)
        below, above, whole = _intervals.log_mass(
            self.base, jnp.stack([low, x, low]), jnp.stack([x, high, high])
        )
        small = jnp.minimum(below, above) - whole
        large = log1p(-jnp.exp(small))
        return jnp.where(below < above, small, large), jnp.where(below < above, large, small)

    @jax.jit
    def _icdf(self, p: Array) -> Array:
        low, high = self._ends
        inside = (p > 0) & (p < 1)
        x = self._quantile_of_log(jnp.log(jnp.where(inside, p, 0.5)), jnp.asarray(False))
        return jnp.where(inside, x, jnp.where(p == 0, low, jnp.where(p == 1, high, jnp.nan)))

    def _quantile_of_log(self, log_p: Array, upper: Array) -> Array:
        low, high = self._ends
        return _intervals.quantile_within(self.base, low, high, log_p, upper)

    def _nodes(self) -> tuple[Array, Array]:
        """The quadrature's points and the square roots of its weights, along a new first axis."""
        dtype = jnp.result_type(*jax.tree.leaves(self), float)
        column = (-1,) + (1,) * len(self.batch_shape)
        logits = jnp.asarray(_LOGITS, dtype).reshape(column)
        log_p, weights = jax.nn.log_sigmoid(-jnp.abs(logits)), jnp.asarray(_ROOT_WEIGHTS, dtype)
        pieces = _intervals.pieces(self.base, *self._ends)
        x = [piece.quantile(log_p, logits > 0) for piece in pieces]
        shares = [jnp.exp(piece.log_share / 2) + jnp.zeros_like(x[0]) for piece in pieces]
        return jnp.concatenate(x), jnp.concatenate([weights.reshape(column) * s for s in shares])

    @jax.jit
    def _moments(self) -> tuple[Array, Array]:
        x, root_weights = self._nodes()
        x = jnp.where(jnp.isinf(x) | (root_weights == 0), 0, x)
        mean = jnp.sum(root_weights * (root_weights * x), axis=0)
        return mean, jnp.sum((root_weights * (x - mean)) ** 2, axis=0)

    def _diverges(self, moment: str) -> Array:
        low, high = self._ends
        return (jnp.isinf(low) | jnp.isinf(high)) & ~jnp.isfinite(getattr(self.base, moment))

    def _representable(self, x: Array) -> Array:
        """x, moved off an infinity or an underflow to the start of a positive support."""
        info = jnp.finfo(x.dtype)
        return jnp.where(
            (x == 0) & (self._ends[0] == 0), info.tiny, jnp.clip(x, -info.max, info.max)
        )


def _as_bound(given: Real | None, natural: Array | float, sign: int) -> Array | None:
    """The tighter of a given bound and the base's own, or None if that is known to be infinite."""
    bound, natural = as_floats(natural if given is None else given, natural)
    bound = jnp.where(sign * bound > sign * natural, natural, bound)
    known = not isinstance(bound, jax.core.Tracer)
    return None if known and bound.ndim == 0 and bound == sign * np.inf else bound
