"""The regression engine: any family's likelihood under linear predictors, and its search.

Survival models, `glm`, column fits and batches of columns all stand on it.
"""

from jgamma._regression.batch import ColumnBatch
from jgamma._regression.by_mean import MEAN_LINKS, by_mean
from jgamma._regression.dual import Dual, chain, log1mexp, value_of, variables, with_value
from jgamma._regression.family import FAR, Eta, Family, StatsFamily, Wrapper, exp, expit
from jgamma._regression.gengamma import (
    MAX_ABS_Q,
    GeneralizedGamma,
    gamma_log_density,
    gamma_shape,
    log_peak,
    standard_log_density,
)
from jgamma._regression.lifting import lifted
from jgamma._regression.likelihood import RegressionLikelihood, weights_of
from jgamma._regression.numpyro_family import NumPyroFamily
from jgamma._regression.predictors import Predictors
from jgamma._regression.priors import regression_priors
from jgamma._regression.search import (
    Searches,
    Strategy,
    search_along,
    search_over_q,
    search_regression,
    with_moderate_start,
)
from jgamma._regression.start import Start
from jgamma._regression.table import FAMILIES
from jgamma._regression.zeros import with_zeros

__all__ = [
    "FAMILIES",
    "FAR",
    "MAX_ABS_Q",
    "MEAN_LINKS",
    "ColumnBatch",
    "Dual",
    "Eta",
    "Family",
    "GeneralizedGamma",
    "NumPyroFamily",
    "Predictors",
    "RegressionLikelihood",
    "Searches",
    "Start",
    "StatsFamily",
    "Strategy",
    "Wrapper",
    "by_mean",
    "chain",
    "exp",
    "expit",
    "gamma_log_density",
    "gamma_shape",
    "lifted",
    "log1mexp",
    "log_peak",
    "regression_priors",
    "search_along",
    "search_over_q",
    "search_regression",
    "standard_log_density",
    "value_of",
    "variables",
    "weights_of",
    "with_moderate_start",
    "with_value",
    "with_zeros",
]
