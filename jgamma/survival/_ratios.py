"""Time ratios and hazard ratios, for the families in which each is one number."""

from typing import Any

import numpy as np
import pandas as pd

from jgamma._data import Matrix
from jgamma._formula_fit import Cohort, Estimand, Prediction, RowGroup
from jgamma._numerics.arrays import Floats
from jgamma._regression import Predictors


def check_time_ratios(fit: Any) -> None:
    """Raise unless mu stretches time."""
    if not fit._layout.stretches_time:
        raise ValueError(
            f"in a {fit.family} model a covariate does not stretch time by one factor; use "
            + ("hazard_ratios(), or " if _is_proportional(fit) else "")
            + "contrast('quantile', 0.5, data, other, ratio=True)"
        )


def hazard_ratios(fit: Any) -> tuple[Estimand, pd.Index]:
    """The ratios, as a prediction for rows whose mu is one coefficient each, and their names."""
    layout, names = fit._layout, fit._slope_names
    if not _is_proportional(fit):
        raise ValueError(
            "this model's hazards are not proportional, as they are in a 'weibull', 'exponential', "
            "'gompertz' or 'spline' on the hazard scale with one shape; for the ratio at each "
            "time, use contrast('hazard', times, data, other, ratio=True)"
        )
    first, *others = layout.designs
    slopes = first.coefficients[np.not_equal(first.names, "Intercept")]
    matrices = {"mu": Matrix.of(slopes)} | {
        design.parameter: Matrix.of(design.coefficients[:1]) for design in others
    }

    def curve(cohort: Cohort, _: Floats) -> Prediction:
        mu, log_sigma = cohort.eta["mu"], cohort.eta.get("sigma", 0)
        return Prediction(-mu * np.exp(-log_sigma) if layout.stretches_time else mu, np.exp)

    rows = RowGroup(Predictors(layout.family.parameters, matrices, {}), np.zeros(len(names)))
    return Estimand(layout, curve, [rows], np.zeros((1, 1))), pd.Index(names)


def _is_proportional(fit: Any) -> bool:
    base = fit._layout.base
    is_by_hazard = fit.family == "gompertz" or getattr(base, "scale", None) == "hazard"
    has_one_shape = fit._layout.formulas.keys().isdisjoint(base.parameters[1:])
    return has_one_shape and (is_by_hazard or base.fixed_by_model.get("q") == 1)
