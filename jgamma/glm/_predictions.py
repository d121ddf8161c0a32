"""The predictions that a `glm` fit and its posterior share."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from jgamma._data import (
    Column,
    Response,
    Table,
    check_limits,
    floor_of,
    read_flag,
    read_grid,
    read_number,
    read_points,
)
from jgamma._formula_fit import (
    Cohort,
    DesignRows,
    Estimand,
    Prediction,
    Predictions,
    RowGroup,
    prediction_index,
)
from jgamma._inference import BY_EXCESSES, ReturnPeriods, quantile_names, warn_if_contradicted
from jgamma._numerics.arrays import Floats, check_choice
from jgamma._wording import brief
from jgamma.glm._changes import unit_changes

_CONTRASTS = ("mean", "prob_zero", "quantile", "cdf", "limited_mean")


class GlmPredictions(Predictions):
    """The public methods of both `Fit` and `Posterior`, which each make intervals their own way."""

    def mean(
        self,
        data: Any = None,
        level: float = 0.95,
        *,
        average: bool = False,
        method: str | None = None,
    ) -> pd.DataFrame:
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
        method : {"wald", "profile"}, optional
            For a fit, whose default is the delta method. Profiles are slower, and cover better
            with few rows.
        """
        return self._prediction("mean", 0.0, data, level, method, average)

    def prob_zero(
        self,
        data: Any = None,
        level: float = 0.95,
        *,
        average: bool = False,
        method: str | None = None,
    ) -> pd.DataFrame:
        """The probability of a zero. The arguments are as in `mean`."""
        return self._prediction("prob_zero", 0.0, data, level, method, average)

    def quantile(
        self,
        p: Any,
        data: Any = None,
        level: float = 0.95,
        *,
        average: bool = False,
        method: str | None = None,
    ) -> pd.DataFrame:
        """The outcome's quantile, which is 0 if p <= `prob_zero`. Several p add an index level.

        It gives a `DataWarning` if the count of fitted rows beyond their own contradicts it.
        """
        table = self._prediction(
            "quantile", grid := read_grid("p", p), data, level, method, average
        )
        self._warn_if_contradicted(np.ravel(grid), quantile_names(grid))
        return table

    @np.errstate(all="ignore")
    def return_level(
        self,
        years: Any,
        data: Any = None,
        per_year: float | None = None,
        level: float = 0.95,
        *,
        threshold: float | None = None,
        method: str | None = None,
    ) -> pd.DataFrame:
        """The level that would be exceeded once in so many years, if every year were like a row.

        With a trend it is that of the year in `data`. A fit's interval is a profile by default,
        unless it has robust errors, random effects or smooths, or was saved without its data.
        The other arguments are as in `mle.ColumnFit.return_level`.

        Examples
        --------
        >>> from jgamma import datasets, glm
        >>> fit = glm.Model("gev", loc="year").fit(datasets.potomac(), "peak_cfs")
        >>> print(fit.return_level(100, {"year": [2000]}).round(-3))
           estimate     lower     upper
        0  399000.0  306000.0  611000.0
        """
        fit = self._fit
        are_peaks = fit.family == "gpd" or threshold is not None
        periods = ReturnPeriods.read(years, per_year, fit.nobs if are_peaks else None)
        shift = 0 if threshold is None else read_number("threshold", threshold)
        if fit._data and (fit._response.entry > floor_of(fit._layout.base.support)).any():
            raise ValueError(f"a regression with entry has no return level; {BY_EXCESSES}")
        if are_peaks and fit._layout.base.support != "positive":
            raise ValueError("this is not a fit of positive excesses; leave out threshold")
        if data is None and (needed := fit._layout.needed):
            raise ValueError(f"the level depends on {brief(sorted(needed))}; give those as data")
        group, labels = self._group(data, False)
        index = prediction_index(labels, periods.years if np.ndim(years) else periods.years[0])
        is_plain = fit.converged and fit.cov_type == "model" and not fit._layout.blocks

        def quantile(p: Floats, method: str | None = None) -> Floats:
            estimand = self._estimand("quantile", [group], p)
            return self._table(estimand, index, level, method).to_numpy().T

        can_profile = self is fit and fit._data and is_plain
        rows = quantile(periods.p, method or ("profile" if can_profile else None))
        self._warn_if_contradicted(periods.p, periods.names)
        if are_peaks:
            count = fit.nobs / fit._calibration.weight_unit
            rows = periods.with_uncertain_rate(rows, lambda p: quantile(p)[0], count, level).clip(0)
        return pd.DataFrame(rows.T + shift, index, ["estimate", "lower", "upper"])

    def cdf(
        self,
        y: Any,
        data: Any = None,
        level: float = 0.95,
        *,
        average: bool = False,
        method: str | None = None,
    ) -> pd.DataFrame:
        """The probability of an outcome of at most y. The other arguments are as in `mean`.

        Parameters
        ----------
        y : float, column or str
            One value for all the rows, one for each, or the name of a column of `data`. For a
            single row or an average, several values add an index level.
        """
        estimand, index = self._at_values("cdf", "y", y, data, average)
        return self._table(estimand, index, level, method)

    def limited_mean(
        self,
        limit: Any,
        data: Any = None,
        level: float = 0.95,
        *,
        deductible: Any = None,
        average: bool = False,
        method: str | None = None,
    ) -> pd.DataFrame:
        """The expected loss under a cap, ``E[min(Y, limit)]``. Other arguments are as in `mean`.

        Parameters
        ----------
        limit : float, column or str
            The cap, given as the y of `cdf` is. Infinity is no cap.
        deductible : float, column or str, optional
            Gives instead the expected part of the outcome between the deductible and the limit. An
            outcome below the deductible counts as 0. It is one number, or one for each row.
        """
        start = 0 if deductible is None else deductible
        what = "limited_mean" if deductible is None else "layer"
        estimand, index = self._at_values(what, "limit", limit, data, average, start)
        lowest = None if deductible is None else estimand.sides[0].start[:, None]
        check_limits(estimand.at, lowest, self._fit._layout.base.support)
        return self._table(estimand, index, level, method)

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
        method: str | None = None,
    ) -> pd.DataFrame:
        """A prediction for `data` less that for `other`: `estimate`, `lower` and `upper`.

        The interval allows for the parameters that the two share.

        Parameters
        ----------
        what : {"mean", "prob_zero", "quantile", "cdf", "limited_mean"}
            The prediction.
        at : float or list of float, optional
            The probabilities of a quantile, the values of a `cdf`, or the limits.
        data, other : DataFrame or dict of columns
            They are compared row by row, and a single row is compared with each of the others.
        ratio : bool
            Whether to divide instead. A fit's interval is then symmetric on the log scale.
        average : bool
            Whether to compare the averages, for which the rows may differ in number.
        level, method
            As in `mean`.

        Examples
        --------
        >>> from jgamma import glm
        >>> data = {"spend": [0, 0, 0, 8, 0, 6, 0, 10], "mail": [0, 0, 0, 0, 1, 1, 1, 1]}
        >>> fit = glm.Model(mean="mail", zero="mail").fit(data, y="spend")
        >>> gain = fit.contrast("mean", data={"mail": [1]}, other={"mail": [0]})
        >>> print(gain["estimate"].round(3).tolist())
        [2.0]
        """
        check_choice("what", what, _CONTRASTS)
        has_points = what in ("quantile", "cdf", "limited_mean")
        if data is None or other is None or (at is None) == has_points:
            point = "at=0.5, " if has_points else ""
            raise ValueError(
                f"a contrast of {what} is written contrast({what!r}, {point}data=..., other=...)"
            )
        name = "limit" if what == "limited_mean" else "y"
        grid = (
            read_grid("p", at)
            if what == "quantile"
            else _read_values(name, at if has_points else 0)
        )
        if what == "limited_mean":
            check_limits(np.asarray(grid), None, self._fit._layout.base.support)
        return self._contrast(
            what, grid, (data, other), level, method, ratio=ratio, average=average
        )

    def score(self, data: Any, *, y: Any = None, frequency: Any = None) -> float:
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
        return self._score(*self._observed(data, y=y, frequency=frequency))

    def _warn_if_contradicted(self, p: Floats, names: list[str]) -> None:
        """Compare each fitted row with its own quantiles, unless random effects have shrunk it."""
        fit: Any = self._fit
        if fit._data and fit.converged and not fit._layout.blocks.groups:
            z = fit._fitted_residuals
            warn_if_contradicted(
                fit._response._replace(lower=z, upper=z), scipy.special.ndtri(p), 1 - p, names
            )

    def _at_values(
        self, what: str, name: str, values: Any, data: Any, average: bool, deductible: Any = 0
    ) -> tuple[Estimand, pd.Index]:
        """A prediction at the argument `name`, which `cdf` describes, and its table's index."""
        if isinstance(values, str):
            if data is None:
                raise ValueError(f"{name}={values!r} names a column, so give the data that has it")
            values = Table(data).series(name, values)
        group, labels = self._group(data, read_flag("average", average), deductible, "deductible")
        if np.ndim(values) == 0 or labels is None or len(labels) == 1 != len(values):
            at = _read_values(name, values)
            return self._estimand(what, [group], at), prediction_index(labels, at)
        rows = Table(pd.DataFrame(index=labels) if data is None else data)
        return self._estimand(
            what, [group], read_points(rows.numbers(name, values), name)[:, None]
        ), labels

    def _observed(self, data: Any, **given: Any) -> tuple[DesignRows, Response]:
        """The rows and the outcome of the data. `given` replaces the names of some columns."""
        layout, table = self._fit._layout, Table(data)
        names = {key: None if n is False else n for key, n in given.items() if n is not None}
        if (columns := layout.columns._replace(**names)).y is None:
            raise ValueError("this fit was saved without the name of its outcome; give it as y=")
        if not len(table):
            raise ValueError("data has no rows, so there is nothing to judge the fit by")
        return layout.read(table), columns.outcome(table, layout.family)

    def _estimand(
        self, what: str, sides: Sequence[RowGroup], at: Any, ratio: bool = False
    ) -> Estimand:
        main = "zero" if what == "prob_zero" and self._fit._layout.zeros == "zero" else None
        estimand = super()._estimand(what, sides, at, ratio)
        estimand = replace(estimand, df_from=main, is_slow=what in ("limited_mean", "layer"))
        family = self._fit._layout.family
        may_be_infinite = {
            "mean": True,
            **dict.fromkeys(("limited_mean", "layer"), np.isinf(estimand.at).any()),
            "cdf": family.edge is not None,  # its logit, beyond the end of the support
            "quantile": self._fit.family == "gompertz",
        }
        if not (family.heavier and len(sides) == 1 and may_be_infinite.get(what)):
            return estimand
        sign = -family.heavier if what == "cdf" else family.heavier
        return replace(
            estimand, curve=functools.partial(_pointing, estimand.curve, sign), has_pole=True
        )

    def _unit_changes(self) -> Iterator[tuple[str, Estimand | str]]:
        """With zeros: the name of each ratio, and its estimand or else its coefficient."""
        layout, (rows, response) = self._fit._layout, self._fit._require_data()
        start, shares = np.zeros(len(rows.labels)), response.weights / response.weights.sum()
        for name, sides in unit_changes(layout, rows):
            groups = [RowGroup(layout.predictors(side), start, shares) for side in sides]
            yield (
                name,
                self._estimand("mean", groups, 0, ratio=True)
                if sides
                else layout.name("mean", name),
            )


def _pointing(curve: Any, sign: int, cohort: Cohort, at: Floats) -> Prediction:
    """The curve, with the shape as its pole."""
    return curve(cohort, at)._replace(poles=(sign * cohort.average(cohort.eta["shape"]),))


def _read_values(name: str, given: Any) -> Any:
    values = read_points(Column.read(name, [given] if np.ndim(given) == 0 else given), name)
    return float(values[0]) if np.ndim(given) == 0 else pd.Index(values, name=name)
