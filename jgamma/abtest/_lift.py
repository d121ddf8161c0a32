"""Integrals for an arm X against rivals that are shifted by a lift, or scaled by a ratio.

Let X have the density f and the CDF F, and let the rivals have the CDFs F_j. If higher is better,

    P[X > best rival + lift]         = integral of f(x) prod F_j(y) dx,        y = x - lift,
    E[max(best rival - X - lift, 0)] = integral of F(x) (1 - prod F_j(y)) dx,  y = x + lift.

If lower is better, survival functions replace the CDFs, and the lift changes its sign in y.

Each integrand is thus X's factor at x times the rivals' factor at y. It has a cusp wherever x or y
crosses an end of the support, which is (0, inf) for gammas and (0, 1) for betas. So the integral is
split there into pieces:

- the overlap, where both x and y are inside the support;
- for a negative lift, the ends, where only one of them is inside and the other's factor is 1.

Everywhere else the integrand is 0. Each piece is integrated over a variable s that covers the real
line. Two `ChangeOfVariable`s take s to x and to y, both given in the coordinate t of `ArmBatch`.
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
from jgamma.abtest._batch import ArmBatch, log_complement, sum_of_others, tree_where
from jgamma.abtest._change_of_variable import ChangeOfVariable
from jgamma.abtest._coordinates import LogitArm, SupportSplit, TransformedArm, negligible_depth


class _Piece(NamedTuple):
    """One piece of an integral: the maps from s to x and to y, and which of them is in the support.

    The flags are 0 or 1. Every experiment of a batch has the same list of pieces, so one that does
    not need a piece has both flags 0, which makes that integral 0.
    """

    to_x: ChangeOfVariable
    to_y: ChangeOfVariable
    x_inside: Array
    y_inside: Array

    @classmethod
    def overlap(cls, to_x: ChangeOfVariable, to_y: ChangeOfVariable, needed: Array) -> Self:
        """The piece in which both x and y are inside the support."""
        flag = needed.astype(to_x.gap.dtype)
        return cls(to_x, to_y, flag, flag)

    @classmethod
    def end(cls, change: ChangeOfVariable, needed: Array, of_x: bool = True) -> Self:
        """A piece in which only x is inside the support, or else only y."""
        flag = needed.astype(change.gap.dtype)
        return cls(change, change, flag * float(of_x), flag * float(not of_x))


class _Integral(NamedTuple):
    """The arms and the range of one integral.

    `own` holds X. For a pair, `rivals` holds the other arm. With more arms, `own` and `rivals` are
    the same batch, and each arm in turn is X against all the others.
    """

    own: ArmBatch
    rivals: ArmBatch
    higher: Array
    piece: _Piece

    def log_rivals_worse(self, s: Array) -> Array:
        """log(prod F_j(y)): the log-probability that every rival is worse than y."""
        t, _ = self.piece.to_y(s)
        each = self.rivals.log_prob_worse(self.rivals.u_at(t), self.higher > 0)
        return sum_of_others(each) if len(self.rivals.centre) > 1 else each

    def breakpoints(self) -> Array:
        """The s at which the quadrature first splits the range, and the two ends of the range."""
        to_x, to_y = self.piece.to_x, self.piece.to_y
        peak = self.own.origin.jacobian_peak()
        of_arms = [to_x.inverse(self.own.breakpoints()), to_y.inverse(self.rivals.breakpoints())]
        inner = jnp.concatenate([*of_arms, jnp.stack([to_x.knee(), to_y.knee(), peak])])
        inner = jnp.where(jnp.isfinite(inner), inner, peak)
        # Beyond all these points, the integrands fall at least as fast as exp(-|s|).
        depth = negligible_depth(inner)
        return jnp.concatenate([inner, jnp.stack([inner.min(0) - depth, inner.max(0) + depth])])


def log_prob_best(batch: ArmBatch, lift: Array, higher: bool) -> Array:
    """The log-probability that each arm beats all the others by a finite lift."""
    pieces = _probability_pieces(batch.origin, lift, jnp.full(lift.shape, higher))
    return _integrate(_probability_integrand, batch, batch, higher, pieces, len(batch.centre))


def expected_loss(own: ArmBatch, rivals: ArmBatch, lift: Array, higher: bool) -> Array:
    """Each own arm's E[max(best rival - X - lift, 0)], for a finite lift.

    If higher is better, a lift of -c adds two ends to the overlap: x in (0, c), where y < 0, and
    for betas y in (1 - c, 1), where x > 1. If lower is better, x and y change places.
    """
    split, is_negative = _split_support(own.origin, lift)
    pieces = [
        _overlap(split, x_is_above=is_negative == higher),
        _Piece.end(split.bottom, is_negative, of_x=higher),
    ]
    if isinstance(own.origin, LogitArm):
        pieces.append(_Piece.end(split.top, is_negative, of_x=not higher))
    logs = _integrate(_loss_integrand, own, rivals, higher, pieces, len(own.centre))
    # For betas and c > 1, both points are outside over a length c - 1, where the integrand is 1.
    return scaled_exp(own.origin.unit, logs) + jnp.where(is_negative, split.overshoot, 0)


def log_tail(
    first: TransformedArm, second: TransformedArm, z: Array, upper: Array, what: str = "tail"
) -> Array:
    """As rows: log P[Z > z] where `upper` and log P[Z <= z] elsewhere, and Z's log-density at z.

    If `what` is "difference", Z = first - second. If it is "ratio", Z = log(first/second), of two
    betas. "tail" is the difference without the row of densities. All arguments are vectors.
    """
    # X is the wider arm, since a narrow arm's density would magnify the rounding of the shift.
    swapped = first.precision > second.precision
    own, rival = tree_where(swapped, (second, first), (first, second))
    origin, higher, margin = lax.stop_gradient(rival), upper != swapped, jnp.where(swapped, -z, z)
    if what == "ratio":
        pieces = _ratio_pieces(origin, margin, higher)
    else:
        pieces = _probability_pieces(origin, jnp.where(higher, margin, -margin), higher)
    batches = ArmBatch.around(origin, own), ArmBatch.around(origin, rival)
    if what == "tail":
        return _integrate(_probability_integrand, *batches, higher, pieces, 1)
    return _integrate(_TAIL_AND_DENSITY[what], *batches, higher, pieces, 2)


def _split_support(origin: TransformedArm, lift: Array) -> tuple[SupportSplit, Array]:
    """The support split at c = |lift|, and where the lift is negative.

    A lift of 0 counts as positive, so its derivative is the one from the right.
    """
    return origin.split(jnp.where(lift < 0, -lift, lift)), is_positive(-lift)


def _overlap(split: SupportSplit, x_is_above: Array) -> _Piece:
    """The overlap, with x = y + c where `x_is_above`, and x = y - c elsewhere."""
    to_x, to_y = tree_where(x_is_above, (split.above, split.below), (split.below, split.above))
    return _Piece.overlap(to_x, to_y, split.overlaps)


def _probability_pieces(origin: TransformedArm, lift: Array, higher: Array) -> list[_Piece]:
    """The overlap, and for a lift of -c the end in which X is sure to win.

    That end is x in (1 - c, 1) if higher is better, which a gamma lacks, and otherwise x in (0, c).
    """
    split, is_negative = _split_support(origin, lift)
    to_end = tree_where(higher, split.top, split.bottom)
    end = _Piece.end(to_end, is_negative & (split.has_top | ~higher))
    return [_overlap(split, x_is_above=is_negative != higher), end]


def _ratio_pieces(origin: Any, log_ratio: Array, higher: Array) -> list[_Piece]:
    """The pieces for two betas at x = r y, where r = exp(log_ratio).

    In the overlap, the larger of x and y covers (0, 1) and the smaller covers (0, width), with
    width = min(r, 1/r). If r < 1 and higher is better, X is sure to win for x in (r, 1).
    """
    x_is_smaller = log_ratio < 0
    log_width, zero = jnp.where(x_is_smaller, log_ratio, -log_ratio), jnp.zeros_like(log_ratio)
    remainder = -log_width * exprel(log_width)  # 1 - width
    smaller, larger = origin.onto_bottom(log_width, remainder), ChangeOfVariable.below(zero, zero)
    to_x, to_y = tree_where(x_is_smaller, (smaller, larger), (larger, smaller))
    to_end = origin.onto_top(log(or_one(remainder)), jnp.exp(log_width))
    return [_Piece.overlap(to_x, to_y, zero == 0), _Piece.end(to_end, x_is_smaller & higher)]


def _integrate(
    integrand: Callable[[_Integral, Array, Array], Array],
    own: ArmBatch,
    rivals: ArmBatch,
    higher: Array | bool,
    pieces: Sequence[_Piece],
    outputs: int,
) -> Array:
    """The log of the sum of the pieces' integrals, with shape (outputs, experiments).

    The integrand returns logs, at s = anchor + offset. All pieces go through one quadrature.
    """
    direction = jnp.zeros_like(own.centre[0]) + jnp.asarray(higher, own.centre.dtype)
    integrals = [_Integral(own, rivals, direction, piece) for piece in pieces]
    joined = jax.tree.map(lambda *parts: jnp.concatenate(parts, axis=-1), *integrals)
    logs = log_integral(integrand, joined, lax.stop_gradient(joined).breakpoints(), outputs)
    logs = logs.reshape(outputs, len(pieces), -1)
    # The derivative of logsumexp is NaN where every term is minus infinity.
    empty = jnp.all(logs == -jnp.inf, axis=1)
    return jnp.where(empty, -jnp.inf, jax.nn.logsumexp(jnp.where(empty[:, None], 0, logs), axis=1))


def _log_own_density(integral: _Integral, s: Array) -> Array:
    """log(f(x) dx/ds)."""
    own, piece = integral.own, integral.piece
    t, log_dt_ds = piece.to_x(s)
    density = own.arms.log_density(own.u_at(t)) + log_dt_ds[..., None, :]
    return jnp.where(own.exists * piece.x_inside[None] > 0, density, -jnp.inf)


def _probability_integrand(integral: _Integral, anchor: Array, offset: Array) -> Array:
    """log(f(x) prod F_j(y) dx/ds)."""
    s = anchor + offset
    rivals_worse = jnp.where(integral.piece.y_inside > 0, integral.log_rivals_worse(s), 0)
    return _log_own_density(integral, s) + rivals_worse


def _tail_and_density(of_ratio: bool, integral: _Integral, anchor: Array, offset: Array) -> Array:
    """`_probability_integrand`, and as a second output the integrand of Z's density.

    With g the rival's density, the density of a difference is the integral of f(x) g(y) dx, and
    that of a log-ratio is the integral of f(x) y g(y) dx.
    """
    s, rivals = anchor + offset, integral.rivals
    t, _ = integral.piece.to_y(s)
    # An arm gives the density of t. Times dt/dy that is g(y), and times dt/d(log y) it is y g(y).
    if of_ratio:
        log_factor = jax.nn.softplus(t - rivals.origin.jacobian_peak())  # -log(1 - y)
    else:
        log_factor = -rivals.origin.log_jacobian(t) - log(rivals.origin.unit)
    log_g = rivals.arms.log_density(rivals.u_at(t)) + log_factor[..., None, :]
    density = jnp.where(
        integral.piece.y_inside > 0, _log_own_density(integral, s) + log_g, -jnp.inf
    )
    return jnp.concatenate([_probability_integrand(integral, anchor, offset), density], axis=-2)


_TAIL_AND_DENSITY = {
    "difference": functools.partial(_tail_and_density, False),
    "ratio": functools.partial(_tail_and_density, True),
}


def _loss_integrand(integral: _Integral, anchor: Array, offset: Array) -> Array:
    """log(F(x) (1 - prod F_j(y)) dx/ds), with x measured in the origin's `unit`."""
    s, own, piece = anchor + offset, integral.own, integral.piece
    t, log_dt_ds = piece.to_x(s)
    own_worse = jnp.where(
        piece.x_inside > 0, own.log_prob_worse(own.u_at(t), integral.higher > 0), 0
    )
    rival_better = jnp.where(piece.y_inside > 0, log_complement(integral.log_rivals_worse(s)), 0)
    value = own_worse + rival_better + (own.origin.log_jacobian(t) + log_dt_ds)[..., None, :]
    return jnp.where(own.exists * (piece.x_inside + piece.y_inside)[None] > 0, value, -jnp.inf)
