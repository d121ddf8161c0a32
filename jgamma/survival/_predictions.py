"""The predictions and scores that a survival fit and its posterior share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jgamma._data import Response, Table, read_grid, read_number, warn_of_data
from jgamma._formula_fit import DesignRows, Estimand, Predictions, RowGroup
from jgamma._numerics.arrays import Floats, check_choice
from jgamma._regression import Predictors
from jgamma.survival._concordance import concordance
from jgamma.survival._draws import coordinates_of
from jgamma.survival._families import BACKGROUND, CURE, LifeTable, Spline, read_background
from jgamma.survival._outcome import OutcomeNames

_CONTRASTS = ("survival", "rmst", "quantile", "hazard")
_FEW_DRAWS = 0.01  # a share that is too small to move an interval
# A discount times a horizon. No rate of interest comes near it, even over centuries.
_FADED = 20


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
        background: Any = None,
        draws: Any = None,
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
        background : DataFrame, Series or float, optional
            For a fit with `background`, whose predictions are otherwise of the excess alone. With
            this they are from all causes. It has the columns `time` and `hazard`, or is a Series of
            hazards by time. Each holds from its time until the next, and the last for ever.
        draws : DataFrame, optional
            Rows of parameters, from `Fit.draws` or a posterior's `draws`. The result then has a
            column with the prediction at each, in place of the estimate and its interval.
        """
        return self._prediction(
            "survival",
            read_grid("time", times),
            data,
            level,
            method,
            average,
            start,
            background=background,
            draws=draws,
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
        background: Any = None,
        draws: Any = None,
    ) -> pd.DataFrame:
        """The rate of events at each time, among those who last until then.

        It is the hazard of the curve that `survival` gives for the same arguments. So it is 0
        before the start, and with `average` it is not the average of the rows' hazards.
        """
        return self._prediction(
            "hazard",
            read_grid("time", times),
            data,
            level,
            method,
            average,
            start,
            background=background,
            draws=draws,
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
        background: Any = None,
        draws: Any = None,
    ) -> pd.DataFrame:
        """Minus the log of `survival`, for the same arguments."""
        grid = read_grid("time", times)
        return self._prediction(
            "cumulative_hazard",
            grid,
            data,
            level,
            method,
            average,
            start,
            background=background,
            draws=draws,
        )

    def rmst(
        self,
        times: Any,
        data: Any = None,
        level: float = 0.95,
        *,
        discount: float = 0,
        start: Any = 0,
        average: bool = False,
        method: str | None = None,
        background: Any = None,
        draws: Any = None,
    ) -> pd.DataFrame:
        """The restricted mean: the expected time without an event, up to each time.

        It is E[min(T, time) | T > start], which includes the time before the start. With a
        `discount`, the time at t counts ``exp(-discount t)``. For 3.5% a year that is 0.035 if the
        times are years, or ``log(1.035)`` if it compounds yearly. The other arguments are as in
        `survival`.
        """
        grid, options = read_grid("time", times), {"background": background, "draws": draws}
        return self._prediction(
            "rmst", grid, data, level, method, average, start, discount=discount, **options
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
        background: Any = None,
        draws: Any = None,
    ) -> pd.DataFrame:
        """The time by which the event has come with probability p; the median is at 0.5.

        It is where the curve that `survival` gives for the same arguments falls to 1 - p, and is
        infinite if that never does.
        """
        return self._prediction(
            "quantile",
            read_grid("p", p),
            data,
            level,
            method,
            average,
            start,
            background=background,
            draws=draws,
        )

    def mean(
        self,
        data: Any = None,
        level: float = 0.95,
        *,
        start: Any = 0,
        average: bool = False,
        method: str | None = None,
        background: Any = None,
        draws: Any = None,
    ) -> pd.DataFrame:
        """The expected time.

        It is infinite if some never have the event, or if the tail is too heavy, as a generalized
        gamma's is with ``sigma * q <= -1``. Its upper limit can be infinite even if it is not.
        It is E[T | T > start], so the remaining life is this less the start. It rests on the tail
        beyond the data, so `rmst` is usually the better summary. See `survival` for the arguments.
        """
        return self._prediction(
            "mean", 0.0, data, level, method, average, start, background=background, draws=draws
        )

    def cured(
        self,
        data: Any = None,
        level: float = 0.95,
        *,
        start: Any = 0,
        average: bool = False,
        method: str | None = None,
        draws: Any = None,
    ) -> pd.DataFrame:
        """The share that is cured, in a model with `cure`; with a start, among those left by then.

        See `survival` for the arguments.
        """
        if not self._fit._layout.has_cure:
            raise ValueError("this model has no cured share; fit one with cure='1'")
        return self._prediction("cured", 0.0, data, level, method, average, start, draws=draws)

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
        discount: float = 0,
        start: Any = 0,
        method: str | None = None,
        background: Any = None,
        draws: Any = None,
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
        level, discount, start, method, background, draws
            As in `survival` and `rmst`. The start is for both sides, and a name is looked up in each.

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
        if what != "rmst" and read_number("discount", discount):
            raise ValueError(f"only 'rmst' is discounted; leave out discount for {what!r}")
        options = {"background": background, "discount": discount, "draws": draws}
        return self._contrast(
            what,
            grid,
            (data, other),
            level,
            method,
            ratio=ratio,
            average=average,
            start=start,
            **options,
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

    def _estimand(
        self, what: str, sides: Sequence[RowGroup], at: Any, ratio: bool = False
    ) -> Estimand:
        estimand = super()._estimand(what, sides, at, ratio)
        return replace(
            estimand,
            is_slow=what == "rmst",
            has_pole=self._fit._layout.may_be_infinite(what),
            df_from=CURE if what == "cured" else None,
        )

    def _table(
        self,
        estimand: Estimand,
        index: pd.Index,
        level: float,
        method: str | None,
        background: Any = None,
        discount: float = 0,
        draws: Any = None,
    ) -> pd.DataFrame:
        life_table = None if background is None else LifeTable.read(background)
        is_relative = self._own_background(background) is not None
        if (discount := read_number("discount", discount)) < 0:
            raise ValueError(f"discount must be a rate from 0 up, but is {discount:g}")
        if discount * (horizon := np.max(estimand.at, initial=0)) > _FADED:
            warn_of_data(
                f"discount={discount:g} leaves nothing of the time long before {horizon:g}. It is "
                "a rate for one unit of the times: for 3.5% a year and days, give 0.035 / 365.25"
            )
        if life_table or discount:
            layout = replace(self._fit._layout, life_table=life_table, discount=discount)
            is_bounded = life_table is not None and life_table.hazards[-1] > 0
            estimand = replace(
                estimand, layout=layout, has_pole=estimand.has_pole and not is_bounded
            )
        theta, labels = (self._coordinates, None) if draws is None else coordinates_of(self, draws)
        if fault := self._negative_hazard([side.predictors for side in estimand.sides], theta):
            warn_of_data(fault)
        if labels is None:
            table = super()._table(estimand, index, level, method)
        elif method is not None:
            raise ValueError("predictions by draw have no intervals; leave out method")
        else:
            with np.errstate(all="ignore"):
                values = estimand.over_draws(theta, lambda x: np.moveaxis(x, -1, 0), len(labels))
            table = pd.DataFrame(values.reshape(len(labels), -1).T, index, labels)
        if is_relative and labels is None:
            table.columns.name = "excess alone" if life_table is None else "all causes"
        return table

    def _of_latency(self, ratios: pd.DataFrame) -> pd.DataFrame:
        """The ratios, with a heading if they are not of everyone's whole hazard."""
        layout = self._fit._layout
        notes = {"excess alone": layout.background is not None, "if not cured": layout.has_cure}
        return ratios.rename_axis(columns=", ".join(n for n in notes if notes[n]) or None)

    def _own_background(self, given: Any) -> Any:
        """The name of the fit's column of background hazards, which a `given` one requires."""
        if (name := self._fit._layout.background) is None and given is not None:
            raise ValueError(
                "this fit is of all causes already, so a background would count some twice; "
                "fit with background= first"
            )
        return name

    @np.errstate(all="ignore")
    def _negative_hazard(self, sides: Sequence[Predictors], theta: Floats) -> str | None:
        """What to say if a spline's hazard is negative for these rows, at enough of these thetas."""
        if not isinstance(spline := self._fit._layout.base, Spline):
            return None
        for slopes, times in (spline.least_slopes(side, theta) for side in sides):
            if (share := np.mean(slopes < 0)) > _FEW_DRAWS:
                where = f" in {share:.0%} of the draws" if len(slopes) > 1 else ""
                return (
                    f"The spline's hazard is negative near the time {times[np.nanargmin(slopes)]:.3g}"
                    f"{where}, so the survival rises there; hazard() gives 0. Use fewer knots."
                )
        return None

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
