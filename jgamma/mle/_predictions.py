"""A fitted distribution's probabilities, quantiles and mean, with their intervals.

A quantile is held at x by holding the CDF there at p. So one program serves all but the mean, and a
quantile's interval is that of the CDF read the other way, for counts and beside zeros too.

Pearson III is the other way round. Its support can end before x, where the CDF has no slope, so it
is always the quantile that is held.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from jgamma import stats
from jgamma._compile import compile_optimized, padded
from jgamma._inference import profile_limit, warn_of_failed_profile, with_progress
from jgamma._numerics.arrays import Floats, as_floats
from jgamma.mle._law import Law
from jgamma.mle._pearson3 import data_range
from jgamma.stats._functions import member

if TYPE_CHECKING:
    from jgamma.mle._result import ColumnFit

# From a law to a quantity, and its slopes in the law's parameters and its mass at zero.
_Quantity: TypeAlias = Callable[[Law], tuple[Any, ...]]
# Of more points, only so many are profiled. Between them the ratio to Wald's interval is smooth.
_MOST_PROFILES = 12
_BLOCK = 8
# A tail whose logit is this large stands for none. Towards there, steps are even in its arcsinh.
_LAST_LOGIT, _LONGEST_STEP = 700.0, 0.15


@dataclass(frozen=True)
class Predictions:
    """Each method returns the estimates, the lower ends and the upper ends, as rows."""

    fit: "ColumnFit"
    level: float
    by_profile: bool

    def logit_cdf(self, x: Floats) -> Floats:
        """The logit of P[X <= x]."""
        logit, slopes, _ = _logit_cdf(x, self.fit._law)
        stderr = np.where(np.isinf(logit) & self.fit.converged, 0, self._stderr(slopes))

        def profile(i: int) -> Floats:
            at = functools.partial(_logit_cdf, x[i : i + 1])
            return self._profile(at, lambda errors: (at, logit[i] + errors * stderr[i]))

        beyond = self._may_leave_support(x) & (self.by_profile | np.isinf(logit))
        ends = logit + stderr * self._limits(logit, np.where(beyond, 0, stderr), profile)
        if beyond.any():
            ends[:, beyond] = self._by_quantiles(x[beyond], logit[beyond], stderr[beyond])
        return np.array([logit, *ends])

    def quantile(self, p: Floats, above: float | None = None) -> Floats:
        """The quantile; or that given a value `above` a start that is past any mass at zero."""
        law, support, logit = self.fit._law, self.fit._family.support, np.log(p) - np.log1p(-p)
        law = law if above is None else law._replace(zero=0.0)
        estimate = law.quantile(p) if above is None else law.quantile_above(above, p)
        logit_cdf = _logit_cdf if above is None else functools.partial(_logit_cdf_above, above)
        # From a quantile in the mass at zero, the search upwards starts just above it.
        at_zero = (p > 0) & (p <= law.zero)
        x = np.where(
            at_zero, law.quantile(np.full_like(p, law.zero + 1e-6 * (1 - law.zero))), estimate
        )
        logit_there, slopes, density = logit_cdf(x, law)
        stderr = np.where((p > 0) & (p < 1), self._stderr(slopes) / density, 0)
        if support in ("positive", "proportion"):  # beside the zeros, a log scale has no limit
            stderr = np.where(at_zero, x, np.minimum(stderr, x) if self.by_profile else stderr)

        def value(errors: Any, i: Any = slice(None)) -> Floats:
            return _moved(x[i], errors * stderr[i], support)

        def profile(i: int) -> Floats:
            if law.module is stats.pearson3 and above is None:
                own = functools.partial(_quantile, logit[i : i + 1])
                return self._profile(own, lambda errors: (own, value(errors, i)))

            def held(errors: float) -> tuple[_Quantity, float]:
                point = np.floor(value(errors, i)) if support == "count" else value(errors, i)
                return functools.partial(logit_cdf, np.atleast_1d(point)), logit[i]

            at = functools.partial(logit_cdf, x[i : i + 1])
            return self._profile(at, held, sign=-1, only_upper=at_zero[i])

        ends = value(self._limits(logit, stderr, profile, alone=at_zero | (support == "count")))
        if support == "count":
            # Wald's interval is about the point where the step's straight line reaches p.
            shift = np.where(stderr > 0, (logit_there - logit) / density, 0)
            ends = np.maximum(np.round(ends) if self.by_profile else np.ceil(ends - shift), 0)
        elif self.by_profile:
            ends = np.where(at_zero & (ends < 1.01 * x), 0, ends)
        elif law.zero > 0 and self.fit.converged:
            least, most = self.fit.confint(self.level).iloc[-1]
            ends = np.where(p <= most, [0 * p, law._replace(zero=least).quantile(p)], ends)
        # Pearson III's bound is an estimate, but too irregular a one for either kind of interval.
        is_bound = (support == "real") & np.isinf(logit) & np.isfinite(estimate)
        return np.array([estimate, *np.where(is_bound, np.nan, ends)])

    def mean(self) -> Floats:
        """The mean."""
        is_signed = self.fit._family.support in ("real", "nonzero")
        quantity = functools.partial(_mean, in_logs=not is_signed)
        value, slopes = quantity(self.fit._law)
        stderr = np.where(np.isfinite(value), self._stderr(slopes), np.nan)

        def profile(_: int) -> Floats:
            return self._profile(quantity, lambda errors: (quantity, (value + errors * stderr)[0]))

        found = np.array([value, *(value + stderr * self._limits(value, stderr, profile))])
        found[2] = np.where(value == np.inf, np.inf, found[2])
        return found if is_signed else np.exp(found)

    @property
    def _critical_value(self) -> float:
        return self.fit._calibration.critical_value(self.level)

    def _may_leave_support(self, x: Floats) -> Any:
        """Where x is beyond the data, of a family whose support ends where its parameters say."""
        fit = self.fit
        if fit._family.module is not stats.pearson3 or not (fit.converged and fit._free_count):
            return np.zeros(len(x), bool)
        least, greatest = (np.inf, -np.inf) if fit._sample is None else data_range(fit._sample)
        return (x <= least) | (x >= greatest)

    def _by_quantiles(self, x: Floats, logit: Floats, stderr: Floats) -> Floats:
        """Both ends for the logit of the CDF: those at which a quantile's interval just holds x."""
        last, deviate = np.arcsinh(_LAST_LOGIT), self._critical_value
        if self.by_profile:
            ends, centres = np.empty((2, len(x))), np.arcsinh(logit).clip(-last, last)
            steps = np.where(
                stderr > 0, np.fmin(stderr / np.cosh(centres), _LONGEST_STEP), _LONGEST_STEP
            )
            for side in np.flatnonzero(logit < 0), np.flatnonzero(~(logit < 0)):
                nodes = side[_spread_out(x[side])]
                found = [self._held_quantile(x[i], centres[i], steps[i]) for i in nodes]
                for row, values in zip(ends, np.clip(found, -last, last).T, strict=False):
                    row[side] = np.interp(x[side], x[nodes], values)
            ends = np.array([np.minimum(ends[0], centres), np.maximum(ends[1], centres)])
            if np.isnan(ends).any():
                warn_of_failed_profile("a prediction")
        else:
            grid = np.linspace(-last, last, 1024)
            quantiles, slopes = _quantile(np.sinh(grid), self.fit._law)
            reach = deviate * self._stderr(slopes)
            uppers = np.maximum.accumulate(quantiles + reach)
            lowers = np.minimum.accumulate((quantiles - reach)[::-1])[::-1]
            ends = np.array([np.interp(x, bounds, grid) for bounds in (uppers, lowers)])
        return np.where(np.abs(ends) > last - 1e-3, np.copysign(np.inf, ends), np.sinh(ends))

    def _held_quantile(self, x: float, centre: float, step: float) -> Floats:
        """The profile's ends for the arcsinh of the logit at which the quantile is x."""

        def quantity(errors: float) -> _Quantity:
            logit = np.sinh([centre + errors * step]).clip(-_LAST_LOGIT, _LAST_LOGIT)
            return functools.partial(_quantile, logit)

        return centre + step * self._profile(quantity(0), lambda e: (quantity(e), x), sign=-1)

    def _stderr(self, slopes: Floats) -> Floats:
        cov = self.fit.cov.to_numpy()
        slopes = np.where(np.diag(cov) == 0, 0, slopes[:, : len(cov)])
        return np.sqrt(np.abs(((slopes @ cov) * slopes).sum(axis=1)))

    def _limits(
        self, place: Floats, stderr: Floats, profile: Callable[[int], Floats], alone: Any = False
    ) -> Floats:
        """How many standard errors lie between each estimate and each end of its interval."""
        errors = np.outer([-1, 1], np.full(len(place), self._critical_value))
        wanted = (stderr > 0) & (stderr < np.inf) & self.by_profile
        smooth, scale = np.flatnonzero(wanted & ~np.asarray(alone)), np.arcsinh(place)
        nodes = smooth[_spread_out(scale[smooth])]
        for i in with_progress([*nodes, *np.flatnonzero(wanted & alone)], "profiles", "point"):
            errors[:, i] = profile(i)
        if np.isnan(errors).any():
            warn_of_failed_profile("a prediction")
        for sign, row in zip((-1, 1), errors if len(nodes) else (), strict=False):
            between = 1 / np.interp(scale[smooth], scale[nodes], 1 / row[nodes])
            row[smooth] = np.copysign(between, sign)
        return errors

    def _profile(
        self,
        quantity: _Quantity,
        held: Callable[[float], tuple[_Quantity, float | Floats]],
        sign: int = 1,
        only_upper: bool = False,
    ) -> Floats:
        """Both ends in standard errors. So many of them out, `held` says what has which value."""
        (problem, optimum), deviate = self.fit._problem_to_profile(), self._critical_value

        def in_z(quantity: _Quantity, theta: Floats) -> tuple[float, Floats]:
            params, jacobian = problem.likelihood.transform.linearize(theta)
            law = Law.of(self.fit._family, self.fit._sample, params, theta)
            if law.module is not self.fit._family.module:
                jacobian = np.vstack(
                    [np.eye(3, len(theta)) * [[1], [law.params[1]], [1]], jacobian[3:]]
                )
            value, slopes, *_ = quantity(law)
            return value[0], slopes[0, : len(jacobian)] @ jacobian

        def with_fixed(subspace: Any, errors: float) -> Any:
            function, value = held(errors)
            return subspace.with_constraint(functools.partial(in_z, function), value)

        slopes = sign * in_z(quantity, optimum.z)[1]
        scale = self.fit._likelihood_scale(problem, optimum, self.fit._free_names)
        end = functools.partial(
            profile_limit, problem, optimum, slopes, with_fixed, scale=scale, tolerance=1e-6
        )
        return np.array([-np.inf if only_upper else end(-deviate), end(deviate)])


def _spread_out(points: Floats) -> np.ndarray:
    """The positions of the distinct points in rising order; of many, a few evenly spaced."""
    distinct, firsts = np.unique(points, return_index=True)
    if len(distinct) <= _MOST_PROFILES:
        return firsts
    evenly = np.linspace(distinct[0], distinct[-1], _MOST_PROFILES)
    return firsts[np.unique(np.searchsorted(distinct, evenly))]


def _moved(x: Floats, step: Floats, support: str) -> Floats:
    """X after a step that is to first order this long, on a scale that keeps it in the support."""
    if support in ("real", "count"):
        return x + step
    if support == "proportion":
        return np.where(
            step == 0, x, scipy.special.expit(np.log(x) - np.log1p(-x) + step / (x * (1 - x)))
        )
    return np.where(step == 0, x, x * np.exp(step / x))


def _logit_cdf(x: Floats, law: Law) -> tuple[Floats, Floats, Floats]:
    """The logit of the CDF, its slopes, and its slope in x; for a count, that of its step."""
    log_density, log_cdf, log_sf, in_cdf, in_sf = _tails(x, law)
    log_zero, log_rest = np.log(law.zero * (x >= 0)), np.log1p(-law.zero)
    whole = np.logaddexp(log_zero, log_rest + log_cdf)
    share = np.exp(log_rest + log_cdf - whole)
    d_dzero = np.exp(log_sf - whole) + 1 / (1 - law.zero)
    density = np.exp(log_rest + log_density - whole) + np.exp(log_density - log_sf)
    return whole - log_rest - log_sf, np.vstack([share * in_cdf - in_sf, d_dzero]).T, density


def _logit_cdf_above(start: float, x: Floats, law: Law) -> tuple[Floats, Floats, Floats]:
    """The same, given a value above the start."""
    log_density, _, log_sf, _, in_sf = _tails(np.r_[start, x], law)
    log_rest = log_sf[1:] - log_sf[0]
    cdf = -np.expm1(log_rest)
    slopes = np.vstack([(in_sf[:, :1] - in_sf[:, 1:]) / cdf, 0 * x]).T
    return np.log(cdf) - log_rest, slopes, np.exp(log_density - log_sf)[1:] / cdf


def _tails(x: Floats, law: Law) -> tuple[Floats, ...]:
    """The log-density, both log tails and the slopes of each, without the mass at zero."""
    points = padded(x, least=_BLOCK if len(x) <= _BLOCK else 1024)
    table = _tails_with_slopes(points, law.params, *law.settings, module=law.module)[:, : len(x)]
    return *table[:3], *np.split(table[3:], 2)


def _quantile(logit: Floats, law: Law) -> tuple[Floats, Floats]:
    """The quantile at the probability with this logit, and its slopes."""
    log_tail, upper = (
        padded(a, least=_BLOCK) for a in (-np.logaddexp(0, np.abs(logit)), logit > 0)
    )
    table = _quantile_with_slopes(log_tail, upper, law.params, module=law.module)[:, : len(logit)]
    return table[0], table[1:].T


def _mean(law: Law, in_logs: bool) -> tuple[Floats, Floats]:
    value, *slopes = _mean_with_slopes(law.params, *law.settings, module=law.module)
    if in_logs:
        value, slopes = np.log(value) + np.log1p(-law.zero), slopes / value
    return np.array([value]), np.array([[*slopes, -1 / (1 - law.zero)]])


@compile_optimized
def _tails_with_slopes(x: Array, params: Array, *settings: Array, module: ModuleType) -> Array:
    def tails(params: Array) -> tuple[Array, Array]:
        return (jnp.stack(member(module, *as_floats(*params, *settings)).log_tails(x)),) * 2

    slopes, values = jax.jacfwd(tails, has_aux=True)(params)
    log_density = member(module, *as_floats(*params, *settings)).logpdf(x)
    return jnp.vstack([log_density, values, *slopes.mT])


@compile_optimized
def _quantile_with_slopes(
    log_tail: Array, upper: Array, params: Array, *, module: ModuleType
) -> Array:
    def quantile(params: Array) -> tuple[Array, Array]:
        return (member(module, *params).quantile_of_log(log_tail, upper),) * 2

    slopes, values = jax.jacfwd(quantile, has_aux=True)(params)
    return jnp.vstack([values, slopes.T])


@compile_optimized
def _mean_with_slopes(params: Array, *settings: Array, module: ModuleType) -> Array:
    return jnp.hstack(jax.value_and_grad(lambda params: module.mean(*params, *settings))(params))
