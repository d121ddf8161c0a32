"""The numbers of AR and MA lags."""

from typing import Any, TypeAlias

from jgamma._data import read_count

Order: TypeAlias = tuple[int, int]


def read_order(name: str, order: Any) -> Order:
    """A pair of counts."""
    try:
        p, q = order
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a pair (p, q), such as (1, 1), but is {order!r}"
        ) from None
    return read_count(f"{name}'s p", p, 0), read_count(f"{name}'s q", q, 0)


def lag_names(order: Order) -> list[str]:
    """The names ar1, ar2, ... and ma1, ..."""
    pairs = zip(("ar", "ma"), order, strict=True)
    return [f"{kind}{lag + 1}" for kind, count in pairs for lag in range(count)]
