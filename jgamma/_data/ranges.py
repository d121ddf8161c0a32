"""Questioning new values that are unlike those that a model was fitted to."""

import numpy as np

from jgamma._data.codes import find_codes
from jgamma._data.columns import Column
from jgamma._data.warning import warn_of_data
from jgamma._numerics.arrays import Floats

_REMEDY = "check that it has the fitted units, and holds no code for a missing value"
# A year's rain seldom differs from the usual by this factor. Inches and centimetres always do.
_OTHER_UNITS = 6
_YEAR = 365


def warn_if_far_outside(column: Column, fitted: Floats) -> bool:
    """Whether it warned of a code, or of a value past the fitted range by more than its width."""
    values, fitted = column.values, fitted[~np.isnan(fitted)]
    if (np.diff(fitted) >= 0).all() or (np.diff(fitted) <= 0).all():
        column.question(fitted)  # a trend is meant to leave its range
        return False
    low, middle, high = np.quantile(fitted, [0, 0.5, 1])
    # Rain and floods often double their record.
    above = (high - low) * (3 if high - middle > 3 * (middle - low) else 1)
    far = (values < 2 * low - high) | (values > high + above) | find_codes(values, fitted)
    column.warn(far, f"far outside the fitted range of {low:g} to {high:g}", _REMEDY)
    return bool(far.any())


def warn_of_other_climate(column: Column, fitted: Floats) -> None:
    """Warn of weather that is far outside the fitted range, or that is typically unlike it."""
    if warn_if_far_outside(column, fitted):
        return
    low, high, values = fitted.min(), fitted.max(), column.values
    outside = abs(np.median(values) - (low + high) / 2) > 0.6 * (high - low) and len(values) >= 14
    comparable = min(low, values.min()) >= 0 and min(len(values), len(fitted)) >= _YEAR
    ratio = values.mean() / fitted.mean() if comparable else 1
    if outside or not 1 / _OTHER_UNITS < ratio < _OTHER_UNITS:
        warn_of_data(
            f"{column.name} has a mean of {values.mean():.3g}, but in the fitted record it has one "
            f"of {fitted.mean():.3g} and a range of {low:g} to {high:g}; {_REMEDY}"
        )
