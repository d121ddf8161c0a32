"""The table of the families that can stand under a formula, with their starts."""

from typing import Any

import numpy as np

from jgamma._regression.extremes import GEV, GPD
from jgamma._regression.family import Family, StatsFamily, exp, expit
from jgamma._regression.gengamma import MAX_ABS_Q, Gamma, GeneralizedGamma
from jgamma._regression.start import Start
from jgamma._regression.tweedie import TWEEDIE


def _gamma_kind(kind: type[GeneralizedGamma], count: int, q: float | None = None) -> Family:
    return kind(
        parameters=("mu", "sigma", "q")[:count],
        links=("identity", "log", "identity")[:count],
        support="positive",
        limits=(("q", MAX_ABS_Q),) if count == 3 else (),
        spread=("sigma", 0.5) if count > 1 else None,
        errors="pearson" if kind is Gamma else "no less",
        q=q,
    )


def _poisson_arguments(mean: Any) -> dict[str, Any]:
    return {"log_rate": mean}


def _negbinom_arguments(mean: Any, shape: Any) -> dict[str, Any]:
    return {"log_mean": mean, "shape": exp(shape)}


def _start_poisson(start: Start) -> tuple[Any, Any]:
    """From least squares on the logs, and the total. It returns the mean and the overdispersion."""
    y, level = start.y, start.average(start.y)
    log_mean = start.fit("mean", np.log((y + level) / 2))
    mean = np.exp(start.fit("mean", log_mean + np.log(level / start.average(np.exp(log_mean)))))
    excess = np.maximum(start.average((y - mean) ** 2) / level - 1, 0.1)
    start.steps["mean"] = np.minimum(np.sqrt((1 + excess) / level), 1)
    return level, excess


def _start_negbinom(start: Start) -> None:
    start.fit("shape", np.log(np.divide(*_start_poisson(start))))


def _count_precision(mean: Any, shape: Any = np.inf) -> Any:
    return 1 / (np.exp(-mean) + np.exp(-shape))


def _beta_shapes(mean: Any, precision: Any) -> dict[str, Any]:
    return {"a": expit(mean) * exp(precision), "b": expit(-mean) * exp(precision)}


def _beta_precision(mean: Any, precision: Any) -> Any:
    return expit(mean) * expit(-mean) * exp(precision)


def _start_beta(start: Start) -> None:
    """From the moments. Values at the very ends would sway a fit to their own logits."""
    y, rest = ((x + start.average(x)) / 2 for x in (start.y, 1 - start.y))
    logit = start.fit("mean", np.log(y / rest))
    sd = start.moments(start.y - expit(logit))[1]
    total = np.maximum(start.average(expit(logit) / sd * expit(-logit) / sd) - 1, 0.01)
    start.fit("precision", np.log(total))
    start.steps["mean"] = np.minimum(2 * start.moments(np.log(y / rest))[1], 1)


def _t_arguments(loc: Any, scale: Any, df: Any) -> dict[str, Any]:
    return {"df": exp(df), "loc": loc, "scale": exp(scale)}


def _t_precision(loc: Any, scale: Any, df: Any) -> Any:
    return np.exp(-2 * scale)


def _start_t(start: Start) -> None:
    start.fit("scale", np.log(1.35 * start.robust_location("loc")[1]))
    start.fit("df", np.log(4))


def _loglogistic_arguments(scale: Any, shape: Any) -> dict[str, Any]:
    return {"shape": exp(shape), "scale": exp(scale)}


def _start_loglogistic(start: Start) -> None:
    """From the moments of the logs, as for a log-normal."""
    logs = np.log(start.y)
    censored = start.average(start.sample.lower < start.sample.upper)
    sd = np.hypot(start.moments(logs - start.fit("scale", logs))[1], np.sqrt(censored))
    start.fit("shape", np.log(np.pi / 3**0.5 / sd))
    start.steps["scale"] = np.minimum(sd, 1)


def _gompertz_arguments(rate: Any, shape: Any) -> dict[str, Any]:
    return {"shape": shape, "rate": exp(rate)}


def _start_gompertz(start: Start) -> None:
    """From a constant hazard. Unless some rows are intervals, the log-likelihood is concave."""
    log_rate = start.fit("rate", -np.log(start.y))
    start.fit("rate", log_rate - np.log(start.average(start.y * np.exp(log_rate))))
    start.fit("shape", 0.0, 1 / start.moments(start.y)[1])


FAMILIES: dict[str, Family] = {
    "gengamma": _gamma_kind(GeneralizedGamma, 3),
    "weibull": _gamma_kind(GeneralizedGamma, 2, q=1.0),
    "gamma": _gamma_kind(Gamma, 2),
    "lognormal": _gamma_kind(GeneralizedGamma, 2, q=0.0),
    "exponential": _gamma_kind(GeneralizedGamma, 1, q=1.0),
    "poisson": StatsFamily(
        module="poisson",
        parameters=("mean",),
        links=("log",),
        support="count",
        arguments=_poisson_arguments,
        starting_values=_start_poisson,
        precision=_count_precision,
        may_run_off=("mean",),
        errors="poisson",
    ),
    "negbinom": StatsFamily(
        module="negbinom",
        parameters=("mean", "shape"),
        links=("log", "log"),
        support="count",
        arguments=_negbinom_arguments,
        starting_values=_start_negbinom,
        precision=_count_precision,
        limits=(("shape", 30),),
        may_run_off=("mean", "shape"),
    ),
    "beta": StatsFamily(
        module="beta",
        parameters=("mean", "precision"),
        links=("logit", "log"),
        support="proportion",
        arguments=_beta_shapes,
        starting_values=_start_beta,
        precision=_beta_precision,
        spread=("precision", -1),
    ),
    "t": StatsFamily(
        module="t",
        parameters=("loc", "scale", "df"),
        links=("identity", "log", "log"),
        support="real",
        arguments=_t_arguments,
        starting_values=_start_t,
        precision=_t_precision,
        limits=(("df", 24),),
        may_run_off=("df",),
        spread=("scale", 0.5),
    ),
    "tweedie": TWEEDIE,
    "gev": GEV,
    "gpd": GPD,
    "loglogistic": StatsFamily(
        module="loglogistic",
        parameters=("scale", "shape"),
        links=("log", "log"),
        support="positive",
        arguments=_loglogistic_arguments,
        starting_values=_start_loglogistic,
        spread=("shape", -0.5),
        heavier=-1,
        has_deviance=False,
    ),
    "gompertz": StatsFamily(
        module="gompertz",
        parameters=("rate", "shape"),
        links=("log", "identity"),
        support="positive",
        arguments=_gompertz_arguments,
        starting_values=_start_gompertz,
        heavier=-1,
        has_deviance=False,
    ),
}
