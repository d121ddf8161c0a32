"""A prediction with its gradient; the quantile, which every regression has; and contrasts."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from jgamma._numerics.arrays import Floats
from jgamma._regression import kernels


class LinkedValue(NamedTuple):
    """A prediction on the scale of a link, where its interval is symmetric, with its gradient."""

    value: Floats
    gradient: Floats
    inverse_link: Callable[[Floats], Floats]


# A prediction from a layout's `row_params`, with a time or a probability for each column.
Curve: TypeAlias = Callable[[Floats, Floats], LinkedValue]


def quantile(params: Floats, p: Floats) -> LinkedValue:
    """The quantile for (mu, log sigma, q), on the log scale."""
    (mu, log_sigma, q), inside = params, (p > 0) & (p < 1)
    (w,) = kernels.quantile(q, np.log(np.where(inside, p, 0.5)), False)
    tail, sigma = kernels.log_tail(q, w, p > 0.5), np.exp(log_sigma)
    value = np.where(inside, mu + sigma * w, (p - 0.5) * np.inf)
    gradient = np.array([np.ones_like(w), sigma * w, -sigma * tail.q / tail.w])
    return LinkedValue(value, gradient, np.exp)


def safe_product(factor: Floats, values: Floats) -> Floats:
    """``factor * values``, with 0 * inf = 0."""
    return np.where(factor == 0, 0, factor * values)


def contrast(
    first: tuple[Floats, Floats], second: tuple[Floats, Floats], ratio: bool
) -> LinkedValue:
    """The difference or the ratio of two predictions, from each one's log and its gradient."""
    gap, values, gradients = first[0] - second[0], [], []
    for log, gradient in first, second:
        values.append(np.exp(log))
        gradients.append(np.where(np.isinf(log), 0, gradient))
    if ratio:
        return LinkedValue(gap, gradients[0] - gradients[1], np.exp)
    # expm1 keeps the difference of two survivals that both round to 1.
    difference = np.where(np.abs(gap) < 1, values[1] * np.expm1(gap), values[0] - values[1])
    gradient = safe_product(values[0], gradients[0]) - safe_product(values[1], gradients[1])
    return LinkedValue(difference, gradient, np.asarray)
