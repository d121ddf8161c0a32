"""Wald and profile intervals for the CDF, quantiles and mean of a fit without covariates.

Each limit is found as an offset: a number of standard errors from the estimate. Wald's offsets are
the critical values. A profile's come from maximizing the likelihood under a constraint.

"The p-quantile is x" is the same constraint as "the CDF at x is p". So quantiles are profiled by
constraining the CDF, which compiles nothing more, and also serves counts and a mass at zero.
Pearson III and the extremes are exceptions. Their supports can end before x, where the CDF has no
gradient. So the quantile is constrained, and the CDF beyond the data inverts quantiles' intervals.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import scipy

from jgamma._data import Response
from jgamma._inference import Fit, profile_limit, warn_of_failed_profile, with_progress
from jgamma._numerics.arrays import Floats
from jgamma.mle import _quantities
from jgamma.mle._distribution import FittedDistribution
from jgamma.mle._family import ColumnFamily
from jgamma.mle._pearson3 import data_range

# A function of `_quantities` at one point: from a distribution to a value and its gradient.
_Quantity: TypeAlias = Callable[[FittedDistribution], tuple[Any, ...]]
# From an offset to the constraint there: a quantity, and the value that it must have.
_Constraint: TypeAlias = Callable[[float], tuple[_Quantity, Any]]

# At most this many points are profiled. The offsets vary smoothly, so the rest are interpolated.
_MAX_PROFILES = 12
# A logit this large counts as infinite. Beyond the data, profiles step in the logit's arcsinh.
_MAX_LOGIT, _MAX_ARCSINH_STEP = 700.0, 0.15


@dataclass(frozen=True)
class ConfidenceIntervals:
    """Each public method returns three rows: the estimates, the lower limits and the upper."""

    fit: Fit
    family: ColumnFamily
    sample: Response | None
    dist: FittedDistribution  # at the estimates
    level: float
    by_profile: bool

    def logit_cdf(self, x: Floats) -> Floats:
        """The logit of P[X <= x]."""
        logit, gradient, _ = _quantities.logit_cdf(x, self.dist)
        stderr = np.where(np.isinf(logit) & self.fit.converged, 0, self._stderr(gradient))

        def profile(i: int) -> Floats:
            at_x = functools.partial(_quantities.logit_cdf, x[i : i + 1])
            return self._profile(at_x, lambda offset: (at_x, logit[i] + offset * stderr[i]))

        # Wald's method works beyond the data too, unless the CDF there is exactly 0 or 1.
        beyond = self._may_be_outside_support(x) & (self.by_profile | np.isinf(logit))
        limits = logit + stderr * self._offsets(logit, np.where(beyond, 0, stderr), profile)
        if beyond.any():
            limits[:, beyond] = self._invert_quantiles(x[beyond], logit[beyond], stderr[beyond])
        return np.array([logit, *limits])

    def quantile(self, p: Floats, above: float | None = None) -> Floats:
        """The quantile; if `above` is given, conditional on exceeding that positive threshold."""
        dist, support, logit = self.dist, self.family.support, np.log(p) - np.log1p(-p)
        logit_cdf: Callable[..., tuple[Floats, Floats, Floats]] = _quantities.logit_cdf
        if above is None:
            estimate = dist.quantile(p)
        else:
            dist = dist._replace(zero=0.0)
            estimate = dist.quantile_above(above, p)
            logit_cdf = functools.partial(_quantities.logit_cdf_above, above)

        # A quantile that lies in the mass at zero is searched upwards from just above 0.
        mass = dist.mass_at_zero() if above is None else 0.0
        if mass > 0 and self.by_profile and self.family.has_moving_end:
            # A constrained quantile cannot cross the gap from 0 to the start of the support.
            wald = replace(self, by_profile=False).quantile(p)
            if (is_near := wald[1] == 0).any():
                wald[:, ~is_near] = self.quantile(p[~is_near]) if (~is_near).any() else 0
                return wald
        at_zero = (p > 0) & (p <= mass)
        above_zero = dist.quantile(np.full_like(p, mass + 1e-6 * (1 - mass)))
        x = np.where(at_zero, above_zero, estimate)
        logit_at_x, gradient, d_dx = logit_cdf(x, dist)
        stderr = np.where((p > 0) & (p < 1), self._stderr(gradient) / d_dx, 0)
        if support in ("positive", "nonnegative", "proportion"):
            # Near the mass at zero the error of log x is unbounded, so x is the unit of offsets.
            stderr = np.where(at_zero, x, np.minimum(stderr, x) if self.by_profile else stderr)

        def x_at(offset: Any, i: Any = slice(None)) -> Floats:
            return _step_in_support(x[i], offset * stderr[i], support)

        def profile(i: int) -> Floats:
            if self.family.has_moving_end:
                at_p = functools.partial(_quantities.quantile, logit[i : i + 1], above=above)
                return self._profile(at_p, lambda offset: (at_p, x_at(offset, i)))

            def constraint(offset: float) -> tuple[_Quantity, float]:
                point = np.floor(x_at(offset, i)) if support == "count" else x_at(offset, i)
                return functools.partial(logit_cdf, np.atleast_1d(point)), logit[i]

            at_x = functools.partial(logit_cdf, x[i : i + 1])
            return self._profile(at_x, constraint, sign=-1, only_upper=at_zero[i])

        limits = x_at(self._offsets(logit, stderr, profile, at_zero | (support == "count")))
        if support == "count":
            # Wald's interval is centred where the linearly interpolated CDF reaches p.
            shift = np.where(stderr > 0, (logit_at_x - logit) / d_dx, 0)
            limits = np.maximum(np.round(limits) if self.by_profile else np.ceil(limits - shift), 0)
        elif self.by_profile:  # a limit that has hardly left the search's start is 0
            limits = np.where(at_zero & (limits < 1.01 * x), 0, limits)
        elif mass > 0 and self.fit.converged:
            # If the mass at zero may reach p, its own interval decides the quantile's.
            _, least, most = scipy.special.expit(self.logit_cdf(np.zeros(1)))
            highest = dist.quantile(np.maximum(1 - (1 - p) * (1 - mass) / (1 - least), 0))
            limits = np.where(p <= most, [0 * p, highest], limits)
        # The end of a support is too irregular an estimate for either kind of interval.
        is_end = (
            self.family.has_moving_end & np.isinf(logit) & np.isfinite(estimate) & (estimate != 0)
        )
        return np.array([estimate, *np.where(is_end, np.nan, limits)])

    def mean(self) -> Floats:
        """The mean. Its interval is found on the log scale, unless it can be negative."""
        in_logs = self.family.support not in ("real", "nonzero")
        return self._expectations(
            lambda _: functools.partial(_quantities.mean, in_logs=in_logs), in_logs
        )

    def limited_mean(self, limits: Floats, deductible: float | None) -> Floats:
        """`FittedDistribution.limited_mean`, likewise."""
        in_logs = self.family.support not in ("real", "nonzero") or deductible is not None
        quantity = functools.partial(_quantities.limited_mean, in_logs=in_logs)
        return self._expectations(
            lambda i: functools.partial(quantity, limits[i], deductible), in_logs, np.isinf(limits)
        )

    def _expectations(
        self, quantity_at: Callable[[slice], _Quantity], in_logs: bool, is_uncapped: Any = (True,)
    ) -> Floats:
        value, gradient = quantity_at(slice(None))(self.dist)
        is_zero = (value == -np.inf) & in_logs & self.fit.converged
        stderr = np.where(np.isfinite(value), self._stderr(gradient), np.where(is_zero, 0, np.nan))

        def profile(i: int) -> Floats:
            quantity = quantity_at(slice(i, i + 1))
            return self._profile(
                quantity,
                lambda offset: (quantity, value[i] + offset * stderr[i]),
                has_pole=is_uncapped[i],
            )

        rows = np.array([value, *(value + stderr * self._offsets(value, stderr, profile))])
        rows[2] = np.where(value == np.inf, np.inf, rows[2])
        return np.exp(rows) if in_logs else rows

    @property
    def _critical_value(self) -> float:
        return self.fit._calibration.critical_value(self.level)

    def _stderr(self, gradient: Floats) -> Floats:
        cov = self.fit.cov.to_numpy()
        # Drop the column of the mass at zero if there is none, and any NaN of a fixed parameter.
        gradient = np.where(np.diag(cov) == 0, 0, gradient[:, : len(cov)])
        return np.sqrt(np.abs(((gradient @ cov) * gradient).sum(axis=1)))

    def _offsets(
        self, points: Floats, stderr: Floats, profile: Callable[[int], Floats], rough: Any = False
    ) -> Floats:
        """The lower and the upper offsets, as rows. ``profile(i)`` finds those of point i.

        Points that are `rough` are all profiled, and the others may be interpolated.
        """
        offsets = np.outer([-1, 1], np.full(len(points), self._critical_value))
        wanted = (stderr > 0) & (stderr < np.inf) & self.by_profile
        smooth, axis = np.flatnonzero(wanted & ~np.asarray(rough)), np.arcsinh(points)
        nodes = smooth[_choose_nodes(axis[smooth])]
        for i in with_progress([*nodes, *np.flatnonzero(wanted & rough)], "profiles", "point"):
            offsets[:, i] = profile(i)
        if np.isnan(offsets).any():
            warn_of_failed_profile("a prediction")
        if len(nodes):
            for sign, row in zip((-1, 1), offsets, strict=True):
                # Reciprocals can be interpolated even if an offset is infinite.
                between = 1 / np.interp(axis[smooth], axis[nodes], 1 / row[nodes])
                row[smooth] = np.copysign(between, sign)
        return offsets

    def _profile(
        self,
        quantity: _Quantity,
        constraint: _Constraint,
        sign: int = 1,
        only_upper: bool = False,
        has_pole: bool = False,
    ) -> Floats:
        """The two offsets of one profile interval.

        `quantity` is the one that is constrained at offset 0. `sign` is -1 if it must fall for the
        offset to rise, as the CDF at x must for a quantile to rise.
        """
        (problem, optimum), critical = self.fit._problem_to_profile(), self._critical_value

        def with_gradient(quantity: _Quantity, theta: Floats) -> tuple[float, Floats]:
            params, jacobian = problem.likelihood.transform.linearize(theta)
            dist = FittedDistribution.of(self.family, self.sample, params, theta)
            if dist.module is not self.family.module:
                # A generalized gamma is used in Prentice's form. Theta starts (mu, log sigma, q).
                prentice = np.eye(3, len(theta)) * [[1], [dist.params[1]], [1]]
                jacobian = np.vstack([prentice, jacobian[3:]])
            value, gradient, *_ = quantity(dist)
            return value[0], gradient[0, : len(jacobian)] @ jacobian

        def constrain(subspace: Any, offset: float) -> Any:
            function, value = constraint(offset)
            return subspace.with_constraint(functools.partial(with_gradient, function), value)

        gradient = sign * with_gradient(quantity, optimum.theta)[1]
        scale = self.fit._likelihood_scale(problem, optimum, self.fit._free_names)
        limit = functools.partial(
            profile_limit,
            problem,
            optimum,
            gradient,
            constrain,
            scale=scale,
            tolerance=1e-6,
            has_pole=has_pole,
        )
        return np.array([-np.inf if only_upper else limit(-critical), limit(critical)])

    def _may_be_outside_support(self, x: Floats) -> Any:
        """Where x is beyond the data, if the support's end moves; everywhere, without the data."""
        if not (self.family.has_moving_end and self.fit.converged and self.fit._free_count):
            return np.zeros(len(x), bool)
        least, greatest = (np.inf, -np.inf) if self.sample is None else data_range(self.sample)
        has_lower_end = self.family.support == "real" or (x > 0) & (
            self.family.is_pearson3 and not self.dist.zero
        )
        return ((x <= least) & has_lower_end) | (x >= greatest)

    def _invert_quantiles(self, x: Floats, logit: Floats, stderr: Floats) -> Floats:
        """Limits for the logit of the CDF at x: the p whose quantile's interval ends at x."""
        largest = np.arcsinh(_MAX_LOGIT)
        if self.by_profile:
            limits, centres = np.empty((2, len(x))), np.arcsinh(logit).clip(-largest, largest)
            steps = np.fmin(stderr / np.cosh(centres), _MAX_ARCSINH_STEP)
            steps = np.where(stderr > 0, steps, _MAX_ARCSINH_STEP)
            for side in np.flatnonzero(logit < 0), np.flatnonzero(~(logit < 0)):
                nodes = side[_choose_nodes(x[side])]
                found = [self._profile_probability(x[i], centres[i], steps[i]) for i in nodes]
                for row, values in zip(limits, np.clip(found, -largest, largest).T, strict=False):
                    row[side] = np.interp(x[side], x[nodes], values)
            limits = np.array([np.minimum(limits[0], centres), np.maximum(limits[1], centres)])
            if np.isnan(limits).any():
                warn_of_failed_profile("a prediction")
        else:
            grid = np.linspace(-largest, largest, 1024)
            quantiles, gradient = _quantities.quantile(np.sinh(grid), self.dist)
            half_width = self._critical_value * self._stderr(gradient)
            uppers = np.maximum.accumulate(quantiles + half_width)
            lowers = np.minimum.accumulate((quantiles - half_width)[::-1])[::-1]
            # The quantiles' upper band gives the CDF's lower limit.
            limits = np.array([np.interp(x, band, grid) for band in (uppers, lowers)])
        return np.where(
            np.abs(limits) > largest - 1e-3, np.copysign(np.inf, limits), np.sinh(limits)
        )

    def _profile_probability(self, x: float, centre: float, step: float) -> Floats:
        """Profile limits for arcsinh(logit p), under the constraint that the p-quantile is x."""

        def quantile(offset: float) -> _Quantity:
            logit = np.sinh([centre + offset * step]).clip(-_MAX_LOGIT, _MAX_LOGIT)
            return functools.partial(_quantities.quantile, logit)

        offsets = self._profile(quantile(0), lambda offset: (quantile(offset), x), sign=-1)
        return centre + step * offsets


def _choose_nodes(points: Floats) -> np.ndarray:
    """The positions of the distinct points in rising order; if many, of a few evenly spaced."""
    distinct, firsts = np.unique(points, return_index=True)
    if len(distinct) <= _MAX_PROFILES:
        return firsts
    evenly = np.linspace(distinct[0], distinct[-1], _MAX_PROFILES)
    return firsts[np.unique(np.searchsorted(distinct, evenly))]


def _step_in_support(x: Floats, step: Floats, support: str) -> Floats:
    """``x + step`` to first order, taken in the log or the logit if the support needs that."""
    if support in ("real", "count"):
        return x + step
    if support == "proportion":
        logit = np.log(x) - np.log1p(-x) + step / (x * (1 - x))
        return np.where(step == 0, x, scipy.special.expit(logit))
    return np.where(step == 0, x, x * np.exp(step / x))
