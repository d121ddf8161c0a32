"""The fit of a regression with random effects, a frailty or smooths."""

from jgamma._formula_fit.mixed.fit import Mixed
from jgamma._formula_fit.mixed.search import objective_of
from jgamma._formula_fit.mixed.tables import effect_tables

__all__ = ["Mixed", "effect_tables", "objective_of"]
