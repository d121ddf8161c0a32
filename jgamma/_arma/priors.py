"""The default priors of the recursion's parameters."""

import numpy as np

from jgamma._arma.coefficients import Order, lag_names
from jgamma._inference import DefaultPrior, Problem

# The quantity, its mean and its standard deviation. A shape of 10 is a relative error of a third.
_SPREADS = {
    "shape": ("log shape", np.log(10), 3.0),
    "sigma": ("log sigma", -np.log(10) / 2, 1.5),
    "q": ("q", 0.0, 1.5),
}


def dynamics_priors(problem: Problem, order: Order) -> dict[str, DefaultPrior]:
    """The priors of the AR and MA terms and of the spread, whose coordinates are in their places.

    A standard normal arctanh makes a partial autocorrelation nearly uniform.
    """
    rows = dict(zip(problem.names, np.eye(len(problem.names)), strict=True))
    lags = lag_names(order)
    priors = {n: DefaultPrior(f"arctanh of the partial {n}", rows[n], 0.0, 1.0) for n in lags}
    last = problem.names[-1:] if problem.names[-1] == "shape" else problem.names[-2:]
    return priors | {n: DefaultPrior(_SPREADS[n][0], rows[n], *_SPREADS[n][1:]) for n in last}
