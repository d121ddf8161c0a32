"""Formulas and their design matrices. Only this package imports formulaic."""

from jgamma._design.design import Design
from jgamma._design.formula import parse

__all__ = ["Design", "parse"]
