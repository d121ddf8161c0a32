"""The base class of count families: their tails, and the search for a quantile."""

import math
from abc import abstractmethod
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import Real, is_positive, or_one, varying_like
from jgamma._numerics.bisection import midpoint
from jgamma._numerics.blocks import tabulated
from jgamma._numerics.exponentials import exprel
from jgamma._numerics.fusion import materialize, opaque
from jgamma._numerics.logs import log1p
from jgamma._numerics.roots import increment_steps
from jgamma.special._quantile import guess_quantile, log_of_probability, smaller_tail
from jgamma.special._standardized import Tails
from jgamma.stats._dist import ClosedFormDist

# After this many steps the search bisects, which settles one bit of the count in each step.
_NEWTON_STEPS = 16
# A tail's relative error, in roundings of its log. A probability this close to a value of the CDF
# counts as equal to it.
_TAIL_TOLERANCE = 8


class CountDist(ClosedFormDist):
    """A distribution on 0, 1, 2, ... Its mean may be 0, which puts all the mass there."""

    def __init__(self, valid: Array, mean: Array) -> None:
        self.has_positive_mean = is_positive(mean)
        self.valid = valid & (mean >= 0) & (mean < jnp.inf)
        # Both are the mean, but `centre` is 1 where that is 0, so that it can be divided by.
        self.given_mean, self.centre = jnp.where(self.valid, mean, 0), or_one(mean)

    @abstractmethod
    def _tails(self, k: Array) -> tuple[Tails, Array]:
        """The tails of a continuous variable whose upper tail is P[X <= k].

        The second result is the log of P[X = k + 1] divided by that variable's density.
        """

    @abstractmethod
    def _half_skewness(self) -> Array:
        """Half the skewness, which with the mean and the variance starts a quantile's search."""

    @abstractmethod
    def _size_biased(self) -> "CountDist":
        """X* - 1, where X* has the masses k P[X = k]/mean."""

    def _limited_mean(self, x: Array) -> Array:
        return self.given_mean * self._size_biased().tails(x - 1)[0] + x * self.tails(x)[1]

    def _overflows(self, k: Array) -> Array:
        """Where k is so large that its mass and its upper tail count as 0."""
        return k == jnp.inf

    def ends(self) -> tuple[float, Array]:
        return 0.0, jnp.where(self.has_positive_mean, jnp.inf, jnp.zeros_like(self.centre))

    def mean(self) -> Array:
        return self._nan_if_invalid(self.given_mean)

    def logpdf(self, x: Real) -> Array:
        return super().logpdf(lax.stop_gradient(jnp.asarray(x)))

    def tails(self, x: Real) -> tuple[Array, Array]:
        return self._with_limits(x, Tails.probability, 0.0, 1.0)

    def log_tails(self, x: Real) -> tuple[Array, Array]:
        return self._with_limits(x, Tails.log_probability, -jnp.inf, 0.0)

    def quantile(self, p: Real, *, upper: Array | bool) -> Array:
        """The least count whose tail, once rounded, reaches p."""
        p = jnp.asarray(p)
        large, rounding = (p > 0.5) & (p < 1), jnp.finfo(p.dtype).eps / 4
        rest = opaque(1 - p)  # or XLA would add the rounding to the 1
        small = jnp.where(large, rest + jnp.where(upper, -rounding, rounding), p)
        return self.quantile_of_log(log_of_probability(small), large != upper)

    def _is_inside(self, x: Array) -> Array:
        is_count = (x > 0) & (x == jnp.floor(x)) & ~self._overflows(x)
        return (x == 0) | (is_count & self._has_mass_above_zero())

    def _has_mass_above_zero(self) -> Array:
        """Where the mean is above 0, even if it is known only by its log."""
        return self.has_positive_mean

    def _with_limits(
        self, x: Real, evaluate: Callable[[Tails, bool], Array], impossible: float, certain: float
    ) -> tuple[Array, Array]:
        """The CDF and the survival function, or their logs, at any real x.

        `evaluate` reads one from a `Tails`. `impossible` and `certain` are 0 and 1, or their logs.
        """
        k = jnp.floor(lax.stop_gradient(jnp.asarray(x)))
        inside = (k >= 0) & ~self._overflows(k)

        def both(k: Array) -> tuple[Array, Array]:
            tails = self._tails(k)[0]
            return evaluate(tails, True), evaluate(tails, False)

        cdf, sf = tabulated(both, jnp.where(inside, k, 0), shared=self.valid.size == 1)
        # At a mean of 0, P[X > 0] is 0 but still has the derivative 1 in the mean.
        mass_above_zero = jnp.where(k == 0, self.given_mean, 0)
        inside = inside & self.has_positive_mean
        cdf = jnp.where(inside, cdf, jnp.where(k < 0, impossible, certain - mass_above_zero))
        sf = jnp.where(
            inside, sf, jnp.where(k < 0, certain, impossible + (impossible == 0) * mass_above_zero)
        )
        defined = self.valid & ~jnp.isnan(k)
        return jnp.where(defined, cdf, jnp.nan), jnp.where(defined, sf, jnp.nan)

    def _solve(self, log_p: Array, upper: Array | bool) -> Array:
        fixed = type(self)(*lax.stop_gradient(self.parameters))
        log_small, upper = smaller_tail(lax.stop_gradient(log_p), upper)
        return jnp.where(self.has_positive_mean, fixed._search(materialize(log_small), upper), 0)

    def _search(self, log_p: Array, upper: Array) -> Array:
        """The least count with an upper tail of at most, or a lower one of at least, exp(log_p).

        It is Newton's method on the log tail, inside a bracket (low, high] that holds the answer.
        """
        info, sign = jnp.finfo(log_p.dtype), jnp.where(upper, -1, 1).astype(log_p.dtype)
        target = log_p - sign * (_TAIL_TOLERANCE * info.eps) * (1 - log_p)

        def evaluate(k: Array) -> tuple[Array, ...]:
            """The log tails, and how much each changes from k to k + 1."""
            tails, log_mass_ratio = self._tails(k)
            rise, fall = (
                jnp.exp(tails.log_hazard(side) + log_mass_ratio) for side in (True, False)
            )
            changes = log1p(jnp.minimum(rise, info.max)), log1p(-jnp.minimum(fall, 1 - info.eps))
            return tails.log_probability(True), tails.log_probability(False), *changes

        def spacing(k: Array) -> Array:
            return jnp.maximum(jnp.floor(info.eps * k), 1)

        def is_open(low: Array, high: Array) -> Array:
            return low + spacing(low) < high

        def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
            steps, k, low, high = state
            log_cdf, log_sf, rise, fall = tabulated(evaluate, k, shared=self.valid.size == 1)
            shortfall = materialize(target - jnp.where(upper, log_sf, log_cdf))
            reached = (sign * shortfall <= 0) | self._overflows(k)
            low, high = jnp.where(reached, low, k), jnp.where(reached, k, high)
            newton = k + jnp.ceil(shortfall / jnp.where(upper, fall, rise))
            middle = jnp.floor(midpoint(low + 1, jnp.minimum(high, info.max)))
            use_newton = (steps < _NEWTON_STEPS) & (newton <= jnp.minimum(high, info.max))
            use_newton = use_newton & ((newton >= low) | (low < 0))
            trial = jnp.where(use_newton, newton, middle)
            trial = jnp.maximum(jnp.minimum(trial, high - spacing(k)), low + spacing(low))
            return increment_steps(steps, k), jnp.where(is_open(low, high), trial, k), low, high

        def unfinished(state: tuple[Array, ...]) -> Array:
            steps, _, low, high = state
            return (steps < _NEWTON_STEPS + info.bits + 8) & jnp.any(is_open(low, high))

        # The guess is the quantile of the Pearson III with the same three moments.
        q = -sign * self._half_skewness()
        w = guess_quantile(q, log_p)
        guess = jnp.round(self.centre - sign * jnp.sqrt(self.var()) * w * exprel(q * w))
        guess = jnp.where(jnp.isfinite(guess), jnp.maximum(guess, 0), jnp.floor(self.centre))
        bracket = varying_like((jnp.full_like(guess, -1), jnp.full_like(guess, jnp.inf)), guess)
        start: tuple[Array, ...] = (jnp.int32(0), guess, *bracket)
        *_, high = lax.while_loop(unfinished, step, start)
        return high


class ByLogMean(CountDist):
    """A family whose first parameter is the log of the mean, which may be -inf.

    Below `floor`, log P[X = k] is k times that log plus a constant, to rounding. So the values
    there follow from those at the floor, even if the mean itself underflows.
    """

    @property
    def floor(self) -> float:
        """The log of a mean that is negligible, but far from underflow."""
        return math.log(jnp.finfo(self.centre.dtype).tiny) / 2

    def log_tails(self, x: Real) -> tuple[Array, Array]:
        (log_mean, *others), k = self.parameters, jnp.floor(lax.stop_gradient(jnp.asarray(x)))
        is_below = (log_mean < self.floor) & self._has_mass_above_zero()
        make: Callable[..., CountDist] = type(self)
        raised = make(jnp.where(is_below, self.floor, log_mean), *others)
        log_cdf, log_sf = CountDist.log_tails(raised, k)
        shift = jnp.where(is_below & is_positive(k + 1), (k + 1) * (log_mean - self.floor), 0)
        return log_cdf * jnp.exp(shift), log_sf + shift

    def _has_mass_above_zero(self) -> Array:
        return self.parameters[0] > -jnp.inf
