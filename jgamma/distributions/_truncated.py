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
from jgamma._numerics.promotion import standard_promotion
from jgamma.distributions import _bases, _intervals, _tails
from jgamma.distributions._censored import Censored
from jgamma.distributions._constraints import Interval
from jgamma.distributions._family import as_parameters
from jgamma.distributions._wrapper import Wrapper, draws, elementwise

# Moments are integrals over the quantile function, by the tanh-sinh rule (Takahasi and Mori 1974).
# These nodes, as logits of the probability, reach down to tails of exp(-630).
_STEP = 1 / 32
_ABSCISSAS = np.arange(-6, 6 + _STEP / 2, _STEP)
_LOGITS = np.pi * np.sinh(_ABSCISSAS)
_ROOT_WEIGHTS = np.sqrt(_STEP * np.pi * np.cosh(_ABSCISSAS)) / (2 * np.cosh(_LOGITS / 2))


class Truncated(Wrapper):
    """The distribution of X given low <= X <= high.

    It works on log tails, so the interval's probability may be far below the smallest float.
    Draws come from the quantile function, with gradients in the base's parameters and in the
    bounds. The mean, the variance and the entropy are by quadrature.

    Parameters
    ----------
    base : numpyro.distributions.Distribution
        Continuous and univariate.
    low, high : array_like, optional
        The bounds, which broadcast. None is an open end, as is infinity in any element.

    Examples
    --------
    >>> from jgamma.distributions import Gamma
    >>> print(f"{Truncated(Gamma(2, 1), low=800, high=810).log_prob(805.0):.2f}")
    -4.99
    """

    pytree_data_fields = ("base", "low", "high")

    @standard_promotion
    def __init__(
        self,
        base: Distribution,
        low: Real | None = None,
        high: Real | None = None,
        *,
        validate_args: bool | None = None,
    ) -> None:
        self.base = _bases.check_base(base)
        with _at_once_if_possible(base, low, high):
            start, stop = _bases.ends(base)
            self.low = _as_bound(low, start, base, sign=-1)
            self.high = _as_bound(high, stop, base, sign=1)
            ordered = jnp.less(*self._bounds)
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
        if self.low is None and self.high is None:
            return constraints.real
        low, high = self._ends
        # NumPyro's own constraints need finite ends, and it takes a lone upper end as a constant.
        start = getattr(_bases.support(self.base), "lower_bound", -np.inf)
        if self.high is None and (_is_known_finite(low) or _is_known_finite(start)):
            return constraints.greater_than_eq(low)
        if _is_known_finite(low) and _is_known_finite(high):
            return constraints.interval(low, high)
        return Interval(low, high)

    @property
    def has_rsample(self) -> bool:
        """Draws always carry gradients."""
        return True

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Exact draws, by inverting the log tails."""

        def draw(step: Truncated, key: Array) -> Array:
            uniform = jax.random.uniform(key, (*sample_shape, *step._array_shape), step._dtype)
            return step._representable(step._icdf(uniform + jnp.finfo(uniform.dtype).eps / 2))

        return draws(self._with_floats()[0], key, sample_shape, draw)

    def log_prob(self, value: Real) -> Array:
        """The log-density."""
        truncated, (value,) = self._with_floats(value)
        return truncated._masked_log_prob(value)

    def cdf(self, value: Real) -> Array:
        """P[X <= value]."""
        return jnp.exp(self.log_cdf(value))

    def sf(self, value: Real) -> Array:
        """P[X > value]."""
        return jnp.exp(self.log_sf(value))

    def log_cdf(self, value: Real) -> Array:
        """Log P[X <= value]."""
        truncated, (value,) = self._with_floats(value)
        return truncated._log_tails(value)[0]

    def log_sf(self, value: Real) -> Array:
        """Log P[X > value]."""
        truncated, (value,) = self._with_floats(value)
        return truncated._log_tails(value)[1]

    def icdf(self, q: Real) -> Array:
        """The quantile at probability q."""
        truncated, (q,) = self._with_floats(q)
        return truncated._icdf(q)

    @property
    def mean(self) -> Array:
        """The mean; infinite if the base's is and its long tail is kept."""
        return self._with_floats()[0]._for_each_step(lambda step: step._moment("mean"))

    @property
    def variance(self) -> Array:
        """The variance; infinite if the base's is and its long tail is kept."""
        return self._with_floats()[0]._for_each_step(lambda step: step._moment("variance"))

    def entropy(self) -> Array:
        """The differential entropy; NaN if part of the mass lies beyond the range of floats."""
        return self._with_floats()[0]._for_each_step(Truncated._entropy)

    @property
    def _bounds(self) -> tuple[Array, ...]:
        return as_parameters(
            -np.inf if self.low is None else self.low, np.inf if self.high is None else self.high
        )

    @property
    def _ends(self) -> tuple[Array, Array]:
        return self._for_each_step(lambda step: step._bounds)

    @property
    def _dtype(self) -> np.dtype:
        return self._with_floats(0.0)[1][0].dtype

    def _checked_log_prob(self, value: Array) -> Array:
        if (censored := self._as_censored()) is not None:
            return self._broadcast(censored.log_prob(value))
        if self._validate_args:
            self._validate_sample(value)
        return self._log_density(value)

    def _as_censored(self) -> Censored | None:
        """The same with any censoring outermost: it is a statement about the truncated time."""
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
        whole = _intervals.log_mass(self.base, low, high)
        return self._broadcast(jnp.where(outside, -jnp.inf, log_density - whole))

    @elementwise
    @jax.jit
    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return _intervals.log_tails_within(self.base, *_bases.ends_like(self, x), x)

    @elementwise
    @jax.jit
    def _icdf(self, p: Array) -> Array:
        return self._broadcast(_intervals.quantile(self.base, *_bases.ends_like(self, p), p))

    @elementwise
    def _quantile_of_log(self, log_p: Array, upper: Array) -> Array:
        return _intervals.quantile_within(self.base, *_bases.ends_like(self, log_p), log_p, upper)

    def _nodes(self) -> tuple[Array, Array]:
        """The quadrature's points and the square roots of its weights, along a new first axis."""
        column = (-1,) + (1,) * len(self._array_shape)
        logits = jnp.asarray(_LOGITS, self._dtype).reshape(column)
        weights = jnp.asarray(_ROOT_WEIGHTS, self._dtype).reshape(column)
        log_p = jax.nn.log_sigmoid(-jnp.abs(logits))
        pieces = _intervals.pieces(self.base, *_bases.ends_like(self, logits))
        x = [self._broadcast(piece.quantile(log_p, logits > 0)) for piece in pieces]
        shares = [jnp.exp(piece.log_share / 2) + jnp.zeros_like(x[0]) for piece in pieces]
        return jnp.concatenate(x), jnp.concatenate([weights * share for share in shares])

    @jax.jit
    def _entropy(self) -> Array:
        x, root_weights = self._nodes()
        inside = self._representable(x)
        lost = jnp.sum(jnp.where(x == inside, 0, root_weights**2), axis=0)
        log_density = jnp.where(x == inside, self._log_density(inside), 0)
        value = -jnp.sum(root_weights**2 * log_density, axis=0)
        return jnp.where(lost < jnp.finfo(x.dtype).eps, value, jnp.nan)

    @jax.jit
    def _integrals(self) -> dict[str, tuple[Array, Array]]:
        """Each moment by quadrature, and whether the far tails add nothing to it."""
        x, root_weights = self._nodes()
        x = jnp.where(jnp.isinf(x) | (root_weights == 0), 0, x)
        terms = {"mean": root_weights * (root_weights * x)}
        terms["variance"] = (root_weights * (x - terms["mean"].sum(axis=0))) ** 2
        eps = jnp.finfo(x.dtype).eps

        def has_converged(sizes: Array) -> Array:
            far = jnp.where(root_weights < eps, sizes, 0)
            return far.sum(axis=0) <= eps**0.5 * sizes.sum(axis=0)

        return {name: (t.sum(axis=0), has_converged(jnp.abs(t))) for name, t in terms.items()}

    def _moment(self, name: str) -> Array:
        value, has_converged = self._integrals()[name]
        low, high = (jnp.where(jnp.isinf(end), end, 0) for end in _bases.ends_like(self, value))
        try:
            is_finite = jnp.isfinite(getattr(self.base, name))
            otherwise = low + high if name == "mean" else jnp.inf
        except NotImplementedError:
            # The quadrature alone cannot tell a slow convergence from none.
            is_finite, otherwise = has_converged & jnp.isfinite(value), jnp.nan
        return jnp.where(is_finite | ((low == 0) & (high == 0)), value, otherwise)

    def _representable(self, x: Array) -> Array:
        """x, moved off an infinity or an underflow to the start of a positive support."""
        info = jnp.finfo(x.dtype)
        return jnp.where(
            (x == 0) & (self._bounds[0] == 0), info.tiny, jnp.clip(x, -info.max, info.max)
        )


def _at_once_if_possible(*trees: Any) -> AbstractContextManager[Any]:
    """A context in which known bounds stay known under `jit`, unless a length is symbolic."""
    lengths = (n for leaf in jax.tree.leaves(trees) for n in getattr(leaf, "shape", ()))
    return nullcontext() if any(map(is_symbolic_dim, lengths)) else jax.ensure_compile_time_eval()


def _as_bound(
    given: Real | None, natural: _bases.End, base: Distribution, sign: int
) -> Array | None:
    """The tighter of a given bound and the base's own, or None if that is known to be infinite."""
    # A list has no floating type of its own, and takes that of the base.
    beside = jax.tree.leaves(base) if isinstance(given, list | tuple) else []
    bound, natural, *_ = as_parameters(natural if given is None else given, natural, *beside)
    bound = jnp.where(sign * bound > sign * natural, natural, bound)
    known = not isinstance(bound, jax.core.Tracer)
    return None if known and bound.ndim == 0 and bound == sign * np.inf else bound


def _is_known_finite(end: _bases.End) -> bool:
    return not isinstance(end, jax.core.Tracer) and bool(np.isfinite(end).all())
