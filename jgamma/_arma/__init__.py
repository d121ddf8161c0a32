"""The GARMA recursion and what fits to a series share, under `garma` and `dkr`."""

from jgamma._arma.coefficients import (
    Order,
    errors_for_each,
    from_free,
    impulse_response,
    invertible_ma,
    lag_names,
    lags_from_free,
    lags_to_free,
    read_order,
    state_loadings,
    states_of,
    stationary_ar,
)
from jgamma._arma.filter import linked_mean
from jgamma._arma.fit import SeriesFit, ljung_box, warn_unless_positive
from jgamma._arma.gaps import (
    GAPS,
    gaps_as_known,
    gaps_to_use,
    log_bias,
    over_gaps,
    predictive_parameters,
    scoring_parameters,
)
from jgamma._arma.kalman import kalman_filter
from jgamma._arma.links import IDENTITY, Link, named_link, softplus_link
from jgamma._arma.priors import dynamics_priors
from jgamma._arma.recursion import (
    RESPONSES,
    Filtered,
    filter_series,
    gamma_response,
    generate,
    log_terms,
    response_of,
    with_stand_ins,
)

__all__ = [
    "GAPS",
    "IDENTITY",
    "RESPONSES",
    "Filtered",
    "Link",
    "Order",
    "SeriesFit",
    "dynamics_priors",
    "errors_for_each",
    "filter_series",
    "from_free",
    "gamma_response",
    "gaps_as_known",
    "gaps_to_use",
    "generate",
    "impulse_response",
    "invertible_ma",
    "kalman_filter",
    "lag_names",
    "lags_from_free",
    "lags_to_free",
    "linked_mean",
    "ljung_box",
    "log_bias",
    "log_terms",
    "named_link",
    "over_gaps",
    "predictive_parameters",
    "read_order",
    "response_of",
    "scoring_parameters",
    "softplus_link",
    "state_loadings",
    "states_of",
    "stationary_ar",
    "warn_unless_positive",
    "with_stand_ins",
]
