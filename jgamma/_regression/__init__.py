"""The regression engine: any family's likelihood under linear predictors, and its search.

Survival models, `glm`, column fits and batches of columns all stand on it.
"""

from jgamma._regression.batch import ColumnBatch
from jgamma._regression.by_mean import MEAN_LINKS, by_mean
from jgamma._regression.dual import Dual, chain, log1mexp, value_of, variables, with_value
from jgamma._regression.evidence import Evidence, Penalty
from jgamma._regression.extremes import upper_end
from jgamma._regression.family import FAR, Eta, Family, StatsFamily, Wrapper, exp, expit
from jgamma._regression.frailty import FRAILTY, Frailty, WithFrailty, continuing_rows
from jgamma._regression.gengamma import (
    MAX_ABS_Q,
    GeneralizedGamma,
    gamma_log_density,
    gamma_shape,
    log_peak,
    standard_log_density,
    start_from_logs,
)
from jgamma._regression.groups import (
    Grouping,
    Modes,
    effect_places,
    packed,
    triangle_size,
    triangles,
)
from jgamma._regression.hierarchy import Expansion, Hierarchy, Wiggles
from jgamma._regression.laplace import Laplace
from jgamma._regression.lifting import lifted
from jgamma._regression.likelihood import RegressionLikelihood, weights_of
from jgamma._regression.mixture import mixture_quantile
from jgamma._regression.numpyro_family import NumPyroFamily
from jgamma._regression.population import Population, log_averages, over_nodes, variance_of
from jgamma._regression.predictors import Predictors
from jgamma._regression.priors import effect_deviations, regression_priors
from jgamma._regression.search import (
    Searches,
    Strategy,
    search_along,
    search_over_q,
    search_regression,
    with_moderate_start,
)
from jgamma._regression.smoothness import (
    PenalizedLikelihood,
    search_smoothness,
)
from jgamma._regression.standard import EXTREME, LOGISTIC, NORMAL, Standard, softplus
from jgamma._regression.start import Start
from jgamma._regression.table import FAMILIES
from jgamma._regression.variances import FISHER_SD, SampledVariances, VarianceTransform
from jgamma._regression.zeros import with_zeros

__all__ = [
    "EXTREME",
    "FAMILIES",
    "FAR",
    "FISHER_SD",
    "FRAILTY",
    "LOGISTIC",
    "MAX_ABS_Q",
    "MEAN_LINKS",
    "NORMAL",
    "ColumnBatch",
    "Dual",
    "Eta",
    "Evidence",
    "Expansion",
    "Family",
    "Frailty",
    "GeneralizedGamma",
    "Grouping",
    "Hierarchy",
    "Laplace",
    "Modes",
    "NumPyroFamily",
    "PenalizedLikelihood",
    "Penalty",
    "Population",
    "Predictors",
    "RegressionLikelihood",
    "SampledVariances",
    "Searches",
    "Standard",
    "Start",
    "StatsFamily",
    "Strategy",
    "VarianceTransform",
    "Wiggles",
    "WithFrailty",
    "Wrapper",
    "by_mean",
    "chain",
    "continuing_rows",
    "effect_deviations",
    "effect_places",
    "exp",
    "expit",
    "gamma_log_density",
    "gamma_shape",
    "lifted",
    "log1mexp",
    "log_averages",
    "log_peak",
    "mixture_quantile",
    "over_nodes",
    "packed",
    "regression_priors",
    "search_along",
    "search_over_q",
    "search_regression",
    "search_smoothness",
    "softplus",
    "standard_log_density",
    "start_from_logs",
    "triangle_size",
    "triangles",
    "upper_end",
    "value_of",
    "variables",
    "variance_of",
    "weights_of",
    "with_moderate_start",
    "with_value",
    "with_zeros",
]
