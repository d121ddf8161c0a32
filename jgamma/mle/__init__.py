"""Maximum likelihood: `maximize` for any JAX likelihood, and `fit` for a family and a column."""

from jgamma._inference import ConvergenceWarning, Fit, Objective, Posterior
from jgamma._optimize import Status
from jgamma.mle._compare import compare
from jgamma.mle._each import fit_each
from jgamma.mle._fit import fit, objective
from jgamma.mle._maximize import maximize
from jgamma.mle._posterior import ColumnPosterior
from jgamma.mle._result import ColumnFit
from jgamma.mle._solution import Solution

__all__ = [
    "ColumnFit",
    "ColumnPosterior",
    "ConvergenceWarning",
    "Fit",
    "Objective",
    "Posterior",
    "Solution",
    "Status",
    "compare",
    "fit",
    "fit_each",
    "maximize",
    "objective",
]
