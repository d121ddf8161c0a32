"""Reading and checking arguments that are one number."""

import numbers
from typing import Any

import numpy as np

from jgamma._numerics.arrays import Floats
from jgamma._wording import brief


def read_count(name: str, value: Any, least: int) -> int:
    """A whole number, no less than `least`, from Python, NumPy or JAX."""
    is_scalar_array = getattr(value, "shape", None) == () and np.asarray(value).dtype.kind in "iu"
    if not (isinstance(value, numbers.Integral) or is_scalar_array) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, but is {brief(value)}")
    return int(value)


def read_number(name: str, value: Any, above: float = -np.inf, below: float = np.inf) -> float:
    """One finite number, strictly between the limits."""
    number = np.asarray(value)
    if number.ndim or number.dtype.kind not in "iuf" or not above < number < below:
        limits = [
            f" {side} {limit:g}"
            for side, limit in (("above", above), ("below", below))
            if np.isfinite(limit)
        ]
        raise ValueError(
            f"{name} must be a finite number{' and'.join(limits)}, but is {brief(value)}"
        )
    return float(number)


def read_flag(name: str, value: Any) -> bool:
    """True or False, from Python, NumPy or JAX; 1 and 0 will do."""
    flag = np.asarray(value)
    if flag.ndim or flag.dtype.kind not in "biu" or flag not in (0, 1):
        raise ValueError(f"{name} must be True or False, but is {brief(value)}")
    return bool(flag)


def interval_ends(level: float) -> Floats:
    """The probabilities at the ends of a central interval."""
    level = read_number("level", level, above=0, below=1)
    return np.array([1 - level, 1 + level]) / 2
