"""Pictures of a distribution from `mle.fit`, with its data."""

import functools
from typing import Any

import numpy as np
import pandas as pd
import scipy

from jgamma import mle
from jgamma._data import Response, SampleColumns, floor_of, interval_ends, read_number
from jgamma._inference import ReturnPeriods
from jgamma._numerics.arrays import Floats
from jgamma.mle._family import ZERO_MASS
from jgamma.plot._axes import BAND, DATA, GUIDE, Axes, axes, band_name, fit_of, name_of
from jgamma.plot._layout import label_axis
from jgamma.plot._steps import EmpiricalCdf
from jgamma.plot._text import percent
from jgamma.plot._ticks import label_logs


def density(
    fit: mle.Fit | mle.ColumnPosterior,
    x: Any,
    *,
    censored: Any = None,
    weights: Any = None,
    upper: Any = None,
    entry: Any = None,
    ax: "Axes | None" = None,
) -> Axes:
    """The density from `mle.fit` over a histogram.

    `x` is either the fitted column, whose censoring and weights the fit remembers, or other data
    with the arguments of `mle.fit`. Under censoring the bars show the Kaplan-Meier or the Turnbull
    estimate. A mass at zero is given in the legend. A posterior is drawn as its median, with a 95%
    band. With `entry`, the curve and the bars are conditional on exceeding the first entry time at
    which enough rows are at risk.
    """
    result, fit = _checked(fit)
    steps, dist = _steps(fit, x, censored, weights, upper, entry), fit._distribution
    edges, grid = _bins(steps, fit._family.support == "count")
    # The bars are differences of the CDF, which is taken as linear within each step. An interval
    # that is open below starts at the first edge.
    knots = np.column_stack(
        [np.maximum(steps.starts, np.minimum(edges[0], steps.ends)), steps.ends]
    )
    if fit._family.support == "count":
        knots += np.where(knots[:, :1] == knots[:, 1:], [-0.5, 0.5], 0.5)
    is_shown = (steps.ends < np.inf) & ((steps.ends != 0) | (not _has_zeros(fit)))
    masses = np.r_[0, np.cumsum((steps.after - steps.before)[is_shown])].repeat(2)[1:-1]
    below = np.interp(edges, knots[is_shown].ravel(), masses, left=0)
    below[0] *= edges[0] > knots[is_shown].min()
    heights = np.diff(below) / np.diff(edges)
    curve, *band = _curve(result, "density", steps.entry, grid, 0.95)

    ax, labels = axes(ax), [name + _condition_label(steps.entry) for name in ("data", _name(fit))]
    if _has_zeros(fit) and steps.entry is None:
        shares = (steps.after - steps.before)[steps.ends == 0].sum(), dist.mass_at_zero()
        labels = [
            f"{label}, and {share:.1%} at 0" for label, share in zip(labels, shares, strict=True)
        ]
    ax.stairs(heights, edges, fill=True, color="0.8", label=labels[0])
    style = ".-" if fit._family.support == "count" and len(grid) <= 50 else "-"
    colour = ax.plot(grid, curve, style, label=labels[1])[0].get_color()
    if band:
        ax.fill_between(grid, band[0], band[1], color=colour, label=band_name(result, 0.95), **BAND)
    top = 1.1 * min(max(heights.max(), curve.max()), 2 * heights.max())
    ax.set_ylabel("probability" if fit._family.support == "count" else "density")
    label_axis(ax.xaxis, name_of(x, "x"))
    ax.set(xlim=(edges[0], edges[-1]), ylim=(0, top))
    ax.legend()
    return ax


def qq(
    fit: mle.Fit | mle.ColumnPosterior,
    x: Any,
    *,
    censored: Any = None,
    weights: Any = None,
    upper: Any = None,
    entry: Any = None,
    level: float = 0.95,
    ax: "Axes | None" = None,
) -> Axes:
    """The data's quantiles against those from `mle.fit`, on log axes if they are positive.

    The data are given as for `density`. Zeros are left out. If the fitted distribution is true, a
    fit's band holds each point with the probability `level`; it is somewhat narrow under heavy
    censoring. A posterior's band is a credible band for the quantiles.
    """
    result, fit = _checked(fit)
    steps, dist = _steps(fit, x, censored, weights, upper, entry).shown(), fit._distribution
    has_zeros = _has_zeros(fit) and steps.entry is None
    is_shown = (
        (steps.ends != 0) & (steps.positions > dist.mass_at_zero()) if has_zeros else slice(None)
    )
    values, p, ax = steps.ends[is_shown], steps.positions[is_shown], axes(ax)
    in_logs = values[0] > 0 and fit._family.support in ("positive", "nonnegative", "nonzero")
    level = read_number("level", level, 0, 1)
    if result is fit:
        # The CDF at the k-th of n order statistics is Beta(k, n + 1 - k).
        ranks = p * steps.size + 0.5
        ends = scipy.special.betaincinv(
            ranks, steps.size + 1 - ranks, interval_ends(level)[:, None]
        )
        fitted, lower, higher = (
            _curve(fit, "quantile", steps.entry, at, level)[0] for at in (p, *ends)
        )
        label = f"{percent(level)} pointwise band"
        ax.fill_between(fitted, lower, higher, color=DATA, label=label, **BAND)
    else:
        fitted, lower, higher = _curve(result, "quantile", steps.entry, p, level)
        ax.fill_betweenx(values, lower, higher, color=DATA, label=band_name(result, level), **BAND)
    (ax.loglog if in_logs else ax.plot)(fitted, values, ".", color=DATA)
    ax.plot(values[[0, -1]], values[[0, -1]], **GUIDE)
    if in_logs:  # next to a mass at zero, the band's lower edge goes to 0
        ax.set_ylim(bottom=max(ax.get_ylim()[0], min(values[0], fitted[0]) / 3))
        label_logs(ax.xaxis, ax.yaxis)
    ax.set(
        xlabel=f"quantile of {_name(fit)}{_condition_label(steps.entry)}",
        ylabel="quantile of the data",
    )
    ax.legend()
    return ax


def return_level(
    fit: mle.Fit | mle.ColumnPosterior,
    *,
    per_year: float = 1,
    threshold: float | None = None,
    longest: float | None = None,
    level: float = 0.95,
    method: str | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """The level that is exceeded once in so many years on average, with its band and the data.

    The curve and the band are those of the fit's own `return_level`.

    Parameters
    ----------
    fit : mle.Fit or mle.ColumnPosterior
        From `mle.fit`.
    per_year : float
        How many values a year has: 1 for annual maxima, and for peaks their number over the years.
    threshold : float, optional
        For a fit of the excesses over a threshold, that threshold.
    longest : float, optional
        The longest return period, in years; by default ten times the record, and at least 100.
    level : float
        The confidence, or the posterior probability, of the pointwise band.
    method : {"profile", "wald"}, optional
        The method of a fit's band, as in its `quantile`.
    ax : matplotlib.axes.Axes, optional
    """
    result, fit = _checked(fit)
    per_year, shortest = read_number("per_year", per_year, above=0), max(1.1 / per_year, 0.05)
    longest = max(10 * fit.nobs / per_year, 100) if longest is None else longest
    years = np.geomspace(shortest, read_number("longest", longest, above=shortest), 60)
    steps = None if fit._sample is None else _steps_of(fit._sample, fit).shown()
    entry, periods = None if steps is None else steps.entry, ReturnPeriods.read(years, per_year)
    with np.errstate(all="ignore"):  # the picture itself shows where the record disagrees
        curve, lower, upper = result._return_levels(periods, level, method, threshold, warns=False)
    values = np.zeros(0) if steps is None else steps.ends + (threshold or 0)
    ax = axes(ax)
    colour = ax.semilogx(years, curve, label=_name(fit) + _condition_label(entry))[0].get_color()
    top = np.fmin(np.nanmax(upper, initial=curve[-1]), 2 * curve[-1] - curve[0])
    top = values.max(initial=top)
    ax.fill_between(
        years,
        lower,
        np.minimum(upper, 2 * abs(top) + top),
        color=colour,
        label=band_name(result, level),
        **BAND,
    )
    if steps is not None:
        seen = 1 / (per_year * (1 - steps.positions))
        ax.plot(seen[seen >= shortest], values[seen >= shortest], ".", color=DATA, label="data")
    bottom = np.nanmin(np.where(np.isfinite(lower), lower, curve), initial=curve[0])
    ax.set(xlabel="return period, years", ylabel="return level", xlim=years[[0, -1]])
    ax.set_ylim(bottom - 0.03 * (top - bottom), top + 0.05 * (top - bottom))
    if (end := fit._upper_end + (threshold or 0)) < np.inf and result is fit:
        is_shown = end < ax.get_ylim()[1]
        ax.hlines(
            [end] if is_shown else [], *years[[0, -1]], label=f"upper end, {end:.4g}", **GUIDE
        )
    label_logs(ax.xaxis)
    ax.legend()
    return ax


def _bins(steps: EmpiricalCdf, is_count: bool) -> tuple[Floats, Floats]:
    """The edges of the bars, and the points of the curve."""
    finite = steps.ends < np.inf
    values, after = steps.ends[finite], steps.after[finite]
    # A few far values would squeeze all the rest into one bar.
    start, end = values[np.minimum(np.searchsorted(after, [0.01, 0.99]), len(values) - 1)]
    if values[0] >= 0:
        start = values[0] - 0.1 * (end - values[0]) if values[0] < end < 4 * values[0] else 0
    if steps.entry is not None:
        start = max(start, steps.entry + is_count)
    if is_count:  # every bar holds as many counts, and is centred on them
        start, width = max(np.floor(start), 0), np.ceil((end - start + 1) / 50)
        edges = np.arange(start, end + width + 1, width) - 0.5
        return edges, np.unique(np.linspace(start, end, 400).round())
    edges = np.linspace(start, end, int(np.clip(2 * np.sqrt(len(values)), 6, 50)))
    if (steps.starts < steps.ends).all() and len(values) <= 50:  # the data's own bins
        edges = np.unique(np.r_[steps.starts, values])
        edges = edges[np.isfinite(edges)]
    return edges, np.linspace(edges[0], edges[-1], 401)[1:]


def _has_zeros(fit: mle.ColumnFit) -> bool:
    return ZERO_MASS in fit.params or fit._family.model.has_zeros


def _steps(
    fit: mle.ColumnFit, x: Any, censored: Any, weights: Any, upper: Any, entry: Any
) -> EmpiricalCdf:
    """The estimate from the fit's own sample if only its x is given, or else from these data."""
    own, support = fit._sample, fit._family.support
    if own is not None and all(given is None for given in (censored, weights, upper, entry)):
        values = SampleColumns.read(x).without_residues(support).x.values
        if values.shape == own.lower.shape:
            # The fit raised a lower bound that was missing, or below the entry, to the entry.
            was_raised = (own.lower == own.entry) & ~(values > own.lower)
            if ((values == own.lower) | was_raised).all():
                return _steps_of(own, fit)
    columns = SampleColumns.read(x, censored, weights, upper, entry).without_residues(support)
    columns.x.warn_if_suspicious()
    return _steps_of(columns.times(support, ZERO_MASS in fit.params, needs_spread=False), fit)


def _steps_of(sample: Response, fit: mle.ColumnFit) -> EmpiricalCdf:
    return EmpiricalCdf.of(sample, floor_of(fit._family.support))


def _curve(
    result: mle.ColumnFit | mle.ColumnPosterior,
    what: str,
    entry: float | None,
    at: Floats,
    level: float,
) -> Floats:
    """As rows: the "density" or "quantile" above any entry, and for a posterior its band's ends."""
    function = getattr(result._distribution, what)
    if entry is not None:
        function = functools.partial(getattr(result._distribution, f"{what}_above"), entry)
    if isinstance(result, mle.ColumnPosterior):
        return result._predict(function, pd.Index(at), level).to_numpy().T
    return function(at)[None]


def _condition_label(entry: float | None) -> str:
    return "" if entry is None else f", above {entry:g}"


def _name(fit: mle.ColumnFit) -> str:
    return (fit._special_case or fit.model).removeprefix("stats.")


def _checked(result: Any) -> tuple[mle.ColumnFit | mle.ColumnPosterior, mle.ColumnFit]:
    """The fit or posterior, and the fit behind it."""
    if not isinstance(fit := fit_of(result), mle.ColumnFit):
        raise TypeError(
            "fit must come from mle.fit; for a Model, see plot.centiles or plot.calibration"
        )
    return result, fit
