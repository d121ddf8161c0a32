"""The predictions for a cohort, whose distribution is the weighted mixture of its members'.

A row that is predicted alone is a cohort of one. Arrays have the axes (row, point, draw).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import scipy

from jgamma._numerics.arrays import Floats
from jgamma._regression import Eta, Family, log1mexp, mixture_quantile, value_of, with_value


class Prediction(NamedTuple):
    """A prediction on the scale of a link, where its interval is symmetric. It may be a dual."""

    linked: Any
    inverse_link: Callable[[Floats], Floats]
    log: Any = None  # its log, for a contrast; None if it can be negative, and so has no link
    # Duals that rise towards where it is infinite, or fall towards where it is minus infinity.
    poles: tuple[Any, ...] = ()


@dataclass(frozen=True, eq=False)
class Cohort:
    """Rows of one family: with weights, the members of one cohort, and otherwise each its own."""

    family: Family
    eta: Eta
    start: Floats  # what each row is known to exceed, for a subclass that allows for that
    weights: Floats | None  # which add up to 1
    total: Callable[[Any], Any]  # sums over the rows, and takes their derivatives to theta

    def cdf(self, y: Floats) -> Prediction:
        """P[Y <= y]."""
        return _probability(*map(self.log_average, self.family.log_tails(y, self.eta)))

    def prob_zero(self, _: Floats) -> Prediction:
        """P[Y = 0]."""
        return _probability(*map(self.log_average, self.family.log_zero(self.eta)))

    def mean(self, _: Floats) -> Prediction:
        """The mean."""
        if self.family.support == "real":
            return Prediction(self.average(self.family.mean(self.eta)), np.asarray)
        log = self.log_average(self.family.log_mean(self.eta))
        if self.family.support == "proportion":
            return _probability(log, log1mexp(log))
        return Prediction(log, np.exp, log)

    def limited_mean(self, limit: Floats) -> Prediction:
        """E[min(Y, limit)]."""
        return on_support(self.family, self.average(self.family.limited_mean(limit, self.eta)))

    def layer(self, limit: Floats) -> Prediction:
        """The expected part of Y between each row's `start`, its deductible, and the limit."""
        top, bottom = (self.family.limited_mean(end, self.eta) for end in (limit, self.start))
        value = self.average(top - bottom)
        log = np.log(with_value(value, np.maximum(value_of(value), 0)))
        return Prediction(log, np.exp, log)

    def quantile(self, p: Floats) -> Prediction:
        """The least y at which the CDF reaches p."""
        return on_support(self.family, self._quantile(p))

    def simplified(self) -> Self:
        """A cohort with nearly the same predictions and fewer members, if there is one."""
        return self

    def average(self, values: Any) -> Any:
        """The weighted mean over the members."""
        return values if self.weights is None else self.total(self.weights * values)

    def log_average(self, logs: Any) -> Any:
        """The log of the weighted mean of the exponentials."""
        if self.weights is None:
            return logs
        top, gaps = self._subtract_max(logs)
        log = np.log(self.average(np.exp(gaps)))
        near_top = np.log1p(self.average(np.expm1(value_of(gaps))))
        return top + with_value(log, np.where(near_top > -0.7, near_top, value_of(log)))

    def _log_sf(self, y: Floats) -> Any:
        """Each member's log P[Y > y]."""
        return self.family.log_tails(y, self.eta)[1]

    def _member_log_hazard(self, y: Floats) -> Any:
        return self.family.log_hazard(y, self.eta)

    def _member_quantile(self, log_sf: Floats) -> Floats:
        return self.family.quantile(log_sf, self.eta)

    def _log_hazard(self, y: Floats) -> Any:
        """The log of the members' hazards, averaged over those who exceed y."""
        if self.weights is None:
            return self._member_log_hazard(y)
        survivors = self._subtract_max(self._log_sf(y))[1]
        events = np.where(survivors > -np.inf, survivors + self._member_log_hazard(y), -np.inf)
        return self.log_average(events) - self.log_average(survivors)

    def _quantile(self, p: Floats) -> Any:
        """The quantile, whose derivatives are those of the log-survival there over the hazard."""
        y, plain = self._member_quantile(log_sf := np.log1p(-p)), self._without_derivatives()
        if self.weights is not None:
            ends = y.min(axis=0, keepdims=True), y.max(axis=0, keepdims=True)
            y = mixture_quantile(
                lambda at: plain.log_average(plain._log_sf(at)), self.family.support, log_sf, *ends
            )
        if plain is self:
            return y
        return with_value(self.log_average(self._log_sf(y)) * np.exp(-plain._log_hazard(y)), y)

    def _subtract_max(self, logs: Any) -> tuple[Floats, Any]:
        """The maximum over the members, which may be infinite, and each value minus that."""
        values = value_of(logs) + np.zeros_like(self.weights)
        top = values.max(axis=0, keepdims=True)
        return top, with_value(logs, np.where(values == top, 0, values - top))

    def _without_derivatives(self) -> Self:
        eta = {name: value_of(x) for name, x in self.eta.items()}
        if all(eta[name] is x for name, x in self.eta.items()):
            return self
        return replace(self, eta=eta)


def on_support(family: Family, y: Any) -> Prediction:
    """A value of the outcome, under the link that takes its support to the whole line."""
    if family.support == "real":
        return Prediction(y, np.asarray)
    if family.support == "proportion":
        return _probability(np.log(y), np.log1p(-y))
    return Prediction(log := np.log(y), np.exp, log)


def contrast(first: Prediction, second: Prediction, ratio: bool) -> Prediction:
    """The difference or the ratio of two predictions."""
    if first.log is None:
        if ratio:
            return Prediction(np.log(first.linked / second.linked), np.exp)
        return Prediction(first.linked - second.linked, np.asarray)
    a, b = (np.where(np.isinf(p.log), value_of(p.log), p.log) for p in (first, second))
    poles = (*first.poles, *(-pole for pole in second.poles))
    if ratio:
        return Prediction(a - b, np.exp, poles=poles)
    difference, gap = np.exp(a) - np.exp(b), value_of(a - b)
    # expm1 keeps the difference of two survivals that both round to 1.
    accurate = np.where(np.abs(gap) < 1, np.exp(value_of(b)) * np.expm1(gap), value_of(difference))
    return Prediction(with_value(difference, accurate), np.asarray, poles=poles)


def _probability(log: Any, log_complement: Any) -> Prediction:
    return Prediction(log - log_complement, scipy.special.expit, log)
