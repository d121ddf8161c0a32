"""Survival regression in the standard families and by splines, with cures and excess hazards.

`Model` fits data frames by formulas. The likelihood is also a pure function, for NumPyro and optax.
"""

from jgamma.survival._model import Model
from jgamma.survival._posterior import Posterior
from jgamma.survival._pure import log_likelihood, pointwise_log_likelihood
from jgamma.survival._result import Fit

__all__ = ["Fit", "Model", "Posterior", "log_likelihood", "pointwise_log_likelihood"]
