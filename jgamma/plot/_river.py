"""A river's flow, and its lag windows."""

from typing import Any

import numpy as np
import pandas as pd

from jgamma import dkr
from jgamma._data import Column, as_dates, is_dated, match_rows
from jgamma.plot._axes import BAND, DATA, Axes, axes, check_kind, fit_of, literal


def hydrograph(
    prediction: pd.DataFrame, y: Any = None, x: Any = None, *, ax: "Axes | None" = None
) -> Axes:
    """A prediction and its band, with the observed flow, and the rain hanging from the top.

    Parameters
    ----------
    prediction : DataFrame
        From the `predict` or `forecast` of a river, a GARMA or a posterior, or some of its rows.
    y, x : list, array or column, optional
        The flow and the rain: pandas columns labelled as the prediction is, or else a value for
        each of its rows. If a column ends before the prediction does, its last rows are shown.
    ax : matplotlib.axes.Axes, optional
    """
    check_kind("prediction", prediction, pd.DataFrame, "a fit's predict or forecast")
    if lacking := {"mean", "lower", "upper"} - set(prediction.columns):
        raise ValueError(f"prediction lacks {sorted(lacking)}; give the result of fit.predict")
    flow, rain = (None if c is None else _beside(prediction, n, c) for n, c in (("y", y), ("x", x)))
    time, ax = _positions(prediction.index), axes(ax, width=9)
    mean, lower, upper = (prediction[name].to_numpy() for name in ("mean", "lower", "upper"))
    style = "o" if len(time) == 1 else "-"
    colour = ax.plot(time, mean, style, linewidth=1.2, label="predicted")[0].get_color()
    band: dict[str, Any] = {"color": colour, "alpha": 0.3, "label": "its interval"}
    if len(time) == 1:
        ax.vlines(time, lower, upper, linewidth=6, **band)
    else:
        ax.fill_between(time, lower, upper, linewidth=0, **band)
    if flow is not None:
        size = 3 if len(flow) > 100 else 6
        ax.plot(flow.index, flow, ".", color=DATA, markersize=size, label="observed")
    ax.set(ylabel=literal(getattr(y, "name", None) or "flow"), ylim=(0, None))
    ax.margins(x=0.01)
    if rain is not None:
        # The rain takes the top quarter, and the flow the rest.
        ax.set_ylim(0, 1.3 * ax.get_ylim()[1])
        above = ax.twinx()
        above.fill_between(rain.index, rain, step="mid", color="0.6", linewidth=0)
        most = np.nanmax(rain, initial=0) or 1
        above.set_ylim(4 * most, 0)
        above.set_yticks([0, float(f"{most:.1g}")])
        above.set_ylabel(literal(getattr(x, "name", None) or "rain"), loc="top")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    return ax


def kernels(fit: dkr.Fit | dkr.Posterior, *, ax: "Axes | None" = None) -> Axes:
    """The weight that each of a river's windows gives to the rain at each lag.

    For a posterior it is the mean, in a pointwise 95% band.
    """
    check_kind("fit", fit_of(fit), dkr.Fit, "dkr.Model.fit")
    fits = fit._fits(200) if isinstance(fit, dkr.Posterior) else [fit]
    draws = pd.concat([each.kernels.stack() for each in fits], axis=1).sort_index().fillna(0)
    weights, ax = draws.mean(axis=1).unstack(), axes(ax)
    for window, column in weights.items():
        label = f"window {window}, mean lag {column @ column.index.to_numpy():.1f}"
        colour = ax.plot(column, ".-", markersize=4, label=label)[0].get_color()
        if draws.shape[1] > 1:
            band = np.quantile(draws.xs(window, level="window"), [0.025, 0.975], axis=1)
            ax.fill_between(column.index, *band, color=colour, **BAND)
    last = int(np.argmax((weights.cumsum() > 0.95).all(axis=1)))
    ax.set(xlabel="lag", ylabel="weight", xlim=(-0.5, max(last, 5) + 0.5), ylim=(0, None))
    ax.legend()
    return ax


def _beside(prediction: pd.DataFrame, name: str, values: Any) -> pd.Series:
    """The values to show, indexed by their places on the time axis."""
    time, column = _positions(prediction.index), Column.read(name, values)
    if column.index is not None and column.index.is_unique and len(time):
        series = pd.Series(column.values, _positions(column.index, like=time)).sort_index()
        has_places = pd.api.types.is_numeric_dtype(column.index) or is_dated(column.index)
        if has_places and series.index.is_unique and time.isin(series.index).all():
            return series.loc[time]
        dated = [isinstance(index, pd.DatetimeIndex) for index in (time, series.index)]
        if all(dated) or (not any(dated) and len(series) != len(time)):
            return series.loc[: time[-1]].iloc[-max(3 * len(time), 30) :]
    column = match_rows(Column.read("prediction", prediction["mean"]), column)[1]
    return pd.Series(column.values, time)


def _positions(index: pd.Index, like: pd.Index | None = None) -> pd.Index:
    """The labels' places on the axis: dates, which can be compared with any `like`, or numbers."""
    if (dates := as_dates(index)) is None:
        return index if pd.api.types.is_numeric_dtype(index) else pd.RangeIndex(len(index))
    if not isinstance(like, pd.DatetimeIndex) or (dates.tz is None) == (like.tz is None):
        return dates
    return dates.tz_localize(like.tz, np.ones(len(dates), bool), nonexistent="shift_forward")
