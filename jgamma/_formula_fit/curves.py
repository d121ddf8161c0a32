"""The form of a prediction, and the one that every regression has."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from jgamma._numerics.arrays import Floats
from jgamma._regression import kernels


class Linked(NamedTuple):
    """A value on a scale without bounds, its slopes in the parameters, and the way back."""

    value: Floats
    gradient: Floats
    restore: Callable[[Floats], Floats]


# From `Layout.row_params`, and a time or a probability for each of its columns.
Curve: TypeAlias = Callable[[Floats, Floats], Linked]


def quantile(params: Floats, p: Floats) -> Linked:
    """The quantile for (mu, log sigma, q), on the log scale."""
    (mu, log_sigma, q), inside = params, (p > 0) & (p < 1)
    (w,) = kernels.quantile(q, np.log(np.where(inside, p, 0.5)), False)
    tail, sigma = kernels.log_tail(q, w, p > 0.5), np.exp(log_sigma)
    value = np.where(inside, mu + sigma * w, (p - 0.5) * np.inf)
    return Linked(value, np.array([np.ones_like(w), sigma * w, -sigma * tail.q / tail.w]), np.exp)
