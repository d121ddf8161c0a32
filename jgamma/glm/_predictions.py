"""The predictions that a `glm` fit and its posterior share."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jgamma._data import Table, read_grid
from jgamma._formula_fit import (
    RegressionFit,
    check_options,
    contrast_index,
    mean_log_likelihood,
    prediction_index,
)
from jgamma._numerics.arrays import Floats, check_choice
from jgamma.glm._changes import unit_changes
from jgamma.glm._estimands import PREDICTIONS, Estimand
from jgamma.glm._layout import MeanLayout


class MeanPredictions:
    """The public methods of both `Fit` and `Posterior`, which each make intervals their own way."""

    def mean(self, data: Any = None, level: float = 0.95, *, average: bool = False) -> pd.DataFrame:
        """The expected outcome, zeros included: `estimate`, `lower` and `upper`.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            The rows to predict for. By default they are the fitted ones.
        level : float
            The level of the intervals.
        average : bool
            Whether to give one figure, for a row drawn at random. Fitted rows count by their
            frequency, and others once.
        """
        return self._prediction("mean", 0.0, data, level, average)

    def prob_zero(
        self, data: Any = None, level: float = 0.95, *, average: bool = False
    ) -> pd.DataFrame:
        """The probability of a zero. The arguments are as in `mean`."""
        return self._prediction("prob_zero", 0.0, data, level, average)

    def quantile(
        self, p: Any, data: Any = None, level: float = 0.95, *, average: bool = False
    ) -> pd.DataFrame:
        """The outcome's quantile, which is 0 if p <= `prob_zero`. Several p add an index level."""
        return self._prediction("quantile", read_grid("p", p), data, level, average)

    def contrast(
        self,
        what: str,
        at: Any = None,
        data: Any = None,
        other: Any = None,
        *,
        ratio: bool = False,
        average: bool = False,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """A prediction for `data` less that for `other`: `estimate`, `lower` and `upper`.

        The interval allows for the parameters that the two share.

        Parameters
        ----------
        what : {"mean", "prob_zero", "quantile"}
            The prediction.
        at : float or list of float, optional
            For a quantile only, its probabilities.
        data, other : DataFrame or dict of columns
            They are compared row by row, and a single row is compared with each of the others.
        ratio : bool
            Whether to divide instead. A fit's interval is then symmetric on the log scale.
        average : bool
            Whether to compare the averages, for which the rows may differ in number.
        level : float
            The level of the intervals.

        Examples
        --------
        >>> from jgamma import glm
        >>> data = {"spend": [0, 0, 0, 8, 0, 6, 0, 10], "mail": [0, 0, 0, 0, 1, 1, 1, 1]}
        >>> fit = glm.Model(mean="mail", zero="mail").fit(data, y="spend")
        >>> gain = fit.contrast("mean", data={"mail": [1]}, other={"mail": [0]})
        >>> print(gain["estimate"].round(3).tolist())
        [2.0]
        """
        check_choice("what", what, PREDICTIONS)
        check_options(level, ratio=ratio, average=average)
        if data is None or other is None or (at is None) == (what == "quantile"):
            point = "at=0.5, " if what == "quantile" else ""
            raise ValueError(
                f"a contrast of {what} is written contrast({what!r}, {point}data=..., other=...)"
            )
        grid = read_grid("p", at) if what == "quantile" else 0.0
        pair, labels = [self._estimand(what, grid, rows, average) for rows in (data, other)], None
        if not average:
            labels = contrast_index(*(each.rows.labels for each in pair))
            places = [np.broadcast_to(np.arange(len(e.rows.labels)), len(labels)) for e in pair]
            pair = [e._replace(rows=e.rows.take(i)) for e, i in zip(pair, places, strict=True)]
        with np.errstate(all="ignore"):
            return pd.DataFrame(self._intervals(pair, ratio, level), prediction_index(labels, grid))

    def score(self, data: Any, *, y: Hashable = None, frequency: Hashable = None) -> float:
        """The mean log-likelihood of the rows. Higher is better.

        For a posterior, each row's likelihood is first averaged over the draws.

        Parameters
        ----------
        data : DataFrame or dict of columns
            With the covariates, the outcome, and any other column that `Model.fit` was given.
        y, frequency : str, optional
            Those columns, where they are not the ones given to `Model.fit`, or the fit was saved
            by a release that did not keep their names. False says that there is no frequency.
        """
        layout, table = self._fit._layout, Table(data)
        given = {"y": y, "frequency": frequency}
        columns = layout.columns._replace(
            **{
                argument: None if n is False else n
                for argument, n in given.items()
                if n is not None
            }
        )
        if columns.y is None:
            raise ValueError("this fit was saved without the name of its outcome; give it as y=")
        if not len(table):
            raise ValueError("data has no rows, so there is nothing to judge the fit by")
        response = columns.outcome(table, layout.has_zeros)
        return mean_log_likelihood(layout, layout.read(table), response, self._coordinates)

    @property
    def _fit(self) -> RegressionFit[MeanLayout]:
        raise NotImplementedError

    @property
    def _coordinates(self) -> Floats:
        """The estimates as one column, or a column for each draw."""
        raise NotImplementedError

    def _predict_rows(
        self, what: str, grid: pd.Index | float, data: Any, level: float
    ) -> pd.DataFrame:
        raise NotImplementedError

    def _intervals(self, sides: Sequence[Estimand], ratio: bool, level: float) -> dict[str, Floats]:
        """The columns of the table for one prediction, or for the contrast of two."""
        raise NotImplementedError

    def _prediction(
        self, what: str, grid: pd.Index | float, data: Any, level: float, average: bool
    ) -> pd.DataFrame:
        check_options(level, average=average)
        if not average:
            return self._predict_rows(what, grid, data, level)
        with np.errstate(all="ignore"):
            columns = self._intervals([self._estimand(what, grid, data, True)], False, level)
        return pd.DataFrame(columns, prediction_index(None, grid))

    def _estimand(self, what: str, grid: pd.Index | float, data: Any, average: bool) -> Estimand:
        fit, weights = self._fit, None
        rows = fit._rows(data, or_fitted=average)
        if average:
            if not len(rows.labels):
                raise ValueError("data has no rows, so there is nothing to average")
            weights = fit._response.weights if data is None else np.ones(len(rows.labels))
            weights = weights / weights.sum()
        return Estimand(fit._layout, what, np.atleast_1d(np.asarray(grid)), rows, weights)

    def _unit_changes(self) -> Iterator[tuple[str, list[Estimand]]]:
        """The name of each ratio, and the average mean after and before its change."""
        whole = self._estimand("mean", 0.0, None, average=True)
        for name, *sides in unit_changes(whole.layout, whole.rows):
            yield name, [whole._replace(rows=rows) for rows in sides]
