"""The predictions and scores that a survival fit and its posterior share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jgamma._data import Response, Table, read_grid
from jgamma._formula_fit import DesignRows, Estimand, Predictions, RowGroup
from jgamma._numerics.arrays import check_choice
from jgamma.survival._concordance import concordance
from jgamma.survival._outcome import OutcomeNames

_CONTRASTS = ("survival", "rmst", "quantile", "hazard")


class SurvivalPredictions(Predictions):
    """The public methods of both `Fit` and `Posterior`, which each make intervals their own way."""

    def survival(
        self,
        times: Any,
        data: Any = None,
        level: float = 0.95,
        *,
        start: Any = 0,
        average: bool = False,
        method: str | None = None,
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
        method : {"wald", "profile"}, optional
            For a fit, whose default is the delta method. Profiles are slower, and cover better
            with few events.
        """
        return self._prediction(
            "survival", read_grid("time", times), data, level, method, average, start
        )

    def hazard(
        self,
        times: Any,
        data: Any = None,
        level: float = 0.95,
        *,
        start: Any = 0,
        average: bool = False,
        method: str | None = None,
    ) -> pd.DataFrame:
        """The rate of events at each time, among those who last until then.

        It is the hazard of the curve that `survival` gives for the same arguments. So it is 0
        before the start, and with `average` it is not the average of the rows' hazards.
        """
        return self._prediction(
            "hazard", read_grid("time", times), data, level, method, average, start
        )

    def cumulative_hazard(
        self,
        times: Any,
        data: Any = None,
        level: float = 0.95,
        *,
        start: Any = 0,
        average: bool = False,
        method: str | None = None,
    ) -> pd.DataFrame:
        """Minus the log of `survival`, for the same arguments."""
        grid = read_grid("time", times)
        return self._prediction("cumulative_hazard", grid, data, level, method, average, start)

    def rmst(
        self,
        times: Any,
        data: Any = None,
        level: float = 0.95,
        *,
        start: Any = 0,
        average: bool = False,
        method: str | None = None,
    ) -> pd.DataFrame:
        """The restricted mean: the expected time without an event, up to each time.

        It is E[min(T, time) | T > start], which includes the time before the start. The arguments
        are as in `survival`.
        """
        return self._prediction(
            "rmst", read_grid("time", times), data, level, method, average, start
        )

    def quantile(
        self,
        p: Any,
        data: Any = None,
        level: float = 0.95,
        *,
        start: Any = 0,
        average: bool = False,
        method: str | None = None,
    ) -> pd.DataFrame:
        """The time by which the event has come with probability p; the median is at 0.5.

        It is where the curve that `survival` gives for the same arguments falls to 1 - p.
        """
        return self._prediction("quantile", read_grid("p", p), data, level, method, average, start)

    def mean(
        self,
        data: Any = None,
        level: float = 0.95,
        *,
        start: Any = 0,
        average: bool = False,
        method: str | None = None,
    ) -> pd.DataFrame:
        """The expected time.

        It is infinite if the parameters have ``sigma * q <= -1``. Its upper limit can be infinite
        even if they do not.
        It is E[T | T > start], so the remaining life is this less the start. It rests on the tail
        beyond the data, so `rmst` is usually the better summary. See `survival` for the arguments.
        """
        return self._prediction("mean", 0.0, data, level, method, average, start)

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
        method: str | None = None,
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
        level, start, method
            As in `survival`. The start is for both sides, and a name is looked up in each.

        Examples
        --------
        >>> from jgamma import datasets, survival
        >>> fit = survival.Model("weibull", "horTh").fit(datasets.gbsg2(), "time", "cens")
        >>> print(fit.contrast("rmst", 1825, {"horTh": ["yes"]}, {"horTh": ["no"]}).round())
           estimate  lower  upper
        0     145.0   58.0  232.0
        """
        check_choice("what", what, _CONTRASTS)
        grid = read_grid("p" if what == "quantile" else "time", at)
        return self._contrast(
            what, grid, (data, other), level, method, ratio=ratio, average=average, start=start
        )

    def concordance(
        self,
        data: Any = None,
        *,
        time: Any = None,
        event: Any = None,
        upper: Any = None,
        entry: Any = None,
        weights: Any = None,
    ) -> float:
        """Harrell's C: the fraction of pairs whose predicted medians are in their events' order.

        A pair counts, by the product of its weights, if one event is known to come first, and the
        other row had entered before the latest time at which that event can have come. Equal
        predictions count half. A posterior predicts from the mean of its coefficients.

        The arguments are as in `score`. By default the rows are the fitted ones.
        """
        rows, response = self._observed(data, OutcomeNames(time, event, upper, entry, weights))
        layout = self._fit._layout
        eta = (predictors := layout.predictors(rows)).eta(self._coordinates.mean(axis=1))
        medians = eta["mu"]  # which orders them if rows differ only in mu, with nothing to compile
        if any(np.ptp(eta[name]) > 1e-12 for name in predictors.parameters[1:]):
            with np.errstate(all="ignore"):
                medians = np.log(layout.family.quantile(np.log(0.5), eta))
        return concordance(response, medians + np.zeros(len(rows.labels)))

    def score(
        self,
        data: Any,
        *,
        time: Any = None,
        event: Any = None,
        upper: Any = None,
        entry: Any = None,
        weights: Any = None,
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
        return self._score(*self._observed(data, OutcomeNames(time, event, upper, entry, weights)))

    def _estimand(
        self, what: str, sides: Sequence[RowGroup], at: Any, ratio: bool = False
    ) -> Estimand:
        has_pole = what == "mean" and self._fit.family == "gengamma"
        return replace(
            super()._estimand(what, sides, at, ratio), is_slow=what == "rmst", has_pole=has_pole
        )

    def _observed(self, data: Any, given: OutcomeNames) -> tuple[DesignRows, Response]:
        """The rows and the outcome of the data, or else the fitted ones."""
        fit: Any = self._fit
        if data is None:
            if any(name is not None for name in given):
                raise ValueError("columns were named, so give the data that has them")
            return fit._require_data()
        response = fit._outcome.read(
            table := Table(data), given, fit._response if fit._data else None
        )
        return fit._layout.read(table), response
