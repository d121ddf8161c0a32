"""formulaic's materializer, made to refuse a category that it does not know.

It would only warn, and to catch a warning means to change the filters of every thread.
"""

from collections.abc import Iterable
from typing import Any

import pandas as pd
from formulaic.materializers import FactorValues, PandasMaterializer
from formulaic.transforms import C


class NewCategoryError(ValueError):
    """A term has a value that is not among its levels."""


class StrictMaterializer(PandasMaterializer):
    """It checks the levels of ``C(...)``, and of terms that are categorical without it."""

    INTERFACE_SKIPPED_NAMES = {"_encode_categorical"}  # or formulaic asks for its own decorator

    def __init__(self, frame: pd.DataFrame) -> None:
        # formulaic's own Q fails inside scale(...) and the like, and if a term has it twice.
        super().__init__(frame, context={"C": _categorical, "Q": lambda variable: frame[variable]})

    def _encode_categorical(
        self, values: Any, metadata: Any, encoder_state: dict[str, Any], *args: Any, **kwargs: Any
    ) -> Any:
        _check_levels(values, encoder_state.get("categories"))
        return super()._encode_categorical(values, metadata, encoder_state, *args, **kwargs)


def _categorical(data: Any, *args: Any, levels: Any = None, **kwargs: Any) -> FactorValues:
    factor = C(data, *args, levels=levels, **kwargs)

    def encoder(values: Any, *, encoder_state: dict[str, Any], **options: Any) -> Any:
        _check_levels(values, encoder_state.get("categories") if levels is None else levels)
        return factor.__formulaic_metadata__.encoder(values, encoder_state=encoder_state, **options)

    return FactorValues(factor, encoder=encoder)


def _check_levels(values: Any, levels: Iterable[Any] | None) -> None:
    if levels is not None:
        found = pd.Series(getattr(values, "__wrapped__", values)).unique().tolist()
        if new := set(found).difference(levels):
            raise NewCategoryError(f"the categories {new} are not among the levels {list(levels)}")
