"""Gamma GARMA time series: pure functions, a NumPyro distribution, and a model to fit."""

from jgamma._arma import invertible_ma, stationary_ar
from jgamma.garma._distribution import GammaGarma
from jgamma.garma._model import Model
from jgamma.garma._pure import conditional_mean, log_likelihood, simulate
from jgamma.garma._result import Fit

__all__ = [
    "Fit",
    "GammaGarma",
    "Model",
    "conditional_mean",
    "invertible_ma",
    "log_likelihood",
    "simulate",
    "stationary_ar",
]
