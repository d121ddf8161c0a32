"""Gamma GARMA time series: pure functions, a NumPyro distribution, and a model to fit."""

from typing import TYPE_CHECKING, Any

from jgamma._arma import invertible_ma, stationary_ar
from jgamma.garma._model import Model
from jgamma.garma._posterior import Posterior
from jgamma.garma._pure import conditional_mean, log_likelihood, simulate
from jgamma.garma._result import Fit

if TYPE_CHECKING:
    from jgamma.garma._distribution import GammaGarma

__all__ = [
    "Fit",
    "GammaGarma",
    "Model",
    "Posterior",
    "conditional_mean",
    "invertible_ma",
    "log_likelihood",
    "simulate",
    "stationary_ar",
]


def __getattr__(name: str) -> Any:
    if name == "GammaGarma":  # it imports NumPyro, which a fit does not need
        from jgamma.garma._distribution import GammaGarma

        return GammaGarma
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
