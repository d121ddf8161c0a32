"""The density, tails and quantiles of the generalized inverse normal Z.

On each side of 0, |Z| = 1/(tau T) = centre exp(-U), where T is a `ModifiedHalfNormal` and U its
centred log. The whole distribution is a mixture of the two halves. The truncated one has all its
weight on one side, so every formula is written once, including the ends of the support and invalid
parameters.
"""

from typing import NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import Real, as_floats, is_positive
from jgamma._numerics.elementwise import forward_differentiated
from jgamma._numerics.exponentials import exp_limit, scaled_exp
from jgamma._numerics.logs import LOG_2, divide, log, log1mexp, log1p, log_ratio
from jgamma._numerics.settings import standard_settings
from jgamma.special._pbdv.half import ModifiedHalfNormal, deviance
from jgamma.special._pbdv.quantile import quantile
from jgamma.special._quantile import log_of_probability

# The density has a gap around 0. A point counts as in it if the mass between the point and 0 is
# below exp(-_GAP) of the mass beyond the point.
_GAP = 14

_Pairs = TypeVar("_Pairs", Array, ModifiedHalfNormal)


class InverseNormal(NamedTuple):
    """One whole or truncated distribution, or an array of them.

    Invalid parameters are replaced by harmless ones, as in `Dist`. `log_weights` holds log P[Z < 0]
    and log P[Z > 0] along its first axis. `halves` has the same first axis, except that a truncated
    distribution has one half, which serves for both signs.
    """

    valid: Array
    tau: Array
    halves: ModifiedHalfNormal
    log_weights: Array

    @classmethod
    def whole(cls, alpha: Real, mu: Real, tau: Real) -> Self:
        """The distribution on both sides of 0."""
        valid, shape, tilt, tau = read_parameters(alpha, mu, tau)
        halves = ModifiedHalfNormal.of(shape, jnp.stack([-tilt, tilt]))
        log_odds = log_mode_ratio(halves) + (halves.log_area[1] - halves.log_area[0])
        return cls(valid, tau, halves, _log_sigmoid(jnp.stack([-log_odds, log_odds])))

    @classmethod
    def truncated(cls, alpha: Real, mu: Real, tau: Real, positive: Real = True) -> Self:
        """The distribution on one side of 0."""
        alpha, mu, tau, positive = jnp.broadcast_arrays(*as_floats(alpha, mu, tau, positive))
        valid, shape, tilt, tau = read_parameters(alpha, jnp.where(positive == 1, mu, -mu), tau)
        sides = jnp.stack([positive != 1, positive == 1])
        log_weights = jnp.where(sides, jnp.zeros_like(tau), -jnp.inf)
        valid = valid & ((positive == 0) | (positive == 1))
        return cls(valid, tau, ModifiedHalfNormal.of(shape, tilt[None]), log_weights)

    def logpdf(self, z: Real) -> Array:
        """The log-density."""
        z = jnp.asarray(z)
        point = self._locate(z)
        constant = self.log_weights + self.halves.log_mode_density() - log(self.centres())
        drop = deviance(point.half.shape, point.half.peak, point.u, point.change)
        value = on_side(z > 0, constant) + point.u - drop
        return self.nan_if_invalid(jnp.where(point.inside, value, -jnp.inf), z)

    def log_kernel(self, z: Real) -> Array:
        """The log-density without its constant."""
        z = jnp.asarray(z)
        inside = is_positive(jnp.abs(z)) & (on_side(z > 0, self.log_weights) > -jnp.inf)
        size, tilt = jnp.where(inside, jnp.abs(z), 1), on_side(z > 0, self.halves.tilt)
        distance = divide(divide(1, size), self.tau) - tilt
        inside = inside & (distance * distance < jnp.inf)
        value = -(self.halves.shape[0] + 1) * log(size) - jnp.where(inside, distance, 0) ** 2 / 2
        return self.nan_if_invalid(jnp.where(inside, value, -jnp.inf), z)

    def log_normalizer(self) -> Array:
        """The log of the kernel's integral: that of the heavier half, divided by its weight."""
        positive = self.log_weights[1] > self.log_weights[0]
        half = on_side(positive, self.halves)
        log_half = half.shape * (log(self.tau) + log(half.peak)) - half.log_mode_density()
        log_half = log_half - divide(half.shape, half.peak) ** 2 / 2
        return self.nan_if_invalid(log_half - on_side(positive, self.log_weights))

    def log_tails(self, z: Real) -> tuple[Array, Array]:
        """Log P[Z <= z] and log P[Z > z], from one evaluation."""
        z = jnp.asarray(z)
        point, positive, far = self._locate(z), z > 0, jnp.abs(z) == jnp.inf
        u_lower, u_upper = point.half.log_tails(point.u, point.change)
        log_weight = on_side(positive, self.log_weights)
        log_other = on_side(~positive, self.log_weights)
        # `outward` is the mass beyond z, away from 0; `inner` that between z and 0; and `inward` is
        # `inner` plus the other side.
        outward = log_weight + jnp.where(point.inside, u_lower, jnp.where(far, -jnp.inf, 0))
        inner = log_weight + jnp.where(point.inside, u_upper, jnp.where(far, 0, -jnp.inf))
        # In the gap, the sum rounds to the other side's weight exactly, so the CDF stays monotone.
        subtract = (outward < -LOG_2) & (inner > outward - _GAP)
        inward = jnp.where(subtract, _log_complement(outward), _log_sum(inner, log_other))
        outward = jnp.where(outward > -jnp.inf, outward, -jnp.inf)  # with a zero gradient
        return (
            self.nan_if_invalid(jnp.where(positive, inward, outward), z),
            self.nan_if_invalid(jnp.where(positive, outward, inward), z),
        )

    def tail(self, z: Real, *, upper: bool) -> Array:
        """P[Z > z] if `upper`, otherwise P[Z <= z]."""
        log_cdf, log_sf = self.log_tails(z)
        return jnp.exp(log_sf if upper else log_cdf)

    def quantile(self, p: Real, *, upper: bool) -> Array:
        """The z whose upper or lower tail is p."""
        return self.quantile_of_log(log_of_probability(jnp.asarray(p)), upper)

    def quantile_of_log(self, log_p: Array, upper: Array | bool) -> Array:
        """The z whose upper or lower tail is exp(log_p)."""
        defined, large = log_p <= 0, log_p > -LOG_2
        log_p = jnp.where(large, _log_complement(log_p), jnp.where(defined, log_p, -1))
        upper = large != upper
        z = self._solve(*lax.stop_gradient((self, log_p)), upper)
        return jnp.where(
            self.valid & defined, with_quantile_gradient(z, self, log_p, upper), jnp.nan
        )

    def moment_diverges(self, r: float) -> Array:
        """Whether E[|Z|^r] is infinite."""
        return r >= self.halves.shape[0]

    def centres(self) -> Array:
        """Each half's |Z| at U = 0."""
        return divide(1, self.tau * self.halves.peak)

    def nan_if_invalid(self, value: Array, z: Array | float = 0.0) -> Array:
        """The value, or NaN where a parameter is invalid or z is NaN."""
        return jnp.where(self.valid & ~jnp.isnan(z), value, jnp.nan)

    def _locate(self, z: Array) -> "_HalfPoint":
        """The half and the u at z, with u = 0 wherever the density is 0 or its log overflows."""
        positive, size = z > 0, jnp.abs(z)
        half, centre = on_side(positive, self.halves), on_side(positive, self.centres())
        inside = is_positive(size) & (on_side(positive, self.log_weights) > -jnp.inf)
        nearest = self.centres() * jnp.maximum(self.halves.peak, 1) * jnp.exp(-exp_limit(z) / 2)
        inside = inside & (size > on_side(positive, nearest))
        size = jnp.where(inside, size, centre)
        return _HalfPoint(inside, half, log_ratio(centre, size), divide(centre - size, size))

    @staticmethod
    def _solve(dist: "InverseNormal", log_p: Array, upper: Array) -> Array:
        """The z whose tail is exp(log_p) <= 1/2. That tail may cover one half and cross 0."""
        log_near = on_side(upper, dist.log_weights)
        crosses = (log_p > log_near) | (log_near == -jnp.inf)
        positive = upper != crosses
        log_beyond = log_p + _log_complement(
            jnp.where(log_p > -jnp.inf, log_near - log_p, -jnp.inf)
        )
        log_tail = jnp.where(crosses, log_beyond, log_p) - on_side(positive, dist.log_weights)
        inside = is_positive(-log_tail)
        u = quantile(on_side(positive, dist.halves), jnp.where(inside, log_tail, -1), crosses)
        size = scaled_exp(on_side(positive, dist.centres()), -u)
        size = jnp.where(inside, size, jnp.where(~crosses & (log_tail < -1), jnp.inf, 0))
        return jnp.where(positive, size, 0 - size)


class _HalfPoint(NamedTuple):
    inside: Array
    half: ModifiedHalfNormal
    u: Array
    change: Array


def on_side(positive: Array, pairs: _Pairs) -> _Pairs:
    """The values on the given side, of arrays whose first axis is the sign."""
    return jax.tree.map(lambda pair: jnp.where(positive, pair[-1], pair[0]), pairs)


def log_mode_ratio(halves: ModifiedHalfNormal) -> Array:
    """The log-ratio of the positive half's kernel to the negative half's, both in u at u = 0.

    The two peaks have the product a and the difference m, which leaves nothing to cancel.
    """
    shape, tilt, (negative, positive) = halves.shape[-1], halves.tilt[-1], halves.peak
    scaled_tilt = tilt / jnp.sqrt(shape)
    return 2 * shape * jnp.arcsinh(scaled_tilt / 2) + tilt * (negative + positive) / 2


@jax.custom_jvp
def with_quantile_gradient(z: Array, dist: InverseNormal, log_tail: Array, upper: Array) -> Array:
    """`z`, with its implicit derivatives as the point whose upper or lower tail is exp(log_tail).

    Only the tangent of `log_tail` is read, not its value. A random draw keeps its tail probability
    fixed, so a sampler may pass any constant.
    """
    return z


@with_quantile_gradient.defjvp
@standard_settings
def _quantile_jvp(
    primals: tuple[Array, InverseNormal, Array, Array],
    tangents: tuple[Array, InverseNormal, Array, Array],
) -> tuple[Array, Array]:
    (_, dist, _, upper), (_, ddist, dlog_tail, _) = primals, tangents
    z = with_quantile_gradient(*primals)

    def tail(dist: InverseNormal) -> Array:
        log_cdf, log_sf = dist.log_tails(z)
        return jnp.where(upper, log_sf, log_cdf)

    log_tail, dlog_tail_at_z = jax.jvp(tail, (dist,), (ddist,))
    log_density = dist.logpdf(z)
    has_density = log_density > -jnp.inf
    log_step = jnp.where(has_density, log_tail - log_density, -jnp.inf)
    return z, jnp.where(upper, 1, -1) * jnp.exp(log_step) * jnp.where(
        has_density, dlog_tail_at_z - dlog_tail, 0
    )


def read_parameters(alpha: Real, mu: Real, tau: Real) -> tuple[Array, Array, Array, Array]:
    """Where the parameters are valid, the shape alpha - 1, the tilt mu/tau, and tau; broadcast."""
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


def _log_complement(x: Array) -> Array:
    """log(1 - exp(x)) for any x <= 0. Where exp(x) underflows it is a constant."""
    inside = is_positive(-x) & (x > -2 * exp_limit(x))
    ends = jnp.where(x < -1, 0, -jnp.inf)
    return jnp.where(inside, log1mexp(jnp.where(inside, x, -1)), ends)
