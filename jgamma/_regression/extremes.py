"""The GEV and the generalized Pareto, whose supports end at points that depend on the parameters.

Below a shape of -1 the density is infinite at the upper end, so the likelihood is unbounded. The
estimate is its local maximum, if there is one (Smith 1985).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jgamma._data import Response
from jgamma._numerics.arrays import Floats
from jgamma._regression.family import Eta, StatsFamily, exp
from jgamma._regression.start import Start

# A local maximum is looked for at these shapes, and a search gives up beyond the last.
_EDGE = ("shape", (-0.05, -0.3, -0.5, -0.65, -0.75, -0.85, -0.92, -0.96, -0.985))
# At a start, a value is at most this share of the way from the location to the support's end, and
# at most this many scales into a GEV's lower tail, which falls as a double exponential.
_SHARE, _STEEP = 0.8, 4.0
_SHAPE_STEP = 0.1


@dataclass(frozen=True, kw_only=True)
class _Extreme(StatsFamily):
    def moderations(self, sample: Response, eta: Eta) -> dict[str, Floats]:
        """A larger scale or a shift of the location, after which every value is well inside."""
        loc, scale, shape = eta.get("loc", 0), np.exp(eta["scale"]), eta["shape"]
        is_used = sample.weights > 0
        # How far each row's bounds reach beyond the location, and how far they may.
        above, below = (np.where(is_used, x, 0) for x in (sample.lower - loc, loc - sample.upper))
        up = scale * _SHARE / np.maximum(-shape, 0)
        down = scale / np.maximum(shape / _SHARE, 1 / _STEEP)
        ratio = np.fmax(above / up, below / down).max(axis=-1, keepdims=True)
        changes = {"scale": np.log(np.where(ratio > 1.01, ratio, 1))}
        if "loc" in self.parameters:
            over, under = (
                np.fmax(x, 0).max(axis=-1, keepdims=True) for x in (above - up, below - down)
            )
            changes["loc"] = np.where(ratio > 1.01, np.where(over > 0, over, -under), 0)
        return changes

    def explain(self, eta: Eta) -> str | None:
        if np.min(eta["shape"]) < -0.9:
            return (
                "The likelihood is unbounded for a shape below -1: it keeps rising as the upper "
                "end of the support nears a value, and these data have no local maximum short of "
                "that. Fix the shape, as in fixed={'shape': -0.3}; or if the values were capped "
                "or rounded, give their bounds with upper=."
            )
        if "loc" in self.parameters and np.max(eta["shape"]) > 2:
            return (
                "The likelihood is unbounded for a large shape: it keeps rising as the lower end "
                "of the support nears a value, which few or tied values allow. Fix the shape, as "
                "in fixed={'shape': 0.1}; or if the values were rounded, give their bounds with "
                "upper=."
            )
        return None


@np.errstate(divide="ignore", over="ignore")
def upper_end(shape: Any, scale: Any, loc: Any = 0) -> Any:
    """Where the support of either family ends, which is finite for a negative shape."""
    return loc + scale / np.where(shape < 0, -shape, 0.0)


def _gev_arguments(loc: Any, scale: Any, shape: Any) -> dict[str, Any]:
    return {"shape": shape, "loc": loc, "scale": exp(scale)}


def _start_gev(start: Start) -> None:
    """From three quantiles of the residuals, which a heavy tail cannot sway."""
    centre, spread = start.robust_location("loc")
    # Where -log(cdf) is 2, 1/2 and 1/8, successive gaps have the ratio 4^shape.
    low, middle, high = np.split(
        start.quantiles(start.y - centre, np.exp([-2, -0.5, -0.125])), 3, -1
    )
    shape = np.nan_to_num(np.log((high - middle) / (middle - low)) / np.log(4)).clip(-0.1, 1)
    start.fit("loc", centre + (low + middle) / 2)
    start.fit("scale", np.log(1.3 * spread))
    start.fit("shape", shape / 2, _SHAPE_STEP)


def _gpd_arguments(scale: Any, shape: Any) -> dict[str, Any]:
    return {"shape": shape, "scale": exp(scale)}


def _start_gpd(start: Start) -> None:
    """From the median and the upper quartile, whose ratio is 1 + 2^shape."""
    logs = np.log(start.y)
    typical = start.fit("scale", logs)
    median, quartile = np.split(start.quantiles(logs - typical, [0.5, 0.75]), 2, axis=-1)
    shape = np.log2(np.expm1(quartile - median)).clip(0.01, 3)
    start.fit("scale", typical + median + np.log(shape / (2**shape - 1)))
    start.fit("shape", shape / 2, _SHAPE_STEP)


GEV = _Extreme(
    module="gev",
    parameters=("loc", "scale", "shape"),
    links=("identity", "log", "identity"),
    support="real",
    arguments=_gev_arguments,
    starting_values=_start_gev,
    spread=("scale", 0.5),
    edge=_EDGE,
    heavier=1,
    has_deviance=False,
)
GPD = _Extreme(
    module="gpd",
    parameters=("scale", "shape"),
    links=("log", "identity"),
    support="positive",
    arguments=_gpd_arguments,
    starting_values=_start_gpd,
    edge=_EDGE,
    heavier=1,
    has_deviance=False,
)
