"""A GARMA regression, to fit to a series."""

import itertools
from dataclasses import dataclass
from typing import Any

import jax

from jgamma._inputs import Column, read_count
from jgamma._numerics.arrays import check_choice
from jgamma._series import Outcome, Regressors, timeline
from jgamma.garma._links import named_link
from jgamma.garma._recursion import RESPONSES
from jgamma.garma._result import Fit
from jgamma.garma._search import Order, Search
from jgamma.mle._peak import Peak, with_progress
from jgamma.mle._result import CRITERIA, choose, estimates, warned

_SPREAD_NAMES = {"gamma": ("shape",), "gengamma": ("sigma", "q")}


@dataclass(frozen=True)
class Model:
    """The recursion of `conditional_mean`, around the baseline ``intercept + covariates @ beta``.

    Parameters
    ----------
    order : (int, int)
        The numbers of AR and MA lags.
    link : {"log", "identity", "inverse"}
    family : {"gamma", "gengamma"}
        The law of y around its mean. The generalized gamma has Prentice's `sigma` and `q` in place
        of `shape`, and is the gamma when they are equal.

    Examples
    --------
    >>> from jgamma import datasets
    >>> fit = Model(order=(1, 1)).fit(datasets.fulda()["flow_mm"][:1000])
    >>> list(fit.params.index)
    ['intercept', 'ar1', 'ma1', 'shape']
    """

    order: Order = (1, 1)
    link: str = "log"
    family: str = "gamma"

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", read_order("order", self.order))
        named_link(self.link)
        check_choice("family", self.family, RESPONSES)

    def fit(self, y: Any, covariates: Any = None, *, detection_limit: float | None = None) -> Fit:
        """Fit by maximum likelihood, among stationary and invertible models, in float64.

        Parameters
        ----------
        y : list, array or column
            Evenly spaced in time, 0 or more. NaN is missing, and is skipped.
        covariates : data frame, dict of columns, array or column, optional
            Numbers, with a row for each time and none missing. An intercept is always included.
        detection_limit : float, optional
            Values below it are censored. By default zeros are, below the smallest positive value.

        Raises
        ------
        ValueError
            For data that cannot be fitted, naming the place and the remedy.

        Warns
        -----
        ConvergenceWarning
            If no maximum was found. The fit is returned with `converged` false.
        """
        return warned(self._fit_each([self.order], y, covariates, detection_limit)[self.order])

    def select(
        self,
        y: Any,
        covariates: Any = None,
        *,
        max_order: Order = (2, 2),
        criterion: str = "bic",
        detection_limit: float | None = None,
    ) -> Fit:
        """Fit every order up to `max_order`, and return the best by "aic" or "bic".

        The model's own order is ignored. The fit's `candidates` has a row for each order; one that
        did not converge is not chosen. The other arguments are those of `fit`.
        """
        check_choice("criterion", criterion, CRITERIA)
        p, q = read_order("max_order", max_order)
        orders = list(itertools.product(range(p + 1), range(q + 1)))
        fits = self._fit_each(orders, y, covariates, detection_limit)
        return warned(choose(fits, ["p", "q"], criterion))

    def _fit_each(
        self, orders: list[Order], y: Any, covariates: Any, detection_limit: float | None
    ) -> dict[Order, Fit]:
        column, regressors = Column.read("y", y), Regressors.read("covariates", covariates, "x")
        index = timeline(column, *regressors.columns)
        outcome = Outcome.read(column, detection_limit)
        names = self._names(orders[-1], regressors)
        outcome.check_enough(2 * len(names) + 1, 0, "use a lower order, or fewer covariates")
        with jax.enable_x64(True):
            search = Search(outcome, regressors, orders[-1], self.link, self.family)
            peaks = {order: search.peak(order) for order in with_progress(orders, "GARMA", "order")}
        return {
            order: Fit(
                model=f"{self.family} GARMA{order}, {self.link} link",
                **estimates(peak, self._names(order, regressors)),
                nobs=len(index) - outcome.missing,
                message=self._describe(peak),
                positive=_SPREAD_NAMES[self.family][:1],
                order=order,
                link=self.link,
                family=self.family,
                _y=outcome,
                _covariates=regressors,
                _index=index,
            )
            for order, peak in peaks.items()
        }

    def _names(self, order: Order, covariates: Regressors) -> list[str]:
        own = [*lag_names(order), *_SPREAD_NAMES[self.family]]
        for label in covariates.labels:
            if label in ("intercept", *own):
                raise ValueError(f"the covariate {label!r} has the name of a parameter; rename it")
        return ["intercept", *covariates.labels, *own]

    def _describe(self, peak: Peak) -> str:
        if peak.converged:
            return peak.status.message
        remedies = ["a lower order", "covariates for any trend or season"]
        remedies += ["the log link"] * (self.link != "log")
        remedies += ["the gamma family"] * (self.family != "gamma")
        return (
            "No maximum was found: the likelihood is flat, or keeps rising towards an edge such as "
            f"a unit root. Try {', or '.join(remedies)}."
        )


def read_order(name: str, order: Any) -> Order:
    """A pair of counts."""
    try:
        p, q = order
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a pair (p, q), such as (1, 1), but is {order!r}"
        ) from None
    return read_count(f"{name}'s p", p, 0), read_count(f"{name}'s q", q, 0)


def lag_names(order: Order) -> list[str]:
    """ar1, ar2, ... and ma1, ..."""
    pairs = zip(("ar", "ma"), order, strict=True)
    return [f"{kind}{lag + 1}" for kind, count in pairs for lag in range(count)]
