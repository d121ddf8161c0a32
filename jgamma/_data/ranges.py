"""Warning of new values that are far from those that a model was fitted to."""

import numpy as np

from jgamma._data.codes import find_codes
from jgamma._data.columns import Column
from jgamma._data.warning import warn_of_data
from jgamma._numerics.arrays import Floats

_REMEDY = "check that it has the fitted units, and holds no code for a missing value"
# A year's typical rain is seldom off by this factor. In inches or centimetres it always is.
_OTHER_UNITS = 6
_YEAR = 365


def warn_if_far_outside(column: Column, fitted: Floats) -> bool:
    """Warn of a code or a value far beyond the fitted range, and return whether there was one."""
    values, fitted = column.values, fitted[~np.isnan(fitted)]
    low, middle, high = np.quantile(fitted, [0, 0.5, 1])
    steps = np.diff(fitted)
    if np.count_nonzero(steps) > 1 and ((steps >= 0).all() or (steps <= 0).all()):
        below = above = 10 * (high - low)  # a trend is meant to leave its range
    else:  # rain and floods often double their record
        is_skewed = high - middle > 3 * (middle - low)
        below, above = 1.5 * (high - low), (3 if is_skewed else 1.5) * (high - low)
    far = (values < low - below) | (values > high + above) | find_codes(values, fitted)
    column.warn(far, f"far outside the fitted range of {low:g} to {high:g}", _REMEDY)
    return bool(far.any())


def warn_of_other_climate(column: Column, fitted: Floats) -> None:
    """Warn of weather that is far outside the fitted range, or that is typically unlike it."""
    if warn_if_far_outside(column, fitted):
        return
    low, high, values = fitted.min(), fitted.max(), column.values
    outside = abs(np.median(values) - (low + high) / 2) > 0.6 * (high - low) and len(values) >= 14
    comparable = min(low, values.min()) >= 0 and min(len(values), len(fitted)) >= _YEAR
    # Other units scale every wet day, and not only a few storms.
    ratio = _typical(values) / _typical(fitted) if comparable and fitted.any() else 1
    if outside or not 1 / _OTHER_UNITS < ratio < _OTHER_UNITS:
        warn_of_data(
            f"{column.name} has a mean of {values.mean():.3g}, but in the fitted record it has one "
            f"of {fitted.mean():.3g} and a range of {low:g} to {high:g}; {_REMEDY}"
        )


def _typical(amounts: Floats) -> float:
    """The median of the amounts that are not 0, or 0 if all are."""
    return float(np.median(amounts[amounts > 0])) if amounts.any() else 0.0
