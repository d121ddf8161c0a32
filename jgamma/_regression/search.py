"""The search for a regression's highest maximum. There can be several, above all in q."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeAlias

import numpy as np

from jgamma._data import Response
from jgamma._inference import Problem, is_precise, scattered, search, weight_unit, with_progress
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Indices, Optimizer, Optimum, Status, best_of_each, best_optimum
from jgamma._regression.family import Eta, Family
from jgamma._regression.likelihood import RegressionLikelihood

# Each starting q, in order. The starts end after one if every standard error of q found so far is
# below its value here.
_STARTS = {0: 0.1, 1: 0, -1: 0.35, 3: 0, -3: 0}
# Further starts take these shares of the censored rows as cured, unless its logit is so precise.
_CURED_SHARES, _PRECISE_CURE = np.array([0.95, 0.7, 0.1]), 0.05


class Searches(Protocol):
    """One problem or a batch of them. Theta and the fields of an `Optimum` have a row for each."""

    @property
    def family(self) -> Family:
        """Their family."""

    @property
    def start(self) -> Floats:
        """The family's starting theta."""

    @property
    def sample(self) -> Response:
        """Their values."""

    @property
    def constants(self) -> Eta:
        """The entries of their eta that are not parameters."""

    @property
    def fixed(self) -> tuple[str, ...]:
        """The names of the parameters that are fixed."""

    def part(self, parameter: str) -> slice:
        """A predictor's slice of theta."""

    def run(
        self, theta: Floats, which: Indices, assign: Mapping[str, Any], tolerance: float = 0
    ) -> Optimum:
        """Search the problems `which` from theta, after setting some predictors to constants.

        With a `tolerance`, those predictors stay as they are, and the search is rough.
        """

    def gradient(self, theta: Floats, which: Indices) -> Floats:
        """The gradient of the loss."""


# From problems to the best optimum of each.
Strategy: TypeAlias = Callable[[Any], Optimum]


def search_over_q(searches: Searches) -> Optimum:
    """The best optimum from several starts in q, or from one start if there is no q to find."""
    pending = np.arange(len(searches.start))
    part = searches.part("q") if "q" in searches.family.parameters else None
    if part is None or (part.stop - part.start == 1 and "q" in searches.fixed):
        best = searches.run(searches.start, pending, {})
        return _short_of_edge(searches, best) if searches.family.edge else best
    ends, worst = [], np.zeros(len(pending))
    for q, max_stderr in with_progress(_STARTS.items(), "the generalized gamma", "start"):
        # With q fixed the log-likelihood is nearly concave, so first optimize the rest roughly.
        ridge = searches.run(searches.start[pending], pending, {"q": q}, tolerance=1)
        ends.append((pending, end := searches.run(ridge.theta, pending, {})))
        variance = (end.cov_root[:, part] ** 2).sum(axis=(1, 2))
        variance[~(end.converged & (variance > 0))] = np.inf
        worst[pending] = np.maximum(worst[pending], variance)
        if not len(pending := pending[worst[pending] >= max_stderr**2]):
            break
    return best_of_each(ends)


def search_along(
    searches: Searches, best: Optimum, pending: Indices, parameter: str, values: Sequence[Any]
) -> Optimum:
    """`best`, with a local maximum in place of each pending end, where its profile shows one.

    Newton's steps can pass over a shallow maximum. The values lead away from 0, and each may
    have an element for each of the problems.
    """
    theta, rose = searches.start[pending], np.ones(len(pending), bool)
    for value in values:
        if not len(pending):
            break
        at = np.broadcast_to(value, len(searches.start))[pending]
        theta = searches.run(theta, pending, {parameter: at}, tolerance=1e-8).theta
        coordinate = searches.part(parameter).start
        rises = theta[:, coordinate] * searches.gradient(theta, pending)[:, coordinate] <= 0
        if (has_turned := rose & ~rises).any():
            end = searches.run(theta[has_turned], pending[has_turned], {})
            best.put(pending[has_turned], end, end.converged)
        is_left = ~best.converged[pending]
        pending, theta, rose = pending[is_left], theta[is_left], rises[is_left]
    return best


def _short_of_edge(searches: Searches, best: Optimum) -> Optimum:
    assert searches.family.edge
    name, values = searches.family.edge
    pending = np.flatnonzero(~best.converged & (name not in searches.fixed))
    return search_along(searches, best, pending, name, values)


def _search_mixture(searches: Searches) -> Optimum:
    """The better optimum from the usual start, and from counts that are nearly a Poisson's.

    A small shape and extra zeros explain the same zeros, and each account can have its maximum.
    """
    only = np.arange(1)
    ridge = searches.run(searches.start, only, {"shape": 2}, tolerance=1)
    return best_of_each([(only, searches.run(x, only, {})) for x in (searches.start, ridge.theta)])


def _search_cure(searches: Searches) -> Optimum:
    """The best optimum from the usual starts, and from more or fewer of the censored rows cured.

    A long tail and a cure explain the same survivors, and each account can have its maximum.
    """
    only, best, part = np.arange(1), search_over_q(searches), searches.part("cure")
    if best.converged[0] and (best.cov_root[0, part] ** 2).sum() < _PRECISE_CURE**2:
        return best
    _, upper, _, weights = searches.sample
    shares = (censored := np.average(upper == np.inf, weights=weights)) * _CURED_SHARES
    if "background" in searches.constants:  # by which the cured have events too
        shares = np.r_[shares, 1 - (1 - censored) * np.array([0.6, 0.25])]
    shares = shares.clip(0.005, 0.995)
    ridges = (
        searches.run(searches.start, only, {"cure": logit}, tolerance=0.1).theta
        for logit in np.log(shares / (1 - shares))
    )
    return best_of_each([(only, best), *((only, searches.run(x, only, {})) for x in ridges)])


@np.errstate(all="ignore")
def search_regression(
    problem: Problem, optimizer: Optimizer | None = None, strategy: Strategy = search_over_q
) -> Optimum:
    """The best optimum of a problem whose likelihood is a `RegressionLikelihood`."""
    likelihood: Any = problem.likelihood
    likelihood.prepare(problem.start)
    # The number of starts depends on the standard errors, which the weights' scale must not sway.
    unit = weight_unit(likelihood.weights)
    problem = replace(problem, likelihood=likelihood.with_weights_divided(unit))
    if {"shape", "inflation"} <= set(likelihood.family.may_run_off):
        strategy = _search_mixture
    elif "cure" in likelihood.family.may_run_off:
        strategy = _search_cure
    best = Optimum(*(field[0] for field in strategy(_OneProblem(problem, optimizer))))
    best = _search_other_maxima(problem, best._replace(status=Status(best.status)))
    return best._replace(loss=float(best.loss) * unit, cov_root=best.cov_root / np.sqrt(unit))


@np.errstate(all="ignore")
def with_moderate_start(problem: Problem) -> Problem:
    """The problem, from a start that has had the family's `moderations`."""
    likelihood: Any = problem.likelihood
    done: set[str] = set()
    while True:
        changes = likelihood.family.moderations(
            likelihood.response, likelihood.predictors.eta(problem.start)
        )
        name = next((name for name in changes if name not in done and changes[name].any()), None)
        if name is None:
            return problem
        theta = problem.start.copy()
        theta[likelihood.predictors.slices[name]] += likelihood.project(name, changes[name])
        problem = problem.at(theta)
        done.add(name)


@dataclass
class _OneProblem:
    """`Searches` for one problem, of any design and with any constraints."""

    problem: Problem
    optimizer: Optimizer | None
    known: list[Optimum] = field(default_factory=list)

    def __post_init__(self) -> None:
        assert isinstance(self.problem.likelihood, RegressionLikelihood)
        self.likelihood: RegressionLikelihood = self.problem.likelihood
        self.family = self.likelihood.family
        self.sample = Response(*(column[None] for column in self.likelihood.response))
        self.constants = {n: x[None] for n, x in self.likelihood.predictors.offsets.items()}
        self.start, self.fixed = self.problem.start[None], self.problem.fixed

    def part(self, parameter: str) -> slice:
        return self.likelihood.predictors.slices[parameter]

    def run(
        self, theta: Floats, which: Indices, assign: Mapping[str, Any], tolerance: float = 0
    ) -> Optimum:
        (start,), is_free = theta.copy(), np.ones(theta.shape[1], bool)
        for name, value in assign.items():
            offset = self.likelihood.predictors.offsets.get(name, 0)
            start[self.part(name)] = self.likelihood.project(name, value - offset)
            is_free[self.part(name)] = False
        problem = with_moderate_start(self.problem.at(start)) if assign else self.problem.at(start)
        if tolerance:
            end = search(problem.only(is_free), tolerance=tolerance)
        else:
            self.known.append(end := search(problem, self.optimizer, known=self.known))
        return Optimum(*(np.array(field)[None] for field in end))

    def gradient(self, theta: Floats, which: Indices) -> Floats:
        return self.likelihood.derivatives(theta[0]).gradient[None]


def _search_other_maxima(problem: Problem, optimum: Optimum) -> Optimum:
    """The optimum, or a higher maximum if the model may have several and the data are few.

    Rows that one line fits closely can be given a small sigma, while the others fit another line.
    That can also make the likelihood unbounded, so only a search that converges counts.
    """
    likelihood = problem.likelihood
    assert isinstance(likelihood, RegressionLikelihood)
    family, slices = likelihood.family, likelihood.predictors.slices
    first, *others = (part for name, part in slices.items() if name != "zero")
    # Off its usual link, under heavy tails, or in a mixture, even the location can have several.
    is_concave = not ({"inflation", "df"} & slices.keys() or family.edge)
    is_concave &= family.parameters[0] != "mean" or family.links[0] in ("log", "logit")
    has_slopes = [part.stop - part.start > 1 for part in (first, *others)]
    may_have_several = any(has_slopes[1:]) or (has_slopes[0] and not is_concave)
    # A parameter that may run off is often imprecise, however many rows there are.
    judged = [p for name, p in slices.items() if p == first or name not in family.may_run_off]
    if not (optimum.converged and may_have_several) or is_precise(problem, optimum, np.r_[*judged]):
        return optimum
    starts = scattered(problem, optimum.theta, 1.0, 8) + scattered(problem, problem.start, 0.6, 12)
    ends = [search(with_moderate_start(start), known=[optimum]) for start in starts]
    higher = [end for end in ends if end.converged and end.loss < optimum.loss - 1e-6]
    if not higher:
        return optimum
    best = best_optimum(higher)
    return best._replace(shortfall=max(optimum.shortfall - (optimum.loss - best.loss), 0))
