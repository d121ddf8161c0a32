"""Regression for amounts, counts, proportions or any NumPyro family, perhaps with zeros."""

from jgamma.glm._model import Model
from jgamma.glm._posterior import Posterior
from jgamma.glm._result import Fit

__all__ = ["Fit", "Model", "Posterior"]
