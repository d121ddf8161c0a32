"""What `maximize` returns."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jgamma._optimize import Status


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
    stderr : pytree
        The standard errors of `params`, from the inverse Hessian. They are NaN unless the search
        converged, and with more than 256 parameters, for which no Hessian is formed.
    """

    params: Any
    log_likelihood: Array
    converged: Array
    status: Array
    steps: Array
    stderr: Any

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
