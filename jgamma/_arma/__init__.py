"""What `garma` and `dkr` share: the GARMA recursion, its gaps, and the base class of their fits."""

from jgamma._arma.coefficients import (
    Order,
    arma_names,
    batch_errors,
    constrain_arma,
    constrain_arma_numpy,
    impulse_response,
    invertible_ma,
    read_order,
    state_history,
    state_loadings,
    stationary_ar,
    unconstrain_arma_numpy,
)
from jgamma._arma.filter import linked_mean
from jgamma._arma.fit import SeriesFit, ljung_box, warn_unless_positive
from jgamma._arma.gaps import (
    GAPS,
    dispatch_on_gaps,
    gaps_at_trace_time,
    gaps_to_use,
    likelihood_parameters,
    log_bias,
    predictive_parameters,
)
from jgamma._arma.kalman import kalman_filter
from jgamma._arma.links import IDENTITY, Link, named_link, softplus_link
from jgamma._arma.priors import dynamics_priors
from jgamma._arma.recursion import (
    FAMILY_PARAMS,
    Filtered,
    conditional_dist,
    filter_series,
    generate,
    impute_censored,
    log_likelihood_terms,
)

__all__ = [
    "FAMILY_PARAMS",
    "GAPS",
    "IDENTITY",
    "Filtered",
    "Link",
    "Order",
    "SeriesFit",
    "arma_names",
    "batch_errors",
    "conditional_dist",
    "constrain_arma",
    "constrain_arma_numpy",
    "dispatch_on_gaps",
    "dynamics_priors",
    "filter_series",
    "gaps_at_trace_time",
    "gaps_to_use",
    "generate",
    "impulse_response",
    "impute_censored",
    "invertible_ma",
    "kalman_filter",
    "likelihood_parameters",
    "linked_mean",
    "ljung_box",
    "log_bias",
    "log_likelihood_terms",
    "named_link",
    "predictive_parameters",
    "read_order",
    "softplus_link",
    "state_history",
    "state_loadings",
    "stationary_ar",
    "unconstrain_arma_numpy",
    "warn_unless_positive",
]
