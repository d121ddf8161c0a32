"""Fitting samples by their moments or L-moments, and the bootstrap of such a fit."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy

from jgamma._data import Response, floor_of
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Optimum, Status
from jgamma.mle._distribution import FittedDistribution
from jgamma.mle._family import SPECIAL_CASES, ZERO_MASS, ColumnFamily
from jgamma.mle._moments import (
    MATCHINGS,
    NAMES,
    PEARSON3,
    Matching,
    Summary,
    sample_lmoments,
    sample_moments,
)

DRAWS = 2000
# A larger sample is simulated at this size, and the errors are scaled by the root of the ratio.
_LARGEST = 300
_FEWEST = 4
# The axes of a table of Pearson III: the arcsinh of the skew, and the normal score.
_STEP = 0.04
_ARCSINHS, _SCORES = np.arange(-100, 101) * _STEP, np.arange(-140, 141) * _STEP


@dataclass(frozen=True)
class Matcher:
    """A family with its method, and any fixed shape."""

    family: ColumnFamily
    matching: Matching
    shape: float | None

    @classmethod
    def of(cls, family: ColumnFamily, fixed: Mapping[str, float]) -> Self:
        """The matcher, or an error if the family or these fixed parameters have none."""
        special = (name for name, q in SPECIAL_CASES.items() if q == fixed.get("q"))
        if (name := next(special, family.name.removeprefix("stats."))) not in MATCHINGS:
            raise ValueError(
                f"method={family.method!r} is for {', '.join(MATCHINGS)}; for {name}, leave it out"
            )
        matching = MATCHINGS[name]
        if others := fixed.keys() - {"q", ZERO_MASS, matching.fixable[0]}:
            raise ValueError(
                f"with method={family.method!r} only {matching.fixable[0]} can be fixed; to fix "
                f"{min(others)}, leave out method"
            )
        return cls(family, matching, matching.fixed_shape(fixed))

    def check(self, batch: Response) -> None:
        """Raise unless each sample, without any mass at zero, has moments."""
        method, is_used = f"method={self.family.method!r}", batch.weights > 0
        if (is_used & (batch.entry > floor_of(self.family.support))).any():
            raise ValueError(
                f"{method} takes no entry; for peaks, fit 'gpd' to the excesses over the threshold"
            )
        if (is_used & (batch.lower < batch.upper)).any():
            raise ValueError(
                f"{method} needs exact values; for historical floods and other censored values, "
                "leave out method"
            )
        if (batch.weights % 1).any():
            raise ValueError(f"{method} needs whole weights; for others, leave out method")
        if (count := batch.weights.sum(axis=-1).min()) < _FEWEST:
            raise ValueError(f"{method} needs {_FEWEST} values to fit, but x has {count:g}")

    def each(self, batch: Response) -> tuple[Floats, Floats, Optimum]:
        """As `search_each`. A log-likelihood is -inf if a value is outside the fitted support."""
        found = self.matching.estimate(self.family.method, self._observed(batch), self.shape)
        params, none = np.array(self.matching.params(*found)), np.zeros(found.shape[1])
        dists = FittedDistribution(self.family.module, params[..., None], ())
        total = (batch.weights * dists.log_density(batch.lower)).sum(
            axis=-1, where=batch.weights > 0
        )
        status = np.where(np.isnan(found[0]), Status.BOUNDARY, Status.CONVERGED)
        return params, total, Optimum(found.T, -total, status, none, none, none, none)

    def draws(self, sample: Response, rng: np.random.Generator) -> Floats:
        """Draws of the parameters, as columns.

        Each is the member that turns a set of uniform numbers into a sample with the observed
        moments (the implicit bootstrap of Guerrier et al. 2019). Estimates from resamples would
        double the bias of the skewness, and this undoes it.
        """
        matching, count = self.matching, sample.weights.sum()
        scores = np.sort(rng.standard_normal((DRAWS, size := int(min(count, _LARGEST)))))
        tails = scipy.special.ndtr(-scores)

        def simulated(shapes: Floats, rows: Any) -> Summary:
            if matching is PEARSON3:
                return self._summarize(_frequency_factors(shapes[:, None], scores[rows]))
            standard = np.array(np.broadcast_arrays(*matching.params(shapes, 0.0, 1.0)))
            x = FittedDistribution(matching.module, standard[..., None], ()).isf(tails[rows])
            return self._summarize(x)

        observed: Any = self._observed(sample.take(None))
        wanted: Any = np.repeat(observed, DRAWS, axis=1)
        drawn = matching.match(simulated, wanted, self.shape, matching.shapes[1], 1e-3)[0]
        if size < count:
            centre = matching.estimate(self.family.method, observed, self.shape)
            share = np.sqrt(size / count)
            drawn[:2] = centre[:2] + share * (drawn[:2] - centre[:2])
            drawn[2] = centre[2] * (drawn[2] / centre[2]) ** share
        params = np.array(matching.params(*drawn))
        return params[:, np.isfinite(params).all(axis=0) & (drawn[2] > 0)]

    def _observed(self, batch: Response) -> Summary:
        is_used = batch.weights > 0
        x = batch.lower if self.matching.module is self.family.module else np.log(batch.lower)
        x = np.where(is_used, x, x.max(axis=-1, where=is_used, initial=-np.inf, keepdims=True))
        order = x.argsort(axis=-1)
        return self._summarize(*(np.take_along_axis(a, order, axis=-1) for a in (x, batch.weights)))

    def _summarize(self, x: Floats, counts: Floats | None = None) -> Summary:
        return (sample_moments if self.family.method == "moments" else sample_lmoments)(x, counts)


def _frequency_factors(skew: Floats, score: Floats) -> Floats:
    """Pearson III's standard quantiles, to three digits, which a bootstrap needs at most."""
    places = np.broadcast_arrays(
        (np.arcsinh(skew) - _ARCSINHS[0]) / _STEP, (score - _SCORES[0]) / _STEP
    )
    return scipy.ndimage.map_coordinates(_factor_table(), places, order=1, mode="nearest")


@functools.cache
def _factor_table() -> Floats:
    params = np.array([np.sinh(_ARCSINHS), 0 * _ARCSINHS, 1 + 0 * _ARCSINHS])[..., None]
    return FittedDistribution(PEARSON3.module, params, ()).isf(scipy.special.ndtr(-_SCORES))


def outcome(method: str, log_likelihood: Any) -> Any:
    """The message of each fit that was found."""
    matched = f"Matched the sample's {NAMES[method]}"
    return np.where(
        log_likelihood == -np.inf,
        f"{matched}, but some of its values lie outside the fitted support.",
        f"{matched}.",
    )


def no_match(*_: Any) -> str:
    """The message of one that was not."""
    return (
        "No member of the family has these moments: the values are too skewed, or nearly all "
        "equal. Leave out method, or fit another family."
    )
