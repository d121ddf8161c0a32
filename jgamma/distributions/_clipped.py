"""A distribution whose values beyond two bounds pile up at those bounds."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution, constraints

from jgamma._numerics.arrays import Real, clip, zero_if_infinite
from jgamma._numerics.settings import standard_settings
from jgamma.distributions import _bases, _intervals, _tails
from jgamma.distributions._constraints import Interval
from jgamma.distributions._family import StatsDistribution
from jgamma.distributions._special_cases import as_family
from jgamma.distributions._truncated import Truncated, as_bound, eager_if_possible
from jgamma.distributions._wrapper import Derived, draws, elementwise
from jgamma.stats import _scores


class Clipped(Derived):
    """The distribution of ``clip(X, low, high)``: a loss under a cap, or rain that stops at 0.

    At a bound, `log_prob` is the log of the mass there. Unlike those of `Censored`, its draws,
    quantiles and moments are of the clipped value. The moments and `crps` are by quadrature.

    Parameters
    ----------
    base : numpyro.distributions.Distribution
        Univariate and continuous.
    low, high : array_like, optional
        The bounds, which broadcast. None is an open end, as is infinity in any element.

    Examples
    --------
    The censored shifted gamma of Scheuerer and Hamill (2015) is a Pearson III, clipped at 0.

    >>> from jgamma.distributions import PearsonIII
    >>> rain = Clipped(PearsonIII(2.0, 0.0, 1.0), low=0.0)
    >>> print(f"{rain.cdf(0.0):.3f} {rain.mean:.3f} {rain.crps(0.0):.4f}")
    0.632 0.368 0.0677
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
        self.base = _bases.check_continuous(base, "for capped counts use Censored")
        with eager_if_possible(base, low, high):
            self.low = as_bound(-np.inf if low is None else low, base)
            self.high = as_bound(np.inf if high is None else high, base)
            ordered = jnp.less(self.low, self.high)
        batch_shape = jnp.broadcast_shapes(base.batch_shape, ordered.shape)
        super().__init__(batch_shape, validate_args=validate_args)
        if (
            self._validate_args
            and not isinstance(ordered, jax.core.Tracer)
            and not np.asarray(ordered).all()
        ):
            raise ValueError(
                f"low must be below high, but is not at element {np.argmin(np.asarray(ordered))}"
            )

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        """The base's support, clipped."""
        return Interval(*self._ends)

    @property
    def has_rsample(self) -> bool:
        """Whether the base's draws carry gradients."""
        return self.base.has_rsample

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """The base's draws, clipped."""

        def draw(step: Clipped, key: Array) -> Array:
            return step._clip(
                _bases.unwrap(step.base).expand(step._array_shape).sample(key, sample_shape)
            )

        return draws(self._with_floats()[0], key, sample_shape, draw)

    def crps(self, value: Real) -> Array:
        """The continuous ranked probability score of this outcome. Lower is better."""
        clipped, (value,) = self._with_floats(value)
        return clipped._crps(value)

    @property
    def mean(self) -> Array:
        """The mean; infinite if the base's is, unless its heavy tail is clipped."""
        return self._with_floats()[0]._for_each_step(lambda step: step._moment("mean"))

    @property
    def variance(self) -> Array:
        """The variance; infinite if the base's is, unless its heavy tail is clipped."""
        return self._with_floats()[0]._for_each_step(lambda step: step._moment("variance"))

    @property
    def _ends(self) -> tuple[Array, Array]:
        return self._for_each_step(lambda step: tuple(map(step._clip, _bases.ends(step.base))))

    @property
    def _mass_at(self) -> Array:
        return self._ends[0]

    def _clip(self, x: _bases.End) -> Array:
        return self._nan_if_invalid(clip(x, self.low, self.high))

    def _nan_if_invalid(self, x: Array) -> Array:
        return jnp.where(self.low < self.high, x, jnp.nan)

    @elementwise
    @jax.jit
    def _log_density(self, x: Array) -> Array:
        (log_cdf, log_sf), is_inside = (
            _tails.log_tails(self.base, x),
            (x > self.low) & (x < self.high),
        )
        is_finite = jnp.isfinite(x)
        at_bound = jnp.where(
            is_finite & (x == self.high), log_sf, jnp.where(jnp.isnan(x), x, -jnp.inf)
        )
        at_bound = jnp.where(is_finite & (x == self.low), log_cdf, at_bound)
        inside = _tails.log_prob_where(self.base, x, is_inside)
        return self._broadcast(self._nan_if_invalid(jnp.where(is_inside, inside, at_bound)))

    @elementwise
    @jax.jit
    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        (log_cdf, log_sf), below, above = (
            _tails.log_tails(self.base, x),
            x < self.low,
            x >= self.high,
        )
        log_cdf = jnp.where(below, -jnp.inf, jnp.where(above, 0, log_cdf))
        log_sf = jnp.where(below, 0, jnp.where(above, -jnp.inf, log_sf))
        return jax.tree.map(
            lambda log: self._broadcast(self._nan_if_invalid(log)), (log_cdf, log_sf)
        )

    @elementwise
    @jax.jit
    def _icdf(self, p: Array) -> Array:
        return self._broadcast(
            self._clip(_intervals.quantile(self.base, *_bases.half_open_ends(self.base, p), p))
        )

    @elementwise
    def _quantile_of_log(self, log_p: Array, upper: Array) -> Array:
        return self._clip(_intervals.any_quantile(self.base, log_p, upper))

    @elementwise
    @jax.jit
    def _crps(self, x: Array) -> Array:
        """The parts of the two masses, of the values between them, and of any x beyond them."""
        if len(_bases.intervals(self.base)) > 1 or hasattr(_bases.unwrap(self.base), "_halves"):
            raise NotImplementedError(
                "crps integrates the base's quantiles, so it takes no mixture or base with a gap"
            )
        (low, high), known = _bases.ends_like(self, x), jnp.where(jnp.isfinite(x), x, 0)
        inside = clip(known, low, high)
        points = jnp.stack([self._broadcast(point + 0 * inside) for point in (low, high, inside)])
        log_cdf, log_sf = _tails.log_tails(self.base, points)
        first, last, depth = _scores.depth_of(log_cdf, log_sf)
        quantile = functools.partial(_intervals.any_quantile, self.base)
        value = _scores.crps(inside, quantile, depth, (first, last))
        value += jnp.exp(2 * log_cdf[0]) * (inside - zero_if_infinite(low))
        value += jnp.exp(2 * log_sf[1]) * (zero_if_infinite(high) - inside)
        value += jnp.where(known < inside, inside - known, known - inside)
        diverges, base = jnp.isinf(x), as_family(_bases.unwrap(self.base))
        if isinstance(base, StatsDistribution):
            diverges |= base._dist.moment_diverges(0.5) & jnp.isinf(high - low)
        return jnp.where(jnp.isnan(x), x, jnp.where(diverges, jnp.inf, value))

    def _moment(self, name: str) -> Array:
        """That of a mixture of the two masses and of the base truncated between them."""
        low, high = (self._broadcast(end.astype(self._dtype)) for end in self._ends)
        is_point = low == high
        bounds = jnp.where(is_point, -jnp.inf, low), jnp.where(is_point, jnp.inf, high)
        between = Truncated(self.base, *bounds, validate_args=False)
        start, stop = _bases.half_open_ends(between, low)
        log_cdf, log_sf = _tails.log_tails(self.base, jnp.stack([start, stop]))
        below, above = jnp.exp(log_cdf[0]), jnp.exp(log_sf[1])
        share, centre = jnp.exp(_intervals.log_mass(self.base, start, stop)), between.mean
        first, last = zero_if_infinite(low), zero_if_infinite(high)
        mean = below * first + above * last + share * centre
        if name == "mean":
            return jnp.where(is_point, low, jnp.where(jnp.isinf(centre), centre, mean))
        within, mean = between.variance, zero_if_infinite(mean)
        squares = below * (first - mean) ** 2 + above * (last - mean) ** 2
        variance = squares + share * (within + (centre - mean) ** 2)
        return jnp.where(is_point, 0, jnp.where(jnp.isinf(within), within, variance))
