"""Survival and hazard curves."""

from typing import Any

import numpy as np

from jgamma._numerics.arrays import Floats
from jgamma._wording import brief
from jgamma.plot._at_risk import add_table, table_height
from jgamma.plot._axes import Axes
from jgamma.plot._picture import Picture, highest_estimate


def survival(
    fit: Any,
    data: Any = None,
    *,
    times: Any = None,
    level: float = 0.95,
    at_risk: Any = True,
    background: Any = None,
    ax: "Axes | None" = None,
) -> Axes:
    """Fitted survival curves over Kaplan-Meier estimates, with the numbers at risk below.

    Parameters
    ----------
    fit : survival.Fit or survival.Posterior, or a list or a dict of them
        Each of several has a colour, and each row a dash. A dict's keys name them in the legend.
        If they make more than four curves, there are no bands.
    data : DataFrame or dict of columns, optional
        A row for each curve. By default, each combination of the covariates, if there are few.
    times : float or list of float, optional
        The last time to draw, or the times. By default the curves end with the data.
    level : float
        The confidence, or the posterior probability, of the pointwise bands.
    at_risk : bool or list of float
        Whether to give the numbers at risk, or the times at which to give them.
    background : DataFrame, Series or float, optional
        As in `Fit.survival`, for the fits that have one. Without it their curves are of the excess
        alone, which no Kaplan-Meier estimate shows.
    ax : matplotlib.axes.Axes, optional

    Notes
    -----
    A curve's Kaplan-Meier estimate and numbers at risk come from the fitted rows that match it in
    every categorical covariate, and in every other that has at most ten distinct values. They are
    not adjusted for the remaining covariates. Rows that the axes show already are not shown again.
    The number at risk at t is the weight of the rows that entered before t, or at 0, and left no
    sooner than t. Left- or interval-censored times have no Kaplan-Meier estimate, and count for as
    long as they are known to have lasted. With late entry the data do not show the survival up to
    the first entries, so the estimate starts on the fitted curve, or on the mean of those
    of its group, once enough rows are at risk.
    """
    ticks = None if isinstance(at_risk, bool | np.bool_) else _read_ticks(at_risk)
    has_table = ticks is not None or bool(at_risk)
    picture = Picture("survival", fit, data, times, level, background)
    groups = {curve.subject.group for curve in picture.curves}
    ax, groups_drawn = picture.draw(ax, table_height(len(groups)) if has_table else 0)
    ax.set_ylim(0, 1.02)
    if has_table and groups_drawn:
        add_table(ax, groups_drawn, ticks)
    return picture.finish(ax)


def hazard(
    fit: Any,
    data: Any = None,
    *,
    times: Any = None,
    level: float = 0.95,
    background: Any = None,
    ax: "Axes | None" = None,
) -> Axes:
    """Fitted hazards over smoothed estimates from the data. The arguments are those of `survival`.

    Such an estimate is local linear, and ends where ten are left at risk. It needs ten events, of
    which at most a tenth are left-censored.
    """
    picture = Picture("hazard", fit, data, times, level, background)
    earlier = ax.get_ylim()[1] if ax is not None and ax.lines else 0
    ax, _ = picture.draw(ax)
    # At the very start a hazard, or its band, can be unbounded. Far out, one of several may soar.
    is_shown = picture.grid >= min(picture.grid[-1], picture.end) / 20
    values = np.array([curve.values[is_shown] for curve in picture.curves])
    peaks, _, uppers = np.max(values, axis=1, where=np.isfinite(values), initial=0).T
    observed = values[:, picture.grid[is_shown] <= picture.end, 0].max(initial=0)
    peak = min(peaks.max(), max(observed, 2 * np.median(peaks)))
    top = max(1.25 * peak, min(1.05 * uppers.max(), 3 * peak) * bool(picture.band))
    ax.set_ylim(0, max(top, earlier, min(1.05 * highest_estimate(ax), 3 * peak)) or None)
    return picture.finish(ax)


def _read_ticks(at_risk: Any) -> Floats:
    try:
        ticks = np.unique(np.asarray(at_risk, float))
    except (TypeError, ValueError):
        ticks = np.empty(0)
    if not (len(ticks) and ticks[0] >= 0 and ticks[-1] < np.inf):
        raise ValueError(f"at_risk must be True, False or times from 0 on, but is {brief(at_risk)}")
    return ticks
