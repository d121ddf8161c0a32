"""The generalized gamma regression for censored values, under survival models and column fits."""

from jgamma._regression import kernels
from jgamma._regression.derivatives import log_tail, standardized
from jgamma._regression.families import FAMILIES, ROLES, Family, parts
from jgamma._regression.likelihood import RUNAWAY_Q, Regression
from jgamma._regression.pointwise import pointwise
from jgamma._regression.sampling import regression_priors
from jgamma._regression.search import regression_problem, search_regression

__all__ = [
    "FAMILIES",
    "ROLES",
    "RUNAWAY_Q",
    "Family",
    "Regression",
    "kernels",
    "log_tail",
    "parts",
    "pointwise",
    "regression_priors",
    "regression_problem",
    "search_regression",
    "standardized",
]
