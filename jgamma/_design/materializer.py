"""formulaic's materializer, with our evaluation of code and our checks of size and levels."""

import itertools
import math
from collections import UserString
from typing import Any, cast

import numpy as np
import pandas as pd
import scipy
from formulaic import ModelSpec
from formulaic.materializers import FactorValues, PandasMaterializer
from formulaic.parser.types import Factor
from formulaic.utils.cast import as_columns

from jgamma._data import check_levels
from jgamma._design.code import syntax_tree
from jgamma._design.evaluation import Evaluator
from jgamma._design.functions import FUNCTIONS, CheckedEncoder, check_known, distinct
from jgamma._design.offsets import inside_offset
from jgamma._design.sandbox import CallLimits
from jgamma._io import limits, require
from jgamma._numerics.arrays import Floats

# A term with this many columns may be kept as codes, if it would otherwise have this many cells.
MANY_LEVELS, _MANY_CELLS = 12, 2**17


class TooLargeError(ValueError):
    """A formula has more columns than can be fitted, or than its file names."""


class StrictMaterializer(PandasMaterializer):
    """A materializer that refuses unknown levels, and counts columns before it makes them.

    The formula of a saved file comes with `most_columns`, and is held to the sandbox's limits.
    """

    # Without this, formulaic asks for its own decorator on each override.
    INTERFACE_SKIPPED_NAMES = {
        *("_evaluate", "_build_model_matrix", "_combine_columns", "_encode_constant"),
        *("_encode_numerical", "_get_columns_for_term"),
        *("_encode_categorical", "_flatten_encoded_evaled_factor"),
    }

    def __init__(
        self, frame: pd.DataFrame, is_learning: bool, is_legacy: bool, most_columns: int | None
    ) -> None:
        super().__init__(frame)
        self.is_legacy, self.most_columns, self.last_code = is_legacy, most_columns, ""
        self.evaluator = Evaluator(frame, FUNCTIONS, {}, is_learning, is_legacy)
        if most_columns is not None:
            self.evaluator.check_call = CallLimits(most_columns)

    def _evaluate(self, expr: str, metadata: Any, spec: ModelSpec) -> tuple[Any, set[Any]]:
        self.last_code, self.evaluator.learnt = expr, spec.transform_state
        # offset() is not among the functions, since a column is often named "offset" too.
        if inner := inside_offset(expr):
            return _as_offset(self.evaluator.value(syntax_tree(inner)), self.nrows), set()
        return self.evaluator.value(syntax_tree(expr)), set()

    def factor_values(self, spec: ModelSpec) -> dict[str, Floats]:
        """The values of each computed factor, as columns. Categories give a number for each."""
        found = {}
        for factor in (f for term in spec.formula for f in term.factors):
            if factor.eval_method is Factor.EvalMethod.PYTHON:
                evaluated = self._evaluate_factor(factor, spec, set())
                values = evaluated.values.__wrapped__
                if evaluated.metadata.kind is Factor.Kind.CATEGORICAL:
                    levels = spec.encoder_state[factor.expr][1]["categories"]
                    values = pd.Index(levels).get_indexer(pd.Index(values))
                columns = list(values.values()) if isinstance(values, dict) else [values]
                found[factor.expr] = np.column_stack(columns).astype(float)
        return found

    def _build_model_matrix(self, spec: ModelSpec, *args: Any, **kwargs: Any) -> Any:
        """The matrix is sparse if a factor has many levels, and the rows are many too."""
        if self.evaluator.is_learning or self.most_columns is not None:
            try:
                levels = self._check_size(spec)
            except ValueError as error:
                raise TooLargeError(*error.args) from None
        else:
            levels = max(len(part.columns) for part in spec.structure or ())
        output = "sparse" if _is_sparse(levels, self.nrows) else "numpy"
        return super()._build_model_matrix(spec.update(output=output), *args, **kwargs)

    def _encode_constant(self, value: Any, *args: Any) -> Any:
        column = np.full(self.nrows, value, float)  # formulaic goes by way of a list
        return self._encode_numerical(column, *args)

    def _encode_numerical(self, values: Any, *args: Any) -> Any:
        if args[2].output != "sparse":
            return values
        rows = np.arange(self.nrows, dtype=np.int32)  # formulaic would search it for zeros
        return scipy.sparse.csc_matrix(
            (np.asarray(values, float), rows, [0, len(rows)]), (len(rows), 1)
        )

    def _get_columns_for_term(self, factors: Any, spec: ModelSpec, scale: float = 1) -> Any:
        if len(factors) == 1 and scale == 1:  # formulaic would copy each column twice
            return {str(name): column for name, column in factors[0].items()}
        return super()._get_columns_for_term(factors, spec, scale)

    def _combine_columns(self, cols: Any, spec: ModelSpec, drop_rows: Any) -> Any:
        if spec.output == "sparse" or not cols:
            return super()._combine_columns(cols, spec, drop_rows)
        return np.stack([column for _, column in cols]).T  # several times as fast as by rows

    def _check_size(self, spec: ModelSpec) -> int:
        """Raise if the matrix would have too many columns, and return its most levels in a block.

        As in formulaic, a term has a block of columns for each subset of its categorical factors,
        each without its first level, and a block that an earlier term had is left out.
        """
        widths = {code: self._width(code, spec) for code in self.factor_cache}
        blocks: dict[frozenset[str], int] = {}
        steps = 0
        for term in spec.formula:
            codes = [factor.expr for factor in term.factors]
            choices = [
                (c, "") if self.factor_cache[c].metadata.spans_intercept else (c,) for c in codes
            ]
            known = len(blocks)
            for chosen in itertools.product(*choices):
                block = frozenset(chosen) - {"", "1"}
                blocks.setdefault(block, math.prod(widths[code] for code in block))
            # formulaic merges a term's new blocks in pairs, and starts again after each merge.
            steps += 10 * math.prod(map(len, choices)) + (len(blocks) - known) ** 3 // 10
            limits.EXPANSION.check("the formula", steps)
        columns = sum(blocks.values())
        limits.PARAMETERS.check("the formula", columns)
        is_factor = {
            code: factor.metadata.kind is Factor.Kind.CATEGORICAL
            for code, factor in self.factor_cache.items()
        }
        levels = {b: math.prod(widths[code] for code in b if is_factor[code]) for b in blocks}
        stored = (blocks[b] // (n if _is_sparse(n, self.nrows) else 1) for b, n in levels.items())
        limits.CELLS.check("the design matrix", sum(stored) * self.nrows)
        require(
            columns <= (self.most_columns or columns), "it asks for far more columns than it names"
        )
        return max(levels.values())

    def _width(self, code: str, spec: ModelSpec) -> int:
        """The number of a factor's columns, without any that the intercept makes redundant."""
        factor = self.factor_cache[code]
        if factor.metadata.kind is Factor.Kind.CATEGORICAL:
            learnt = spec.encoder_state.get(code, (None, {}))[1].get("categories")
            check_known(factor.values, learnt)
            width = len(distinct(factor.values) if learnt is None else learnt)
            if isinstance(factor.metadata.encoder, CheckedEncoder):
                width = max(width, factor.metadata.encoder.least_levels)
            if self.most_columns is None:
                check_levels(f"the term {code}", width, self.nrows)
        elif isinstance(columns := as_columns(factor.values), dict):
            width = len(columns)
        else:
            # A number in a term multiplies it, which would repeat any text.
            values = np.asarray(factor.values.__wrapped__)
            is_numeric = self.most_columns is None or values.dtype.kind in "biuf"
            require(is_numeric, f"the term {code[:100]!r} is not numbers")
            width = 1
        return max(width - factor.metadata.spans_intercept, 1)

    def _encode_categorical(
        self, values: Any, metadata: Any, encoder_state: dict[str, Any], *args: Any, **kwargs: Any
    ) -> Any:
        check_known(values, encoder_state.get("categories"))
        return super()._encode_categorical(values, metadata, encoder_state, *args, **kwargs)

    def _flatten_encoded_evaled_factor(self, name: str, values: Any) -> dict[str, Any]:
        if isinstance(values, dict) and isinstance(values, FactorValues) and not self.is_legacy:
            # formulaic drops the column of a level such as "__other__", if that is a str.
            columns = {UserString(k) if isinstance(k, str) else k: v for k, v in values.items()}
            values = FactorValues(columns, metadata=cast(Any, values).__formulaic_metadata__)
        return super()._flatten_encoded_evaled_factor(name, values)


def _is_sparse(levels: int, rows: int) -> bool:
    return levels >= MANY_LEVELS and levels * rows >= _MANY_CELLS


def _as_offset(values: Any, rows: int) -> Any:
    array = np.asarray(values)
    if isinstance(values, FactorValues) or array.dtype.kind not in "biuf" or array.ndim > 1:
        raise ValueError("an offset must be one column of numbers")
    return np.broadcast_to(array.astype(float), rows)
