"""Estimates that match a sample's moments, or its L-moments (Hosking and Wallis 1997).

Each family is a standard member with one shape, which is stretched and perhaps shifted. The shape
is set by a ratio that neither of those changes: the skewness where there is a shift, and otherwise
the spread over the mean. That ratio rises with the shape, so one bracketed search finds it.
"""

from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy

from jgamma import stats
from jgamma._numerics.arrays import Floats

# The mean, the spread and the skewness: either l1, l2 and t3, or the usual ones.
Summary: TypeAlias = tuple[Any, Any, Any]
NAMES = {"lmoments": "L-moments", "moments": "moments"}
_ORDERS = np.arange(2, 19)


def sample_lmoments(x: Floats, counts: Floats | None = None) -> Summary:
    """The unbiased estimates, from values that rise along the last axis, each with its count."""
    counts = np.ones(x.shape[-1]) if counts is None else counts
    ranks = np.cumsum(np.insert(counts, 0, 0, axis=-1), axis=-1)
    n = ranks[..., -1:]
    mean = np.vecdot(x, counts / n)
    # Summed up to a rank, the weights of each L-moment are a polynomial that is 0 at both ends.
    second = ranks * (ranks - n) / (n * (n - 1))
    third = second * (2 * ranks - n) / (n - 2)
    centred = x - mean[..., None]
    spread = np.vecdot(centred, np.diff(second))
    return mean, spread, np.vecdot(centred, np.diff(third)) / spread


def sample_moments(x: Floats, counts: Floats | None = None) -> Summary:
    """Likewise, with the corrections for bias of Bulletin 17C (England et al. 2019)."""
    counts = np.ones(x.shape[-1]) if counts is None else counts
    n = counts.sum(axis=-1)
    mean = np.vecdot(x, counts) / n
    centred = x - mean[..., None]
    centred /= (size := np.abs(centred).max(axis=-1))[..., None]  # so that no cube overflows
    squares = centred * centred
    spread = np.sqrt(np.vecdot(squares, counts) / (n - 1))
    return (
        mean,
        size * spread,
        np.vecdot(squares * centred, counts) * n / (n - 1) / (n - 2) / spread**3,
    )


def _log_gamma_excess(x: Floats) -> Floats:
    """``log Gamma(1 - x) - 0.577... x``, by its series where that would cancel; NaN from x = 1."""
    series = (scipy.special.zeta(_ORDERS) / _ORDERS * np.asarray(x)[..., None] ** _ORDERS).sum(
        axis=-1
    )
    whole = np.where(x < 1, scipy.special.gammaln(1 - x) - np.euler_gamma * x, np.nan)
    return np.where(np.abs(x) < 0.1, series, whole)


def _gev_lmoments(shape: Floats) -> Summary:
    two, three = (np.log(k) * scipy.special.exprel(shape * np.log(k)) for k in (2, 3))
    growth = np.euler_gamma + _log_gamma_excess(shape) / np.where(shape == 0, 1, shape)
    mean = growth * scipy.special.exprel(shape * growth)
    return mean, two * scipy.special.gamma(1 - shape), 2 * three / two - 3


def _gev_moments(shape: Floats) -> Summary:
    shape = np.where(np.abs(shape) < 1e-8, 1e-8, shape)  # where rounding equals this step's error
    second, third = (
        np.expm1(_log_gamma_excess(k * shape) - k * _log_gamma_excess(shape)) for k in (2, 3)
    )
    spread = scipy.special.gamma(1 - shape) * np.sqrt(second) / np.abs(shape)
    return _gev_lmoments(shape)[0], spread, np.sign(shape) * (third - 3 * second) / second**1.5


def _pearson3_lmoments(skew: Floats) -> Summary:
    least = 1e-3  # below which t3 is linear in the skew, to eight digits
    size = np.maximum(np.abs(skew), least)
    shape = 4 / size**2
    t3 = (6 * scipy.special.betainc(shape, 2 * shape, 1 / 3) - 3) * skew / size
    return 0, scipy.special.poch(shape, 0.5) / np.sqrt(np.pi * shape), t3


def _relative(mean: Floats, ratio: Floats) -> Summary:
    return mean, mean * ratio, np.nan


class Matching(NamedTuple):
    """How a family is matched. The upper tail grows heavier as its shape rises."""

    module: ModuleType
    params: Callable[[Any, Any, Any], tuple[Any, ...]]  # from the shape, the shift and the stretch
    fixable: tuple[str, Callable[[float], float]]  # a parameter, and the shape that it gives
    shapes: tuple[float, float]  # the range that is searched
    has_shift: bool
    lmoments: Callable[[Floats], Summary]
    moments: Callable[[Floats], Summary]
    # Shapes from which the mean is infinite, and the highest moment that is matched.
    poles: tuple[float, float] = (np.inf, np.inf)

    def fixed_shape(self, fixed: Mapping[str, float]) -> float | None:
        """The shape, if it is among the fixed parameters."""
        name, convert = self.fixable
        return convert(fixed[name]) if name in fixed else None

    def estimate(self, method: str, observed: Summary, shape: float | None) -> Floats:
        """Rows of the shape, the shift and the stretch. They are NaN where no member matches."""
        member = getattr(self, method)
        highest = min(self.shapes[1], self.poles[method == "moments"] - 1e-9)
        found, is_inside = self.match(lambda x, _: member(x), observed, shape, highest)
        return np.where(is_inside & np.isfinite(found).all(axis=0) & (found[2] > 0), found, np.nan)

    def match(
        self,
        summary: Callable[[Floats, Any], Summary],
        observed: Summary,
        shape: float | None,
        highest: float,
        tolerance: float = 1e-11,
    ) -> tuple[Floats, Any]:
        """The coordinates at which ``summary(shapes, rows)`` is as observed, and whether it can be.

        Where it cannot, the shape is the nearer end of its range.
        """
        from scipy.optimize.elementwise import find_root  # which is slow to import

        rows, wanted = np.arange(len(observed[0])), self._ratio(observed)
        shapes, is_inside = np.full(len(rows), shape or 0.0), True

        def excess(shapes: Floats, rows: Any) -> Floats:
            # At an extreme shape, simulated values can all round to the end of the support.
            ratio = self._ratio(found := summary(shapes, rows))
            is_sound = np.isfinite(ratio) & (found[1] > 1e-10 * np.abs(found[0]))
            return np.where(is_sound, ratio, 1e6 * shapes) - wanted[rows]

        if shape is None:
            ends = self.shapes[0], highest
            root = find_root(
                excess, ends, args=(rows,), tolerances={"xatol": tolerance, "xrtol": 0}
            )
            is_inside = root.success
            shapes = np.where(is_inside, root.x, np.where(root.f_bracket[0] > 0, *ends))
        mean, spread, _ = summary(shapes, rows)
        stretch = observed[1] / spread if self.has_shift else observed[0] / mean
        return np.array(
            [shapes, self.has_shift * (observed[0] - stretch * mean), stretch]
        ), is_inside

    def _ratio(self, summary: Summary) -> Floats:
        return summary[2] if self.has_shift else summary[1] / summary[0]


def _by_shape(
    module: ModuleType,
    params: Callable[[Any, Any], tuple[Any, ...]],
    fixable: tuple[str, Callable[[float], float]],
    mean: Callable[[Floats], Floats],
    ratios: tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]],
    poles: tuple[float, float] = (np.inf, np.inf),
) -> Matching:
    """A positive family whose functions take a sigma, and whose shape is the log of that."""

    def summary(ratio: Callable[[Floats], Floats]) -> Callable[[Floats], Summary]:
        return lambda shape: _relative(mean(np.exp(shape)), ratio(np.exp(shape)))

    return Matching(
        module,
        lambda shape, _, stretch: params(np.exp(shape), stretch),
        (fixable[0], lambda value: np.log(fixable[1](value))),
        (np.log(1e-7), np.log(15)),
        False,
        summary(ratios[0]),
        summary(ratios[1]),
        (np.log(poles[0]), np.log(poles[1])),
    )


_GAMMA = _by_shape(
    stats.meangamma,
    lambda sigma, mean: (sigma**-2, mean),
    ("shape", lambda shape: shape**-0.5),
    np.ones_like,
    (lambda sigma: scipy.special.poch(sigma**-2, 0.5) * sigma**2 / np.sqrt(np.pi), np.asarray),
)
PEARSON3 = Matching(
    stats.pearson3,
    lambda *coordinates: coordinates,
    ("skew", float),
    (-25, 25),
    True,
    _pearson3_lmoments,
    lambda skew: (0, 1, skew),
)
MATCHINGS = {
    "gev": Matching(
        stats.gev,
        PEARSON3.params,
        ("shape", float),
        (-8, 4),
        True,
        _gev_lmoments,
        _gev_moments,
        (1, 1 / 3),
    ),
    "gpd": Matching(
        stats.gpd,
        lambda shape, _, scale: (shape, scale),
        ("shape", float),
        (-8, 4),
        False,
        lambda shape: _relative(1 / (1 - shape), 1 / (2 - shape)),
        lambda shape: _relative(1 / (1 - shape), (1 - 2 * shape) ** -0.5),
        (1, 1 / 2),
    ),
    "pearson3": PEARSON3,
    "logpearson3": PEARSON3,  # of the logs
    "gamma": _GAMMA._replace(
        module=stats.gamma,
        params=lambda shape, _, mean: (np.exp(-2 * shape), np.exp(-2 * shape) / mean),
    ),
    "meangamma": _GAMMA,
    "lognormal": _by_shape(
        stats.prentice,
        lambda sigma, scale: (np.log(scale), sigma, 0 * sigma),
        ("sigma", float),
        lambda sigma: np.exp(sigma**2 / 2),
        (lambda sigma: scipy.special.erf(sigma / 2), lambda sigma: np.sqrt(np.expm1(sigma**2))),
    ),
    "weibull": _by_shape(
        stats.prentice,
        lambda sigma, scale: (np.log(scale), sigma, 1 + 0 * sigma),
        ("sigma", float),
        lambda sigma: scipy.special.gamma(1 + sigma),
        (
            lambda sigma: -np.expm1(-sigma * np.log(2)),
            lambda sigma: np.sqrt(
                np.expm1(_log_gamma_excess(-2 * sigma) - 2 * _log_gamma_excess(-sigma))
            ),
        ),
    ),
    "loglogistic": _by_shape(
        stats.loglogistic,
        lambda sigma, scale: (1 / sigma, scale),
        ("shape", lambda shape: 1 / shape),
        lambda sigma: np.where(sigma < 1, 1 / np.sinc(sigma), np.nan),
        (np.asarray, lambda sigma: np.sqrt(np.tan(np.pi * sigma) / (np.pi * sigma) - 1)),
        (1, 1 / 2),
    ),
}
