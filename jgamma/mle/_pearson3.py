"""Fitting Pearson III, whose support ends at a point that depends on the parameters.

With q = skew/2, the standardized value is Z = (exp(q W) - 1)/q for a log-gamma variable W. The
coordinates are the skew, and W at the least and at the greatest data value; a softplus keeps those
in order. So for every theta the data are inside the support, however near to its end, and the skew
passes smoothly through 0.
"""

import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma import stats
from jgamma._compile import analysis_settings
from jgamma._data import Response, floor_of
from jgamma._inference import TRY_POSTERIOR
from jgamma._numerics.arrays import Floats, is_positive, namespace
from jgamma._numerics.exponentials import exprel
from jgamma._numerics.logs import log, log1p_ratio
from jgamma._optimize import Optimum
from jgamma._regression import Eta, Family, Searches, Start, lifted, search_along, search_over_q
from jgamma.mle._family import ColumnFamily, typical
from jgamma.special._standardized import Standardized

# A search gives up once a value's distance from the end of the support is exp(-this) of the mean's.
_AT_THE_END = 25
# Along the profile, a local maximum is looked for between these sizes of the skew.
_SKEWS = (0.8, 1.1, 1.3, 1.5, 1.65, 1.8, 1.9, 1.96)


class _Member(NamedTuple):
    """The distribution at these coordinates, for data with these extremes."""

    skew: Array
    first: Array
    last: Array
    least: Array
    greatest: Array

    def extremes(self) -> tuple[tuple[Array, Array], Array, Array]:
        """1 + q Z at the least and the greatest value, Z at the least, and Z's span between."""
        q, width = self.skew / 2, jax.nn.softplus(self.last - self.first)
        growths = jnp.exp(q * self.first), jnp.exp(q * (self.first + width))
        return growths, self.first * exprel(q * self.first), growths[0] * width * exprel(q * width)

    def logpdf(self, x: Any) -> Array:
        point, inside = self._at(x)
        log_unit = jnp.log(self.greatest - self.least) - jnp.log(self.extremes()[2])
        return jnp.where(inside, point.log_density - point.q * point.w - log_unit, -jnp.inf)

    def log_tails(self, x: Any) -> tuple[Array, Array]:
        point, inside = self._at(x)
        tails, is_above = point.tails(), x > self.least
        return (
            jnp.where(inside, tails.log_probability(False), jnp.where(is_above, 0, -jnp.inf)),
            jnp.where(inside, tails.log_probability(True), jnp.where(is_above, -jnp.inf, 0)),
        )

    def _at(self, x: Any) -> tuple[Standardized, Array]:
        """W at each x, and whether x is inside the support."""
        q, least, greatest = self.skew / 2, self.least, self.greatest
        growths, low, span = self.extremes()
        known = jnp.where(jnp.isinf(x), least, x)
        past, short = (known - least) / (greatest - least), (greatest - known) / (greatest - least)
        # The growth, 1 + q Z, is interpolated, as that sum would cancel near the support's end.
        standard, growth = low + past * span, short * growths[0] + past * growths[1]
        inside, near = is_positive(growth) & ~jnp.isinf(x), jnp.abs(q * standard) < 1 / 3
        far = log(jnp.where(inside, growth, 1)) / jnp.where(near, 1, q)
        w = jnp.where(near, standard * log1p_ratio(jnp.where(near, q * standard, 0)), far)
        return Standardized.standard(q, w), inside


@dataclass(frozen=True, kw_only=True)
class Pearson3(Family):
    """For spacings it is not `unbounded`, as no factor of their product can exceed 1."""

    unbounded: bool

    @property
    def is_unbounded(self) -> bool:
        return self.unbounded

    def start(self, start: Start) -> None:
        """From the moments, with the support's end moved clear of the data."""
        known, (mean, deviation) = start.known, start.moments(start.y)
        skew = np.clip(start.average(((start.y - mean) / deviation) ** 3), -1.5, 1.5)
        fixed = {name: known[name] for name in _NAMES if name in known}
        skew, loc, scale = ({"skew": skew, "loc": mean, "scale": deviation} | fixed).values()
        q, standard = skew / 2, (np.array([known["least"], known["greatest"]]) - loc) / scale
        if len(fixed) == 3 and (q * standard <= -1).any():
            raise ValueError(
                f"with fixed={fixed}, the support ends at {loc - scale / q:g} and "
                "leaves out some of x; free a parameter"
            )
        low, high = np.where(q == 0, standard, np.log1p(np.maximum(q * standard, -0.95)) / q)
        width = np.maximum(high - low, 1e-3)
        values = skew, low, low + width + np.log(-np.expm1(-width))
        for name, value in zip(self.parameters, values, strict=True):
            start.fit(name, value)

    def boundary_distance(self, eta: Eta) -> Any:
        ends = np.maximum(-eta["skew"] * eta["first"], -eta["skew"] * eta["last"])[..., 0]
        return ends / (2 * _AT_THE_END) * self.unbounded

    def prepare(self, density: bool, tails: bool) -> None:
        super().prepare(density, tails)
        lifted(_low_or_span, [1.0] * 3, [0], least_order=1, only_prepare=True)

    def _dist(self, eta: Eta) -> Any:
        return _Member(*(eta[name] for name in _Member._fields))


def _low_or_span(skew: Array, first: Array, last: Array, is_span: Array) -> Array:
    _, low, span = _Member(skew, first, last, first, last).extremes()
    return jnp.where(is_span > 0, span, low)


def _reported(skew: Any, first: Any, last: Any, least: Any, greatest: Any) -> tuple[Any, ...]:
    low, span = (lifted(_low_or_span, [skew, first, last], [i], least_order=1) for i in (0, 1))
    scale = (greatest - least) / span
    return skew, least - low * scale, namespace(scale).log(scale)


def data_range(sample: Response) -> tuple[Any, Any]:
    """The least and the greatest value that the support has to reach."""
    is_used = sample.weights > 0
    return (
        sample.upper.min(axis=-1, where=is_used, initial=np.inf),
        sample.lower.max(axis=-1, where=is_used, initial=-np.inf),
    )


def _constants(start: Start) -> dict[str, Floats]:
    least, greatest = data_range(start.sample)
    return {"least": least[..., None], "greatest": greatest[..., None]}


def _spacings(sample: Response, floor: float) -> Response:
    """The rows whose likelihood is the product of spacings (Cheng and Amin 1983).

    The factors are the probabilities between neighbouring distinct values, and beyond the outer
    two. Each is raised to the mean of its neighbours' weights, which without ties is 1. A censored
    value contributes its probability.
    """
    if (sample.entry > floor).any():
        raise ValueError(
            "method='spacings' takes no entry; give each value's bounds with upper= instead"
        )
    is_exact = (sample.lower == sample.upper) & (sample.upper > floor)
    x, _, _, weights = sample.take((sample.weights > 0) & is_exact)
    x, rows = np.unique(x, return_inverse=True)
    if len(x) < 3:
        raise ValueError(
            f"method='spacings' needs three different exact values, but x has {len(x)}; "
            "fix the skew instead, as in fixed={'skew': 0}"
        )
    # Beyond each extreme counts as one more row, or as the lightest row if that weighs less.
    outside = min(weights.min(), 1)
    weights, edges = np.r_[outside, np.bincount(rows, weights), outside], np.r_[floor, x, np.inf]
    gaps = edges[:-1], edges[1:], np.full(len(x) + 1, floor), (weights[:-1] + weights[1:]) / 2
    if floor == 0:  # the one factor more than there are rows would bias a mass at zero
        gaps[3][:] *= 1 - outside / gaps[3].sum()
    return Response(*map(np.append, gaps, sample.take(~is_exact)))


def _search(searches: Searches) -> Optimum:
    best = search_over_q(searches)
    pending = np.flatnonzero(~best.converged & (not searches.fixed))
    skews = [np.copysign(size, best.theta[:, 0]) for size in _SKEWS]
    return search_along(searches, best, pending, "skew", skews)


def has_no_posterior(sample: Response, skew: float) -> bool:
    """Whether values are tied at the support's end, which makes the posterior improper."""
    end = data_range(sample)[0 if skew > 0 else 1]
    return sample.weights[(sample.lower == end) & (sample.upper == end)].sum() > 1


def natural_priors(sample: Response) -> dict[str, Any]:
    """Wide priors on the parameters. With priors on theta, the posterior would be improper."""
    import numpyro.distributions as npd

    values = typical(sample, "real")
    (mean,), (deviation,) = values.moments(values.y)
    with analysis_settings():
        return {
            "skew": npd.Normal(0.0, 2.0),
            "loc": npd.Normal(mean, 5 * deviation),
            "scale": npd.LogNormal(np.log(deviation), 1.5),
        }


def _diagnose(sample: Response, theta: Floats) -> str | None:
    if not np.max(-theta[0] * theta[1:]) > _AT_THE_END:
        return None
    extreme = "least" if theta[0] > 0 else "greatest"
    alternative = "" if has_no_posterior(sample, theta[0]) else TRY_POSTERIOR
    return (
        "The likelihood of Pearson III is unbounded where |skew| exceeds 2: it keeps rising as the "
        f"end of the support nears the {extreme} value, and these data "
        "have no local maximum short of that. Pass method='spacings', whose estimates exist and "
        "are consistent for any skew." + alternative
    )


_NAMES = ("skew", "loc", "scale")
_MODEL = Pearson3(
    parameters=_Member._fields[:3],
    links=("identity",) * 3,
    support="real",
    constants=_Member._fields[3:],
    unbounded=True,
)
FAMILY = ColumnFamily(
    stats.pearson3,
    _NAMES,
    ("scale",),
    _MODEL,
    _reported,
    _NAMES[1:],
    _constants,
    _diagnose,
    _search,
)


def by_spacings(family: ColumnFamily) -> ColumnFamily:
    """Either Pearson III, with the product of spacings in place of its likelihood."""
    model: Any = family.model
    return family._replace(
        model=replace(model, unbounded=False),
        diagnose=None,
        strategy=search_over_q,
        recode=functools.partial(_spacings, floor=floor_of(family.support)),
    )
