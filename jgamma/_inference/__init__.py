"""From a model's likelihood to a `Fit`: the search, covariances and intervals, written once."""

from jgamma._inference.bayes.posterior import Posterior, credible_interval, load_posterior
from jgamma._inference.bayes.priors import DefaultPrior, coefficient_priors
from jgamma._inference.calibration import (
    Calibration,
    Dispersion,
    are_frequencies,
    joint_pvalue,
    t_quantile,
    weight_unit,
)
from jgamma._inference.convergence import (
    TRY_POSTERIOR,
    ConvergenceWarning,
    convergence_message,
    warn_if_unconverged,
)
from jgamma._inference.covariance import Covariance, wald_interval
from jgamma._inference.estimates import Estimates, estimates
from jgamma._inference.fit import Fit
from jgamma._inference.likelihood import (
    BoundedTransform,
    Likelihood,
    LinearTransform,
    PredictorScores,
    Transform,
    pytree,
    static,
)
from jgamma._inference.objective import Objective, as_objective
from jgamma._inference.problem import Fixed, Problem, read_fixed
from jgamma._inference.profile import profile_limit, warn_of_failed_profile
from jgamma._inference.progress import progress_bar, with_progress
from jgamma._inference.return_levels import (
    BY_EXCESSES,
    ReturnPeriods,
    quantile_names,
    warn_if_contradicted,
)
from jgamma._inference.sandwich import sandwich
from jgamma._inference.search import UNDETERMINED, is_precise, scattered, search
from jgamma._inference.selection import CRITERIA, choose, ranked
from jgamma._inference.standard_errors import with_errors
from jgamma._inference.summary import shown_pvalues
from jgamma._inference.weibull import (
    ShapeAndScale,
    WithoutFailures,
    from_shape_and_scale,
    one_sided,
)

__all__ = [
    "BY_EXCESSES",
    "CRITERIA",
    "TRY_POSTERIOR",
    "UNDETERMINED",
    "BoundedTransform",
    "Calibration",
    "ConvergenceWarning",
    "Covariance",
    "DefaultPrior",
    "Dispersion",
    "Estimates",
    "Fit",
    "Fixed",
    "Likelihood",
    "LinearTransform",
    "Objective",
    "Posterior",
    "PredictorScores",
    "Problem",
    "ReturnPeriods",
    "ShapeAndScale",
    "Transform",
    "WithoutFailures",
    "are_frequencies",
    "as_objective",
    "choose",
    "coefficient_priors",
    "convergence_message",
    "credible_interval",
    "estimates",
    "from_shape_and_scale",
    "is_precise",
    "joint_pvalue",
    "load_posterior",
    "one_sided",
    "profile_limit",
    "progress_bar",
    "pytree",
    "quantile_names",
    "ranked",
    "read_fixed",
    "sandwich",
    "scattered",
    "search",
    "shown_pvalues",
    "static",
    "t_quantile",
    "wald_interval",
    "warn_if_contradicted",
    "warn_if_unconverged",
    "warn_of_failed_profile",
    "weight_unit",
    "with_errors",
    "with_progress",
]
