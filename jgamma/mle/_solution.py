"""What `maximize` returns."""

import enum
from typing import Any, NamedTuple

import numpy as np
from jax import Array

# Past this |q| the generalized gamma is all but its limit, a power law cut off at a data point.
RUNAWAY_Q = 20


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


class Solution(NamedTuple):
    """The outcome of `maximize`: a pytree of arrays, so it passes through `jit` and `vmap`.

    Attributes
    ----------
    params : pytree
        The best point found, with the structure of `init`.
    log_likelihood : Array
        Its log-likelihood.
    converged : Array
        Whether it is a strict local maximum.
    status : Array
        A `Status` code.
    steps : Array
        How many steps were taken.
    """

    params: Any
    log_likelihood: Array
    converged: Array
    status: Array
    steps: Array

    @property
    def message(self) -> str:
        """The status in words, with a line for each status in a batch. Not for use in `jit`."""
        if self.status.ndim == 0:
            return Status(int(self.status)).message
        codes, counts = np.unique(self.status, return_counts=True)
        return "\n".join(
            f"{count} of {self.status.size}: {Status(code).message}"
            for code, count in zip(codes, counts, strict=True)
        )
