"""Arms against others that are shifted by a lift, or scaled by a ratio.

If higher is better, with F the distribution functions and products over the rest,

    P[X > best + lift]  = integral of f(x) prod F_j(x - lift),
    E[best - X - lift]+ = integral of F(x) (1 - prod F_j(x + lift)).

Each is taken in pieces: one where both points are inside the support, and for a negative lift
those where one of them has left it, so that its factor is 1. `_warp` makes each a whole line.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import is_positive, or_one
from jgamma._numerics.exponentials import exprel, scaled_exp
from jgamma._numerics.logs import log
from jgamma._numerics.quadrature import log_integral
from jgamma.abtest._field import Field, choose, log_complement, sum_of_others
from jgamma.abtest._scale import Cut, LogitArm, Scaled, negligible_depth
from jgamma.abtest._warp import Warp


class _Piece(NamedTuple):
    """Where the own arm's point and the rest's lie at each t, and which of the factors count."""

    own: Warp
    rest: Warp
    has_own: Array
    has_rest: Array

    @classmethod
    def between(cls, own: Warp, rest: Warp, exists: Array) -> Self:
        """The piece in which both points are inside the support."""
        flag = exists.astype(own.gap.dtype)
        return cls(own, rest, flag, flag)

    @classmethod
    def alone(cls, warp: Warp, exists: Array, of_own: bool = True) -> Self:
        """A piece in which only the own arm's point is, or only the rest's."""
        flag = exists.astype(warp.gap.dtype)
        return cls(warp, warp, flag * float(of_own), flag * float(not of_own))


class _Match(NamedTuple):
    """Two fields and a piece. With several arms they are one field, each against the others."""

    own: Field
    rest: Field
    higher: Array
    piece: _Piece

    def log_rest_beaten(self, t: Array) -> Array:
        """The log-chance that the rest's point beats all the rest."""
        each = self.rest.log_beaten(self.rest.at(self.piece.rest(t)[0]), self.higher > 0)
        return sum_of_others(each) if len(self.rest.centre) > 1 else each

    def edges(self) -> Array:
        """Where the features of the arms and of the warps lie, and the ends."""
        own, rest, *_ = self.piece
        peak = self.own.origin.steepest()
        marks = [own.inverse(self.own.marks()), rest.inverse(self.rest.marks())]
        inner = jnp.concatenate([*marks, jnp.stack([own.knee(), rest.knee(), peak])])
        inner = jnp.where(jnp.isfinite(inner), inner, peak)
        # Beyond them all, the integrands fall as fast as exp(-|t|).
        depth = negligible_depth(inner)
        return jnp.concatenate([inner, jnp.stack([inner.min(0) - depth, inner.max(0) + depth])])


def log_chance(field: Field, lift: Array, higher: bool) -> Array:
    """The log-chance that each arm beats all the others by a finite lift."""
    pieces = _chance_pieces(field.origin, lift, jnp.full(lift.shape, higher))
    return _log_sum(_chance_integrand, field, field, higher, pieces, len(field.centre))


def loss(own: Field, rest: Field, lift: Array, higher: bool) -> Array:
    """The mean of what the best of the rest has over each arm beyond a finite lift."""
    cut, falls = _cut(own.origin, lift)
    pieces = [_overlap(cut, falls == higher), _Piece.alone(cut.bottom, falls, of_own=higher)]
    if isinstance(own.origin, LogitArm):
        pieces.append(_Piece.alone(cut.top, falls, of_own=not higher))
    logs = _log_sum(_loss_integrand, own, rest, higher, pieces, len(own.centre))
    return scaled_exp(own.origin.unit, logs) + jnp.where(falls, cut.spare, 0)


def log_tail(x: Scaled, y: Scaled, z: Array, upper: Array, what: str = "tail") -> Array:
    """The log of P[Z > z] where `upper`, and of P[Z <= z] elsewhere, as a first row.

    Z is X - Y. If `what` is "difference", a second row holds its log-density. If it is "ratio",
    the same is given for Z = log(X/Y) of two betas. All arguments are vectors.
    """
    # The density is the wider arm's, as a narrow one's would magnify the rounding of the shift.
    swapped = x.precision > y.precision
    own, rest = choose(swapped, (y, x), (x, y))
    origin, higher, margin = lax.stop_gradient(rest), upper != swapped, jnp.where(swapped, -z, z)
    if what == "ratio":
        pieces = _ratio_pieces(origin, margin, higher)
    else:
        pieces = _chance_pieces(origin, jnp.where(higher, margin, -margin), higher)
    fields = Field.about(origin, own), Field.about(origin, rest)
    if what == "tail":
        return _log_sum(_chance_integrand, *fields, higher, pieces, 1)
    return _log_sum(_WITH_DENSITY[what], *fields, higher, pieces, 2)


def _cut(origin: Scaled, lift: Array) -> tuple[Cut, Array]:
    """The cut, and where the lift is negative. A lift of 0 has the slopes of a positive one."""
    return origin.cut(jnp.where(lift < 0, -lift, lift)), is_positive(-lift)


def _overlap(cut: Cut, own_is_above: Array) -> _Piece:
    own, rest = choose(own_is_above, (cut.above, cut.below), (cut.below, cut.above))
    return _Piece.between(own, rest, cut.overlaps)


def _chance_pieces(origin: Scaled, lift: Array, higher: Array) -> list[_Piece]:
    cut, falls = _cut(origin, lift)
    end = _Piece.alone(choose(higher, cut.top, cut.bottom), falls & (cut.has_top | ~higher))
    return [_overlap(cut, falls != higher), end]


def _ratio_pieces(origin: Any, log_ratio: Array, higher: Array) -> list[_Piece]:
    """The pieces for own = ratio * rest. The greater of the two runs over the whole support."""
    shrinks = log_ratio < 0
    log_width, zero = jnp.where(shrinks, log_ratio, -log_ratio), jnp.zeros_like(log_ratio)
    beyond = -log_width * exprel(log_width)
    part, whole = origin.first(log_width, beyond), Warp.below(zero, zero)
    own, rest = choose(shrinks, (part, whole), (whole, part))
    top = origin.last(log(or_one(beyond)), jnp.exp(log_width))
    return [_Piece.between(own, rest, zero == 0), _Piece.alone(top, shrinks & higher)]


def _log_sum(
    integrand: Callable[[_Match, Array, Array], Array],
    own: Field,
    rest: Field,
    higher: Array | bool,
    pieces: Sequence[_Piece],
    outputs: int,
) -> Array:
    """The log of the integrals over all the pieces, which are solved as one batch."""
    direction = jnp.zeros_like(own.centre[0]) + jnp.asarray(higher, own.centre.dtype)
    matches = [_Match(own, rest, direction, piece) for piece in pieces]
    batch = jax.tree.map(lambda *parts: jnp.concatenate(parts, axis=-1), *matches)
    logs = log_integral(integrand, batch, lax.stop_gradient(batch).edges(), outputs)
    logs = logs.reshape(outputs, len(pieces), -1)
    # The derivative of logsumexp is NaN where every term is minus infinity.
    none = jnp.all(logs == -jnp.inf, axis=1)
    return jnp.where(none, -jnp.inf, jax.nn.logsumexp(jnp.where(none[:, None], 0, logs), axis=1))


def _log_own_density(match: _Match, t: Array) -> Array:
    point, log_slope = match.piece.own(t)
    density = match.own.arms.log_density(match.own.at(point)) + log_slope[..., None, :]
    return jnp.where(match.own.exists * match.piece.has_own[None] > 0, density, -jnp.inf)


def _chance_integrand(match: _Match, anchor: Array, offset: Array) -> Array:
    t = anchor + offset
    beaten = jnp.where(match.piece.has_rest > 0, match.log_rest_beaten(t), 0)
    return _log_own_density(match, t) + beaten


def _with_density(of_ratio: bool, match: _Match, anchor: Array, offset: Array) -> Array:
    t, origin = anchor + offset, match.rest.origin
    point, _ = match.piece.rest(t)
    # du/dx, or for a ratio du/d(log x), which is 1/(1 - x).
    if of_ratio:
        log_slope = jax.nn.softplus(point - origin.steepest())
    else:
        log_slope = -origin.log_stretch(point) - log(origin.unit)
    rest = match.rest.arms.log_density(match.rest.at(point)) + log_slope[..., None, :]
    density = jnp.where(match.piece.has_rest > 0, _log_own_density(match, t) + rest, -jnp.inf)
    return jnp.concatenate([_chance_integrand(match, anchor, offset), density], axis=-2)


_WITH_DENSITY = {
    "difference": functools.partial(_with_density, False),
    "ratio": functools.partial(_with_density, True),
}


def _loss_integrand(match: _Match, anchor: Array, offset: Array) -> Array:
    t, (warp, _, has_own, has_rest) = anchor + offset, match.piece
    point, log_slope = warp(t)
    own = jnp.where(has_own > 0, match.own.log_beaten(match.own.at(point), match.higher > 0), 0)
    rest = jnp.where(has_rest > 0, log_complement(match.log_rest_beaten(t)), 0)
    value = own + rest + (match.own.origin.log_stretch(point) + log_slope)[..., None, :]
    return jnp.where(match.own.exists * (has_own + has_rest)[None] > 0, value, -jnp.inf)
