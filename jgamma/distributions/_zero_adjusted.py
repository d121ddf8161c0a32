"""A distribution of positive amounts, with a mass of its own at zero."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution, constraints

from jgamma._numerics.arrays import Real, zero_if_infinite
from jgamma._numerics.settings import standard_settings
from jgamma.distributions import _bases, _intervals, _tails
from jgamma.distributions._clipped import Clipped
from jgamma.distributions._family import ContinuousStatsDistribution
from jgamma.distributions._mixtures import log_sum
from jgamma.distributions._special_cases import as_family
from jgamma.distributions._truncated import as_bound, eager_if_possible
from jgamma.distributions._wrapper import Derived, draws, elementwise


class ZeroAdjusted(Derived):
    """Zero with the probability `prob_zero`, and otherwise a draw of `base`: rain with dry days.

    At 0, `log_prob` is the log of the mass there. Whether a draw is zero has no gradient.

    Parameters
    ----------
    base : numpyro.distributions.Distribution
        Univariate and continuous, with no negative values.
    prob_zero : array_like
        From 0 to 1. It broadcasts.

    Examples
    --------
    >>> from jgamma.distributions import Gamma
    >>> rain = ZeroAdjusted(Gamma(1.0, 0.1), prob_zero=0.6)
    >>> print(f"{rain.mean:.1f} {rain.icdf(0.5):.1f} {rain.crps(0.0):.1f}")
    4.0 0.0 0.8
    """

    arg_constraints = {"prob_zero": constraints.unit_interval}
    pytree_data_fields = ("base", "prob_zero")
    support = constraints.nonnegative

    @standard_settings
    def __init__(
        self, base: Distribution, prob_zero: Real, *, validate_args: bool | None = None
    ) -> None:
        self.base = _bases.check_continuous(
            base, "for extra zeros use NumPyro's ZeroInflatedDistribution"
        )
        with eager_if_possible(base, prob_zero):
            self.prob_zero, low = as_bound(prob_zero, base), _bases.ends(base)[0]
        if not isinstance(low, jax.core.Tracer) and np.any(np.less(low, 0)):
            raise ValueError(
                "base must have no negative values; to make those the zeros use "
                "Clipped(base, low=0), or to leave them out give Truncated(base, low=0)"
            )
        batch_shape = jnp.broadcast_shapes(base.batch_shape, self.prob_zero.shape)
        super().__init__(batch_shape, validate_args=validate_args)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Exact draws."""

        def draw(step: ZeroAdjusted, key: Array) -> Array:
            zero_key, size_key = jax.random.split(key)
            x = _bases.unwrap(step.base).expand(step._array_shape).sample(size_key, sample_shape)
            return (
                jnp.where(jax.random.bernoulli(zero_key, step._zero, x.shape), 0, x)
                + 0 * step._zero
            )

        return draws(self._with_floats()[0], key, sample_shape, draw)

    def crps(self, value: Real) -> Array:
        """The continuous ranked probability score of this outcome. Lower is better."""
        adjusted, (value,) = self._with_floats(value)
        return adjusted._crps(value)

    @property
    def mean(self) -> Array:
        """The mean, zeros included."""
        return self._for_each_step(lambda step: step._times_rest(step.base.mean))

    @property
    def variance(self) -> Array:
        """The variance, zeros included."""

        def variance(step: ZeroAdjusted) -> Array:
            within, mean = step.base.variance, step.base.mean
            return step._times_rest(within + step._zero * zero_if_infinite(mean) ** 2)

        return self._for_each_step(variance)

    @property
    def _ends(self) -> tuple[_bases.End, _bases.End]:
        return 0.0, super()._ends[1]

    @property
    def _mass_at(self) -> float:
        return 0.0

    @property
    def _zero(self) -> Array:
        """`prob_zero`, or NaN where that or the base is invalid."""
        is_valid = (self.prob_zero >= 0) & (self.prob_zero <= 1) & (_bases.ends(self.base)[0] >= 0)
        return jnp.where(is_valid, self.prob_zero, jnp.nan)

    @property
    def _log_rest(self) -> Array:
        is_certain = self._zero == 1
        return jnp.where(is_certain, -jnp.inf, jnp.log1p(-jnp.where(is_certain, 0, self._zero)))

    def _times_rest(self, x: Array) -> Array:
        """(1 - prob_zero) x, which is 0 if all the mass is at zero even if x is infinite."""
        return self._broadcast((1 - self._zero) * jnp.where(jnp.isinf(x) & (self._zero == 1), 0, x))

    def _with_zeros(self, log_probability: Array) -> Array:
        """The log of prob_zero + (1 - prob_zero) exp(log_probability)."""
        terms = _tails.guarded_log(self._zero), self._log_rest + log_probability
        return log_sum(jnp.stack(jnp.broadcast_arrays(*terms)), axis=0)

    @elementwise
    @jax.jit
    def _log_density(self, x: Array) -> Array:
        point = _bases.mass_at(self.base)
        has_own = jnp.asarray(point is not None and point == 0)  # as a Tweedie has
        log_base = _tails.log_prob_where(self.base, x, (x != 0) | has_own)
        at_zero = self._with_zeros(jnp.where(has_own & (x == 0), log_base, -jnp.inf))
        return self._broadcast(jnp.where(x == 0, at_zero, self._log_rest + log_base))

    @elementwise
    @jax.jit
    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        log_cdf, log_sf = _tails.log_tails(self.base, x)
        log_cdf, log_sf = _tails.from_smaller_tail(
            self._with_zeros(log_cdf), self._log_rest + log_sf
        )
        return jax.tree.map(
            self._broadcast, (jnp.where(x < 0, -jnp.inf, log_cdf), jnp.where(x < 0, 0, log_sf))
        )

    @elementwise
    @jax.jit
    def _icdf(self, p: Array) -> Array:
        is_zero = (p >= 0) & (p <= self._zero)
        own = jnp.where(is_zero, 0.5, (p - self._zero) / jnp.where(is_zero, 1, 1 - self._zero))
        x = _intervals.quantile(self.base, *_bases.half_open_ends(self.base, p), own)
        return self._broadcast(jnp.where(is_zero, 0, x))

    @elementwise
    def _quantile_of_log(self, log_p: Array, upper: Array) -> Array:
        # The base's own tail is (p - prob_zero)/(1 - prob_zero) below, and p/(1 - prob_zero) above.
        log_share = _tails.guarded_log(self._zero) - log_p
        is_zero = jnp.where(upper, log_p >= self._log_rest, log_share >= 0)
        lower = jnp.log(-jnp.expm1(jnp.where(is_zero | upper, -jnp.inf, log_share)))
        own = jnp.where(is_zero, -1, log_p + lower - self._log_rest)
        return jnp.where(is_zero, 0, _intervals.any_quantile(self.base, own, upper))

    @elementwise
    @jax.jit
    def _crps(self, x: Array) -> Array:
        """With z = prob_zero and C for the base's: z |x| + (1 - z) (C(x) - z C(0))."""
        base = as_family(_bases.unwrap(self.base))
        if not isinstance(base, ContinuousStatsDistribution):
            base = Clipped(base, validate_args=False)
        x, zero = self._broadcast(x), self._zero
        of_x, of_zero = base.crps(jnp.stack([x, jnp.zeros_like(x)]))
        # In this form nothing cancels on a dry day that was nearly certain.
        rest = jnp.where(jnp.isinf(of_x), of_x, (of_x - of_zero) + (1 - zero) * of_zero)
        return jnp.where(jnp.isinf(x), jnp.inf, zero * jnp.abs(x) + self._times_rest(rest))
