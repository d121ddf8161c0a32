"""Formulas and their design matrices. Only this package imports formulaic."""

from jgamma._design.design import Design
from jgamma._design.formula import parse
from jgamma._design.inputs import read_formulas
from jgamma._design.spelling import respell

__all__ = ["Design", "parse", "read_formulas", "respell"]
