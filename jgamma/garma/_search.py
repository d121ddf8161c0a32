"""Where to start the search for a GARMA, over every order up to a largest."""

import numpy as np

from jgamma._arma import Order, lag_names
from jgamma._inference import Fixed, Objective, search
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Optimizer, Optimum, best_optimum


class Orders:
    """The optima of one objective's orders. Lower ones freeze the last lags, to compile once."""

    def __init__(self, objective: Objective, largest: Order) -> None:
        self._objective, self._lags = objective, lag_names(largest)
        self._optima: dict[Order, Optimum] = {}

    def optimum(
        self,
        order: Order,
        fixed: Fixed = None,
        optimizer: Optimizer | None = None,
    ) -> Optimum:
        """The best optimum of an order. Its starts come from lower orders, with nothing fixed."""
        if order not in self._optima:
            objective = self._objective._only(self.parameters(order))._holding(fixed)
            searches = (search(objective._at(z), optimizer) for z in self._starts(order))
            self._optima[order] = best_optimum(searches)
        return self._optima[order]

    def parameters(self, order: Order) -> np.ndarray:
        """Which of the parameters an order has."""
        higher = set(self._lags) - set(lag_names(order))
        return np.array([name not in higher for name in self._objective.names])

    def _starts(self, order: Order) -> list[Floats]:
        (p, q), names = order, self._objective.names
        if order == (0, 0):
            return [self._objective._subspace.origin]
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
