"""From a user's formulas and table to those that a design is learnt from.

A saved fit is rebuilt from what comes out of here, so every warning about the input is given here,
and loading repeats none.
"""

import ast
import builtins
from collections.abc import Iterator, Mapping

import pandas as pd
from formulaic import SimpleFormula
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS

from jgamma._data import Table
from jgamma._design.code import binds_names, syntax_tree, values_named
from jgamma._design.covariates import check_covariate
from jgamma._design.formula import named_in, parse, variables
from jgamma._design.spelling import respell


def read_formulas(texts: Mapping[str, str], table: Table) -> tuple[dict[str, str], Table]:
    """The formulas in formulaic's spelling, and their columns as categories or numbers."""
    spelt = {parameter: respell(parameter, text, table.names) for parameter, text in texts.items()}
    formulas = {parameter: parse(parameter, text) for parameter, text in spelt.items()}
    factors = [factor for f in formulas.values() for term in f for factor in term.factors]
    columns = {}
    for parameter, formula in formulas.items():
        for name in [*variables(formula, table.names), *_unknown_names(formula, table)]:
            if name not in columns:
                uses = [_use(factor, name) for factor in factors if _mentions(factor, name)]
                bare, as_levels = "bare" in uses, set(uses) == {"levels"}
                columns[name] = check_covariate(
                    parameter, table, name, bare=bare, as_levels=as_levels
                )
    return spelt, Table(pd.DataFrame(columns, table.labels, copy=False))


def _mentions(factor: Factor, name: str) -> bool:
    is_code = factor.eval_method == Factor.EvalMethod.PYTHON
    return bool(named_in(factor.expr, [name])) if is_code else factor.expr == name


def _use(factor: Factor, name: str) -> str:
    spellings = (name, f"`{name}`", f"Q({name!r})")
    if factor.expr in spellings:
        return "bare"
    calls = tuple(f"C({spelling}{end}" for spelling in spellings for end in ",)")
    return "levels" if factor.expr.startswith(calls) else "computed"


def _unknown_names(formula: SimpleFormula, table: Table) -> Iterator[str]:
    """The names in the terms' code that are neither columns nor functions."""
    known = {*table.names, *TRANSFORMS, *vars(builtins)}
    for factor in (factor for term in formula for factor in term.factors):
        if factor.eval_method == Factor.EvalMethod.PYTHON:
            tree = syntax_tree(factor.expr)
            if not any(map(binds_names, ast.walk(tree))):
                yield from (name for name in values_named(tree) if name not in known)
