"""The search for a GARMA's maximum, from several starts, for one order or for many."""

import contextlib
import itertools

import numpy as np

from jgamma._arma import Order, arma_names
from jgamma._inference import Fixed, Problem, is_precise, scattered, search
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Optimizer, Optimum, best_optimum
from jgamma.garma._problem import GarmaLikelihood

# An outlier can make a maximum of its own once it has this share of the squared steps of log y.
_DOMINANT_SHARE = 0.05
_RANDOM_STARTS = 8


class OrderSearch:
    """The best optimum of each order up to `largest`, remembered so that it can start the next.

    A lower order is the same problem with its last coefficients fixed at 0, so all compile once.
    """

    def __init__(self, problem: Problem, largest: Order) -> None:
        self._problem, self._arma_names = problem, arma_names(largest)
        self._is_arma = np.isin(problem.names, self._arma_names)
        self._optima: dict[Order, Optimum] = {}

    def optimum(
        self, order: Order, fixed: Fixed = None, optimizer: Optimizer | None = None
    ) -> Optimum:
        """The best optimum of an order. Its starts come from lower orders, with nothing fixed."""
        if order not in self._optima:
            problem = self._problem.only(self.parameters(order)).with_fixed(fixed)
            optima = [search(problem.at(theta), optimizer) for theta in self._starts(order)]
            if sum(order) and not self._seems_unimodal(problem, optima):
                optima += [search(start, optimizer) for start in self._more_starts(problem, order)]
            self._optima[order] = best_optimum(optima)
        return self._optima[order]

    def parameters(self, order: Order) -> np.ndarray:
        """A mask of the problem's parameters that a model of this order has."""
        higher = set(self._arma_names) - set(arma_names(order))
        return np.array([name not in higher for name in self._problem.names])

    def _starts(self, order: Order) -> list[Floats]:
        if order == (0, 0):
            return [self._problem.start]
        p, q = order
        starts = [self._start_with()]
        if p and q:
            # AR and MA factors can cancel, and there is often a maximum on each side of that ridge.
            starts += [self.optimum((p, 0)).theta, self.optimum((0, q)).theta]
            starts += [self._start_with(ar1=1.5, ma1=-1), self._start_with(ar1=-1.5, ma1=1)]
        elif q:
            starts.append(self._start_with(ma1=0.7))
        nested = [self._optima.get(lower) for lower in ((p - 1, q), (p, q - 1))]
        starts += [optimum.theta for optimum in nested if optimum is not None]
        return list(np.unique(starts, axis=0))

    def _start_with(self, **coordinates: float) -> Floats:
        """The optimum of order (0, 0), with these coordinates changed."""
        theta = self.optimum((0, 0)).theta.copy()
        for name, value in coordinates.items():
            theta[self._problem.names.index(name)] = value
        return theta

    def _seems_unimodal(self, problem: Problem, optima: list[Optimum]) -> bool:
        """Whether all starts led to one maximum, with a precise ARMA, and no outlier dominates."""
        likelihood, best = problem.likelihood, best_optimum(optima)
        assert isinstance(likelihood, GarmaLikelihood)
        squared_steps = np.diff(np.log(likelihood.y[likelihood.y > 0])) ** 2
        return (
            all(optimum.converged and optimum.loss < best.loss + 1e-3 for optimum in optima)
            and is_precise(problem, best, self._is_arma)
            and squared_steps.max() < _DOMINANT_SHARE * squared_steps.sum()
        )

    def _more_starts(self, problem: Problem, order: Order) -> list[Problem]:
        """Random starts, starts near a unit root, and starts where AR and MA nearly cancel."""
        p, q = order
        starts = scattered(problem, self._start_with(), 1.5 * self._is_arma, _RANDOM_STARTS)
        first_lags = arma_names((min(p, 1), min(q, 1)))
        for name, value in itertools.product(first_lags, (-2.5, 2.5)):
            starts.append(problem.at(self._start_with(**{name: value})))
        if p and q:
            # Multiply the lower order's AR and MA polynomials by almost the same factor.
            lower = self.optimum((p - 1, q - 1)).theta
            values = self._problem.likelihood.transform.linearize(lower)[0]
            estimates = dict(zip(problem.names, values, strict=True))
            ar = np.array([estimates[name] for name in arma_names((p - 1, 0))])
            ma = np.array([estimates[name] for name in arma_names((0, q - 1))])
            for root in -0.97, -0.85, 0.85, 0.97:
                ar_terms = -np.convolve(np.r_[1, -ar], [1, -0.97 * root])[1:]
                ma_terms = np.convolve(np.r_[1, ma], [1, -root])[1:]
                arma = dict(zip(arma_names(order), np.r_[ar_terms, ma_terms], strict=True))
                with contextlib.suppress(ValueError):  # if the lower order is at a unit root
                    starts.append(problem.at(self._problem.at(lower).with_fixed(arma).start))
        return starts
