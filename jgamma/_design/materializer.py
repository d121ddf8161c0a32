"""formulaic's materializer, with our own evaluation of code and our own checks of categories.

It would only warn of a category that it does not know, and to catch a warning means to change the
filters of every thread.
"""

import math
from collections import UserString
from collections.abc import Iterable
from typing import Any, cast

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.materializers import FactorValues, PandasMaterializer
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS, C

from jgamma._data import check_levels
from jgamma._design.evaluation import Evaluator
from jgamma._design.natural_spline import ns
from jgamma._design.offsets import inside_offset
from jgamma._io import limits
from jgamma._wording import brief


class NewCategoryError(ValueError):
    """A term has a value that is not among its levels."""


class TooLargeError(ValueError):
    """A formula has more columns than can be fitted."""


class StrictMaterializer(PandasMaterializer):
    """It checks the levels of ``C(...)``, and of terms that are categorical without it."""

    # Or formulaic would ask for its own decorator on each.
    INTERFACE_SKIPPED_NAMES = {
        *("_evaluate", "_build_model_matrix"),
        *("_encode_categorical", "_flatten_encoded_evaled_factor"),
    }

    def __init__(self, frame: pd.DataFrame, is_learning: bool, is_legacy: bool = False) -> None:
        super().__init__(frame)
        self.is_learning, self.is_legacy, self.last_code = is_learning, is_legacy, ""

    def evaluate(self, code: str, learnt: dict[str, Any]) -> Any:
        """The value of a term's code."""
        own = {"C": _categorical, "Q": lambda variable: self.data[variable], "exp10": _exp10}
        functions = TRANSFORMS | own | {"ns": ns}
        self.last_code = code
        compute = Evaluator(self.data, functions, learnt, self.is_learning, self.is_legacy)
        # This is no function among the others, since a column is often named "offset" too.
        if inner := inside_offset(code):
            return _as_offset(compute(inner), self.nrows)
        return compute(code)

    def _evaluate(self, expr: str, metadata: Any, spec: ModelSpec) -> tuple[Any, set[Any]]:
        return self.evaluate(expr, spec.transform_state), set()

    def _build_model_matrix(self, spec: ModelSpec, *args: Any, **kwargs: Any) -> Any:
        if self.is_learning:
            try:
                self._check_size(spec)
            except ValueError as error:
                raise TooLargeError(*error.args) from None
        return super()._build_model_matrix(spec, *args, **kwargs)

    def _check_size(self, spec: ModelSpec) -> None:
        """Raise before any indicators are made, if there would be too many."""
        widths = {}
        for code, factor in self.factor_cache.items():
            if factor.metadata.kind is Factor.Kind.CATEGORICAL:
                levels = len(_distinct(factor.values))
                check_levels(f"the term {code}", levels, self.nrows)
                widths[code] = levels - 1
        least = sum(math.prod(widths.get(f.expr, 1) for f in term.factors) for term in spec.formula)
        limits.PARAMETERS.check("the formula", least)
        limits.CELLS.check("the design matrix", least * self.nrows)

    def _encode_categorical(
        self, values: Any, metadata: Any, encoder_state: dict[str, Any], *args: Any, **kwargs: Any
    ) -> Any:
        _check_known(values, encoder_state.get("categories"))
        return super()._encode_categorical(values, metadata, encoder_state, *args, **kwargs)

    def _flatten_encoded_evaled_factor(self, name: str, values: Any) -> dict[str, Any]:
        if isinstance(values, dict) and isinstance(values, FactorValues) and not self.is_legacy:
            # formulaic drops the column of a level such as "__other__", if that is a str.
            columns = {UserString(k) if isinstance(k, str) else k: v for k, v in values.items()}
            values = FactorValues(columns, metadata=cast(Any, values).__formulaic_metadata__)
        return super()._flatten_encoded_evaled_factor(name, values)


def _as_offset(values: Any, rows: int) -> Any:
    array = np.asarray(values)
    if isinstance(values, FactorValues) or array.dtype.kind not in "biuf" or array.ndim > 1:
        raise ValueError("an offset must be one column of numbers")
    return np.broadcast_to(array.astype(float), rows)


def _exp10(x: Any) -> Any:
    return np.power(10.0, x)  # formulaic's is the tenth power of x


def _categorical(data: Any, *args: Any, levels: Any = None, **kwargs: Any) -> FactorValues:
    factor = C(data, *args, levels=levels, **kwargs)

    def encoder(values: Any, *, encoder_state: dict[str, Any], **options: Any) -> Any:
        _check_known(values, encoder_state.get("categories") if levels is None else levels)
        return factor.__formulaic_metadata__.encoder(values, encoder_state=encoder_state, **options)

    return FactorValues(factor, encoder=encoder)


def _check_known(values: Any, levels: Iterable[Any] | None) -> None:
    if levels is not None and (new := set(_distinct(values)).difference(levels)):
        raise NewCategoryError(
            f"the categories {brief(new)} are not among the levels {brief(list(levels))}"
        )


def _distinct(values: Any) -> list[Any]:
    return pd.Series(getattr(values, "__wrapped__", values)).unique().tolist()
