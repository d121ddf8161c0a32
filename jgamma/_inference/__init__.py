"""From a model's likelihood to a `Fit`: the search, covariances and intervals, written once."""

from jgamma._inference.covariance import normal_quantile, wald_interval
from jgamma._inference.fit import Fit, estimates
from jgamma._inference.likelihood import Likelihood, LinearTransform, Transform, pytree, static
from jgamma._inference.objective import Objective, as_objective
from jgamma._inference.problem import Fixed, Problem, read_fixed
from jgamma._inference.report import (
    CRITERIA,
    ConvergenceWarning,
    choose,
    convergence_message,
    warn_if_unconverged,
    with_progress,
)
from jgamma._inference.search import search

__all__ = [
    "CRITERIA",
    "ConvergenceWarning",
    "Fit",
    "Fixed",
    "Likelihood",
    "LinearTransform",
    "Objective",
    "Problem",
    "Transform",
    "as_objective",
    "choose",
    "convergence_message",
    "estimates",
    "normal_quantile",
    "pytree",
    "read_fixed",
    "search",
    "static",
    "wald_interval",
    "warn_if_unconverged",
    "with_progress",
]
