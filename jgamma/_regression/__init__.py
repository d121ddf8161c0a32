"""The generalized gamma regression, under survival models, regression on the mean and columns."""

from jgamma._regression import kernels
from jgamma._regression.derivatives import (
    gamma_in_log_sigma,
    gamma_shape,
    log_tail,
    row_terms,
    standardized,
)
from jgamma._regression.families import FAMILIES, ROLES, Family, parts, predictors
from jgamma._regression.likelihood import RUNAWAY_Q, Regression
from jgamma._regression.on_the_mean import LINKS, MeanRegression, log_mean, mean_to_mu
from jgamma._regression.pointwise import pointwise
from jgamma._regression.sampling import regression_priors
from jgamma._regression.search import regression_problem, search_regressions
from jgamma._regression.zeros import (
    Parts,
    Share,
    WithZeros,
    chance_of,
    logit_by_rate,
    slope_by_rate,
    zeros_problem,
)

__all__ = [
    "FAMILIES",
    "LINKS",
    "ROLES",
    "RUNAWAY_Q",
    "Family",
    "MeanRegression",
    "Parts",
    "Regression",
    "Share",
    "WithZeros",
    "chance_of",
    "gamma_in_log_sigma",
    "gamma_shape",
    "kernels",
    "log_mean",
    "log_tail",
    "logit_by_rate",
    "mean_to_mu",
    "parts",
    "pointwise",
    "predictors",
    "regression_priors",
    "regression_problem",
    "row_terms",
    "search_regressions",
    "slope_by_rate",
    "standardized",
    "zeros_problem",
]
