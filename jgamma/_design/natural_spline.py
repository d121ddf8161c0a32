"""The natural cubic spline, in the basis of R's ``splines::ns``."""

from typing import Any

import numpy as np
import scipy
from formulaic.materializers import FactorValues
from formulaic.utils.stateful_transforms import stateful_transform

from jgamma._numerics.arrays import Floats


@stateful_transform
def ns(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    boundary_knots: Any = None,
    _state: Any = None,
) -> FactorValues:
    """Cubic B-splines, combined so that they are linear from the boundary knots outwards."""
    if (x := np.asarray(x, float)).ndim != 1:
        raise ValueError("ns takes one column of numbers")
    if "knots" not in _state:
        _state["knots"] = _all_knots(x[np.isfinite(x)], df, knots, intercept, boundary_knots)
    padded, ends = np.pad(_state["knots"], 3, mode="edge"), _state["knots"][[0, -1]]
    kept = np.eye(len(padded) - 4)[:, 0 if intercept else 1 :]
    # Any basis of the combinations with no curvature at the ends gives the same fit. The
    # coefficients are R's only in the one that Householder's QR gives.
    curvatures = scipy.interpolate.BSpline(padded, kept, 3)(ends, nu=2)
    natural = np.linalg.qr(curvatures.T, mode="complete").Q[:, 2:]
    spline, inside = scipy.interpolate.BSpline(padded, kept @ natural, 3), np.clip(x, *ends)
    columns = spline(inside) + (x - inside)[:, None] * spline(inside, nu=1)
    return FactorValues(columns, column_names=tuple(str(j + 1) for j in range(columns.shape[1])))


def _all_knots(x: Floats, df: int | None, knots: Any, intercept: bool, boundary: Any) -> Floats:
    """The inner knots in order, between the two boundary knots."""
    ends = np.sort(np.ravel([x.min(), x.max()] if boundary is None else boundary).astype(float))
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise ValueError("ns needs a column that varies, and two different boundary knots")
    low, high = ends
    if knots is None:
        least = 2 if intercept else 1
        if df is not None and not (isinstance(df, int | np.integer) and least <= df <= len(x)):
            raise ValueError(f"the df of ns must be a whole number from {least} to {len(x)}")
        knots = _quantiles(x[(low <= x) & (x <= high)], (df or least) - least, low, high)
    inner = np.sort(np.ravel(knots).astype(float))
    if not ((low < inner) & (inner < high)).all():
        raise ValueError(
            f"the knots of ns must lie strictly between {low:g} and {high:g}; give such knots, or "
            "a lower df if many values are tied"
        )
    return np.r_[low, inner, high]


def _quantiles(x: Floats, count: int, low: float, high: float) -> Floats:
    """Knots at equally spaced probabilities."""
    if not len(x):
        raise ValueError("ns has no values between its boundary knots")
    # Ranks from 1 round as R's do, which decides whether a knot falls exactly on a tied value.
    ranks = 1 + (len(x) - 1) * np.linspace(0, 1, count + 2)[1:-1]
    knots = np.interp(ranks, np.arange(1, len(x) + 1), np.sort(x))
    # Ties can put knots on a boundary. R 4.5 moves those an eighth of the way to the next knot.
    for end in low, high:
        if len(others := knots[knots != end]):
            knots[knots == end] += (others[np.abs(others - end).argmin()] - end) / 8
    return knots
