"""The quantile of a mixture of distributions."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jgamma._data import Support
from jgamma._numerics.arrays import Floats

_LARGEST = 709.0  # about the log of the largest float


def mixture_quantile(
    log_tail: Callable[[Floats], Floats],
    support: Support,
    log_sf: Floats,
    least: Floats,
    most: Floats,
) -> Floats:
    """Where `log_tail` is `log_sf`, between the least and the most of the members' quantiles."""
    is_count, is_real = (support == kind for kind in ("count", "real"))
    ends, inverse = np.array([least, most]), np.asarray if is_count or is_real else np.exp
    ends = ends if is_count or is_real else np.log(ends).clip(-_LARGEST, _LARGEST)
    points = ends[0].copy()

    def excess(at: Floats, places: Any) -> Floats:
        points.flat[places] = at
        gap = np.log(-log_tail(inverse(points))) - np.log(-log_sf)
        # A count's CDF that equals p but for rounding has reached it.
        return gap.clip(-_LARGEST, _LARGEST).flat[places] + 1e-12 * is_count

    places = np.arange(points.size)
    if not (is_open := np.isfinite(log_sf + ends[0]) & (log_sf < 0) & (least < most)).any():
        return np.where(log_sf == 0, least, most)
    low, high, places = ends[0][is_open], ends[1][is_open], places[is_open.ravel()]
    from scipy.optimize.elementwise import find_root

    tolerances = {"xatol": 0.1 if is_count else 1e-15 * (not is_real), "fatol": 0}
    found = find_root(excess, (low, high), args=(places,), tolerances=tolerances)
    root = np.round(found.x) if is_count else inverse(found.x)
    # At a mass, or by rounding, an end of the bracket may be the answer itself.
    at_low, at_high = found.f_bracket
    root = np.where(
        found.success,
        root,
        np.select([at_low >= 0, at_high <= 0], [least[is_open], most[is_open]], np.nan),
    )
    result = np.where(log_sf == 0, least, most)
    result[is_open] = root
    return result
