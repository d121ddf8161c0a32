"""The one row likelihood, which serves the search, the objective and NUTS.

Rows are grouped once by the kind of their term, so that none computes both a density and a tail,
and only the kinds that occur are compiled.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jgamma._data import Response, floor_of
from jgamma._numerics.arrays import Floats, namespace
from jgamma._regression.family import Family


class Terms(NamedTuple):
    """Terms of one kind. A row may have several, or none."""

    rows: NDArray[np.intp] | None  # None if every row has one, in order
    bounds: tuple[Any, ...]
    weights: Floats


def terms_by_kind(
    family: Family, response: Response, zero_weights: Floats | None = None
) -> dict[str, Terms]:
    """The terms of the rows that have weight. Late entry is an upper tail of negative weight.

    `zero_weights` multiply the part of each term that says whether the row is zero.
    """
    (lower, upper, entry, weights), floor = response, floor_of(family.support)
    is_exact, is_right, is_late = lower == upper, upper == np.inf, entry > floor
    is_zero = is_exact & (lower == 0) if family.has_zeros else np.zeros_like(is_exact)
    # An interval that starts at 0 leaves out any mass there.
    is_open = lower == -np.inf if family.zeros else lower <= floor
    parts: dict[str, list[tuple[Any, ...]]] = {
        "exact": [(is_exact & ~is_zero, weights, lower)],
        "zero": [(is_zero, weights, True)],
        "tail": [
            (is_right & ~is_open, weights, lower, True),
            (is_open & ~is_exact & ~is_right, weights, upper, False),
            (is_late, -weights if is_late.any() else weights, entry, True),
        ],
        "interval": [(~(is_exact | is_right | is_open), weights, lower, upper)],
    }
    if not parts["tail"][1][0].any():  # so that no lower tail need be computed
        parts["upper tail"] = [piece[:3] for piece in parts.pop("tail")[::2]]
    if zero_weights is not None:
        parts["zero"].append((~is_late, weights * (zero_weights - 1), is_zero))
    found = {}
    for kind, pieces in parts.items():
        pieces = [(mask & (columns[0] != 0), *columns) for mask, *columns in pieces if mask.any()]
        if len(pieces) == 1 and pieces[0][0].all():
            own_weights, *bounds = np.broadcast_arrays(*pieces[0][1:])
            found[kind] = Terms(None, tuple(bounds), own_weights)
        elif any(mask.any() for mask, *_ in pieces):
            taken = [
                [np.flatnonzero(mask), *(np.broadcast_to(x, mask.shape)[mask] for x in columns)]
                for mask, *columns in pieces
            ]
            rows, own_weights, *bounds = map(np.concatenate, zip(*taken, strict=True))
            found[kind] = Terms(rows, tuple(bounds), own_weights)
    return found


def _either(is_first: Any, pair: tuple[Any, Any]) -> Any:
    return namespace(pair[0]).where(is_first, *pair)


# The log-likelihood of a term of each kind, from the family, eta and the term's bounds.
LOG_LIKELIHOODS: Mapping[str, Callable[..., Any]] = {
    "exact": lambda family, eta, y: family.log_density(y, eta),
    "zero": lambda family, eta, is_zero: _either(is_zero, family.log_zero(eta)),
    "tail": lambda family, eta, y, upper: _either(upper, family.log_tails(y, eta)[::-1]),
    "upper tail": lambda family, eta, y: family.log_upper_tail(y, eta),
    "interval": lambda family, eta, lower, upper: family.log_interval(lower, upper, eta),
}
