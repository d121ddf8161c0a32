"""The generalized gamma regression, which survival models, `glm` and column fits share."""

from jgamma._regression import kernels
from jgamma._regression.derivatives import (
    gamma_log_density,
    gamma_shape,
    log_tail,
    row_derivatives,
    standardized,
)
from jgamma._regression.families import (
    FAMILIES,
    PARAMETERS,
    RegressionFamily,
    coefficient_slices,
    predictors,
)
from jgamma._regression.likelihood import MAX_ABS_Q, RegressionLikelihood
from jgamma._regression.on_the_mean import LINKS, MeanLikelihood, log_mean, log_mean_minus_mu
from jgamma._regression.pointwise import pointwise
from jgamma._regression.priors import regression_priors
from jgamma._regression.search import regression_problem, search_regressions
from jgamma._regression.zeros import (
    HurdleLikelihood,
    ProblemParts,
    ZeroMassTransform,
    d_logit_from_rate,
    logit_from_rate,
    zeros_problem,
)

__all__ = [
    "FAMILIES",
    "LINKS",
    "MAX_ABS_Q",
    "PARAMETERS",
    "HurdleLikelihood",
    "MeanLikelihood",
    "ProblemParts",
    "RegressionFamily",
    "RegressionLikelihood",
    "ZeroMassTransform",
    "coefficient_slices",
    "d_logit_from_rate",
    "gamma_log_density",
    "gamma_shape",
    "kernels",
    "log_mean",
    "log_mean_minus_mu",
    "log_tail",
    "logit_from_rate",
    "pointwise",
    "predictors",
    "regression_priors",
    "regression_problem",
    "row_derivatives",
    "search_regressions",
    "standardized",
    "zeros_problem",
]
