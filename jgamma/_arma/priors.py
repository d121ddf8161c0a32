"""The default priors of the recursion's parameters."""

import numpy as np

from jgamma._arma.coefficients import Order, arma_names
from jgamma._inference import DefaultPrior, Problem

# The quantity, its mean and its standard deviation. A shape of 10 is a relative error of a third.
_FAMILY_PRIORS = {
    "shape": ("log shape", np.log(10), 3.0),
    "sigma": ("log sigma", -np.log(10) / 2, 1.5),
    "q": ("q", 0.0, 1.5),
}


def dynamics_priors(problem: Problem, order: Order) -> dict[str, DefaultPrior]:
    """The priors of the ARMA coefficients and of the family's parameters, each on its coordinate.

    A standard normal arctanh makes a partial autocorrelation nearly uniform.
    """
    unit_vectors = dict(zip(problem.names, np.eye(len(problem.names)), strict=True))
    priors = {
        name: DefaultPrior(f"arctanh of the partial {name}", unit_vectors[name], 0.0, 1.0)
        for name in arma_names(order)
    }
    # The family's parameters come last, and a covariate may have the name of another family's.
    for name in ("shape",) if problem.names[-1] == "shape" else ("sigma", "q"):
        quantity, mean, sd = _FAMILY_PRIORS[name]
        priors[name] = DefaultPrior(quantity, unit_vectors[name], mean, sd)
    return priors
