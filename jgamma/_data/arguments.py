"""Reading and checking arguments that are one number."""

import numbers
from typing import Any

import numpy as np

from jgamma._numerics.arrays import Floats


def read_count(name: str, value: Any, least: int) -> int:
    """A whole number, no less than `least`, from Python, NumPy or JAX."""
    is_scalar_array = getattr(value, "shape", None) == () and np.asarray(value).dtype.kind in "iu"
    if not (isinstance(value, numbers.Integral) or is_scalar_array) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, but is {value!r}")
    return int(value)


def read_number(name: str, value: Any, above: float = -np.inf, below: float = np.inf) -> float:
    """One finite number, strictly between the limits."""
    number = np.asarray(value)
    if number.ndim or number.dtype.kind not in "iuf" or not above < number < below:
        limits = [f" above {above:g}"] * (above > -np.inf) + [f" below {below:g}"] * (
            below < np.inf
        )
        raise ValueError(f"{name} must be a finite number{' and'.join(limits)}, but is {value!r}")
    return float(number)


def interval_ends(level: float) -> Floats:
    """The probabilities at the ends of a central interval."""
    level = read_number("level", level, above=0, below=1)
    return np.array([1 - level, 1 + level]) / 2
