"""Minimizing a loss. Every search ends in `newton`'s steps, which alone judge convergence."""

from jgamma._optimize.descent import Optimizer, descend
from jgamma._optimize.newton import MAX_NEWTON_STEPS, Rows, newton, newton_each, newton_on_host
from jgamma._optimize.programs import KnownOptimizer, identify, jit_recent
from jgamma._optimize.quadratic import Derivatives, Quadratic, differences, quadratic, solve_hessian
from jgamma._optimize.quasi_newton import bfgs, quasi_newton, trust_region, whitening
from jgamma._optimize.result import Optimum, Status, best_optimum

__all__ = [
    "MAX_NEWTON_STEPS",
    "Derivatives",
    "KnownOptimizer",
    "Optimizer",
    "Optimum",
    "Quadratic",
    "Rows",
    "Status",
    "best_optimum",
    "bfgs",
    "descend",
    "differences",
    "identify",
    "jit_recent",
    "newton",
    "newton_each",
    "newton_on_host",
    "quadratic",
    "quasi_newton",
    "solve_hessian",
    "trust_region",
    "whitening",
]
