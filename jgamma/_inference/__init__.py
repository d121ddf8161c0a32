"""From a model's likelihood to a `Fit`: the search, covariances and intervals, written once."""

from jgamma._inference.bayes.posterior import Posterior, credible_interval, load_posterior
from jgamma._inference.bayes.priors import DefaultPrior, coefficient_priors
from jgamma._inference.covariance import normal_quantile, wald_interval
from jgamma._inference.fit import Fit, estimates
from jgamma._inference.likelihood import Likelihood, LinearTransform, Transform, pytree, static
from jgamma._inference.objective import Objective, as_objective
from jgamma._inference.problem import Fixed, Problem, read_fixed
from jgamma._inference.profile import profile_errors, warn_of_profile
from jgamma._inference.progress import progress_bar, with_progress
from jgamma._inference.report import (
    CRITERIA,
    TRY_POSTERIOR,
    ConvergenceWarning,
    choose,
    convergence_message,
    warn_if_unconverged,
)
from jgamma._inference.search import is_precise, scattered, search, search_each

__all__ = [
    "CRITERIA",
    "TRY_POSTERIOR",
    "ConvergenceWarning",
    "DefaultPrior",
    "Fit",
    "Fixed",
    "Likelihood",
    "LinearTransform",
    "Objective",
    "Posterior",
    "Problem",
    "Transform",
    "as_objective",
    "choose",
    "coefficient_priors",
    "convergence_message",
    "credible_interval",
    "estimates",
    "is_precise",
    "load_posterior",
    "normal_quantile",
    "profile_errors",
    "progress_bar",
    "pytree",
    "read_fixed",
    "scattered",
    "search",
    "search_each",
    "static",
    "wald_interval",
    "warn_if_unconverged",
    "warn_of_profile",
    "with_progress",
]
