"""Telling the order of day and month in new labels from those of a fitted series."""

import numpy as np
import pandas as pd

from jgamma._data.time_axis.axis import Axis
from jgamma._data.time_axis.continuation import days_of
from jgamma._data.time_axis.future import future_of
from jgamma._data.time_axis.labels import readings
from jgamma._data.time_axis.steps import UNEVEN


def settled(axes: list[Axis], like: pd.Index) -> list[Axis]:
    """The one reading that the spelling and the step of `like` agree on, or else all of them."""
    if len(axes) < 2:
        return axes
    fitted, *others = readings(like)
    if others or not fitted.is_dates:
        return axes
    step = days_of(fitted)
    spelled = [axis for axis in axes if axis.order == fitted.order]
    stepped = [
        axis
        for axis in axes
        if step and (days := days_of(axis)) and abs(np.log(days / step)) <= UNEVEN
    ]
    kept = [axis for axis in spelled or axes if axis in (stepped or axes)]
    if len(kept) > 1 and (future := future_of(fitted, 1)):  # one row has no step of its own
        kept = [axis for axis in kept if axis.local[0] == future.local[0]]
    return kept if len(kept) == 1 else axes
