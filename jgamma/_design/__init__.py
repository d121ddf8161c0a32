"""Formulas and their design matrices. Only this package imports formulaic."""

from jgamma._design.design import Design
from jgamma._design.formula import parse
from jgamma._design.inputs import read_formulas
from jgamma._design.spelling import respell
from jgamma._design.time_terms import expand_time_terms, time_columns

__all__ = ["Design", "expand_time_terms", "parse", "read_formulas", "respell", "time_columns"]
