"""Dynamic kernel regression: river flow from rain, corrected by a gamma GARMA."""

from jgamma.dkr._convolve import convolve
from jgamma.dkr._kernels import gamma_kernel, gaussian_kernel, triangular_kernel
from jgamma.dkr._model import Model
from jgamma.dkr._posterior import Posterior
from jgamma.dkr._pure import Prediction
from jgamma.dkr._result import Fit
from jgamma.dkr._scores import coverage, crps, kge, nse, rmse
from jgamma.dkr._windows import Window

__all__ = [
    "Fit",
    "Model",
    "Posterior",
    "Prediction",
    "Window",
    "convolve",
    "coverage",
    "crps",
    "gamma_kernel",
    "gaussian_kernel",
    "kge",
    "nse",
    "rmse",
    "triangular_kernel",
]
