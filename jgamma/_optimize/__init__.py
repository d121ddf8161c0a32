"""Minimizing a loss. Every search ends in Newton steps, and only those judge convergence."""

from jgamma._optimize.descent import Optimizer, descend
from jgamma._optimize.newton import MAX_NEWTON_STEPS, Indices, newton, newton_each, newton_on_host
from jgamma._optimize.programs import jit_recent
from jgamma._optimize.quadratic import (
    Derivatives,
    Quadratic,
    central_differences,
    quadratic,
    solve_hessian,
)
from jgamma._optimize.quasi_newton import bfgs, quasi_newton, trust_region, whitening
from jgamma._optimize.result import Optimum, Status, best_of_each, best_optimum
from jgamma._optimize.sparse import SparseInverse
from jgamma._optimize.wide import inverse_root, sparse_if_quicker

__all__ = [
    "MAX_NEWTON_STEPS",
    "Derivatives",
    "Indices",
    "Optimizer",
    "Optimum",
    "Quadratic",
    "SparseInverse",
    "Status",
    "best_of_each",
    "best_optimum",
    "bfgs",
    "central_differences",
    "descend",
    "inverse_root",
    "jit_recent",
    "newton",
    "newton_each",
    "newton_on_host",
    "quadratic",
    "quasi_newton",
    "solve_hessian",
    "sparse_if_quicker",
    "trust_region",
    "whitening",
]
