"""The Tweedie, in the logs of its mean and its dispersion and the logit of its power less 1."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma import stats
from jgamma._numerics.arrays import Floats, namespace
from jgamma._regression.dual import exp_gap, log1mexp
from jgamma._regression.family import Eta, Family, exp, expit
from jgamma._regression.lifting import lifted
from jgamma._regression.start import Start
from jgamma.stats._functions import make_dist
from jgamma.stats._tweedie.density import log_scaled_density
from jgamma.stats._tweedie.point import Point

# Beyond this logit, within 5e-5 of 1 or of 2, the power is taken to be running to that limit.
_FAR = 10


@dataclass(frozen=True, kw_only=True)
class Tweedie(Family):
    """The mean is orthogonal to the other two, as in any exponential dispersion model."""

    def start(self, start: Start) -> None:
        """From the mean of a Poisson's start, and Pearson's dispersion at a power of 3/2."""
        y, level = start.y, start.average(start.y)
        log_mean = start.fit("mean", np.log((y + level) / 2))
        log_mean = start.fit("mean", log_mean + np.log(start.average(y * np.exp(-log_mean))))
        squares = (y * np.exp(-log_mean) - 1) ** 2 * np.exp(log_mean / 2)
        dispersion = start.fit("dispersion", np.log(np.maximum(start.average(squares), 1e-20)))
        start.fit("power", 0.0)
        start.steps["mean"] = np.minimum(np.exp(start.average(dispersion - log_mean / 2) / 2), 1)

    def log_density(self, y: Any, eta: Eta) -> Any:
        """For y > 0. Only the density at its own mean needs the series, which has two variables."""
        if self._is_traced(eta):
            return self._dist(eta).logpdf(y)
        log_y, above, below = np.log(y), expit(-eta["power"]), expit(eta["power"])
        log_precision, u = above * log_y - eta["dispersion"], eta["mean"] - log_y
        deviance = exp_gap(above * u) / above + exp_gap(-below * u) / below
        return _series(log_precision, eta["power"]) - np.exp(log_precision) * deviance - log_y

    def log_zero(self, eta: Eta) -> tuple[Any, Any]:
        log_gap = -namespace(eta["power"]).logaddexp(0, eta["power"])  # of 2 - power
        log = -exp(exp(log_gap) * eta["mean"] - eta["dispersion"] - log_gap)
        return log, log1mexp(log)

    def log_mean(self, eta: Eta) -> Any:
        return eta["mean"]

    def natural(self, eta: Eta) -> dict[str, Floats]:
        logged = {name: exp(eta[name]) for name in ("mean", "dispersion")}
        return logged | {"power": 1 + expit(eta["power"])}

    def information(self, eta: Eta) -> dict[str, Any]:
        return {"mean": np.exp(expit(-eta["power"]) * eta["mean"] - eta["dispersion"])}

    @property
    def exactly_informed(self) -> tuple[str, ...]:
        return ("mean",)

    def explain(self, eta: Eta) -> str | None:
        if np.min(eta["power"]) > _FAR - 2:
            return (
                "The likelihood keeps rising as the power runs to 2, where there are no zeros. "
                "Use 'gamma', or fix the power, as in fixed={'power': 1.9}."
            )
        if np.min(eta["power"]) < 2 - _FAR:
            return (
                "The likelihood keeps rising as the power runs to 1, as it does if the values are "
                "multiples of one amount. For counts use 'poisson' or 'negbinom'; or fix the "
                "power, as in fixed={'power': 1.2}."
            )
        return None

    @property
    def has_closed_form(self) -> bool:
        return True

    def prepare(self, density: bool, tails: bool) -> None:
        super().prepare(False, tails)

    def _lifted(self, method: str, eta: Eta, *data: Any, **options: Any) -> Any:
        """An element takes microseconds, so the few of a profile get a short block."""
        if method == "_quantile" and np.broadcast(*eta.values(), *data).size <= 8:
            options["length"] = 8
        return super()._lifted(method, eta, *data, **options)

    def _dist(self, eta: Eta) -> Any:
        return make_dist(stats.tweedie, **self.natural(eta))


def _series(log_precision: Any, logit: Any) -> Any:
    return lifted(_at_own_mean, [log_precision, logit], length=2048, least_order=2, share_last=True)


def _at_own_mean(log_precision: Array, logit: Array) -> Array:
    """The log-density of log Y at 0, if the mean is 1."""
    return log_scaled_density(
        Point.at_mean(jnp.exp(log_precision), log_precision, 1 + expit(logit))
    )


TWEEDIE = Tweedie(
    parameters=("mean", "dispersion", "power"),
    links=("log", "log", "logit"),
    support="nonnegative",
    floors=(("power", 1.0),),
    limits=(("power", _FAR),),
    may_run_off=("mean", "power"),
    spread=("dispersion", 1.0),
    errors="pearson",
)
