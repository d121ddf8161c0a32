"""A GARMA's baseline from a formula over its covariates and time."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from jgamma._data import (
    Column,
    Regressors,
    Table,
    aligned_table,
    one_thread_at_a_time,
    warn_if_far_outside,
)
from jgamma._io import Document, require
from jgamma._numerics.arrays import Floats
from jgamma._wording import brief

if TYPE_CHECKING:  # formulaic takes a while to import, and so only a formula does
    from jgamma._design import Design

_PARAMETER = "baseline"


@dataclass(frozen=True, eq=False)
class BaselineFormula:
    """A formula with what it learnt from the data. Time counts steps from the first fitted row."""

    design: "Design"

    @staticmethod
    def check(text: Any) -> None:
        """Raise unless `text` is a formula with an intercept."""
        from jgamma._design import expand_time_terms, parse, respell

        translated = expand_time_terms(text)[0] if isinstance(text, str) else text
        if str(parse(_PARAMETER, respell(_PARAMETER, translated))[0]) != "1":
            raise ValueError(f"baseline={text!r} drops the intercept, which a GARMA needs; keep it")

    @classmethod
    @one_thread_at_a_time
    def learn(cls, text: str, covariates: Any, y: Column) -> tuple[Self, pd.Index, Column]:
        """Learn the formula from the data; also return the time index, and y aligned with it."""
        from jgamma._design import Design, expand_time_terms, read_formulas, time_columns

        text, names = expand_time_terms(text)
        frame, (y,) = aligned_table(covariates, y)
        table = Table(frame.assign(**time_columns(names, np.arange(len(frame)))), "covariates")
        translated, columns = read_formulas({_PARAMETER: text}, table)
        # If y is missing throughout, use every row, and leave that error to the caller.
        weights = (~np.isnan(y.values) | np.isnan(y.values).all()).astype(float)
        return (
            cls(Design.learn(_PARAMETER, translated[_PARAMETER], columns, weights)[0]),
            frame.index,
            y,
        )

    @property
    def uses_time(self) -> bool:
        """Whether it has a trend or harmonics."""
        return bool(self._time_columns(np.zeros(0)))

    @property
    def needed(self) -> list[str]:
        """The columns that it reads from the covariates."""
        return [
            str(name) for name in self.design.source if name not in self._time_columns(np.zeros(0))
        ]

    def fitted(self) -> Regressors:
        """The columns of the fitted rows."""
        return self._regressors(None)

    def rows(self, frame: pd.DataFrame, start: int) -> Regressors:
        """The columns of new rows, which begin `start` steps after the first fitted row."""
        if missing := [name for name in self.needed if name not in Table(frame).names]:
            raise ValueError(
                f"covariates lacks the columns {brief(missing)}, which the baseline uses"
            )
        table = Table(
            frame.assign(**self._time_columns(start + np.arange(len(frame)))), "covariates"
        )
        regressors = self._regressors(table)
        for name in self.needed:
            if (fitted := self.design.source[name]).dtype == float:
                warn_if_far_outside(table.numbers("covariates", name), fitted.to_numpy())
        return regressors

    def offset(self, table: Table | None = None) -> Floats | float:
        """The sum of its `offset` terms, in new rows or else in the fitted ones."""
        offset = self.design.offset(table)
        return 0.0 if offset is None else offset

    def encode(self) -> Document:
        """The JSON for a saved fit."""
        return self.design.encode()

    @classmethod
    def decode(cls, item: Document, y: Floats, labels: tuple[str, ...]) -> Self:
        """The formula of a saved fit, which has to give the columns with these labels."""
        from jgamma._design import Design

        design = Design.decode(_PARAMETER, item, 1.0 * ~np.isnan(y))[0]
        require(design.names == ("Intercept", *labels), "its baseline does not give its columns")
        return cls(design)

    def _time_columns(self, steps: Any) -> dict[str, Floats]:
        from jgamma._design import time_columns

        return time_columns(self.design.source, steps)

    def _regressors(self, table: Table | None) -> Regressors:
        names, matrix = self.design.names[1:], self.design.columns(table)
        pairs = zip(names, matrix.T[1:], strict=True)
        columns = tuple(Column(f"baseline term {name!r}", values, None) for name, values in pairs)
        return Regressors("covariates", columns, dict.fromkeys(names), True, self.offset(table))
