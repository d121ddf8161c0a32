"""A GARMA regression, to fit to a series."""

import itertools
from dataclasses import dataclass
from typing import Any, TypeAlias

import pandas as pd

from jgamma._arma import FAMILY_PARAMS, Order, named_link, read_order
from jgamma._data import Column, Outcome, Regressors, timeline
from jgamma._inference import (
    CRITERIA,
    Fixed,
    Objective,
    as_objective,
    choose,
    convergence_message,
    estimates,
    warn_if_unconverged,
    with_progress,
)
from jgamma._numerics.arrays import check_choice
from jgamma._optimize import Optimizer
from jgamma.garma._baseline import BaselineFormula
from jgamma.garma._problem import garma_problem
from jgamma.garma._result import Fit
from jgamma.garma._search import OrderSearch

_Data: TypeAlias = tuple[Outcome, Regressors, pd.Index, BaselineFormula | None]


@dataclass(frozen=True)
class Model:
    """The recursion of `conditional_mean`, around the baseline ``intercept + covariates @ beta``.

    Parameters
    ----------
    order : (int, int)
        The numbers of AR and MA lags.
    link : {"log", "identity", "inverse"}
    family : {"gamma", "gengamma"}
        The distribution of y around its mean. The generalized gamma has Prentice's `sigma` and `q`
        in place of `shape`, and is the gamma when they are equal.
    baseline : str, optional
        A formula over the columns of the covariates, in place of one slope for each. It may have
        ``trend(period)``, whose slope is per `period` steps, and ``harmonics(period, order)``,
        sines and cosines of a period in steps. Forecasts continue both. ``offset(x)`` adds x on
        the scale of the link. A formula can run code, so take none from a stranger.

    Examples
    --------
    >>> from jgamma import datasets
    >>> river = datasets.fulda()[:1000]
    >>> fit = Model(order=(1, 1)).fit(river["flow_mm"], river["precip_mm"])
    >>> list(fit.params.index)
    ['intercept', 'precip_mm', 'ar1', 'ma1', 'shape']
    >>> model = Model(order=(1, 0), baseline="harmonics(365.25, 3) + trend(365.25)")
    >>> list(model.fit(river["flow_mm"]).params.index[:3])
    ['intercept', 'sin1(365.25)', 'cos1(365.25)']
    """

    order: Order = (1, 1)
    link: str = "log"
    family: str = "gamma"
    baseline: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", read_order("order", self.order))
        named_link(self.link)
        check_choice("family", self.family, FAMILY_PARAMS)
        if self.baseline is not None:
            BaselineFormula.check(self.baseline)

    def fit(
        self,
        y: Any,
        covariates: Any = None,
        *,
        detection_limit: float | None = None,
        fixed: Fixed = None,
        optimizer: Optimizer | None = None,
    ) -> Fit:
        """The maximum-likelihood fit among stationary and invertible models, in float64.

        Parameters
        ----------
        y : list, array or column
            Evenly spaced in time, 0 or more. NaN is missing, and later values allow for that.
        covariates : data frame, dict of columns, array or column, optional
            With a row for each time and none missing. Text and categories become indicators of
            each level but the first. An intercept is always included.
        detection_limit : float, optional
            Values below it are censored. By default zeros are, below the smallest positive value.
        fixed : dict, optional
            Parameters to fix, by their names in the fit's `params`, such as ``{"ar2": 0}``.
        optimizer : optax.GradientTransformation, optional
            It is run from each start, before the Newton steps that otherwise do the whole search.

        Raises
        ------
        ValueError
            For data that cannot be fitted, naming the place and the remedy.

        Warns
        -----
        ConvergenceWarning
            If no maximum was found. The fit is returned with `converged` false.
        """
        data = self._read(y, covariates, detection_limit)
        fit = self._fit_each([self.order], data, fixed, optimizer)[self.order]._calibrated()
        warn_if_unconverged(fit)
        return fit

    def objective(
        self,
        y: Any,
        covariates: Any = None,
        *,
        detection_limit: float | None = None,
        fixed: Fixed = None,
    ) -> Objective:
        """The likelihood that `fit` maximizes, for optax or NumPyro. The arguments are the same."""
        outcome, regressors, *_ = self._read(y, covariates, detection_limit)
        problem = garma_problem(outcome, regressors, self.order, self.link, self.family)
        return as_objective(problem.with_fixed(fixed))

    def select(
        self,
        y: Any,
        covariates: Any = None,
        *,
        max_order: Order = (2, 2),
        criterion: str = "bic",
        detection_limit: float | None = None,
    ) -> Fit:
        """The best fit by "aic" or "bic", of every order up to `max_order`.

        The model's own order is ignored. The fit's `candidates` has a row for each order; one that
        did not converge is not chosen. The other arguments are those of `fit`.
        """
        check_choice("criterion", criterion, CRITERIA)
        p, q = read_order("max_order", max_order)
        orders = list(itertools.product(range(p + 1), range(q + 1)))
        fits = self._fit_each(orders, self._read(y, covariates, detection_limit))
        fit = choose(fits, ["p", "q"], criterion)._calibrated()
        warn_if_unconverged(fit)
        return fit

    def _fit_each(
        self,
        orders: list[Order],
        data: _Data,
        fixed: Fixed = None,
        optimizer: Optimizer | None = None,
    ) -> dict[Order, Fit]:
        outcome, regressors, index, formula = data
        problem = garma_problem(outcome, regressors, orders[-1], self.link, self.family)
        Fit._prepare_residuals(outcome, self.family)
        search, fits = OrderSearch(problem, orders[-1]), {}
        remedies = ["a lower order", "a baseline with any trend or season"]
        if self.link != "log":
            remedies.append("the log link")
        if self.family != "gamma":
            remedies.append("the gamma family")
        baseline = f", baseline ~ {self.baseline}" if formula else ""
        for order in with_progress(orders, "GARMA", "order"):
            optimum = search.optimum(order, fixed, optimizer)
            fits[order] = Fit(
                model=f"{self.family} GARMA{order}, {self.link} link{baseline}",
                **estimates(problem.with_fixed(fixed), optimum, kept=search.parameters(order)),
                nobs=len(index) - outcome.missing,
                message=convergence_message(
                    optimum, f"Try {', or '.join(remedies)}.", "such as a unit root"
                ),
                order=order,
                link=self.link,
                family=self.family,
                _y=outcome,
                _covariates=regressors,
                _index=index,
                _formula=formula,
            )
        return fits

    def _read(self, y: Any, covariates: Any, limit: float | None) -> _Data:
        column, formula = Column.read("y", y), None
        if self.baseline is None:
            regressors = Regressors.read("covariates", covariates, "x")
            index, (column, *columns) = timeline(column, *regressors.columns)
            regressors = regressors._replace(columns=tuple(columns))
        else:
            formula, index, column = BaselineFormula.learn(self.baseline, covariates, column)
            regressors, columns = formula.fitted(), []
        outcome = Outcome.read(column, limit)
        for each in column, *columns:
            each.warn_if_suspicious()
        return outcome, regressors, index, formula
