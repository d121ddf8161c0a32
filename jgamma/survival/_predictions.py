"""The predictions that a survival fit and its posterior share."""

from typing import Any

import pandas as pd

from jgamma._data import read_grid, read_number
from jgamma._numerics.arrays import check_choice
from jgamma.survival._scores import SurvivalScores

_CONTRASTS = ("survival", "rmst", "quantile", "hazard")


class SurvivalPredictions(SurvivalScores):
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
            with few events. If a cured share may be 0, the default follows that share's profile.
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
            As in `survival` and `rmst`. The start is for both sides, and may name a column of each.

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
