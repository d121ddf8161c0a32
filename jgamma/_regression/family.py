"""What a regression needs to know of a distribution.

A family is a function of `eta`, a dict with the linear predictor of each parameter, and perhaps
further columns. Those may be arrays of JAX or of NumPy, or duals.
"""

import dataclasses
import functools
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma import stats
from jgamma._data import Response, Support
from jgamma._numerics.arrays import Floats, namespace
from jgamma._regression.dual import log1mexp, value_of
from jgamma._regression.lifting import lifted
from jgamma._regression.start import Start
from jgamma.stats._functions import make_dist

Eta: TypeAlias = Mapping[str, Any]
# A log-scale predictor that is this far from 0 is taken to be running to its limit.
FAR = 14


@dataclass(frozen=True, kw_only=True)
class Family:
    """A distribution with a linear predictor for each parameter.

    A subclass defines `_dist` in JAX, and `start`. All else follows, and may be overridden for
    speed or accuracy.

    Attributes
    ----------
    parameters, links : tuple of str
        The first parameter is the location. A link is "log", "logit" or "identity".
    constants : tuple of str
        The entries of eta that `_dist` reads, other than the parameters.
    floors : pairs of a parameter and a number
        Such a parameter lies between that number and 1 more, and its link is the logit of that.
    edge : pair of a parameter and some numbers
        The likelihood is unbounded below the last of these values, at which a search gives up.
        At the others it looks for a local maximum that it may have passed.
    heavier : int
        1 or -1 if raising or lowering `shape` can make a prediction infinite, as it can a mean.
    limits : pairs of a parameter and a number
        A search gives up once the predictor of such a parameter is this far from 0.
    may_run_off : tuple of str
        The parameters at whose infinite ends the others can still be estimated.
    spread : pair of a parameter and a number
        The predictor that sets the variance, and its change when the log-variance rises by 1.
    errors : str
        How the residuals scale the errors of the location, as `_formula_fit.standard_errors` says.
    """

    parameters: tuple[str, ...]
    links: tuple[str, ...]
    support: Support
    constants: tuple[str, ...] = ()
    floors: tuple[tuple[str, float], ...] = ()
    edge: tuple[str, tuple[float, ...]] | None = None
    heavier: int = 0
    limits: tuple[tuple[str, float], ...] = ()
    may_run_off: tuple[str, ...] = ()
    spread: tuple[str, float] | None = None
    errors: Literal["model", "pearson", "no less", "poisson"] = "model"
    has_deviance: bool = True  # as a row's density is highest with the location at its value

    def start(self, start: Start) -> None:
        """Give each predictor its starting value, by `Start.fit`."""
        raise NotImplementedError

    def log_density(self, y: Any, eta: Eta) -> Any:
        """The log of the density, or for counts of the mass."""
        return self._lifted("_log_density", eta, y, length=1024, least_order=2)

    def log_tails(self, y: Any, eta: Eta) -> tuple[Any, Any]:
        """Log P[Y <= y] and log P[Y > y]."""
        if self._is_traced(eta):
            return self._dist(eta).log_tails(y)
        signed = self._lifted("_smaller_tail", eta, y)
        is_upper = value_of(signed) < 0
        return from_smaller_tail(np.where(is_upper, signed, -signed), is_upper)

    def log_upper_tail(self, y: Any, eta: Eta) -> Any:
        """Log P[Y > y] for a likelihood: y is inside the support, and the error may be absolute."""
        return self.log_tails(y, eta)[1]

    def log_interval(self, lower: Any, upper: Any, eta: Eta) -> Any:
        """Log P[lower < Y <= upper], for finite bounds."""
        xp = namespace(eta[self.parameters[0]])
        if xp is jnp:  # which compiles the tails once
            both = self.log_tails(jnp.stack([lower, upper]), eta)
            (cdf_lower, cdf_upper), (sf_lower, sf_upper) = both
        else:
            cdf_lower, sf_lower = self.log_tails(lower, eta)
            cdf_upper, sf_upper = self.log_tails(upper, eta)
        is_above = sf_lower < cdf_upper  # subtract in the tail that is the smaller
        outer = xp.where(is_above, sf_lower, cdf_upper)
        gap = outer - xp.where(is_above, sf_upper, cdf_lower)
        # Across a narrow interval the tails cancel, so it takes two-point Gauss quadrature. At this
        # threshold the errors of the two ways, eps/gap and gap^4, are equal.
        threshold, width = float(xp.finfo(value_of(gap).dtype).eps) ** 0.2, upper - lower
        to_pole = {"real": np.inf, "count": 0, "proportion": xp.minimum(lower, 1 - upper)}
        is_narrow = (gap < threshold) & (width < threshold * to_pole.get(self.support, abs(lower)))
        difference = outer + log1mexp(xp.where(is_narrow, -1, -gap))
        if self.support == "count" or (xp is np and not is_narrow.any()):
            return difference
        left, right = (self.log_density(lower + width * (0.5 + s * 12**-0.5), eta) for s in (-1, 1))
        return xp.where(is_narrow, xp.logaddexp(left, right) + xp.log(width / 2), difference)

    def log_zero(self, eta: Eta) -> tuple[Any, Any]:
        """Log P[Y = 0] and log P[Y != 0]."""
        has_mass = self.support in ("count", "nonnegative")
        log = self.log_density(0.0, eta) if has_mass else np.float64(-np.inf)
        return log, log1mexp(log)

    def log_hazard(self, y: Floats, eta: Eta) -> Any:
        """The log of the density over P[Y > y]."""
        return self.log_density(y, eta) - self.log_tails(y, eta)[1]

    def quantile(self, log_sf: Floats, eta: Eta) -> Floats:
        """The least y with log P[Y > y] <= log_sf, without derivatives."""
        return self._lifted("_quantile", {name: value_of(x) for name, x in eta.items()}, log_sf)

    def landmarks(self, hazards: Floats, start: Floats, eta: Eta) -> list[Floats]:
        """Values between which P[Y > y] is smooth, and changes slowly in log(y - start).

        By default they are where the cumulative hazard since the start is one of `hazards`. Those
        are on a first axis of their own, as the results are.
        """
        return [self.quantile(self.log_tails(start, eta)[1] - hazards, eta)]

    def tail_weight(self, eta: Eta) -> Any:
        """A quantity that rises towards an infinite mean, if the family can have one."""
        return self.heavier * eta["shape"] if self.heavier else None

    def draws(self, eta: Eta, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        """Random outcomes."""
        return self.quantile(-rng.standard_exponential(shape), eta)

    def mean(self, eta: Eta) -> Any:
        """The mean."""
        return self._lifted("_mean", eta)

    def log_mean(self, eta: Eta) -> Any:
        """The log of the mean."""
        return np.log(self.mean(eta))

    def limited_mean(self, limit: Floats, eta: Eta) -> Any:
        """E[min(Y, limit)]."""
        return self._lifted("_limited_mean", eta, limit)

    def log_mean_gap(self, eta: Eta) -> Any:
        """The log of the mean less the first predictor, on which it must not depend."""
        return 0

    def natural(self, eta: Eta) -> dict[str, Floats]:
        """The parameters, on the scales of the distribution's functions."""
        pairs = zip(self.parameters, self.links, strict=True)
        return {name: INVERSE_LINKS[link](eta[name]) for name, link in pairs}

    def unwrapped(self, eta: Eta) -> tuple["Family", Eta]:
        """The family inside any `Wrapper`, and its own eta."""
        return self, eta

    @property
    def fixed_by_model(self) -> dict[str, float]:
        """The parameters of a more general family that this one sets, with their values."""
        return {}

    @property
    def is_unbounded(self) -> bool:
        """Whether the likelihood is unbounded at the boundary, and does not rise to a limit."""
        return self.edge is not None

    @property
    def has_closed_form(self) -> bool:
        """Whether `log_density` has its own formula for NumPy's arrays and duals."""
        return False

    @property
    def zeros(self) -> str | None:
        """The parameter of any mass that is added at zero: "zero" or "inflation"."""
        return None

    @property
    def has_zeros(self) -> bool:
        """Whether there is a mass at zero that has no density, or that was added to counts."""
        return bool(self.zeros) or self.support == "nonnegative"

    def check_fixed(self, fixed: Any) -> None:
        """Raise if the user's argument `fixed` puts a parameter outside its `floors`."""
        for name, floor in self.floors:
            value = fixed.get(name) if isinstance(fixed, Mapping) else None
            if isinstance(value, numbers.Real) and not floor < float(value) < floor + 1:
                raise ValueError(
                    f"fixed[{name!r}] must be strictly between {floor:g} and {floor + 1:g}, "
                    f"but is {value}"
                )

    def explain(self, eta: Eta) -> str | None:
        """Why a search that ended here found no maximum, and the remedy, if the family can tell."""
        return None

    def information(self, eta: Eta) -> dict[str, Any]:
        """About the expected information of an exact value on each predictor; 1 if left out."""
        return {}

    @property
    def exactly_informed(self) -> tuple[str, ...]:
        """The predictors whose `information` is exact, and which are orthogonal to the others."""
        return ()

    def moderations(self, sample: Response, eta: Eta) -> dict[str, Floats]:
        """Changes of predictors, in order of preference, each of which would make a start safer."""
        return {}

    def boundary_distance(self, eta: Eta) -> Any:
        """As in `Likelihood`, over the last axis."""
        distances = [np.abs(eta[name]).max(axis=-1) / most for name, most in self.limits]
        if self.edge:
            distances.append(eta[self.edge[0]].min(axis=-1) / self.edge[1][-1])
        return functools.reduce(np.maximum, distances, 0.0)

    def prepare(self, density: bool, tails: bool) -> None:
        """Start compiling the kernels of a search, the slower one first."""
        eta = dict.fromkeys(self.parameters + self.constants, 1.0)
        if tails:
            self._lifted("_smaller_tail", eta, 1.0, least_order=2, only_prepare=True)
        if density:
            self._lifted("_log_density", eta, 1.0, length=1024, least_order=2, only_prepare=True)

    def _dist(self, eta: Eta) -> Any:
        """An object with the `logpdf`, `log_tails`, `quantile_of_log` and means of a `Dist`."""
        raise NotImplementedError

    def _is_traced(self, eta: Eta) -> bool:
        return isinstance(eta[self.parameters[0]], Array)

    def _lifted(self, method: str, eta: Eta, *data: Any, **options: Any) -> Any:
        variables, constants = (
            [eta[n] for n in names] for names in (self.parameters, self.constants)
        )
        return lifted(_call, variables, [*constants, *data], self, method, **options)

    def _log_density(self, eta: Eta, y: Array) -> Array:
        return self._dist(eta).logpdf(y)

    def _smaller_tail(self, eta: Eta, y: Array) -> Array:
        """Log P[Y > y] if that is the smaller tail, and otherwise minus log P[Y <= y]."""
        log_cdf, log_sf = self._dist(eta).log_tails(y)
        return jnp.where(log_sf < log_cdf, log_sf, -log_cdf)

    def _quantile(self, eta: Eta, log_sf: Array) -> Array:
        return self._dist(eta).quantile_of_log(log_sf, True)

    def _mean(self, eta: Eta) -> Array:
        return self._dist(eta).mean()

    def _limited_mean(self, eta: Eta, limit: Array) -> Array:
        return self._dist(eta).limited_mean(limit)


def _call(family: Family, method: str, *columns: Array) -> Array:
    names = family.parameters + family.constants
    return getattr(family, method)(dict(zip(names, columns, strict=False)), *columns[len(names) :])


def from_smaller_tail(small: Any, is_upper: Any) -> tuple[Any, Any]:
    """Both log tails, from the one that is not near 1."""
    large = log1mexp(small)
    return np.where(is_upper, large, small), np.where(is_upper, small, large)


def expit(x: Any) -> Any:
    """The inverse of the logit."""
    xp = namespace(x)
    return xp.exp(-xp.logaddexp(0, -x))


def exp(x: Any) -> Any:
    """The exponential, of JAX's or of NumPy's."""
    return namespace(x).exp(x)


INVERSE_LINKS: dict[str, Callable[[Any], Any]] = {
    "log": exp,
    "logit": expit,
    "identity": lambda x: x,
}


@dataclass(frozen=True, kw_only=True)
class StatsFamily(Family):
    """A module of `stats`. Each of its functions takes the parameters and the constants by name."""

    module: str  # its name, since a module cannot be pickled
    arguments: Callable[..., dict[str, Any]]  # gives those of the module's functions
    starting_values: Callable[[Start], Any]
    precision: Callable[..., Any] | None = None  # gives the `information` on the first predictor

    def start(self, start: Start) -> None:
        self.starting_values(start)

    def information(self, eta: Eta) -> dict[str, Any]:
        return {self.parameters[0]: self.precision(**self._own(eta))} if self.precision else {}

    @property
    def exactly_informed(self) -> tuple[str, ...]:
        return self.parameters if self.errors == "poisson" else ()

    def log_zero(self, eta: Eta) -> tuple[Any, Any]:
        if self.support != "count":
            return super().log_zero(eta)
        # Where the mean underflows, P[Y != 0] is that mean, whose log is the first predictor.
        log, log_mean = self.log_density(0.0, eta), eta[self.parameters[0]]
        xp, underflows = namespace(log_mean), value_of(log) == 0
        return log, xp.where(underflows, log_mean, log1mexp(xp.where(underflows, -1, log)))

    def _dist(self, eta: Eta) -> Any:
        return make_dist(getattr(stats, self.module), **self.arguments(**self._own(eta)))

    def _own(self, eta: Eta) -> dict[str, Any]:
        return {name: eta[name] for name in self.parameters + self.constants}


@dataclass(frozen=True, kw_only=True)
class Wrapper(Family):
    """A family that is made from another. A subclass overrides what differs."""

    base: Family

    @classmethod
    def around(cls, base: Family, **fields: Any) -> Self:
        """The wrapper, with the base's fields but for these."""
        inherited = {field.name: getattr(base, field.name) for field in dataclasses.fields(Family)}
        return cls(base=base, **inherited | fields)

    def inner(self, eta: Eta) -> Eta:
        """The base's eta."""
        return eta

    def start(self, start: Start) -> None:
        self.base.start(start)

    def log_tails(self, y: Any, eta: Eta) -> tuple[Any, Any]:
        return self.base.log_tails(y, self.inner(eta))

    def log_hazard(self, y: Floats, eta: Eta) -> Any:
        return self.base.log_hazard(y, self.inner(eta))

    def quantile(self, log_sf: Floats, eta: Eta) -> Floats:
        return self.base.quantile(log_sf, self.inner(eta))

    def information(self, eta: Eta) -> dict[str, Any]:
        return self.base.information(self.inner(eta))

    def moderations(self, sample: Response, eta: Eta) -> dict[str, Floats]:
        return self.base.moderations(sample, self.inner(eta))

    def mean(self, eta: Eta) -> Any:
        return np.exp(self.log_mean(eta))

    def limited_mean(self, limit: Floats, eta: Eta) -> Any:
        return self.base.limited_mean(limit, self.inner(eta))

    def landmarks(self, hazards: Floats, start: Floats, eta: Eta) -> list[Floats]:
        return self.base.landmarks(hazards, start, self.inner(eta))

    def tail_weight(self, eta: Eta) -> Any:
        return self.base.tail_weight(self.inner(eta))

    def explain(self, eta: Eta) -> str | None:
        return self.base.explain(self.inner(eta))

    def natural(self, eta: Eta) -> dict[str, Floats]:
        return self.base.natural(self.inner(eta))

    def unwrapped(self, eta: Eta) -> tuple[Family, Eta]:
        return self.base.unwrapped(self.inner(eta))

    @property
    def fixed_by_model(self) -> dict[str, float]:
        return self.base.fixed_by_model

    @property
    def has_closed_form(self) -> bool:
        return self.base.has_closed_form

    def prepare(self, density: bool, tails: bool) -> None:
        self.base.prepare(density, tails)
