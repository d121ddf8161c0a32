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


def scaled(factor: Floats, slopes: Floats) -> Floats:
    """``factor * slopes``, with 0 * inf = 0."""
    return np.where(factor == 0, 0, factor * slopes)


def contrast(first: tuple[Floats, Floats], second: tuple[Floats, Floats], ratio: bool) -> Linked:
    """The difference of two predictions, or their ratio, from each one's log and its gradient."""
    gap, values, slopes = first[0] - second[0], [], []
    for log, gradient in first, second:
        values.append(np.exp(log))
        slopes.append(np.where(np.isinf(log), 0, gradient))
    if ratio:
        return Linked(gap, slopes[0] - slopes[1], np.exp)
    # Survivals that both round to 1 still differ.
    difference = np.where(np.abs(gap) < 1, values[1] * np.expm1(gap), values[0] - values[1])
    gradient = scaled(values[0], slopes[0]) - scaled(values[1], slopes[1])
    return Linked(difference, gradient, np.asarray)
