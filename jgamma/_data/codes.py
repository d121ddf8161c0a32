"""Finding the numbers that are not measurements: codes for missing values, and totals."""

import numpy as np
from numpy.typing import NDArray

from jgamma._numerics.arrays import Floats

_NINES = [99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99_999, 999_999, 9_999_999]
# The ends of 16-bit and 32-bit integers, and the fill values of NumPy's masks and of netCDF.
_FILLS = [-32_768, -32_767, 32_767, 65_535, -(2**31), 1e20, -1e20, 9.96921e36]
_EXACT_CODES = np.array([*_NINES, *np.negative(_NINES), *_FILLS])
# In single precision, so that a code is known whichever precision its file had.
_CODES = _EXACT_CODES.astype(np.float32)
# A code is this many times as far from 0 as any measurement on its side of 0. The largest true
# value seldom equals a code and is also that far out, except near 99, which many counts reach.
_RATIO, _RATIO_FOR_99 = 2, 10
_FEWEST_MEASUREMENTS = 3
# With fewer values than this, a row may equal the sum of the others by chance.
_FEWEST_FOR_A_TOTAL = 10


def find_codes(values: Floats, known: Floats) -> NDArray[np.bool_]:
    """Where a value is a usual code, and far from the rest and from the `known` measurements."""
    found = (values > _NINES[0] - 1) | (values < 1 - _NINES[0])
    with np.errstate(over="ignore"):
        found[found] = np.isin(values[found].astype(np.float32), _CODES)
    if not found.any():
        return found
    rest = np.r_[values[~found], known]
    rest, suspects = rest[np.isfinite(rest)], values[found]
    found[found] = _is_far(suspects, rest) & (len(rest) >= _FEWEST_MEASUREMENTS)
    return found


def coarse_range(known: Floats) -> Floats:
    """Three values that `find_codes` treats as it treats `known`, for a fit saved without its rows.

    They are 0, and on each side of 0 the smallest value with which the same codes count as near.
    So they reveal no row's value.
    """
    near = _EXACT_CODES[~_is_far(_EXACT_CODES, known)]
    ends = (1 + 1e-6) * near / _ratio(near)  # the margin covers a code in single precision
    return np.array([ends.min(initial=0), 0, ends.max(initial=0)])


def _is_far(codes: Floats, rest: Floats) -> NDArray[np.bool_]:
    reach = np.where(codes > 0, rest.max(initial=0), -rest.min(initial=0))
    with np.errstate(over="ignore"):
        return np.abs(codes) > _ratio(codes) * reach


def _ratio(codes: Floats) -> Floats:
    return np.where((codes > 0) & (codes < 100), _RATIO_FOR_99, _RATIO)


def find_total(values: Floats) -> NDArray[np.bool_]:
    """Where the first or the last row is the sum of the others, as in a spreadsheet."""
    found, largest = np.zeros(len(values), bool), np.fmax.reduce(values[1:-1], initial=0)
    # A wave over whole periods sums to 0, so its last value can equal the sum of the rest.
    if not (is_largest := values > (1 + 1e-6) * largest).any():
        return found
    known = values[np.isfinite(values)]
    if np.count_nonzero(known > 0) > _FEWEST_FOR_A_TOTAL:
        with np.errstate(all="ignore"):
            found[[0, -1]] = np.abs(2 * values[[0, -1]] / known.sum() - 1) < 1e-6
    return found & is_largest


def may_be_suspicious(series: Floats, lengths: NDArray[np.intp]) -> NDArray[np.bool_]:
    """A quick screen of many series, as rows padded by NaN, for any code or total."""
    if not series.size:
        return np.zeros(len(series), bool)
    least, most = np.fmin.reduce(series, axis=1), np.fmax.reduce(series, axis=1)
    with np.errstate(over="ignore"):
        has_code = np.isin(np.array([least, most], np.float32), _CODES).any(axis=0)
    ends = np.array([series[:, 0], series[np.arange(len(series)), lengths - 1]])
    may_be_total = (ends == most).any(axis=0)
    total = np.nansum(series[may_be_total], axis=1)
    may_be_total[may_be_total] = np.isclose(2 * most[may_be_total], total)
    return has_code | may_be_total
