"""The result of a search, and which of several to report."""

import enum
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

# Half the 95% point of chi-square(1). An unconverged point is reported instead of a local maximum
# only if its log-likelihood is higher by more than this.
_SIGNIFICANT = 1.92


class Status(enum.IntEnum):
    """Why the search stopped."""

    CONVERGED = 0
    MAX_STEPS = 1
    INVALID_START = 2
    STALLED = 3
    BOUNDARY = 4
    SINGULAR = 5
    ILL_CONDITIONED = 6

    @classmethod
    def _missing_(cls, value: Any) -> "Status | None":
        # An array cannot be hashed, and some versions of Python then compare it with no member.
        return next((status for status in cls if value == status.value), None)

    @property
    def message(self) -> str:
        """What happened, and what to do about it."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.CONVERGED: "Converged to a maximum.",
    Status.MAX_STEPS: (
        "The likelihood was still rising at the last step. If a parameter is running off, fix it "
        "or use a simpler model; otherwise raise max_steps or start again from this result."
    ),
    Status.INVALID_START: (
        "The log-likelihood or its derivatives are not finite at the start. Choose starting values "
        "strictly inside the constraints, and check for data that are NaN or outside the support."
    ),
    Status.STALLED: (
        "No step raised the likelihood, though its gradient is not zero. Declare constraints that "
        "keep it finite, and check that it is smooth and bounded; in float32, try float64."
    ),
    Status.BOUNDARY: (
        "The likelihood has no maximum: a parameter runs to a bound or to infinity. "
        "Fix that parameter, or use a simpler model."
    ),
    Status.SINGULAR: (
        "The likelihood is flat in some direction, so the data do not determine every parameter. "
        "Fix a redundant parameter or one that has reached a bound, or use a simpler model."
    ),
    Status.ILL_CONDITIONED: (
        "The gradient is zero, but so many parameters are so correlated that a maximum could not "
        "be told from a ridge or a saddle. Reparametrize, such as by a series' increments in place "
        "of its levels, or add a penalty."
    ),
}


class Optimum(NamedTuple):
    """Where a search ended, and why."""

    theta: Any
    loss: Any
    status: Any
    steps: Any
    newton_step: Any  # the step that remained at the end
    cov_root: Any  # R for which R R' is the inverse Hessian, with any flat direction first
    shortfall: Any = 0.0  # how much lower a loss was seen by a search that did not converge

    @property
    def converged(self) -> Any:
        """Whether it is a strict local minimum of the loss."""
        return self.status == int(Status.CONVERGED)

    def put(self, rows: Any, other: "Optimum", is_taken: Any) -> None:
        """In a batch, overwrite those of these rows that are taken by the other batch's."""
        for whole, part in zip(self, other, strict=True):
            whole[rows[is_taken]] = np.asarray(part)[is_taken]

    @property
    def cov(self) -> Any:
        """The inverse Hessian, which is NaN unless the search converged."""
        return self.cov_root @ self.cov_root.T * (1 if self.converged else np.nan)


def best_optimum(optima: Iterable[Optimum]) -> Optimum:
    """The best converged optimum, unless there is none or another point is significantly better."""
    ranked = sorted(optima, key=lambda end: end.loss if np.isfinite(end.loss) else np.inf)
    best = next((end for end in ranked if end.converged), ranked[0])
    shortfall = best.loss - ranked[0].loss
    return best._replace(shortfall=shortfall) if shortfall <= _SIGNIFICANT else ranked[0]


def best_of_each(searches: Sequence[tuple[Any, Optimum]]) -> Optimum:
    """`best_optimum` for a batch. Each search has its problems' indices; the first has all."""
    losses = np.full((2, len(searches), len(searches[0][0])), np.inf)  # of any end; of a maximum
    for i, (which, end) in enumerate(searches):
        losses[0, i, which] = np.nan_to_num(end.loss, nan=np.inf, posinf=np.inf)
        losses[1, i, which] = np.where(end.converged, end.loss, np.inf)
    shortfall = losses[1].min(axis=0) - losses[0].min(axis=0)
    is_close = shortfall <= _SIGNIFICANT
    winners = np.where(is_close, *losses.argmin(axis=1)[::-1])
    best = Optimum(*map(np.array, searches[0][1]))
    for i, (which, end) in enumerate(searches):
        best.put(which, end, winners[which] == i)
    return best._replace(shortfall=np.where(is_close, shortfall, 0))
