"""A river's flow, and its lag windows."""

from typing import Any

import numpy as np
import pandas as pd

from jgamma import dkr
from jgamma._inputs import Column, Floats
from jgamma._series import as_dates, check_same_dates
from jgamma.plot._axes import DATA, Axes, axes, check_kind, literal


def hydrograph(
    prediction: pd.DataFrame, y: Any = None, x: Any = None, *, ax: "Axes | None" = None
) -> Axes:
    """A prediction and its band, with the observed flow, and the rain hanging from the top.

    Parameters
    ----------
    prediction : DataFrame
        From the `predict` or `forecast` of a river or a GARMA, or some of its rows.
    y, x : list, array or column, optional
        The flow and the rain: pandas columns that hold the prediction's labels, or else a value
        for each of its rows.
    ax : matplotlib.axes.Axes, optional
    """
    check_kind("prediction", prediction, pd.DataFrame, "a fit's predict or forecast")
    if lacking := {"mean", "lower", "upper"} - set(prediction.columns):
        raise ValueError(f"prediction lacks {sorted(lacking)}; give the result of fit.predict")
    flow, rain = (None if c is None else _beside(prediction, n, c) for n, c in (("y", y), ("x", x)))
    dates, ax = as_dates(prediction.index), axes(ax, width=9)
    time = prediction.index if dates is None else dates
    colour = ax.plot(time, prediction["mean"], linewidth=1.2, label="predicted")[0].get_color()
    ends = prediction["lower"], prediction["upper"]
    ax.fill_between(time, *ends, color=colour, label="its interval", alpha=0.3, linewidth=0)
    if flow is not None:
        ax.plot(
            time, flow, ".", color=DATA, markersize=3 if len(time) > 100 else 6, label="observed"
        )
    ax.set(ylabel=literal(getattr(y, "name", None) or "flow"), ylim=(0, None))
    ax.margins(x=0.01)
    if rain is not None:
        # The rain takes the top quarter, and the flow the rest.
        ax.set_ylim(0, 1.3 * ax.get_ylim()[1])
        above = ax.twinx()
        above.fill_between(time, rain, step="mid", color="0.6", linewidth=0)
        most = np.nanmax(rain, initial=0) or 1
        above.set_ylim(4 * most, 0)
        above.set_yticks([0, float(f"{most:.1g}")])
        above.set_ylabel(literal(getattr(x, "name", None) or "rain"), loc="top")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    return ax


def kernels(fit: dkr.Fit, *, ax: "Axes | None" = None) -> Axes:
    """The weight that each of a river's windows gives to the rain at each lag."""
    check_kind("fit", fit, dkr.Fit, "dkr.Model.fit")
    weights, ax = fit.kernels, axes(ax)
    for (window, column), lag in zip(weights.items(), fit.windows["mean_lag"], strict=True):
        ax.plot(column, ".-", markersize=4, label=f"window {window}, mean lag {lag:.1f}")
    last = int(np.argmax((weights.cumsum() > 0.95).all(axis=1)))
    ax.set(xlabel="lag", ylabel="weight", xlim=(-0.5, max(last, 5) + 0.5), ylim=(0, None))
    ax.legend()
    return ax


def _beside(prediction: pd.DataFrame, name: str, values: Any) -> Floats:
    labelled = isinstance(values, pd.Series) and values.index.is_unique
    if labelled and prediction.index.isin(values.index).all():
        values = values.loc[prediction.index]
    column = Column.read(name, values)
    check_same_dates(Column.read("prediction", prediction["mean"]), column)
    return column.values
