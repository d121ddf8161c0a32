"""The probability plot of reliability engineering, on whose paper a family is a straight line."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from jgamma import mle, survival
from jgamma._data import Response
from jgamma._numerics.arrays import Floats, check_choice
from jgamma._regression import EXTREME, LOGISTIC, NORMAL, Standard
from jgamma.plot._axes import BAND, DATA, Axes, axes, band_name, check_kind, fit_of
from jgamma.plot._layout import add_band_to_legend, add_legend, legend_label, make_room
from jgamma.plot._steps import EmpiricalCdf
from jgamma.plot._subjects import Subject, last_time, subjects_of
from jgamma.plot._ticks import label_logs

_PAPERS = {"weibull": EXTREME, "lognormal": NORMAL, "loglogistic": LOGISTIC}
_NAMES = {"weibull": "Weibull", "lognormal": "log-normal", "loglogistic": "log-logistic"}
# In order of preference. Each is used if it is far enough from those before it.
_TICKS = (
    0.5,
    0.1,
    0.01,
    0.9,
    0.99,
    *10.0 ** -np.r_[3:10],
    0.999,
    0.2,
    0.05,
    0.02,
    0.7,
    0.3,
    0.005,
    0.002,
    0.95,
    0.8,
)
_MOST_TICKS, _MOST_MARKS = 16, 1000


def probability(
    fit: Any,
    data: Any = None,
    *,
    paper: str | None = None,
    level: float = 0.95,
    ax: "Axes | None" = None,
) -> Axes:
    """The share that has failed against the time, with the fitted curve and its pointwise band.

    Parameters
    ----------
    fit : a fit or a posterior, from `mle.fit` or `survival.Model.fit`
    data : DataFrame or dict of columns, optional
        For a survival fit, a row for each curve. It and each curve's units are as in `survival`.
    paper : {"weibull", "lognormal", "loglogistic"}, optional
        The family that is a straight line. By default it is the fit's own, or else the Weibull.
    level : float
        The confidence, or the posterior probability, of the bands.
    ax : matplotlib.axes.Axes, optional

    Notes
    -----
    As in Meeker and Escobar (1998, chapter 6), a failure is drawn halfway up its step of the
    Kaplan-Meier estimate. For units that were inspected, Turnbull's estimate is drawn at the end of
    each interval. A tick at the foot marks each time at which a unit was censored.
    """
    own, subjects, cdf = _read(fit, data, level)
    check_choice("paper", paper := paper or (own if own in _PAPERS else "weibull"), _PAPERS)
    samples = [subject.times for subject in subjects if subject.times]
    steps = [EmpiricalCdf.of(times, 0.0).shown() for times in samples]
    ends = np.concatenate([*(step.ends for step in steps), [last_time(times) for times in samples]])
    if not len(ends):
        raise ValueError("no fitted row is like any row of data; give rows that were fitted too")
    if unseen := [i for i, subject in enumerate(subjects) if not subject.times]:
        # A condition of use, which no unit had, is drawn up to the shares that the others reached.
        shares = np.concatenate([step.positions for step in steps])
        reached = fit.quantile(np.median(shares) if len(shares) else 0.1, data)["estimate"]
        ends = np.r_[ends, [t for t in reached.iloc[unseen] if 0 < t < np.inf]]
    grid = np.geomspace(ends.min() / 1.5, 1.5 * ends.max(), 100)
    ax, drawn, heights = axes(ax, height=4.8), set(), []
    ax.set_xscale("log")
    ax.set_yscale("function", functions=_scale(_PAPERS[paper]))
    for subject, (estimate, lower, upper) in zip(subjects, cdf(grid), strict=True):
        colour = ax.plot(grid, estimate, label=legend_label(subject.label or own))[0].get_color()
        ax.fill_between(grid, lower, upper, color=colour, **BAND)
        if subject.times and subject.group not in drawn:
            drawn.add(subject.group)
            is_shared = sum(other.group == subject.group for other in subjects) > 1
            fitted = functools.partial(np.interp, xp=grid, fp=estimate)
            heights += _draw_units(ax, subject.times, DATA if is_shared else colour, fitted)
    ax.set(xlabel="time", ylabel=f"share failed, on {_NAMES[paper]} paper", xlim=grid[[0, -1]])
    _label_shares(ax, _PAPERS[paper], np.array(heights or [0.001, 0.5]))
    label_logs(ax.xaxis)
    ax.grid(color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    add_band_to_legend(ax, band_name(fit, level))
    add_legend(ax, fontsize="small")
    make_room(ax)
    return ax


def _read(
    result: Any, data: Any, level: float
) -> tuple[str, list[Subject], Callable[[Floats], Floats]]:
    """The family's name, the subjects, and their CDFs on the axes (subject, limit, time)."""
    if isinstance(fit := fit_of(result), mle.ColumnFit):
        if data is not None:
            raise ValueError("a column's fit has its own data, and no groups; leave out data")
        if fit._family.support != "positive" or "zero_mass" in fit.params:
            raise ValueError("a probability plot is for positive times; for this fit use plot.qq")
        name = (fit._special_case or fit.model).removeprefix("stats.").replace("-", "").lower()
        subject = Subject("", "all", fit._data("a probability plot"))
        return name, [subject], lambda grid: result.cdf(grid, level).to_numpy().T[None]
    check_kind("fit", fit, survival.Fit, "mle.fit or survival.Model.fit")
    if fit._layout.background is not None:
        raise ValueError(
            "the fitted rows have events from all causes, and this fit is of the excess alone; "
            "use plot.survival with background="
        )
    fit._require_data()
    rows, subjects = subjects_of(fit, data)

    def cdf(grid: Floats) -> Floats:
        hazards = result.cumulative_hazard(grid, rows, level).to_numpy()
        return -np.expm1(-hazards).reshape(len(subjects), -1, 3).mT

    return fit.family, subjects, cdf


def _draw_units(ax: Axes, times: Response, colour: Any, fitted: Callable[..., Any]) -> list[float]:
    """Draw the points, starting on the fitted curve after late entry, and return their heights."""
    steps = EmpiricalCdf.of(times, 0.0).shown()
    before = 0 if steps.entry is None else fitted(steps.entry)
    # Turnbull's estimate leaves a trace of mass in intervals that have none.
    is_shown = steps.after - steps.before > 1e-3 * times.weights.min() / steps.size
    shares = before + (1 - before) * steps.positions[is_shown]
    ax.plot(
        steps.ends[is_shown], shares, "o", color=colour, markersize=4 if len(shares) < 100 else 2
    )
    censored = np.unique(
        times.lower[(times.upper == np.inf) & (times.lower > 0) & (times.weights > 0)]
    )
    censored = censored[:: 1 + len(censored) // _MOST_MARKS]
    ax.plot(censored, 0.015 + 0 * censored, "|", color=colour, transform=ax.get_xaxis_transform())
    return list(shares)


def _scale(standard: Standard) -> tuple[Callable[[Any], Any], Callable[[Any], Any]]:
    """From a probability to the paper's height, and back."""

    def height(p: Any) -> Floats:
        return standard.quantile(np.log1p(-np.clip(p, 1e-300, 1 - 1e-16)))

    return height, np.errstate(all="ignore")(lambda w: np.exp(standard.log_cdf(np.asarray(w))))


def _label_shares(ax: Axes, standard: Standard, shares: Floats) -> None:
    """Set the limits around these shares, and ticks in percent that do not crowd."""
    from matplotlib.ticker import NullLocator

    height, share = _scale(standard)
    low, high = height([shares.min(), shares.max()])
    margin = max(0.12 * (high - low), 0.4)
    low, high, ticks = low - margin, min(high + margin, height(1 - 1e-9)), list[float]()
    for p in _TICKS:
        gaps = np.abs(height(np.array(ticks)) - height(p))
        if low <= height(p) <= high and (gaps > (high - low) / _MOST_TICKS).all():
            ticks.append(p)
    ax.set_yticks(sorted(ticks), [f"{100 * p:.6g}%" for p in sorted(ticks)])
    ax.yaxis.set_minor_locator(NullLocator())
    ax.set_ylim(*share([low, high]))
