"""The density, the tails and the quantiles. On each side of 0, |Z| = centre exp(-U) for a `Half`.

The whole distribution mixes its two halves. The truncated one has all its weight on one side,
so every formula is written once, including the ends of the support and invalid parameters.
"""

from typing import NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import Real, as_floats, is_positive
from jgamma._numerics.elementwise import forward_differentiated
from jgamma._numerics.exponentials import exp_limit, scaled_exp
from jgamma._numerics.logs import LOG_2, divide, log, log1mexp, log1p, log_ratio
from jgamma._numerics.promotion import standard_promotion
from jgamma.special._pbdv.half import Half, deviance
from jgamma.special._pbdv.quantile import quantile
from jgamma.special._quantile import log_of_probability

# A point is in the gap if less than exp(-this) of its side lies between it and 0.
_GAP = 14

_Pairs = TypeVar("_Pairs", Array, Half)


class InverseNormal(NamedTuple):
    """One member of either family, or an array of them.

    Invalid parameters are replaced by harmless ones, so that neither a loop nor a neighbour's
    gradient ever meets them. The first axis of `halves` and `log_shares` is the sign, negative
    first; a truncated distribution has one half, which stands for both.
    """

    valid: Array
    tau: Array
    halves: Half
    log_shares: Array

    @classmethod
    def whole(cls, alpha: Real, mu: Real, tau: Real) -> Self:
        """The distribution on both sides of 0."""
        valid, shape, tilt, tau = read_parameters(alpha, mu, tau)
        halves = Half.of(shape, jnp.stack([-tilt, tilt]))
        log_odds = log_top_odds(halves) + (halves.log_area[1] - halves.log_area[0])
        return cls(valid, tau, halves, _log_sigmoid(jnp.stack([-log_odds, log_odds])))

    @classmethod
    def truncated(cls, alpha: Real, mu: Real, tau: Real, positive: Real = True) -> Self:
        """The distribution on one side of 0."""
        alpha, mu, tau, positive = jnp.broadcast_arrays(*as_floats(alpha, mu, tau, positive))
        valid, shape, tilt, tau = read_parameters(alpha, jnp.where(positive == 1, mu, -mu), tau)
        sides = jnp.stack([positive != 1, positive == 1])
        log_shares = jnp.where(sides, jnp.zeros_like(tau), -jnp.inf)
        valid = valid & ((positive == 0) | (positive == 1))
        return cls(valid, tau, Half.of(shape, tilt[None]), log_shares)

    def logpdf(self, z: Real) -> Array:
        """The log-density."""
        z = jnp.asarray(z)
        point = self._locate(z)
        constant = self.log_shares + self.halves.log_top() - log(self.centres())
        drop = deviance(point.half.shape, point.half.peak, point.u, point.change)
        value = on_side(z > 0, constant) + point.u - drop
        return self.checked(jnp.where(point.inside, value, -jnp.inf), z)

    def log_kernel(self, z: Real) -> Array:
        """The log-density without its constant."""
        z = jnp.asarray(z)
        inside = is_positive(jnp.abs(z)) & (on_side(z > 0, self.log_shares) > -jnp.inf)
        size, tilt = jnp.where(inside, jnp.abs(z), 1), on_side(z > 0, self.halves.tilt)
        distance = divide(divide(1, size), self.tau) - tilt
        inside = inside & (distance * distance < jnp.inf)
        value = -(self.halves.shape[0] + 1) * log(size) - jnp.where(inside, distance, 0) ** 2 / 2
        return self.checked(jnp.where(inside, value, -jnp.inf), z)

    def log_normalizer(self) -> Array:
        """The log of the kernel's integral: that of the heavier half, over its share."""
        positive = self.log_shares[1] > self.log_shares[0]
        half = on_side(positive, self.halves)
        log_half = half.shape * (log(self.tau) + log(half.peak)) - half.log_top()
        log_half = log_half - divide(half.shape, half.peak) ** 2 / 2
        return self.checked(log_half - on_side(positive, self.log_shares))

    def log_tails(self, z: Real) -> tuple[Array, Array]:
        """Log P[Z <= z] and log P[Z > z], from one evaluation."""
        z = jnp.asarray(z)
        point, positive, far = self._locate(z), z > 0, jnp.abs(z) == jnp.inf
        tails = point.half.tails(point.u, point.change)
        log_share = on_side(positive, self.log_shares)
        log_other = on_side(~positive, self.log_shares)
        # The tail that leads away from 0, and the one that leads across it.
        outward = log_share + jnp.where(point.inside, tails.lower, jnp.where(far, -jnp.inf, 0))
        inner = log_share + jnp.where(point.inside, tails.upper, jnp.where(far, 0, -jnp.inf))
        # In the gap about 0 the sum is the other side's share itself, so the CDF cannot fall there.
        subtract = (outward < -LOG_2) & (inner > outward - _GAP)
        inward = jnp.where(subtract, _log_rest(outward), _log_sum(inner, log_other))
        outward = jnp.where(outward > -jnp.inf, outward, -jnp.inf)  # with a zero gradient
        return (
            self.checked(jnp.where(positive, inward, outward), z),
            self.checked(jnp.where(positive, outward, inward), z),
        )

    def tail(self, z: Real, *, upper: bool) -> Array:
        """P[Z > z] if `upper`, otherwise P[Z <= z]."""
        return jnp.exp(self.log_tails(z)[upper])

    def quantile(self, p: Real, *, upper: bool) -> Array:
        """The z whose upper or lower tail is p."""
        return self.quantile_of_log(log_of_probability(jnp.asarray(p)), upper)

    def quantile_of_log(self, log_p: Array, upper: Array | bool) -> Array:
        """The z whose upper or lower tail is exp(log_p)."""
        defined, large = log_p <= 0, log_p > -LOG_2
        log_p = jnp.where(large, _log_rest(log_p), jnp.where(defined, log_p, -1))
        upper = large != upper
        z = self._solve(*lax.stop_gradient((self, log_p)), upper)
        return jnp.where(self.valid & defined, as_quantile(z, self, log_p, upper), jnp.nan)

    def centres(self) -> Array:
        """Each half's |Z| at U = 0."""
        return divide(1, self.tau * self.halves.peak)

    def checked(self, value: Array, z: Array | float = 0.0) -> Array:
        """The value, or NaN where a parameter is invalid or z is NaN."""
        return jnp.where(self.valid & ~jnp.isnan(z), value, jnp.nan)

    def _locate(self, z: Array) -> "_Standardized":
        """U at z, with a stand-in wherever the density is 0 or its log overflows."""
        positive, size = z > 0, jnp.abs(z)
        half, centre = on_side(positive, self.halves), on_side(positive, self.centres())
        inside = is_positive(size) & (on_side(positive, self.log_shares) > -jnp.inf)
        nearest = self.centres() * jnp.maximum(self.halves.peak, 1) * jnp.exp(-exp_limit(z) / 2)
        inside = inside & (size > on_side(positive, nearest))
        size = jnp.where(inside, size, centre)
        return _Standardized(inside, half, log_ratio(centre, size), divide(centre - size, size))

    @staticmethod
    def _solve(dist: "InverseNormal", log_p: Array, upper: Array) -> Array:
        """The z whose tail is exp(log_p) <= 1/2. That tail may cover one half and cross 0."""
        log_near = on_side(upper, dist.log_shares)
        crosses = (log_p > log_near) | (log_near == -jnp.inf)
        positive = upper != crosses
        log_beyond = log_p + _log_rest(jnp.where(log_p > -jnp.inf, log_near - log_p, -jnp.inf))
        log_tail = jnp.where(crosses, log_beyond, log_p) - on_side(positive, dist.log_shares)
        inside = is_positive(-log_tail)
        u = quantile(on_side(positive, dist.halves), jnp.where(inside, log_tail, -1), crosses)
        size = scaled_exp(on_side(positive, dist.centres()), -u)
        size = jnp.where(inside, size, jnp.where(~crosses & (log_tail < -1), jnp.inf, 0))
        return jnp.where(positive, size, 0 - size)


class _Standardized(NamedTuple):
    inside: Array
    half: Half
    u: Array
    change: Array


def on_side(positive: Array, pairs: _Pairs) -> _Pairs:
    """The values on the given side, of arrays whose first axis is the sign."""
    return jax.tree.map(lambda pair: jnp.where(positive, pair[-1], pair[0]), pairs)


def log_top_odds(halves: Half) -> Array:
    """The log of how much higher the positive half's kernel is than the negative one's, at U = 0.

    The peaks multiply to a and differ by m, which leaves nothing to cancel.
    """
    shape, tilt, (negative, positive) = halves.shape[-1], halves.tilt[-1], halves.peak
    lean = tilt / jnp.sqrt(shape)
    return 2 * shape * jnp.arcsinh(lean / 2) + tilt * (negative + positive) / 2


@jax.custom_jvp
def as_quantile(z: Array, dist: InverseNormal, log_tail: Array, upper: Array) -> Array:
    """z, with the derivatives it has as the point whose upper or lower tail is exp(log_tail).

    Only the tangent of `log_tail` is read. A draw holds its tail fixed, so may pass any constant.
    """
    return z


@as_quantile.defjvp
@standard_promotion
def _as_quantile_jvp(
    primals: tuple[Array, InverseNormal, Array, Array],
    tangents: tuple[Array, InverseNormal, Array, Array],
) -> tuple[Array, Array]:
    (_, dist, _, upper), (_, ddist, dlog_tail, _) = primals, tangents
    z = as_quantile(*primals)

    def tail(dist: InverseNormal) -> Array:
        log_cdf, log_sf = dist.log_tails(z)
        return jnp.where(upper, log_sf, log_cdf)

    log_tail, shift = jax.jvp(tail, (dist,), (ddist,))
    log_density = dist.logpdf(z)
    moves = log_density > -jnp.inf
    log_step = jnp.where(moves, log_tail - log_density, -jnp.inf)
    return z, jnp.where(upper, 1, -1) * jnp.exp(log_step) * jnp.where(moves, shift - dlog_tail, 0)


def read_parameters(alpha: Real, mu: Real, tau: Real) -> tuple[Array, Array, Array, Array]:
    """Validity, the shape, the tilt and tau, all of one shape."""
    alpha, mu, tau = jnp.broadcast_arrays(*as_floats(alpha, mu, tau))
    valid = is_positive(alpha - 1) & is_positive(tau) & jnp.isfinite((mu / tau) ** 2)
    tau = jnp.where(valid, tau, 1)
    return valid, jnp.where(valid, alpha - 1, 2), divide(jnp.where(valid, mu, 0), tau), tau


@forward_differentiated
def _log_sigmoid(x: Array) -> Array:
    return jnp.where(x < 0, x, 0) - log1p(jnp.exp(jnp.where(x < 0, x, -x)))


def _log_sum(x: Array, y: Array) -> Array:
    """log(exp(x) + exp(y)), where either or both may be -inf."""
    larger, smaller = jnp.where(x > y, x, y), jnp.where(x > y, y, x)
    both = smaller > -jnp.inf
    value = larger - jnp.where(both, _log_sigmoid(jnp.where(both, larger - smaller, 0)), 0)
    return jnp.where(larger > -jnp.inf, value, -jnp.inf)


def _log_rest(x: Array) -> Array:
    """log(1 - exp(x)) for any x <= 0. Where exp(x) underflows it is a constant."""
    inside = is_positive(-x) & (x > -2 * exp_limit(x))
    ends = jnp.where(x < -1, 0, -jnp.inf)
    return jnp.where(inside, log1mexp(jnp.where(inside, x, -1)), ends)
