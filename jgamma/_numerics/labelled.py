"""Arrays from xarray and pandas, whose names and labels JAX does not see."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple


class _Axis(NamedTuple):
    argument: str
    name: Any  # None in pandas
    size: int
    labels: Any


def check_pairing(arguments: Mapping[str, Any], sequences: Collection[str] = ()) -> None:
    """Raise if broadcasting by position would pair axes, or entries, that their names keep apart.

    The last axis of the `sequences` is one of their own, such as time or lag.
    """
    by_place: dict[int, _Axis] = {}
    for argument, value in arguments.items():
        axes = _axes(argument, value)
        if argument in sequences and axes:
            if "time" in [axis.name for axis in axes[:-1]]:
                raise ValueError(
                    f"time must be the last dimension of {argument}, which has {value.dims}; "
                    f"use {argument}.transpose(..., 'time')"
                )
            own = axes.pop()
            if own.name in (None, by_place.setdefault(0, own).name):
                _check_labels(by_place[0], own)
        for place, axis in enumerate(reversed(axes), 1):
            if axis.size > 1:
                _check_names(by_place.setdefault(place, axis), axis)
                _check_labels(by_place[place], axis)


def _axes(argument: str, value: Any) -> list[_Axis]:
    if hasattr(value, "dims") and hasattr(value, "indexes"):
        return [_Axis(argument, n, value.sizes[n], value.indexes.get(n)) for n in value.dims]
    if hasattr(value, "axes") and hasattr(value, "iloc"):
        return [_Axis(argument, None, len(labels), labels) for labels in value.axes]
    return []


def _check_names(first: _Axis, second: _Axis) -> None:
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


def _check_labels(first: _Axis, second: _Axis) -> None:
    if first.labels is None or second.labels is None or first.size != second.size:
        return
    if not first.labels.equals(second.labels) and first.labels.isin(second.labels).all():
        raise ValueError(
            f"{first.argument} and {second.argument} have the same labels in a different order; "
            "match them by label with reindex_like, or by position with .values"
        )
