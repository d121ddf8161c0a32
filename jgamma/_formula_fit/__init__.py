"""What `survival` and `glm` share: the layout of the parameters, the fit and the posterior."""

from jgamma._formula_fit.cohort import Cohort, Prediction, on_support
from jgamma._formula_fit.estimand import Estimand, RowGroup, prediction_index, row_codes
from jgamma._formula_fit.fit import RegressionFit
from jgamma._formula_fit.intervals import DeltaMethod, intervals
from jgamma._formula_fit.layout import DesignRows, RegressionLayout, read_model_formulas
from jgamma._formula_fit.mixed import Mixed, objective_of
from jgamma._formula_fit.posterior import RegressionPosterior
from jgamma._formula_fit.predictions import Predictions
from jgamma._formula_fit.residuals import quantile_residuals
from jgamma._formula_fit.standard_errors import ScoreStatistics

__all__ = [
    "Cohort",
    "DeltaMethod",
    "DesignRows",
    "Estimand",
    "Mixed",
    "Prediction",
    "Predictions",
    "RegressionFit",
    "RegressionLayout",
    "RegressionPosterior",
    "RowGroup",
    "ScoreStatistics",
    "intervals",
    "objective_of",
    "on_support",
    "prediction_index",
    "quantile_residuals",
    "read_model_formulas",
    "row_codes",
]
