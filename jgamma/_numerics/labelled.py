"""Checking that arrays from xarray and pandas pair up by position as their labels say."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple


class _LabelledAxis(NamedTuple):
    argument: str
    name: Any  # None in pandas
    size: int
    labels: Any


def check_pairing(arguments: Mapping[str, Any], sequences: Collection[str] = ()) -> None:
    """Raise if broadcasting by position would pair axes, or entries, that have different names.

    The last axis of each argument named in `sequences` is time or lag, and does not broadcast.
    """
    # The first axis seen at each position: 0 for time or lag, then 1, 2, ... from the right.
    by_position: dict[int, _LabelledAxis] = {}
    for argument, value in arguments.items():
        axes = _axes(argument, value)
        if argument in sequences and axes:
            if "time" in [axis.name for axis in axes[:-1]]:
                raise ValueError(
                    f"time must be the last dimension of {argument}, which has {value.dims}; "
                    f"use {argument}.transpose(..., 'time')"
                )
            last = axes.pop()
            first_seen = by_position.setdefault(0, last)
            if last.name in (None, first_seen.name):
                _check_labels(first_seen, last)
        for position, axis in enumerate(reversed(axes), 1):
            if axis.size > 1:
                first_seen = by_position.setdefault(position, axis)
                _check_names(first_seen, axis)
                _check_labels(first_seen, axis)


def _axes(argument: str, value: Any) -> list[_LabelledAxis]:
    if hasattr(value, "dims") and hasattr(value, "indexes"):
        return [
            _LabelledAxis(argument, n, value.sizes[n], value.indexes.get(n)) for n in value.dims
        ]
    if hasattr(value, "axes") and hasattr(value, "iloc"):
        return [_LabelledAxis(argument, None, len(labels), labels) for labels in value.axes]
    return []


def _check_names(first: _LabelledAxis, second: _LabelledAxis) -> None:
    if (
        first.size == second.size
        and None not in (first.name, second.name)
        and first.name != second.name
    ):
        raise ValueError(
            f"arrays broadcast by position here, which would pair the dimension {first.name!r} of "
            f"{first.argument} with {second.name!r} of {second.argument}; use xarray.apply_ufunc "
            "or xarray.broadcast to pair them by name, or .values to pair them by position"
        )


def _check_labels(first: _LabelledAxis, second: _LabelledAxis) -> None:
    if first.labels is None or second.labels is None or first.size != second.size:
        return
    if not first.labels.equals(second.labels) and first.labels.isin(second.labels).all():
        raise ValueError(
            f"{first.argument} and {second.argument} have the same labels in a different order; "
            "match them by label with reindex_like, or by position with .values"
        )
