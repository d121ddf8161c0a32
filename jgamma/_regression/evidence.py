"""What the quadratic expansion of a likelihood says of one smooth, and so of its penalty."""

from typing import Any, NamedTuple, Self

import numpy as np
import scipy

from jgamma._numerics.arrays import Floats
from jgamma._optimize import Derivatives, Indices, Quadratic, quadratic

# A lambda of this many times the data's greatest precision leaves a straight line.
_STRAIGHT = 1e5
# The log of a stiffness is linear between so many points along the knots, and changes from one to
# the next with this sd. It is used if it lowers the loss by the 99.9% point of chi-square(4).
_POINTS, _CHANGE_SD, _CLEAR_GAIN = 5, 5.0, 18.5


class Penalty(NamedTuple):
    """The penalized coefficients of one smooth."""

    parameter: str
    places: Indices
    roughness: Floats


def expansion_along(derivatives: Derivatives, axes: Floats) -> Quadratic:
    """The expansion in the span of these columns, with its step and its root in theta."""
    loss, gradient, hessian = derivatives
    along = Derivatives(loss, gradient @ axes, axes.T @ hessian @ axes)
    return quadratic(np.zeros(len(axes)), along, np.finfo(float).eps, axes)


class Evidence(NamedTuple):
    """The likelihood of a smooth's coefficients b, with the others integrated out.

    In ``b = basis @ c`` the penalty is lambda |c|^2 / 2, and the log-likelihood is the sum of
    ``pulls c - precisions c^2 / 2``. Both are to be divided by the dispersion, `scale`.
    """

    basis: Floats
    precisions: Floats
    pulls: Floats
    slopes: Floats  # of the pulls, in the coordinates that are not integrated out
    scale: float

    @classmethod
    def of(
        cls,
        derivatives: Derivatives,
        theta: Floats,
        axes: Floats,
        penalty: Penalty,
        scale: float = 1,
    ) -> Self:
        """From derivatives without this smooth's penalty. The others move along `axes`."""
        (_, gradient, hessian), (_, places, roughness) = derivatives, penalty
        root = expansion_along(derivatives, axes[:, ~axes[places].any(axis=0)]).cov_root
        slopes = hessian[places] @ root @ (root.T @ hessian) - hessian[places]
        pulls = (
            hessian[places] @ root @ (gradient @ root)
            - gradient[places]
            - slopes[:, places] @ theta[places]
        )
        values, vectors = np.linalg.eigh(
            -slopes[:, places] / np.sqrt(np.outer(roughness, roughness))
        )
        basis = vectors / np.sqrt(roughness)[:, None]
        is_informed = values > 1e-15 * values.max(initial=0)
        informed = (basis * is_informed).T
        return cls(basis, values * is_informed, informed @ pulls, informed @ slopes, scale)

    def loss(self, lambdas: Any) -> Any:
        """Minus twice the log of the marginal likelihood, but for a constant."""
        factor = np.asarray(lambdas)[..., None]
        gains = self.pulls**2 / self.scale / (self.precisions + factor)
        return (np.log1p(self.precisions / factor) - gains).sum(axis=-1)

    def best_lambda(self, least: float) -> float:
        """That of the highest of any maxima, if it is above `least`."""
        grid = self._grid(min(least, 1e-3 * self.precisions.max()))
        for _ in range(3):
            best = self.loss(grid).argmin()
            grid = np.geomspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 41)
        return float(grid[20])

    def uncertainty(self, chosen: float) -> Floats:
        """A root of what the uncertainty of lambda adds to the covariance of b.

        It is from the mean squared error, under a prior of 1 / (1 + d)^2 on the degrees of freedom.
        A flat one would make the band of a straight line too wide.
        """
        grid = self._grid(0)
        variances = 1 / (self.precisions + grid[:, None])
        losses, at_chosen = self.loss(grid), 1 / (self.precisions + chosen)
        weights = np.exp((losses.min() - losses) / 2) * grid * (variances**2 @ self.precisions)
        weights /= (1 + variances @ self.precisions) ** 2
        weights, errors = weights / weights.sum(), (variances - at_chosen) * self.pulls
        added = (
            np.diag(self.scale * (weights @ variances - at_chosen).clip(0))
            + errors.T * weights @ errors
        )
        values, vectors = np.linalg.eigh(added)
        return self.basis @ vectors * np.sqrt(values.clip(0))

    def best_stiffness(self, curvatures: Floats, chosen: float) -> Floats | None:
        """A factor on the penalty in each piece, if one does clearly better than `chosen`.

        This is an adaptive smoother, as in section 5.3.5 of Wood (2017).
        """
        rows, pieces = np.vstack([*curvatures @ self.basis]), curvatures.shape[1]
        rows *= np.sqrt(chosen * rows.shape[1]) / np.linalg.norm(rows)
        hats = np.maximum(
            1 - np.abs(np.linspace(0, _POINTS - 1, pieces)[:, None] - np.arange(_POINTS)), 0
        )
        changes = np.diff(np.eye(_POINTS), axis=0) / _CHANGE_SD

        def loss(logs: Floats) -> tuple[float, Floats]:
            weighted = rows * np.tile(np.exp(hats @ logs / 2), 2)[:, None]
            prior = weighted.T @ weighted
            whole = prior + np.diag(self.precisions)
            c = np.linalg.solve(whole, self.pulls)
            value = (
                np.linalg.slogdet(whole)[1]
                - np.linalg.slogdet(prior)[1]
                - self.pulls @ c / self.scale
            )
            middle = np.linalg.inv(whole) - np.linalg.inv(prior) + np.outer(c, c) / self.scale
            slopes = (weighted @ middle * weighted).sum(axis=1).reshape(2, -1).sum(axis=0) @ hats
            return value + (changes @ logs) @ (
                changes @ logs
            ), slopes + 2 * changes.T @ changes @ logs

        found = scipy.optimize.minimize(
            loss, np.zeros(_POINTS), jac=True, bounds=[(-12, 12)] * _POINTS
        )
        return np.exp(hats @ found.x) if found.fun < self.loss(chosen) - _CLEAR_GAIN else None

    def _grid(self, least: float) -> Floats:
        informed = self.precisions[self.precisions > 0]
        return np.geomspace(max(least, 1e-4 * informed.min()), _STRAIGHT * informed.max(), 200)
