"""The likelihood of a GARMA regression, and where to start its search.

Its coordinates are the coefficients of an orthonormal design, the arctanh of each partial
autocorrelation, and log sigma and q or the log of the shape.
"""

import contextlib
import itertools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._arma import (
    RESPONSES,
    Order,
    dynamics_priors,
    from_free,
    gamma_response,
    gaps_to_use,
    lag_names,
    log_terms,
    named_link,
    scoring_parameters,
    with_stand_ins,
)
from jgamma._compile import padded
from jgamma._data import Outcome, Regressors
from jgamma._inference import (
    DefaultPrior,
    Fixed,
    Likelihood,
    Problem,
    Transform,
    coefficient_priors,
    is_precise,
    pytree,
    scattered,
    search,
    static,
)
from jgamma._numerics.arrays import Floats, is_positive
from jgamma._numerics.exponentials import exp_limit, exprel2
from jgamma._numerics.logs import log, log_ratio
from jgamma._optimize import Optimizer, Optimum, best_optimum
from jgamma.special._stirling import log_peak

SPREAD_NAMES = {"gamma": ("shape",), "gengamma": ("sigma", "q")}
# An outlier can make a maximum of its own once it has this share of the squared steps of log y.
_DOMINANT = 0.05
_SCATTERED = 8


@pytree
class _Params(Transform):
    basis: Floats
    order: Order = static()

    def split(self, z: Array) -> tuple[Array, Array, Array, Array]:
        """The design's coordinates, ar, ma, and the parameters of the spread."""
        beta, partial, spread = jnp.split(z, np.cumsum([len(self.basis), sum(self.order)]))
        return beta, *from_free(partial, self.order[0]), jnp.append(jnp.exp(spread[0]), spread[1:])

    def __call__(self, z: Any) -> Array:
        beta, *others = self.split(z)
        return jnp.concatenate([self.basis @ beta, *others])


class _Gamma(NamedTuple):
    """`gamma_response` without the limits at 0 and infinity, which double a Hessian's compiling."""

    mean: Array
    spread: Array

    @property
    def valid(self) -> Array:
        return is_positive(self.spread[0])

    def logpdf(self, y: Array) -> Array:
        shape, (y, mean) = self.spread[0], (jnp.where(is_positive(x), x, 1) for x in (y, self.mean))
        u = jnp.minimum(log_ratio(y, mean), exp_limit(y))
        return log_peak(shape) - shape * u * u * exprel2(u) - log(y)

    def log_tails(self, y: Array) -> tuple[Array, Array]:
        return gamma_response(*self).log_tails(y)


@pytree
class _Garma(Likelihood):
    transform: _Params
    y: Floats
    design: Floats
    offset: Floats
    limit: Any
    link: str = static()
    family: str = static()
    gaps: str = static()

    def pointwise(self, z: Array) -> Array:
        (beta, ar, ma, spread), y = self.transform.split(z), jnp.asarray(self.y)
        filled, link = with_stand_ins(y, self.limit), named_link(self.link)
        baseline = jnp.matmul(self.design, beta) + self.offset
        mean, spread = scoring_parameters(filled, baseline, ar, ma, link, spread, self.gaps)
        response: Any = _Gamma if self.family == "gamma" else RESPONSES[self.family]
        return log_terms(y, mean, response, spread, self.limit)


def garma_problem(
    y: Outcome,
    covariates: Regressors,
    order: Order,
    link: str,
    family: str,
    gaps: str = "marginalize",
) -> Problem:
    """The problem, from a baseline without slopes or memory, which is valid under every link."""
    own = [*lag_names(order), *SPREAD_NAMES[family]]
    for label in covariates.labels:
        if label in ("intercept", *own):
            raise ValueError(f"the covariate {label!r} has the name of a parameter; rename it")
    names, length = ["intercept", *covariates.labels, *own], len(y.values)
    y.check_enough(2 * len(names) + 1, 0, "use a lower order, or fewer covariates")

    level = np.nanmean(y.values)
    unit = {"identity": level, "log": 1.0, "inverse": 1 / level}[link]
    basis = unit * covariates.orthonormal_basis(~np.isnan(y.values))
    design = np.column_stack([np.ones(length), covariates.matrix(length)]) @ basis
    offset = np.broadcast_to(covariates.offset, length)
    series = padded(y.values, np.nan), padded(design), padded(offset), y.limit_or_none
    likelihood = _Garma(
        _Params(basis, order), *series, link, family, gaps_to_use(gaps, y.values, order)
    )

    intercept, mean = _first_guess(y.values, offset, link)
    sigma = np.clip(np.nanstd(y.values / mean), 1e-16, 2)
    spread = [-2 * np.log(sigma)] if family == "gamma" else [np.log(sigma), sigma]
    start = np.r_[intercept / unit, np.zeros(len(basis) - 1 + sum(order)), spread]
    return Problem.of(likelihood, names, start, rows=length, positive=SPREAD_NAMES[family][:1])


def _first_guess(y: Floats, offset: Floats, link: str) -> tuple[float, Floats]:
    """An intercept that suits the level of y, and the means that it gives, which are positive."""
    centre = offset[~np.isnan(y)].mean()
    if link == "log":
        intercept = np.log(np.nanmean(y * np.exp(centre - offset))) - centre
        return intercept, np.exp(intercept + offset)
    power = 1 if link == "identity" else -1
    level = np.nanmean(y) ** power
    intercept = max(level - centre, level / 10 - offset.min())
    return intercept, (intercept + offset) ** power


def garma_priors(problem: Problem, order: Order) -> dict[str, DefaultPrior]:
    """The default priors. The baseline's are in units of its mean, or of the spread of log y."""
    likelihood = problem.likelihood
    assert isinstance(likelihood, _Garma)
    basis, observed = likelihood.transform.basis, ~np.isnan(likelihood.y)
    design, part = likelihood.design[observed], slice(len(basis))
    level = design[0] @ problem.start[part]
    logs = np.log(likelihood.y[likelihood.y > 0])
    unit = (
        max(1, logs.std())
        if likelihood.link == "log"
        else level + likelihood.offset[observed].mean()
    )
    return dynamics_priors(problem, order) | coefficient_priors(
        problem.names[part],
        design,
        basis,
        part,
        len(problem.start),
        predictor="baseline",
        mean=level,
        deviation=2.5 * unit,
        effect=2.5 * unit,
    )


class Orders:
    """The optima of one problem's orders. Lower ones freeze the last lags, to compile once."""

    def __init__(self, problem: Problem, largest: Order) -> None:
        self._problem, self._lags = problem, lag_names(largest)
        self._optima: dict[Order, Optimum] = {}

    def optimum(
        self,
        order: Order,
        fixed: Fixed = None,
        optimizer: Optimizer | None = None,
    ) -> Optimum:
        """The best optimum of an order. Its starts come from lower orders, with nothing fixed."""
        if order not in self._optima:
            problem = self._problem.only(self.parameters(order)).with_fixed(fixed)
            ends = [search(problem.at(z), optimizer) for z in self._starts(order)]
            if sum(order) and not self._is_settled(problem, ends):
                ends += [search(start, optimizer) for start in self._further_starts(problem, order)]
            self._optima[order] = best_optimum(ends)
        return self._optima[order]

    def parameters(self, order: Order) -> np.ndarray:
        """Which of the parameters an order has."""
        higher = set(self._lags) - set(lag_names(order))
        return np.array([name not in higher for name in self._problem.names])

    def _is_settled(self, problem: Problem, ends: list[Optimum]) -> bool:
        """Whether all starts led to one maximum, with precise lags, and no value dominates."""
        likelihood, best = problem.likelihood, best_optimum(ends)
        assert isinstance(likelihood, _Garma)
        steps = np.diff(np.log(likelihood.y[likelihood.y > 0])) ** 2
        return (
            all(end.converged and end.loss < best.loss + 1e-3 for end in ends)
            and is_precise(problem, best, np.isin(problem.names, self._lags))
            and steps.max() < _DOMINANT * steps.sum()
        )

    def _further_starts(self, problem: Problem, order: Order) -> list[Problem]:
        """Starts all over the lags' range, and beside the ridge where AR and MA factors cancel."""
        (p, q), plain = order, self.optimum((0, 0)).z
        starts = scattered(problem, plain, 1.5 * np.isin(problem.names, self._lags), _SCATTERED)
        for name, value in itertools.product(["ar1"] * bool(p) + ["ma1"] * bool(q), (-2.5, 2.5)):
            starts.append(problem.at(np.where(np.equal(problem.names, name), value, plain)))
        if p and q:
            lower = self.optimum((p - 1, q - 1))
            values = self._problem.likelihood.transform.linearize(lower.z)[0]
            found = dict(zip(problem.names, values, strict=True))
            ar, ma = (
                [found[f"{kind}{i}"] for i in range(1, n)] for kind, n in (("ar", p), ("ma", q))
            )
            for root in -0.97, -0.85, 0.85, 0.97:
                ar_terms = -np.convolve(np.r_[1, -np.array(ar)], [1, -0.97 * root])[1:]
                ma_terms = np.convolve(np.r_[1, ma], [1, -root])[1:]
                lags = dict(zip(lag_names(order), np.r_[ar_terms, ma_terms], strict=True))
                with contextlib.suppress(ValueError):  # at a unit root there are no such lags
                    starts.append(problem.at(self._problem.at(lower.z).with_fixed(lags).start))
        return starts

    def _starts(self, order: Order) -> list[Floats]:
        (p, q), names = order, self._problem.names
        if order == (0, 0):
            return [self._problem.start]
        plain = self.optimum((0, 0)).z
        starts = [plain]
        if p and q:
            # AR and MA factors can cancel, and there is often a maximum on each side of that ridge.
            starts += [self.optimum((p, 0)).z, self.optimum((0, q)).z]
            for sign in (1, -1):
                starts.append(plain.copy())
                starts[-1][[names.index("ar1"), names.index("ma1")]] = 1.5 * sign, -sign
        elif q:
            starts.append(plain.copy())
            starts[-1][names.index("ma1")] = 0.7
        nested = [self._optima.get(lower) for lower in ((p - 1, q), (p, q - 1))]
        starts += [optimum.z for optimum in nested if optimum is not None]
        return list(np.unique(starts, axis=0))
