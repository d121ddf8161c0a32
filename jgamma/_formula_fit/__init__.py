"""What `survival` and `glm` share: the layout of the parameters, the fit and the posterior."""

from jgamma._formula_fit.curves import Curve, LinkedValue, contrast, quantile, safe_product
from jgamma._formula_fit.fit import RegressionFit
from jgamma._formula_fit.layout import DesignRows, RegressionLayout, check_formulas, learn_designs
from jgamma._formula_fit.posterior import RegressionPosterior
from jgamma._formula_fit.predictions import (
    check_options,
    contrast_index,
    mean_log_likelihood,
    prediction_index,
)
from jgamma._formula_fit.standard_errors import (
    ScoreStatistics,
    StandardErrors,
    positive_part,
    scaled_by_dispersion,
)

__all__ = [
    "Curve",
    "DesignRows",
    "LinkedValue",
    "RegressionFit",
    "RegressionLayout",
    "RegressionPosterior",
    "ScoreStatistics",
    "StandardErrors",
    "check_formulas",
    "check_options",
    "contrast",
    "contrast_index",
    "learn_designs",
    "mean_log_likelihood",
    "positive_part",
    "prediction_index",
    "quantile",
    "safe_product",
    "scaled_by_dispersion",
]
