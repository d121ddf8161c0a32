"""The functions that a formula may call: formulaic's, with ours where those fall short."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.materializers import FactorValues
from formulaic.transforms import TRANSFORMS, C

from jgamma._design.natural_spline import ns
from jgamma._wording import brief


class NewCategoryError(ValueError):
    """A term has a value that is not among its levels."""


def check_known(values: Any, levels: Iterable[Any] | None) -> None:
    """Raise for a value that is not among the levels. formulaic would only warn of it."""
    if levels is not None and (new := set(distinct(values)).difference(levels)):
        raise NewCategoryError(
            f"the categories {brief(new)} are not among the levels {brief(list(levels))}"
        )


def distinct(values: Any) -> list[Any]:
    """The different values of a factor, with any categories that no row has."""
    series = pd.Series(getattr(values, "__wrapped__", values))
    return (series.cat.categories if series.dtype == "category" else series.unique()).tolist()


class CheckedEncoder(NamedTuple):
    """formulaic's encoder of ``C(...)``, after a check of the levels."""

    encode: Callable[..., Any]
    levels: Any
    contrasts: Any

    def __call__(self, values: Any, *, encoder_state: dict[str, Any], **options: Any) -> Any:
        """The factor's columns."""
        check_known(values, encoder_state.get("categories") if self.levels is None else self.levels)
        return self.encode(values, encoder_state=encoder_state, **options)

    @property
    def least_levels(self) -> int:
        """How many levels its options imply, which may be more than the rows have."""
        rows = self.contrasts if isinstance(self.contrasts, list | tuple) else []
        return max(
            [0 if self.levels is None else len(self.levels), *(np.size(r) + 1 for r in rows)]
        )


def _categorical(data: Any, contrasts: Any = None, *, levels: Any = None, **options: Any) -> Any:
    factor = C(data, contrasts, levels=levels, **options)
    encoder = CheckedEncoder(factor.__formulaic_metadata__.encoder, levels, contrasts)
    return FactorValues(factor, encoder=encoder)


def _exp10(x: Any) -> Any:
    return np.power(10.0, x)  # formulaic's is the tenth power of x


FUNCTIONS: dict[str, Any] = TRANSFORMS | {"C": _categorical, "exp10": _exp10, "ns": ns, "abs": abs}
