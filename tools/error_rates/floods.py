"""How often the 95% interval of a 100-year level holds the truth, on 50 years of data."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy

from jgamma import glm, mle

YEARS, PEAKS_A_YEAR = 50, 3
METHODS = "likelihood", "lmoments", "moments"
_GEV, _PEARSON = scipy.stats.genextreme, scipy.stats.pearson3
# From a generator and a method to a table of the level, or None if the fit found no maximum.
Trial = Callable[[np.random.Generator, str], Any]


def _level(fit: Any, *args: Any, **options: Any) -> Any:
    return fit.return_level(100, *args, **options) if fit.converged else None


def _maxima(family: str, dist: Any, dry: float = 0) -> tuple[Trial, float]:
    convert = np.exp if family == "logpearson3" else np.asarray

    def trial(rng: np.random.Generator, method: str) -> Any:
        x = convert(dist.rvs(YEARS, rng)) * (rng.random(YEARS) >= dry)
        return _level(mle.fit(family, x, method=method, zero_mass=bool(dry)))

    return trial, convert(dist.isf(0.01 / (1 - dry)))


def _peaks(shape: float) -> tuple[Trial, float]:
    dist = scipy.stats.genpareto(shape)

    def trial(rng: np.random.Generator, method: str) -> Any:
        x = dist.rvs(rng.poisson(PEAKS_A_YEAR * YEARS), rng)
        return _level(mle.fit("gpd", x, method=method), len(x) / YEARS)

    return trial, dist.isf(0.01 / PEAKS_A_YEAR)


def _historical(rng: np.random.Generator, _: str) -> Any:
    """Of 100 earlier years, only the floods above the 50-year level are known."""
    dist = _PEARSON(0.3, 5, 0.5)
    x, limit = np.exp(dist.rvs(YEARS + 100, rng)), np.exp(dist.isf(0.02))
    is_unseen = (np.arange(len(x)) >= YEARS) & (x < limit)
    return _level(mle.fit("logpearson3", x * ~is_unseen, upper=np.where(is_unseen, limit, x)))


def _trend(rng: np.random.Generator, _: str) -> Any:
    year = np.arange(YEARS)
    data = {"year": year, "peak": _GEV(-0.1, year / YEARS).rvs(YEARS, rng)}
    return _level(glm.Model("gev", loc="year").fit(data, "peak"), {"year": [YEARS]})


def designs() -> Iterator[tuple[str, tuple[str, ...], Trial, float]]:
    """The words, the methods, the trial and the true level of each design."""
    for shape in -0.2, 0.1, 0.3:
        yield f"gev, shape {shape}", METHODS, *_maxima("gev", _GEV(-shape))
    yield "pearson3, skew 1", METHODS, *_maxima("pearson3", _PEARSON(1))
    yield "logpearson3, skew -0.5", METHODS, *_maxima("logpearson3", _PEARSON(-0.5, 5, 0.5))
    yield (
        "logpearson3, skew 0.3, a fifth dry",
        METHODS,
        *_maxima("logpearson3", _PEARSON(0.3, 5, 0.5), 0.2),
    )
    yield (
        "the same, never dry, with historical floods",
        METHODS[:1],
        _historical,
        np.exp(_PEARSON(0.3, 5, 0.5).isf(0.01)),
    )
    for shape in -0.1, 0.2:
        yield f"gpd, shape {shape}, {PEAKS_A_YEAR} peaks a year", METHODS, *_peaks(shape)
    yield "gev with a trend, in the next year", METHODS[:1], _trend, _GEV(-0.1, 1).isf(0.01)
    yield "gev, of log-normal floods", METHODS, *_maxima("gev", scipy.stats.lognorm(0.6))
    yield (
        "logpearson3, of floods from a gev of shape 0.1",
        METHODS,
        *_maxima("logpearson3", _Logs(_GEV(-0.1, 4))),
    )


class _Logs:
    """The distribution of the logs."""

    def __init__(self, dist: Any) -> None:
        self.rvs = lambda *args: np.log(dist.rvs(*args))
        self.isf = lambda p: np.log(dist.isf(p))


def coverage(trial: Trial, method: str, truth: float, repeats: int) -> float:
    """Among the fits that have a maximum. A limit that was not found is a miss."""
    rng = np.random.default_rng(0)
    tables = [table for _ in range(repeats) if (table := trial(rng, method)) is not None]
    return np.mean([table["lower"].item() <= truth <= table["upper"].item() for table in tables])


def rows(repeats: int) -> Iterator[tuple[Any, ...]]:
    """The coverage by each method. A profile is slow, so the likelihood has the fewest samples."""
    counts = dict(zip(METHODS, (repeats // 4, repeats // 2, repeats // 2), strict=True))
    for words, methods, trial, truth in designs():
        found = {method: coverage(trial, method, truth, counts[method]) for method in methods}
        yield words, *(found.get(method, np.nan) for method in METHODS)
