"""Formulas and their design matrices. Only this package imports formulaic."""

from jgamma._design.curve import Curve
from jgamma._design.design import Design
from jgamma._design.formula import parse
from jgamma._design.inputs import read_formulas
from jgamma._design.random_term import RandomTerm, read_groups
from jgamma._design.smooth_term import SmoothTerm
from jgamma._design.special_terms import GroupSpec, SmoothSpec, SplitFormula, split_formula
from jgamma._design.spelling import respell
from jgamma._design.time_terms import expand_time_terms, time_columns

__all__ = [
    "Curve",
    "Design",
    "GroupSpec",
    "RandomTerm",
    "SmoothSpec",
    "SmoothTerm",
    "SplitFormula",
    "expand_time_terms",
    "parse",
    "read_formulas",
    "read_groups",
    "respell",
    "split_formula",
    "time_columns",
]
