"""The public functions that compare each of several arms with the best of the others."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, as_floats, check_choice, is_known_zero, pure
from jgamma._numerics.logs import divide
from jgamma.abtest import _best_of, _lift
from jgamma.abtest._arm import AnyArm, Arm, BetaArm, parameters
from jgamma.abtest._batch import ArmBatch

DIRECTIONS = ("higher", "lower")


def prob_best(
    arms: AnyArm | Sequence[AnyArm], better: str = "higher", where: Real = True, *, lift: Real = 0
) -> Array:
    """Each arm's probability of having the best rate.

    Parameters
    ----------
    arms : Arm or BetaArm
        With the arms along the last axis, and experiments along any others; or a list of arms.
    better : {"higher", "lower"}
    where : array_like of bool
        Which arms exist, so that experiments of different sizes can share an array. The others may
        hold any values, and get a probability of 0.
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
    """The expected loss of choosing each arm, ``E[|best - arm|]``, in the units of the rates.

    The arguments are those of `prob_best`. With a lift, if higher is better, the loss is
    ``E[max(best of the rest - arm - lift, 0)]``. An arm that does not exist gets an infinite loss.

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
    """The arguments as an `ArmBatch`, with what is needed to give results their shape."""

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
        valid, self.batch = ArmBatch.of(kind, first, second, where != 0)
        self.valid = valid & ~jnp.isnan(where).any(-1).ravel() & ~jnp.isnan(self.lift)
        self.alone = self.batch.exists.sum(0) < 2
        self.finite_lift = jnp.where(jnp.isfinite(self.lift), self.lift, 0)

    def result(self, values: Array, absent: float) -> Array:
        """Values of shape (arms, experiments) in the arguments' shape, with NaN where invalid."""
        values = jnp.where(self.batch.exists > 0, values, absent)
        return jnp.where(self.valid, values, jnp.nan).T.reshape(self.shape)


def compare_with_best(
    wanted: tuple[str, ...], kind: str, first: Array, second: Array, where: Array, better: str
) -> tuple[Array, ...]:
    """Each arm's "prob_best" or "expected_loss", or both from one quadrature."""
    experiments = _Experiments(kind, first, second, where, better)
    found = zip(
        wanted, _best_of.integrals(wanted, experiments.batch, experiments.higher), strict=True
    )
    return tuple(experiments.result(x, 0 if name == "prob_best" else jnp.inf) for name, x in found)


@pure
def _prob_best(
    kind: str, first: Any, second: Any, where: Any, lift: Any = None, better: str = "higher"
) -> Array:
    if lift is None:
        return compare_with_best(("prob_best",), kind, first, second, where, better)[0]
    experiments = _Experiments(kind, first, second, where, better, lift)
    logs = _lift.log_prob_best(experiments.batch, experiments.finite_lift, experiments.higher)
    prob = jnp.where(
        experiments.alone | (experiments.lift == -jnp.inf) | (logs > 0), 1, jnp.exp(logs)
    )
    return experiments.result(
        jnp.where(~experiments.alone & (experiments.lift == jnp.inf), 0, prob), 0
    )


@pure
def _expected_loss(
    kind: str, first: Any, second: Any, where: Any, lift: Any = None, better: str = "higher"
) -> Array:
    if lift is None:
        return compare_with_best(("expected_loss",), kind, first, second, where, better)[0]
    experiments = _Experiments(kind, first, second, where, better, lift)
    loss = _lift.expected_loss(
        experiments.batch, experiments.batch, experiments.finite_lift, experiments.higher
    )
    loss = jnp.where(experiments.lift == -jnp.inf, jnp.inf, loss)
    return experiments.result(
        jnp.where(experiments.alone | (experiments.lift == jnp.inf), 0, loss), jnp.inf
    )


@pure
def _relative_loss(kind: str, first: Any, second: Any, where: Any, better: str) -> Array:
    """E[R/X] - 1 for an arm X and its best rival R, or the negative of that if lower is better.

    By independence, E[R/X] = E[R] E[1/X]. If higher is better, E[R] = E[X] + loss - gain.
    With excess = E[X] E[1/X] - 1, the result is excess + (1 + excess) (loss - gain)/E[X].
    """
    experiments = _Experiments(kind, first, second, where, better)
    arms, sign = experiments.batch.arms, 1 if experiments.higher else -1
    loss, gain = _best_of.integrals(
        ("expected_loss", "gain"), experiments.batch, experiments.higher
    )
    finite, excess = arms.inverse_excess()
    value = sign * excess + divide(loss - gain, arms.mean) * (1 + excess)
    value = jnp.where(experiments.alone, jnp.nan, jnp.where(finite, value, sign * jnp.inf))
    return experiments.result(value, jnp.inf)
