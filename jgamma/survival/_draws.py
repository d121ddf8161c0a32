"""Draws of a fit's parameters, and the way back from a table of them to theta."""

from typing import Any

import numpy as np
import pandas as pd

from jgamma._data import Matrix, Table, is_table
from jgamma._numerics.arrays import Floats
from jgamma._regression import Predictors
from jgamma._wording import brief
from jgamma.survival._families import Spline

_MOST_ROUNDS = 100  # of replacing the draws whose hazard is negative
_NO_EFFECTS = "a table of parameters does not hold the random effects or the smooths; "


@np.errstate(all="ignore")
def draw_parameters(fit: Any, count: int, seed: int) -> pd.DataFrame:
    """The table of `Fit.draws`."""
    layout, calibration, rng = fit._layout, fit._calibration, np.random.default_rng(seed)
    if layout.blocks:
        raise ValueError(_NO_EFFECTS + "use posterior(), and give its predictions its own draws")
    if not fit.converged or fit.stderr.isna().any():
        raise ValueError(f"draws need a fit with every standard error. {fit.message}")
    root = calibration.widening * fit._theta_cov.root()
    df, theta = calibration.typical_df(), np.zeros((len(root), 0))
    for _ in range(_MOST_ROUNDS):
        if fit._cure_profiles:
            drawn = fit._cure_profiles[0].draws(count, df, rng)
        else:
            steps = root @ rng.standard_normal((count, len(root))).T
            steps /= np.sqrt(rng.chisquare(df, count) / df) if df < np.inf else 1
            drawn = fit._coordinates + steps
        theta = np.hstack([theta, _with_valid_hazards(fit, drawn)])[:, :count]
        if theta.shape[1] == count:
            break
    else:
        raise ValueError("nearly every draw has a negative hazard at some time; use fewer knots")
    table = pd.DataFrame((layout.basis @ theta).T, pd.RangeIndex(count, name="draw"), layout.names)
    logged = table.columns.intersection(layout.positive)
    table[logged] = np.exp(table[logged])
    return table.assign(**{name: fit.params[name] for name in fit.fixed})[fit.params.index]


def _with_valid_hazards(fit: Any, theta: Floats) -> Floats:
    """The columns of theta at which a spline's hazard is not negative for any fitted row."""
    layout = fit._layout
    if not isinstance(layout.base, Spline):
        return theta
    slopes = [Matrix.of(design.coefficients) for design in layout.designs]
    if fit._data:
        slopes = [fit._fitted_rows.matrices[design.parameter] for design in layout.designs]
    elif "gamma1" in layout.formulas:
        return theta  # whose predictions still tell of any that are
    matrices = dict(zip(layout.family.parameters, slopes, strict=True))
    return theta[
        :, layout.base.least_slopes(Predictors(tuple(matrices), matrices, {}), theta)[0] >= 0
    ]


def coordinates_of(result: Any, draws: Any) -> tuple[Floats, pd.Index]:
    """Theta for each row of a table of parameters, as columns, and the rows' labels."""
    fit = result._fit
    if not is_table(draws):
        raise ValueError(
            "draws must be a table of parameters, as from fit.draws() or posterior.draws"
        )
    layout, table = fit._layout, Table(draws, "draws")
    if not len(table):
        raise ValueError("draws has no rows, so there is nothing to predict")
    given, own = set(table.names) - set(table.labels.names), set(fit.params.index)
    if not set(layout.names) <= set(table.names) or given - own:
        raise ValueError(
            f"draws has {brief(sorted(map(str, given)))}, but this fit has {brief(sorted(own))}; "
            "use its own draws"
        )
    values = np.array(
        [
            column.positive() if name in layout.positive else column.finite()
            for name in layout.names
            for column in [table.numbers("draws", name)]
        ]
    )
    if not layout.blocks:
        is_logged = np.isin(layout.names, layout.positive)
        values[is_logged] = np.log(values[is_logged])
        return np.linalg.solve(layout.basis, values), table.labels
    if result is not fit:
        rows = result.draws.index.get_indexer(table.labels)
        if np.array_equal(result.draws[layout.names].to_numpy()[rows].T, values):
            return result._coordinates[:, rows], table.labels
    raise ValueError(_NO_EFFECTS + "give a posterior's predictions rows of its own draws")
