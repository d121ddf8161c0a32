"""From a model's likelihood to a `Fit`: the search, covariances and intervals, written once."""

from jgamma._inference.bayes.posterior import Posterior, credible_interval, load_posterior
from jgamma._inference.bayes.priors import DefaultPrior, coefficient_priors
from jgamma._inference.calibration import (
    Calibration,
    Dispersion,
    count_rows,
    joint_pvalue,
    t_quantile,
    weight_unit,
)
from jgamma._inference.covariance import Covariance, wald_interval
from jgamma._inference.errors import with_errors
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
    ranked,
    warn_if_unconverged,
)
from jgamma._inference.sandwich import sandwich
from jgamma._inference.search import is_precise, scattered, search, search_each

__all__ = [
    "CRITERIA",
    "TRY_POSTERIOR",
    "Calibration",
    "ConvergenceWarning",
    "Covariance",
    "DefaultPrior",
    "Dispersion",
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
    "count_rows",
    "credible_interval",
    "estimates",
    "is_precise",
    "joint_pvalue",
    "load_posterior",
    "profile_errors",
    "progress_bar",
    "pytree",
    "ranked",
    "read_fixed",
    "sandwich",
    "scattered",
    "search",
    "search_each",
    "static",
    "t_quantile",
    "wald_interval",
    "warn_if_unconverged",
    "warn_of_profile",
    "weight_unit",
    "with_errors",
    "with_progress",
]
