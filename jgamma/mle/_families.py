"""The table of families that `fit` takes, with each one's coordinates, starts and diagnosis."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

import numpy as np

from jgamma import _regression, stats
from jgamma._data import Response
from jgamma._inference import BY_EXCESSES, TRY_POSTERIOR
from jgamma._numerics.arrays import Floats, check_choice, namespace
from jgamma._regression import FAR, MAX_ABS_Q, GeneralizedGamma, Start, StatsFamily, exp, expit
from jgamma._wording import brief
from jgamma.mle import _logpearson3, _pearson3, _student
from jgamma.mle._family import SPECIAL_CASES, ColumnFamily
from jgamma.mle._matching import no_match

METHODS = ("likelihood", "spacings", "lmoments", "moments")


def _as_they_are(**eta: Any) -> tuple[Any, ...]:
    return tuple(eta.values())


def _shape_and_rate(mu: Any, sigma: Any) -> tuple[Any, ...]:
    """A gamma's mean is exp(mu), and its shape is 1/sigma^2."""
    return -2 * sigma, -2 * sigma - mu


def _shape_and_mean(mu: Any, sigma: Any) -> tuple[Any, ...]:
    return -2 * sigma, mu


def _stacy(mu: Any, sigma: Any, q: Any) -> tuple[Any, ...]:
    """As `stats.gengamma.from_prentice`."""
    log_shape, power = -namespace(q).log(q * q), q * exp(-sigma)
    return mu - log_shape / power, power, log_shape


@dataclass(frozen=True, kw_only=True)
class _Stacy(GeneralizedGamma):
    def start(self, start: Start) -> None:
        """Away from q = 0. The sign of q is that of the power, or else against the skew."""
        super().start(start)
        if start.known.get("power") == 0:
            raise ValueError("fixed['power'] must be a non-zero number, but is 0")
        logs = np.log(start.y)
        skew = start.average(logs) - start.quantiles(logs, 0.5)
        start.fit("q", np.copysign(1, start.known.get("power", -skew)))


def _reciprocal_moments(start: Start) -> tuple[Floats, Floats]:
    start = start.without(start.y == 0)
    return start.moments(1 / start.y)


def _gin_constants(start: Start) -> dict[str, Floats]:
    return {"unit": _reciprocal_moments(start)[1]}


def _truncgin_constants(start: Start) -> dict[str, Floats]:
    is_positive = start.y.max(axis=-1, keepdims=True) > 0
    if (is_positive & (start.y < 0)).any():
        raise ValueError("x has both signs, but stats.truncgin has only one; fit stats.gin")
    return _gin_constants(start) | {"side": 1.0 * is_positive}


def _start_gin(start: Start) -> None:
    """From alpha = 2, where 1/x is normal. Exact values give one maximum."""
    for name, value in ("alpha", 0), ("mu", np.divide(*_reciprocal_moments(start))), ("tau", 0):
        start.fit(name, value)


def _gin_arguments(alpha: Any, mu: Any, tau: Any, unit: Any, side: Any = None) -> dict[str, Any]:
    """The coordinates are log(alpha - 1), mu/unit and log(tau/unit)."""
    whole = {"alpha": 1 + exp(alpha), "mu": unit * mu, "tau": unit * exp(tau)}
    return whole if side is None else whole | {"positive": side > 0}


def _gin_reported(alpha: Any, mu: Any, tau: Any, unit: Any, **_: Any) -> tuple[Any, ...]:
    xp = namespace(alpha)
    return xp.logaddexp(0, alpha), unit * mu, tau + xp.log(unit)


def _inverse_normal(module: ModuleType, is_truncated: bool) -> ColumnFamily:
    names = "alpha", "mu", "tau"
    model = StatsFamily(
        module="truncgin" if is_truncated else "gin",
        parameters=names,
        links=("log", "identity", "log"),
        support="nonzero",
        constants=("unit", "side") if is_truncated else ("unit",),
        arguments=_gin_arguments,
        starting_values=_start_gin,
    )
    constants = _truncgin_constants if is_truncated else _gin_constants
    return ColumnFamily(module, names, ("alpha", "tau"), model, _gin_reported, (), constants)


def _ratio_reported(shape_a: Any, mean: Any, shape_b: Any, rate_b: Any) -> tuple[Any, ...]:
    """The second coordinate is the log of the ratio of the two means."""
    return shape_a, shape_a - mean - shape_b + rate_b, shape_b, rate_b


def _ratio_arguments(**eta: Any) -> dict[str, Any]:
    names = "shape_a", "rate_a", "shape_b", "rate_b"
    return dict(zip(names, map(exp, _ratio_reported(**eta)), strict=True))


def _start_ratio(start: Start) -> None:
    known, (mean, deviation) = start.known, start.moments(np.log(start.y))
    if not {"rate_a", "rate_b"} & known.keys():
        raise ValueError(
            "the data of stats.gammaratio determine only the ratio of its two rates; "
            "fix either, for instance with fixed={'rate_b': 1}"
        )
    for name in "shape_a", "shape_b":  # if both are a, the log's variance is about 2/a + 2/a^2
        start.fit(name, np.log((1 + np.sqrt(1 + 2 * deviation**2)) / deviation**2))
    start.fit("mean", mean, np.minimum(deviation, 1))
    start.fit(
        "rate_b", np.log(known["rate_b"]) if "rate_b" in known else np.log(known["rate_a"]) + mean
    )


def _beta_reported(a: Any, ratio: Any) -> tuple[Any, ...]:
    """The second coordinate is log(b/a), which is nearly minus the mean of the logits."""
    return a, a + ratio


def _beta_arguments(a: Any, ratio: Any) -> dict[str, Any]:
    return {"a": exp(a), "b": exp(a + ratio)}


def _start_beta(start: Start) -> None:
    (mean, deviation), rest = start.moments(start.y), start.average(1 - start.y)
    start.fit("a", np.log(mean * np.maximum(mean / deviation * (rest / deviation) - 1, 0.01)))
    step = np.minimum(start.moments(np.log(start.y / (1 - start.y)))[1], 1)
    start.fit("ratio", np.log(rest / mean), step)


def _diagnose_q(_: Response, theta: Floats) -> str | None:
    if not abs(theta[2]) > MAX_ABS_Q:
        return None
    end = "+inf" if theta[2] > 0 else "-inf"
    return (
        f"The likelihood keeps rising as Prentice's q runs to {end}, "
        "so it has no maximum. Use a simpler family: stats.gamma, or stats.prentice with "
        "fixed={'q': 1} for the Weibull or fixed={'q': 0} for the log-normal." + TRY_POSTERIOR
    )


def _diagnose_negbinom(_: Response, theta: Floats) -> str | None:
    if not theta[1] - theta[0] > FAR:
        return None
    return (
        "The likelihood keeps rising as the shape runs to infinity: the counts vary no more than "
        "a Poisson's. Fit stats.poisson." + TRY_POSTERIOR
    )


def _diagnose_gpd(sample: Response, theta: Floats) -> str | None:
    if not (theta[0] > 0 and theta[1] < np.log(sample.entry.min() + 1e-300) - 5):
        return None
    return f"With entry the distribution starts at 0, and its scale there runs to 0; {BY_EXCESSES}."


def _tweedie_reported(mean: Any, dispersion: Any, power: Any) -> tuple[Any, ...]:
    return mean, dispersion, 1 + expit(power)


def _from_table(
    name: str, names: tuple[str, ...], reported: Callable[..., Any] = _as_they_are
) -> ColumnFamily:
    """The family of the engine's table, with its predictors in the order of the module's."""
    model = _TABLE[name]
    links = tuple(model.links[model.parameters.index(each)] for each in names)
    positive = tuple(each for each, link in zip(names, links, strict=True) if link == "log")
    model = replace(model, parameters=names, links=links)
    return ColumnFamily(getattr(stats, name), names, positive, model, reported)


_TABLE, _RATE, _MEAN = _regression.FAMILIES, ("shape", "rate"), ("shape", "mu")
_STACY, _RATIO = ("scale", "power", "shape"), ("shape_a", "rate_a", "shape_b", "rate_b")
FAMILIES = (
    ColumnFamily(stats.gamma, _RATE, _RATE, _TABLE["gamma"], _shape_and_rate),
    ColumnFamily(stats.meangamma, _MEAN, _MEAN, _TABLE["gamma"], _shape_and_mean),
    ColumnFamily(
        stats.gengamma,
        _STACY,
        ("scale", "shape"),
        _Stacy(**vars(_TABLE["gengamma"])),
        _stacy,
        curved=_STACY,
        diagnose=_diagnose_q,
    ),
    ColumnFamily(
        stats.prentice,
        ("mu", "sigma", "q"),
        ("sigma",),
        _TABLE["gengamma"],
        _as_they_are,
        diagnose=_diagnose_q,
    ),
    _inverse_normal(stats.gin, is_truncated=False),
    _inverse_normal(stats.truncgin, is_truncated=True),
    ColumnFamily(
        stats.gammaratio,
        _RATIO,
        _RATIO,
        StatsFamily(
            module="gammaratio",
            parameters=("shape_a", "mean", "shape_b", "rate_b"),
            links=("log",) * 4,
            support="positive",
            arguments=_ratio_arguments,
            starting_values=_start_ratio,
        ),
        _ratio_reported,
    ),
    ColumnFamily(
        stats.beta,
        ("a", "b"),
        ("a", "b"),
        StatsFamily(
            module="beta",
            parameters=("a", "ratio"),
            links=("log", "log"),
            support="proportion",
            arguments=_beta_arguments,
            starting_values=_start_beta,
        ),
        _beta_reported,
    ),
    _student.FAMILY,
    _pearson3.FAMILY,
    _logpearson3.FAMILY,
    ColumnFamily(stats.poisson, ("rate",), ("rate",), _TABLE["poisson"], _as_they_are),
    ColumnFamily(
        stats.negbinom,
        ("mean", "shape"),
        ("mean", "shape"),
        _TABLE["negbinom"],
        _as_they_are,
        diagnose=_diagnose_negbinom,
    ),
    _from_table("tweedie", ("mean", "dispersion", "power"), _tweedie_reported),
    _from_table("gev", ("shape", "loc", "scale")),
    _from_table("gpd", ("shape", "scale"))._replace(diagnose=_diagnose_gpd),
    _from_table("loglogistic", ("shape", "scale")),
    _from_table("gompertz", ("shape", "rate")),
)


def look_up(
    family: ModuleType | str, method: str = "likelihood"
) -> tuple[ColumnFamily, dict[str, float]]:
    """The family with this module or name, and the fixed values that the name implies."""
    check_choice("method", method, METHODS)
    by_name = {each.name.removeprefix("stats."): each for each in FAMILIES}
    name = family.removeprefix("stats.") if isinstance(family, str) else None
    implied = {"q": SPECIAL_CASES[name]} if name in SPECIAL_CASES else {}
    wanted = by_name.get("prentice" if implied else str(name))
    if (found := wanted or next((f for f in FAMILIES if f.module is family), None)) is None:
        raise ValueError(
            f"family must be one of {', '.join([*by_name, *SPECIAL_CASES])}, by its name or as a "
            f"module of stats, but is {brief(family)}"
            + ("; fit 'gev' with fixed={'shape': 0}" if str(family).lower() == "gumbel" else "")
        )
    found = found._replace(method=method)
    if method == "spacings" and not found.is_pearson3:
        raise ValueError("method='spacings' is only for stats.pearson3 and its logs; leave it out")
    if found.is_matched:
        return found._replace(diagnose=no_match), implied
    return _pearson3.by_spacings(found) if method == "spacings" else found, implied
