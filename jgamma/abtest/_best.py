"""Any number of arms, against the best of them."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, as_floats, check_choice, is_known_zero, pure
from jgamma._numerics.logs import divide
from jgamma.abtest import _contest, _lift
from jgamma.abtest._arm import AnyArm, Arm, BetaArm, parameters
from jgamma.abtest._field import Field

DIRECTIONS = ("higher", "lower")


def prob_best(
    arms: AnyArm | Sequence[AnyArm], better: str = "higher", where: Real = True, *, lift: Real = 0
) -> Array:
    """Each arm's chance of having the best rate.

    Parameters
    ----------
    arms : Arm or BetaArm
        With the arms along the last axis, and experiments along any others; or a list of arms.
    better : {"higher", "lower"}
    where : array_like of bool
        Which arms exist, so that experiments of different sizes can share an array. The others may
        hold any values, and get a chance of 0.
    lift : array_like
        The margin by which an arm has to beat the best of the rest, in the units of the rates. It
        may be negative. It broadcasts against the experiments, so it has no axis for the arms.

    Examples
    --------
    >>> print(prob_best(Arm([25, 40, 31], [10, 14, 12])).round(4))
    [0.2143 0.5288 0.257 ]
    """
    return _prob_best(*_stacked(arms), where=where, lift=_unless_zero(lift), better=better)


def expected_loss_vs_best(
    arms: AnyArm | Sequence[AnyArm], better: str = "higher", where: Real = True, *, lift: Real = 0
) -> Array:
    """What choosing each arm gives up on average, ``E[|best - arm|]``, in the units of the rates.

    The arguments are those of `prob_best`. With a lift, only so much counts as the best of the rest
    is ahead by more than that. An arm that does not exist gets an infinite loss.

    Examples
    --------
    >>> print(expected_loss_vs_best(Arm([25, 40, 31], [10, 14, 12])).round(2))
    [0.58 0.23 0.5 ]
    """
    return _expected_loss(*_stacked(arms), where=where, lift=_unless_zero(lift), better=better)


def relative_loss_vs_best(
    arms: AnyArm | Sequence[AnyArm], better: str = "higher", where: Real = True
) -> Array:
    """Each arm's ``E[(best of the rest - arm)/arm]``, which is negative for a gain.

    If lower is better it is ``E[(arm - best of the rest)/arm]``. The arguments are those of
    `prob_best`. It is infinite for an arm whose first parameter is 1 or less, plus infinity for an
    arm that does not exist, and NaN for one that has no rival.

    Examples
    --------
    >>> print(relative_loss_vs_best(Arm([25, 40, 31], [10, 14, 12])).round(3))
    [0.25  0.01  0.194]
    """
    return _relative_loss(*_stacked(arms), where=where, better=better)


def _unless_zero(lift: Real) -> Real | None:
    return None if is_known_zero(lift) else lift


def _stacked(arms: AnyArm | Sequence[AnyArm]) -> tuple[str, Real, Real]:
    """The kind of the arms, and their two parameters."""
    if isinstance(arms, Arm | BetaArm) or not isinstance(arms, list | tuple) or not arms:
        return parameters(arms=arms)
    kind, *values = parameters(**{f"arms[{i}]": arm for i, arm in enumerate(arms)})
    values = jnp.broadcast_arrays(*as_floats(*values))
    return kind, jnp.stack(values[::2], axis=-1), jnp.stack(values[1::2], axis=-1)


class _Experiments:
    """A field, and the way from its results back to the shape of the arguments."""

    def __init__(
        self, kind: str, first: Array, second: Array, where: Array, better: str, lift: Any = None
    ) -> None:
        check_choice("better", better, DIRECTIONS)
        shape = jnp.broadcast_shapes(first.shape, second.shape, where.shape)
        if not shape or not shape[-1]:
            raise ValueError(f"the arms must lie along the last axis, but have shape {shape}")
        lift = jnp.zeros((), first.dtype) if lift is None else lift
        first, second, where, lift = jnp.broadcast_arrays(first, second, where, lift[..., None])
        self.shape, self.higher, self.lift = first.shape, better == "higher", lift[..., 0].ravel()
        valid, self.field = Field.of(kind, first, second, where != 0)
        self.valid = valid & ~jnp.isnan(where).any(-1).ravel() & ~jnp.isnan(self.lift)
        self.alone = self.field.exists.sum(0) < 2
        self.finite_lift = jnp.where(jnp.isfinite(self.lift), self.lift, 0)

    def result(self, values: Array, absent: float) -> Array:
        """The values of (arms, experiments) as the caller holds them."""
        values = jnp.where(self.field.exists > 0, values, absent)
        return jnp.where(self.valid, values, jnp.nan).T.reshape(self.shape)


def against_the_best(
    wanted: tuple[str, ...], kind: str, first: Array, second: Array, where: Array, better: str
) -> tuple[Array, ...]:
    """Each arm's "prob_best" or "expected_loss", or both from one quadrature."""
    tests = _Experiments(kind, first, second, where, better)
    found = zip(wanted, _contest.figures(wanted, tests.field, tests.higher), strict=True)
    return tuple(tests.result(x, 0 if name == "prob_best" else jnp.inf) for name, x in found)


@pure
def _prob_best(
    kind: str, first: Any, second: Any, where: Any, lift: Any = None, better: str = "higher"
) -> Array:
    if lift is None:
        return against_the_best(("prob_best",), kind, first, second, where, better)[0]
    tests = _Experiments(kind, first, second, where, better, lift)
    logs = _lift.log_chance(tests.field, tests.finite_lift, tests.higher)
    chance = jnp.where(tests.alone | (tests.lift == -jnp.inf) | (logs > 0), 1, jnp.exp(logs))
    return tests.result(jnp.where(~tests.alone & (tests.lift == jnp.inf), 0, chance), 0)


@pure
def _expected_loss(
    kind: str, first: Any, second: Any, where: Any, lift: Any = None, better: str = "higher"
) -> Array:
    if lift is None:
        return against_the_best(("expected_loss",), kind, first, second, where, better)[0]
    tests = _Experiments(kind, first, second, where, better, lift)
    loss = _lift.loss(tests.field, tests.field, tests.finite_lift, tests.higher)
    loss = jnp.where(tests.lift == -jnp.inf, jnp.inf, loss)
    return tests.result(jnp.where(tests.alone | (tests.lift == jnp.inf), 0, loss), jnp.inf)


@pure
def _relative_loss(kind: str, first: Any, second: Any, where: Any, better: str) -> Array:
    """The arms are independent, and the best of the rest leads by the loss less the gain."""
    tests = _Experiments(kind, first, second, where, better)
    arms, sign = tests.field.arms, 1 if tests.higher else -1
    loss, gain = _contest.figures(("expected_loss", "gain"), tests.field, tests.higher)
    finite, excess = arms.inverse_excess()
    value = sign * excess + divide(loss - gain, arms.mean) * (1 + excess)
    value = jnp.where(tests.alone, jnp.nan, jnp.where(finite, value, sign * jnp.inf))
    return tests.result(value, jnp.inf)
