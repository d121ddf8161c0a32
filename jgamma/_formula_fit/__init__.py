"""What the regressions on formulas share: their parameters, their fits and their posteriors."""

from jgamma._formula_fit.curves import Curve, Linked, contrast, quantile, scaled
from jgamma._formula_fit.errors import Errors, Residuals, positive_part, scaled_by_residuals
from jgamma._formula_fit.fit import RegressionFit
from jgamma._formula_fit.layout import DesignRows, Layout, check_formulas, learn_designs
from jgamma._formula_fit.posterior import RegressionPosterior
from jgamma._formula_fit.predictions import (
    check_options,
    mean_log_likelihood,
    paired_labels,
    prediction_index,
)

__all__ = [
    "Curve",
    "DesignRows",
    "Errors",
    "Layout",
    "Linked",
    "RegressionFit",
    "RegressionPosterior",
    "Residuals",
    "check_formulas",
    "check_options",
    "contrast",
    "learn_designs",
    "mean_log_likelihood",
    "paired_labels",
    "positive_part",
    "prediction_index",
    "quantile",
    "scaled",
    "scaled_by_residuals",
]
