"""Fitting Student's t, to values that are standardized by their median and their spread."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jgamma import stats
from jgamma._data import Response
from jgamma._inference import TRY_POSTERIOR
from jgamma._numerics.arrays import Floats, namespace
from jgamma._optimize import Optimum
from jgamma._regression import FAMILIES, FAR, Eta, Searches, Start, Wrapper
from jgamma.mle._family import ColumnFamily, typical

_CLUSTERS, _MAX_PLACES = 3, 200


@dataclass(frozen=True, kw_only=True)
class _Standardized(Wrapper):
    """The base is the distribution of (y - centre)/unit, which keeps digits far from 0."""

    def start(self, start: Start) -> None:
        for name, value in zip(self.parameters, np.log([4, 1, 1.35]), strict=True):
            start.fit(name, value)

    def log_density(self, y: Any, eta: Eta) -> Any:
        log_unit = namespace(eta["unit"]).log(eta["unit"])
        return self.base.log_density(_standardized(y, eta), eta) - log_unit

    def log_tails(self, y: Any, eta: Eta) -> tuple[Any, Any]:
        return self.base.log_tails(_standardized(y, eta), eta)


def _standardized(y: Any, eta: Eta) -> Any:
    return (y - eta["centre"]) / eta["unit"]


def _constants(start: Start) -> dict[str, Floats]:
    return dict(zip(("centre", "unit"), start.median_and_spread(start.y), strict=True))


def _reported(df: Any, loc: Any, scale: Any, centre: Any, unit: Any) -> tuple[Any, ...]:
    return df, centre + unit * loc, scale + namespace(unit).log(unit)


def _search(searches: Searches) -> Optimum:
    """The best maxima. With heavy tails or a fixed scale, each cluster of values can have one.

    The maximum is unique if the scale is free and df is fixed at 1 or more.
    """
    best, fixed = searches.run(searches.start, np.arange(len(searches.start)), {}), searches.fixed
    is_small = np.count_nonzero(searches.sample.weights, axis=1) < 20
    has_heavy_tails = best.theta[:, 0] < 0 if "df" in fixed else is_small | (best.theta[:, 0] < 1)
    which = np.flatnonzero(best.converged & (has_heavy_tails | ("scale" in fixed)))
    if "loc" in fixed or not len(which):
        return best
    theta = best.theta[which]
    if "scale" not in fixed:
        theta = theta * [0, 1, 1] - [0, 0, 1.5]
    values = typical(searches.sample.take(which), "real")
    y = _standardized(values.y, {name: x[which] for name, x in searches.constants.items()})
    for places in _clusters(replace(values, y=y), np.exp(theta[:, :1] + 2 * theta[:, 2:])).T:
        if (has := ~np.isnan(places)).any():
            theta[:, 1] = places
            end = searches.run(theta[has], which[has], {})
            best.put(which[has], end, end.converged & (end.loss < best.loss[which[has]] - 1e-6))
    return best


def _clusters(values: Start, squared_width: Floats) -> Floats:
    """For each series, the places of its tightest few clusters, and NaN for those that it lacks."""
    places = values.quantiles(values.y, np.linspace(0, 1, min(values.y.shape[1], _MAX_PLACES)))
    losses = np.hstack(
        [values.average(np.log1p((values.y - at[:, None]) ** 2 / squared_width)) for at in places.T]
    )
    around = np.pad(losses, [(0, 0), (1, 1)], constant_values=np.inf)
    losses[(losses >= around[:, :-2]) | (losses > around[:, 2:])] = np.nan
    order = losses.argsort(axis=1)[:, :_CLUSTERS]
    return np.take_along_axis(places + 0 * losses, order, axis=1)


def _diagnose(sample: Response, theta: Floats) -> str | None:
    if theta[0] > FAR:
        return (
            "The likelihood keeps rising as df runs to infinity: the tails are no heavier than a "
            "normal's. Fit that, as stats.pearson3 with fixed={'skew': 0}, or fix df, as in "
            "fixed={'df': 30}." + TRY_POSTERIOR
        )
    if theta[2] < -FAR:
        totals = np.bincount(np.unique(sample.typical(), return_inverse=True)[1], sample.weights)
        safe_df = max(np.ceil(2 * totals.max() / (totals.sum() - totals.max())), 4)
        return (
            "The likelihood keeps rising as the scale shrinks onto one value, which few or tied "
            f"values allow. Fix df, as in fixed={{'df': {safe_df:g}}}, or if the values were "
            "rounded, give their bounds with upper=."
        )
    return None


_NAMES = ("df", "loc", "scale")
_MODEL = _Standardized.around(FAMILIES["t"], parameters=_NAMES, links=("log", "identity", "log"))
FAMILY = ColumnFamily(
    stats.t, _NAMES, ("df", "scale"), _MODEL, _reported, (), _constants, _diagnose, _search
)
