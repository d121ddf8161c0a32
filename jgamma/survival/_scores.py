"""Judging a survival fit or its posterior on data."""

from typing import Any

import numpy as np

from jgamma._data import Response, Table
from jgamma._formula_fit import DesignRows
from jgamma.survival._concordance import concordance
from jgamma.survival._families import BACKGROUND, read_background
from jgamma.survival._outcome import OutcomeNames
from jgamma.survival._tables import SurvivalTables


class SurvivalScores(SurvivalTables):
    """The methods that read an outcome."""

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
        predictions count half. A posterior predicts from the mean of its coefficients. Where a
        median may be infinite, the survival at the median of the events' times stands for it.

        The arguments are as in `score`. By default the rows are the fitted ones.
        """
        rows, response = self._observed(data, OutcomeNames(time, event, upper, entry, weights))
        layout = self._fit._layout
        eta = (predictors := layout.predictors(rows)).eta(self._coordinates.mean(axis=1))
        # This orders them if rows differ only in mu, with nothing to compile.
        medians = eta["mu"] if layout.stretches_time else -eta["mu"]
        if any(np.ptp(eta[name]) > 1e-12 for name in predictors.parameters[1:]):
            with np.errstate(all="ignore"):
                if layout.may_be_infinite("quantile"):
                    times = response.upper[(response.upper < np.inf) & (response.weights > 0)]
                    medians = -layout.family.log_tails(np.median(times if len(times) else 1), eta)[
                        0
                    ]
                else:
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
        background: Any = None,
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
        background : str, optional
            For a fit with one, its column. By default it has the name given to `Model.fit`.
        """
        rows, response = self._observed(data, OutcomeNames(time, event, upper, entry, weights))
        if (own := self._own_background(background)) is not None and data is not None:
            name = own if background is None else background
            rows.offsets[BACKGROUND] = read_background(Table(data), name, response, to_fit=False)
        return self._score(rows, response)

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
