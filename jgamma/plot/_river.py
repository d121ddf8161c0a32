"""Pictures of a predicted series, and of a river's lag windows."""

from typing import Any

import numpy as np
import pandas as pd

from jgamma import dkr
from jgamma._data import Column, as_dates, interval_ends, is_dated, match_rows, read_number
from jgamma.plot._axes import (
    BAND,
    DATA,
    Axes,
    axes,
    axes_size,
    band_name,
    check_kind,
    fit_of,
    name_of,
)
from jgamma.plot._layout import add_band_to_legend, add_legend_on_top, label_axis
from jgamma.plot._text import font_size, literal, percent, wrap
from jgamma.plot._ticks import label_dates, label_percents

_DRAWS = 200
# If the windows' peaks differ by more than this factor, linear axes would hide the lowest.
_PEAK_RATIO = 25


def hydrograph(
    prediction: pd.DataFrame,
    y: Any = None,
    x: Any = None,
    *,
    level: float | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """A prediction and its band, with the observed flow, and the rain hanging from the top.

    Parameters
    ----------
    prediction : DataFrame
        From the `predict` or `forecast` of a river, a GARMA or a posterior, or some of its rows.
    y, x : list, array or column, optional
        The flow and the rain: pandas columns labelled as the prediction is, or else a value for
        each of its rows. If a column ends before the prediction does, its last rows are shown.
    level : float, optional
        The probability within the interval, for the legend. A prediction keeps its own in
        ``attrs["level"]``, so give it only for a table that has lost that, as in a CSV file.
    ax : matplotlib.axes.Axes, optional
    """
    check_kind("prediction", prediction, pd.DataFrame, "a fit's predict or forecast")
    if lacking := {"mean", "lower", "upper"} - set(prediction.columns):
        raise ValueError(f"prediction lacks {sorted(lacking)}; give the result of fit.predict")
    interval = _interval_name(prediction, level)
    flow = None if y is None else _observed(prediction, "y", y)
    rain = None if x is None else _observed(prediction, "x", x)
    time, ax = _positions(prediction.index), axes(ax, width=9)
    mean, lower, upper = (prediction[name].to_numpy() for name in ("mean", "lower", "upper"))
    style = "o" if len(time) == 1 else "-"
    colour = ax.plot(time, mean, style, linewidth=1.2, label="predicted")[0].get_color()
    band: dict[str, Any] = {"color": colour, "alpha": 0.3, "label": interval}
    if len(time) == 1:
        ax.vlines(time, lower, upper, linewidth=6, **band)
    else:
        ax.fill_between(time, lower, upper, linewidth=0, **band)
    if flow is not None:
        size = 3 if len(flow) > 100 else 6
        ax.plot(flow.index, flow, ".", color=DATA, markersize=size, label="observed")
    label_axis(ax.yaxis, name_of(y, "flow"))
    ax.set_ylim(bottom=0)
    ax.margins(x=0.01)
    if rain is not None:
        # The rain takes the top quarter, and the flow the rest.
        ax.set_ylim(0, 1.3 * ax.get_ylim()[1])
        above = ax.twinx()
        above.fill_between(rain.index, rain, step="mid", color="0.6", linewidth=0)
        most = np.nanmax(rain, initial=0) or 1
        above.set_ylim(4 * most, 0)
        above.set_yticks([0, float(f"{most:.1g}")])
        above.margins(x=0.01)
        above.set_ylabel("", loc="top")
        label_axis(above.yaxis, name_of(x, "rain"))
    if isinstance(time, pd.DatetimeIndex):
        label_dates(ax, time.tz)
    compact: dict[str, Any] = {"fontsize": "small", "columnspacing": 1, "handletextpad": 0.4}
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, **compact)
    return ax


def kernels(fit: dkr.Fit | dkr.Posterior, *, level: float = 0.95, ax: "Axes | None" = None) -> Axes:
    """The share of a river's response to rain that each window gives at each lag.

    A curve is the window's kernel times its share of the `gain` in `fit.windows`, so its area is
    what the window contributes. A negative gain, which the classic model allows, is drawn below 0.
    If one window is far lower than another, the axes are logarithmic.
    A posterior is drawn as its mean, with a pointwise band that has the probability `level`.
    """
    check_kind("fit", fit_of(fit), dkr.Fit, "dkr.Model.fit")
    ends, is_posterior = interval_ends(level), isinstance(fit, dkr.Posterior)
    fits = fit._fits(_DRAWS) if isinstance(fit, dkr.Posterior) else [fit]
    draws = pd.concat([_responses(each).stack() for each in fits], axis=1).sort_index().fillna(0)
    responses, ax = draws.mean(axis=1).unstack(), axes(ax)
    inputs = {n: f" ({name})" for n, name in fit_of(fit).windows.get("input", {}).items()}
    lags, sizes = responses.index.to_numpy(), responses.abs()
    for window, column in responses.items():
        lag = sizes[window] @ lags / (sizes[window].sum() or np.nan)
        label = f"window {window}{inputs.get(window, '')}: {column.sum():.0%}, mean lag {lag:.1f}"
        label = literal(wrap(label, 0.8 * axes_size(ax)[0], font_size("small"), 2))
        colour = ax.plot(column, ".-", markersize=4, label=label)[0].get_color()
        if is_posterior:
            band = np.quantile(draws.xs(window, level="window"), ends, axis=1)
            ax.fill_between(lags, *band, color=colour, **BAND)
        else:
            ax.fill_between(lags, column, color=colour, **BAND)
    if responses.shape[1] > 1:
        ax.plot(responses.sum(axis=1), color=DATA, linewidth=0.8, zorder=1, label="all windows")
    if is_posterior:
        add_band_to_legend(ax, band_name(fit, level))
    last = int(np.argmax((sizes.cumsum() >= 0.95 * sizes.sum()).all(axis=1)))
    ax.set(xlabel="lag", ylabel="share of the response to rain", xlim=(-0.5, max(last, 5) + 0.5))
    ax.set_ylim(bottom=None if (responses < 0).any(axis=None) else 0)
    ax.locator_params(axis="x", integer=True)
    peaks = responses.max()
    if (responses >= 0).all(axis=None) and peaks.max() > _PEAK_RATIO * peaks.min() > 0:
        _use_log_scales(ax, max(peaks.min(), peaks.max() / 1e4) / 10, 1.5 * peaks.max())
    label_percents(ax.yaxis)
    add_legend_on_top(ax)
    return ax


def _use_log_scales(ax: Axes, lowest: float, highest: float) -> None:
    """Make both axes logarithmic, except that the first lags stay linear."""
    last = ax.get_xlim()[1]
    ax.set_xscale("symlog", linthresh=3, linscale=0.7)
    lags = [lag for power in range(7) for lag in (10**power, 3 * 10**power) if lag < last]
    ax.set_xticks([0, *lags], map(str, [0, *lags]))
    ax.set(yscale="log", xlim=(-0.2, last), ylim=(lowest, highest))


def _responses(fit: dkr.Fit) -> pd.DataFrame:
    """The kernels, each scaled by its window's share of the gain."""
    windows = fit.windows
    gains = windows["share" if "share" in windows else "gain"]  # inputs may differ in their units
    return fit.kernels * gains / gains.abs().sum()


def _interval_name(prediction: pd.DataFrame, level: float | None) -> str:
    own = prediction.attrs.get("level")
    level = own if level is None else read_number("level", level, above=0, below=1)
    if own is not None and level != own:
        raise ValueError(
            f"the prediction's interval has the level {own}, not {level}; "
            "give level= to predict or forecast instead"
        )
    return "prediction interval" if level is None else f"{percent(level)} prediction interval"


def _observed(prediction: pd.DataFrame, name: str, values: Any) -> pd.Series:
    """The values to show with the prediction, indexed by their positions on the time axis.

    These are the values with the prediction's labels, if all are there. For a forecast they are
    the last values before its end. Otherwise they are matched to the prediction's rows in order.
    """
    time, column = _positions(prediction.index), Column.read(name, values)
    if column.index is not None and column.index.is_unique and len(time):
        series = pd.Series(column.values, _positions(column.index, like=time)).sort_index()
        has_positions = pd.api.types.is_numeric_dtype(column.index) or is_dated(column.index)
        if has_positions and series.index.is_unique and time.isin(series.index).all():
            return series.loc[time]
        dated = [isinstance(index, pd.DatetimeIndex) for index in (time, series.index)]
        if all(dated) or (not any(dated) and len(series) != len(time)):
            return series.loc[: time[-1]].iloc[-max(3 * len(time), 30) :]
    column = match_rows(Column.read("prediction", prediction["mean"]), column)[1]
    return pd.Series(column.values, time)


def _positions(index: pd.Index, like: pd.Index | None = None) -> pd.Index:
    """The labels' positions on the axis: numbers, or dates that can be compared with `like`."""
    if (dates := as_dates(index)) is None:
        return index if pd.api.types.is_numeric_dtype(index) else pd.RangeIndex(len(index))
    if not isinstance(like, pd.DatetimeIndex) or (dates.tz is None) == (like.tz is None):
        return dates
    return dates.tz_localize(like.tz, np.ones(len(dates), bool), nonexistent="shift_forward")
