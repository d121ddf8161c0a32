"""The rows for which a survival fit's curves are drawn, and the fitted rows that are like each."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jgamma._data import Response, Table
from jgamma._wording import brief
from jgamma.survival import Fit

_MOST_CURVES = 10


class Subject(NamedTuple):
    """One curve's row. Curves may share a group, which is the fitted rows that match them."""

    label: str  # empty if there is no other row to tell it from
    group: str
    times: Response | None  # None if no fitted row matches, or the fit has kept none
    covariates: tuple[str, ...] = ()  # those that `group` names


def subjects_of(fit: Fit, data: Any) -> tuple[Any, list[Subject]]:
    """The data, by default each combination of the covariates, and a subject for each row."""
    fitted = fit._layout.covariates
    columns = {str(name): column for name, column in fitted.items()}
    if data is None:
        fit._require_data()
        data = fitted.drop_duplicates().sort_values(list(columns)) if columns else fitted[:1]
    if not 0 < len(table := Table(data)) <= _MOST_CURVES:
        raise ValueError(
            f"there would be {len(table)} curves; give data, with the columns "
            f"{brief(list(columns))} and a row for each of 1 to {_MOST_CURVES} curves"
        )
    new = {name: table.series("covariate", name).tolist() for name in columns}
    differing = [name for name in new if len(set(new[name])) > 1]
    discrete = [
        n for n, c in columns.items() if c.dtype == "category" or c.nunique() <= _MOST_CURVES
    ]
    grouping = [name for name in discrete if name in differing] or discrete

    def label(row: int, names: list[str]) -> str:
        return ", ".join(f"{name}={_short(new[name][row])}" for name in names)

    def times(row: int) -> Response | None:
        if not fit._data:
            return None
        counted = (fit._response.weights > 0) & ~_after_an_event(fit)
        rows = np.all([counted, *(fitted[n].to_numpy() == new[n][row] for n in discrete)], 0)
        return fit._response.take(rows) if rows.any() else None

    rows = range(len(table))
    return data, [
        Subject(label(i, differing), label(i, grouping) or "all", times(i), tuple(grouping))
        for i in rows
    ]


def last_time(times: Response) -> float:
    """The end of the follow-up."""
    bounds = np.array(times.take(times.weights > 0)[:2])
    return float(bounds[np.isfinite(bounds)].max())


def _after_an_event(fit: Any) -> Any:
    """Which rows continue a cluster after its first event. The curves are for that first one."""
    (lower, upper, entry, _), blocks = fit._response, fit._layout.blocks
    if not blocks.has_frailty:
        return np.False_
    events = pd.Series(np.where(lower == upper, lower, np.inf))
    first = events.groupby(blocks.groups[0].codes).transform("min").to_numpy()
    return fit._continues & (entry >= first * (1 - 1e-9))


def _short(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
