"""A regression along one covariate: a smooth term, and a reference chart."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jgamma._data import Column, Table, read_number
from jgamma._formula_fit import RegressionFit
from jgamma._inference import Posterior, credible_interval, wald_interval
from jgamma._numerics.arrays import Floats
from jgamma._wording import brief
from jgamma.plot._axes import BAND, DATA, GUIDE, Axes, axes, band_name, check_kind, fit_of
from jgamma.plot._layout import add_band_to_legend, add_legend_on_top, label_axis, legend_label

_SOURCE = "glm.Model.fit or survival.Model.fit"
_POINTS, _MOST_ROWS = 300, 10_000


def smooth(fit: Any, x: str, *, level: float = 0.95, ax: "Axes | None" = None) -> Axes:
    """A smooth term with its pointwise band, on the scale of its predictor.

    Each curve is centred on the fitted rows, and a tick under it marks each of their values.

    Parameters
    ----------
    fit : glm.Fit, survival.Fit, or a posterior of one
    x : str
        A covariate, for its curves in the first formula that has any. Or a name in `fit.edf`,
        such as "sigma(s(age))".
    """
    check_kind("fit", own := fit_of(fit), RegressionFit, _SOURCE)
    read_number("level", level, above=0, below=1)
    curves = dict(zip(own.edf.index, own._layout.blocks.curves, strict=True))
    names = (
        [x]
        if x in curves
        else [n for n, (t, *_) in curves.items() if x in (*t.x.source, *t.x.names)]
    )
    if not names:
        raise ValueError(
            f"x={x!r} has no smooth in this fit, whose smooths are {brief(list(curves))}"
        )
    first, ax = curves[names[0]][0], axes(ax)
    ax.axhline(0, **GUIDE)
    for name in names:
        term, curve, places = curves[name]
        if (term.parameter, term.x.names) == (first.parameter, first.x.names):
            grid = _grid(curve.knots)
            estimate, lower, upper = _band(fit, curve.columns(grid), places, name, level)
            (line,) = ax.plot(
                grid, estimate, label=legend_label(f"{name}, edf {own.edf[name]:.1f}")
            )
            ax.fill_between(grid, lower, upper, color=line.get_color(), **BAND)
    values = np.unique(first.x.columns())
    values = values[(values <= ax.get_xlim()[1]) & (values >= ax.get_xlim()[0])][
        :: 1 + len(values) // 1000
    ]
    ax.plot(values, 0 * values, "|", color=DATA, alpha=0.4, transform=ax.get_xaxis_transform())
    link = dict(zip(own._layout.family.parameters, own._layout.family.links, strict=True))[
        first.parameter
    ]
    label_axis(ax.xaxis, first.x.names[0])
    label_axis(ax.yaxis, f"effect on {link} {first.parameter}".replace(" identity", ""))
    add_band_to_legend(ax, band_name(fit, level))
    add_legend_on_top(ax)
    return ax


def centiles(
    fit: Any,
    x: str,
    data: Any = None,
    *,
    p: Sequence[float] = (0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97),
    ax: "Axes | None" = None,
) -> Axes:
    """A reference chart: the outcome's quantiles along a covariate, over the fitted rows.

    Parameters
    ----------
    fit : glm.Fit, survival.Fit, or a posterior of one
    x : str
        The covariate.
    data : DataFrame or dict of columns, optional
        Rows that agree in any other covariates. The grey points are the fitted rows with those
        categories. If these rows have x and the outcome, they are marked on the chart.
    p : list of float
        The probabilities.
    """
    check_kind("fit", own := fit_of(fit), RegressionFit, _SOURCE)
    fitted = own._layout.covariates
    if x not in fitted or fitted[x].dtype != float:
        numeric = list(fitted.select_dtypes(float))
        raise ValueError(
            f"x={x!r} must be a covariate of numbers, and the fit has {brief(numeric)}"
        )
    table, levels = Table({} if data is None else data), np.sort(Column.read("p", p).finite())
    rows = _along(own, x, table)
    quantiles = fit.quantile(levels, rows)["estimate"].to_numpy().reshape(len(rows), -1)
    ax = axes(ax)
    if own._data:
        lower, upper, _, weights = own._response
        alike = [
            fitted[n] == rows[n].iloc[0]
            for n, c in fitted.items()
            if n != x and (c.dtype != float or c.nunique() <= 2)
        ]
        shown = np.flatnonzero(np.all([lower == upper, weights > 0, *alike], axis=0))
        shown = shown[:: 1 + len(shown) // _MOST_ROWS]
        size = np.clip(100 / np.sqrt(len(shown) + 1), 2, 6)
        ax.plot(
            fitted[x].iloc[shown], lower[shown], ".", color="0.65", markersize=size, rasterized=True
        )
    for level, values in zip(levels, quantiles.T, strict=True):
        ax.plot(rows[x], values, color="C0", linewidth=2 if level == 0.5 else 0.9)
        end, text = (rows[x].iloc[-1], values[-1]), f"{100 * level:.10g}%"
        ax.annotate(text, end, (3, 0), textcoords="offset points", va="center", fontsize="small")
    ax.set_xlim(right=rows[x].max() + 0.08 * np.ptp(rows[x]))
    label_axis(ax.xaxis, x)
    outcome = own._outcome.time if hasattr(own, "_outcome") else own._layout.columns.y
    if x in table.names and outcome in table.names:
        ax.plot(*(table.numbers("data", name).values for name in (x, outcome)), "o", color="C3")
    label_axis(ax.yaxis, outcome or "y")
    return ax


def _grid(values: Any) -> Floats:
    """Points that are evenly spaced, and more where the values are dense."""
    ends = np.linspace(np.min(values), np.max(values), _POINTS // 2)
    return np.union1d(ends, np.quantile(values, np.linspace(0, 1, _POINTS // 2)))


def _band(fit: Any, columns: Floats, places: Any, name: str, level: float) -> list[Floats]:
    values = columns @ fit._coordinates[places]
    if isinstance(fit, Posterior):
        return list(credible_interval(values, level).values())
    cov = (fit._theta_cov.matrix + fit._smoothing_cov)[np.ix_(places, places)]
    critical = fit._calibration.critical_value(level, fit._smooth_tests.loc[name, "error_df"])
    ends = wald_interval(values[:, 0], critical * np.sqrt((columns @ cov * columns).sum(axis=1)))
    return [values[:, 0], *ends.values()]


def _along(fit: Any, x: str, table: Table) -> pd.DataFrame:
    """The rows at which a chart is drawn."""
    layout, others = fit._layout, {}
    if missing := sorted(layout.needed - {x, *table.names}):
        raise ValueError(
            f"the chart depends on {brief(missing)} too; give data with a value of each"
        )
    groups = {name for term in layout.blocks.groups for name in term.groups}
    for name in (layout.needed | groups).intersection(table.names) - {x}:
        if (column := table.series("data", name)).nunique(dropna=False) != 1:
            raise ValueError(
                f"a chart is for one value of {name!r}, but data has {column.nunique()}; "
                "draw one for each"
            )
        others[name] = column.iloc[0]
    knots = [curve.knots for term, curve, _ in layout.blocks.curves if term.x.names == (x,)]
    given = table.numbers("x", x).finite() if x in table.names else np.zeros(0)
    if not len(values := np.concatenate([layout.covariates[x], *knots, given])):
        raise ValueError(f"this fit was saved without its rows; give data with the ends of {x!r}")
    return pd.DataFrame(others | {x: _grid(values)})
