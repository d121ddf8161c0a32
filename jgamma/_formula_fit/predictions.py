"""What the predictions of all regressions share, from a fit and from a posterior alike."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy

from jgamma._data import Response, Table, read_flag, read_number
from jgamma._formula_fit.cohort import Prediction, contrast
from jgamma._formula_fit.estimand import Estimand, RowGroup, contrast_index, prediction_index
from jgamma._formula_fit.layout import DesignRows
from jgamma._numerics.arrays import Floats
from jgamma._regression import RegressionLikelihood

if TYPE_CHECKING:
    from jgamma._formula_fit.fit import RegressionFit

# About this many pairs of a draw and a row are scored at once, to bound the memory.
_CHUNK = 2**16


class Predictions:
    """Turns the arguments of a prediction into an `Estimand`, and its intervals into a table."""

    @property
    def _fit(self) -> "RegressionFit[Any]":
        raise NotImplementedError

    @property
    def _coordinates(self) -> Floats:
        """Theta: one column for a fit, or one for each draw."""
        raise NotImplementedError

    def _intervals(self, estimand: Estimand, level: float, method: str | None) -> Floats:
        """The estimates, the lower limits and the upper, each on the axes (row, point)."""
        raise NotImplementedError

    def _estimand(
        self, what: str, sides: Sequence[RowGroup], at: Any, ratio: bool = False
    ) -> Estimand:
        """The method `what` of one cohort, or the contrast of two."""

        def curve(*args: Any) -> Prediction:
            first, *second = (getattr(cohort, what)(args[-1]) for cohort in args[:-1])
            return contrast(first, second[0], ratio) if second else first

        points = np.atleast_2d(np.asarray(at, float))
        return Estimand(self._fit._layout, curve, sides, points, what if len(sides) == 1 else None)

    def _prediction(
        self,
        what: str,
        grid: Any,
        data: Any,
        level: float,
        method: str | None,
        average: bool,
        start: Any = 0,
        **options: Any,
    ) -> pd.DataFrame:
        group, labels = self._group(data, read_flag("average", average), start)
        estimand = self._estimand(what, [group], grid)
        return self._table(estimand, prediction_index(labels, grid), level, method, **options)

    def _contrast(
        self,
        what: str,
        grid: Any,
        tables: tuple[Any, Any],
        level: float,
        method: str | None,
        *,
        ratio: bool,
        average: bool,
        start: Any = 0,
        **options: Any,
    ) -> pd.DataFrame:
        ratio, labels = read_flag("ratio", ratio), None
        is_shared = not (read_flag("average", average) or isinstance(start, str))
        sides, indexes = zip(
            *(self._group(t, average, 0 if is_shared else start) for t in tables), strict=True
        )
        if not average:
            labels = contrast_index(*indexes)
        if is_shared:
            starts = _read_start(start, pd.DataFrame(index=labels))
            sides = tuple(side._replace(start=starts) for side in sides)
        estimand = self._estimand(what, sides, grid, ratio)
        return self._table(estimand, prediction_index(labels, grid), level, method, **options)

    def _table(
        self, estimand: Estimand, index: pd.Index, level: float, method: str | None
    ) -> pd.DataFrame:
        read_number("level", level, above=0, below=1)
        with np.errstate(all="ignore"):
            columns = self._intervals(estimand, level, method).reshape(3, -1)
        return pd.DataFrame(columns.T, index, ["estimate", "lower", "upper"])

    def _group(
        self, data: Any, average: bool, start: Any = 0, name: str = "start"
    ) -> tuple[RowGroup, pd.Index | None]:
        """The rows of the data, and their labels unless they are averaged.

        Without data, an average is over the fitted rows. `name` is the user's for `start`.
        """
        fit = self._fit
        if data is None and isinstance(start, str):
            raise ValueError(f"{name}={start!r} names a column, so give the data that has it")
        if (
            data is None
            and not (average or fit._layout.needed)
            and pd.api.types.is_list_like(start)
        ):
            data = pd.DataFrame(index=pd.Series(start).index)
        rows = fit._rows(data, or_fitted=average)
        starts = _read_start(
            start, data if isinstance(start, str) else pd.DataFrame(index=rows.labels), name
        )
        group = RowGroup(fit._layout.predictors(rows), starts)
        if not average:
            return group, rows.labels
        if not len(starts):
            raise ValueError("data has no rows, so there is nothing to average")
        return group.merged(fit._response.weights if data is None else np.ones(len(starts))), None

    @np.errstate(all="ignore")
    def _score(self, rows: DesignRows, response: Response) -> float:
        """The rows' weighted mean log-likelihood. Each likelihood is averaged over the draws."""
        layout, theta = self._fit._layout, self._coordinates
        kept, draws, total = np.flatnonzero(response.weights > 0), theta.shape[1], 0.0
        for chunk in np.array_split(kept, min(1 + len(kept) * draws // _CHUNK, len(kept))):
            once = response.take(chunk)._replace(weights=np.ones(len(chunk)))
            likelihood = RegressionLikelihood.of(
                None, layout.family, layout.predictors(rows).take(chunk), once
            )
            terms = scipy.special.logsumexp(likelihood.pointwise(theta), axis=1, b=1 / draws)
            total += response.weights[chunk] @ terms
        return float(total / response.weights.sum())

    @np.errstate(all="ignore")
    def _simulate(
        self, data: Any, theta: Floats, draws: int, rng: np.random.Generator
    ) -> pd.DataFrame:
        layout, rows = self._fit._layout, self._fit._rows(data, or_fitted=True)
        values = layout.family.draws(
            layout.predictors(rows).eta(theta), (len(rows.labels), draws), rng
        )
        return pd.DataFrame(values, rows.labels)


def _read_start(start: Any, data: Any, name: str = "start") -> Floats:
    """A start for each row, from one number, a column, or the name of one."""
    column = Table(data).numbers(name, start, or_number=True)
    what = "the time already lasted" if name == "start" else f"the {name}"
    column.reject(column.finite() < 0, "negative", f"give {what}, from 0 up")
    return column.values
