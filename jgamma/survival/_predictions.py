"""The predictions and scores that a survival fit and its posterior share."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jgamma._data import Response, Table, read_grid
from jgamma._formula_fit import (
    Curve,
    DesignRows,
    LinkedValue,
    RegressionFit,
    RegressionLayout,
    check_options,
    contrast,
    mean_log_likelihood,
    prediction_index,
    quantile,
)
from jgamma._numerics.arrays import Floats, check_choice
from jgamma.survival import _curves
from jgamma.survival._cohort import Cohort
from jgamma.survival._concordance import concordance
from jgamma.survival._groups import CohortCurve, RowGroup
from jgamma.survival._outcome import OutcomeNames

# The predictions for single rows from time 0. Those with a later start, averages, and all
# restricted means are computed by the methods of `Cohort`, which have the same names.
_CURVES: dict[str, Curve] = {
    "survival": _curves.survival,
    "hazard": _curves.hazard,
    "cumulative_hazard": _curves.cumulative_hazard,
    "quantile": quantile,
    "mean": _curves.mean,
}
_CONTRASTS = ("survival", "rmst", "quantile", "hazard")


class SurvivalPredictions:
    """The public methods of both `Fit` and `Posterior`, which each make intervals their own way."""

    def survival(
        self,
        times: Any,
        data: Any = None,
        level: float = 0.95,
        *,
        start: Any = 0,
        average: bool = False,
    ) -> pd.DataFrame:
        """The probability of surviving beyond each time.

        Parameters
        ----------
        times : float or list of float
            Measured from the same origin as the fitted times, whatever the start.
        data : DataFrame or dict of columns, optional
            The rows to predict for. Leave it out if there are no covariates, or with `average` for
            the fitted rows.
        level : float
            The level of the intervals.
        start : float, column or str
            The time that each row is known to have lasted: one for all, one for each, or the name
            of a column of `data`. The result is S(time)/S(start), or 1 up to the start.
        average : bool
            Whether to give the average of the rows' curves. Each row of `data` counts once, and
            the fitted rows count by their weights.
        """
        return self._prediction("survival", read_grid("time", times), data, level, start, average)

    def hazard(
        self,
        times: Any,
        data: Any = None,
        level: float = 0.95,
        *,
        start: Any = 0,
        average: bool = False,
    ) -> pd.DataFrame:
        """The rate of events at each time, among those who last until then.

        It is the hazard of the curve that `survival` gives for the same arguments. So it is 0
        before the start, and with `average` it is not the average of the rows' hazards.
        """
        return self._prediction("hazard", read_grid("time", times), data, level, start, average)

    def cumulative_hazard(
        self,
        times: Any,
        data: Any = None,
        level: float = 0.95,
        *,
        start: Any = 0,
        average: bool = False,
    ) -> pd.DataFrame:
        """Minus the log of `survival`, for the same arguments."""
        grid = read_grid("time", times)
        return self._prediction("cumulative_hazard", grid, data, level, start, average)

    def rmst(
        self,
        times: Any,
        data: Any = None,
        level: float = 0.95,
        *,
        start: Any = 0,
        average: bool = False,
    ) -> pd.DataFrame:
        """The restricted mean: the expected time without an event, up to each time.

        It is E[min(T, time) | T > start], which includes the time before the start. The arguments
        are as in `survival`.
        """
        return self._prediction("rmst", read_grid("time", times), data, level, start, average)

    def quantile(
        self,
        p: Any,
        data: Any = None,
        level: float = 0.95,
        *,
        start: Any = 0,
        average: bool = False,
    ) -> pd.DataFrame:
        """The time by which the event has come with probability p; the median is at 0.5.

        It is where the curve that `survival` gives for the same arguments falls to 1 - p.
        """
        return self._prediction("quantile", read_grid("p", p), data, level, start, average)

    def mean(
        self, data: Any = None, level: float = 0.95, *, start: Any = 0, average: bool = False
    ) -> pd.DataFrame:
        """The expected time.

        It is infinite if the parameters have ``sigma * q <= -1``. Its upper limit can be infinite
        even if they do not.
        It is E[T | T > start], so the remaining life is this less the start. It rests on the tail
        beyond the data, so `rmst` is usually the better summary. See `survival` for the arguments.
        """
        return self._prediction("mean", 0.0, data, level, start, average)  # the grid is unused

    def contrast(
        self,
        what: str,
        at: Any,
        data: Any,
        other: Any,
        *,
        ratio: bool = False,
        average: bool = False,
        level: float = 0.95,
        start: Any = 0,
    ) -> pd.DataFrame:
        """A prediction for `data` less that for `other`: `estimate`, `lower` and `upper`.

        The interval allows for the parameters that the two share.

        Parameters
        ----------
        what : {"survival", "rmst", "quantile", "hazard"}
            The prediction.
        at : float or list of float
            Its times, or for a quantile its probabilities.
        data, other : DataFrame or dict of columns
            They are compared row by row, and a single row is compared with each of the others.
        ratio : bool
            Whether to divide instead. A fit's interval is then symmetric on the log scale.
        average : bool
            Whether to compare the averaged curves, for which the rows may differ in number.
        level : float
            The level of the intervals.
        start : float, column or str
            As in `survival`, for both sides. A name is looked up in each.

        Examples
        --------
        >>> from jgamma import datasets, survival
        >>> fit = survival.Model("weibull", "horTh").fit(datasets.gbsg2(), "time", "cens")
        >>> print(fit.contrast("rmst", 1825, {"horTh": ["yes"]}, {"horTh": ["no"]}).round())
           estimate  lower  upper
        0     145.0   58.0  232.0
        """
        check_choice("what", what, _CONTRASTS)
        check_options(level, ratio=ratio, average=average)
        grid = read_grid("p" if what == "quantile" else "time", at)
        groups = RowGroup.read_pair(self._fit, data, other, start, average)

        def curve(cohorts: Sequence[Cohort], points: Floats) -> LinkedValue:
            a, b = (getattr(cohort, what)(points) for cohort in cohorts)
            return contrast((a.log, a.log_gradient), (b.log, b.log_gradient), ratio)

        return self._table(what, curve, groups, grid, level)

    def concordance(
        self,
        data: Any = None,
        *,
        time: Hashable = None,
        event: Hashable = None,
        upper: Hashable = None,
        entry: Hashable = None,
        weights: Hashable = None,
    ) -> float:
        """Harrell's C: the fraction of pairs whose predicted medians are in their events' order.

        A pair counts, by the product of its weights, if one event is known to come first, and the
        other row had entered before the latest time at which that event can have come. Equal
        predictions count half. A posterior predicts from the mean of its coefficients.

        The arguments are as in `score`. By default the rows are the fitted ones.
        """
        given, fit = OutcomeNames(time, event, upper, entry, weights), self._fit
        if data is None and any(name is not None for name in given):
            raise ValueError("columns were named, so give the data that has them")
        rows, response = (
            (fit._fitted_rows, fit._response) if data is None else self._observed(data, given)
        )
        with np.errstate(all="ignore"):
            params = fit._layout.row_params(rows, self._coordinates.mean(axis=1))
            # If rows differ only in mu, it orders their medians, and no quantile need be compiled.
            only_mu_varies = np.ptp(params[1:], axis=1).max() < 1e-12
            medians = (
                params[0] if only_mu_varies else quantile(params, np.full(len(rows.labels), 0.5))[0]
            )
            return concordance(response, medians)

    def score(
        self,
        data: Any,
        *,
        time: Hashable = None,
        event: Hashable = None,
        upper: Hashable = None,
        entry: Hashable = None,
        weights: Hashable = None,
    ) -> float:
        """The mean log-likelihood of the rows, by their weights. Higher is better.

        For a posterior, each row's likelihood is first averaged over the draws.

        Parameters
        ----------
        data : DataFrame or dict of columns
            With the covariates and the outcome.
        time, event, upper, entry, weights : str or False, optional
            The outcome's columns. By default they are those given to `Model.fit`. False says that
            `data` has no such column.
        """
        rows, response = self._observed(data, OutcomeNames(time, event, upper, entry, weights))
        return mean_log_likelihood(self._fit._layout, rows, response, self._coordinates)

    @property
    def _fit(self) -> RegressionFit[RegressionLayout]:
        raise NotImplementedError

    @property
    def _coordinates(self) -> Floats:
        """The unconstrained coefficients: one column for a fit, or one for each draw."""
        raise NotImplementedError

    def _read_outcome(self, table: Table, given: OutcomeNames) -> Response:
        raise NotImplementedError

    def _predict_rows(
        self, curve: Curve, grid: pd.Index | float, data: Any, level: float
    ) -> pd.DataFrame:
        """The table for rows that are predicted one by one from time 0."""
        raise NotImplementedError

    def _intervals(
        self, what: str, curve: CohortCurve, groups: Sequence[RowGroup], at: Floats, level: float
    ) -> list[dict[str, Floats]]:
        """The estimates and limits of each cohort at each point, in chunks of cohorts."""
        raise NotImplementedError

    def _prediction(
        self, what: str, grid: pd.Index | float, data: Any, level: float, start: Any, average: bool
    ) -> pd.DataFrame:
        check_options(level, average=average)
        from_zero = isinstance(start, int | float | np.number) and start == 0
        if from_zero and not average and what in _CURVES:
            return self._predict_rows(_CURVES[what], grid, data, level)

        def curve(cohorts: Sequence[Cohort], points: Floats) -> LinkedValue:
            return getattr(cohorts[0], what)(points).linked

        group = RowGroup.read(self._fit, data, start, average)
        return self._table(what, curve, [group], grid, level)

    def _table(
        self,
        what: str,
        curve: CohortCurve,
        groups: Sequence[RowGroup],
        grid: pd.Index | float,
        level: float,
    ) -> pd.DataFrame:
        is_average = groups[0].weights is not None
        index = prediction_index(None if is_average else groups[0].rows.labels, grid)
        with np.errstate(all="ignore"):
            at = np.atleast_1d(np.asarray(grid))
            pieces = self._intervals(what, curve, groups, at, level) if len(index) else []
        columns = {
            name: np.concatenate([[], *(piece[name].ravel() for piece in pieces)])
            for name in ("estimate", "lower", "upper")
        }
        return pd.DataFrame(columns, index)

    def _observed(self, data: Any, given: OutcomeNames) -> tuple[DesignRows, Response]:
        table = Table(data)
        response = self._read_outcome(table, given)
        return self._fit._layout.read(table), response
