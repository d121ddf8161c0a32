"""The standard deviations and correlations of random effects, as functions of theta."""

import itertools
from typing import Any

import jax
import numpy as np
import scipy

from jgamma._inference import Transform, pytree, static
from jgamma._numerics.arrays import Floats, namespace
from jgamma._regression.groups import triangle_size, triangles

_TINY = 1e-140  # whose square keeps a root differentiable at 0
# With this times a standard normal as its Fisher's z, a correlation is about as under LKJ(1.5).
FISHER_SD = 0.7


@pytree
class VarianceTransform(Transform):
    """The coefficients, and then each term's standard deviations and correlations.

    The constants of the family stay last. A frailty is reported by its variance.
    """

    coefficients: Transform
    bases: tuple[Floats, ...]  # each term's, as `Design.coefficients`
    count: int = static()  # of the coefficients
    is_frailty: bool = static()

    @property
    def widths(self) -> list[int]:
        """Each term's number of effects."""
        return [len(basis) for basis in self.bases]

    @property
    def is_linear(self) -> bool:
        return not self.bases

    def factors(self, theta: Any) -> list[Any]:
        """Each term's L, for which L L' is the covariance of a group's effects in its basis."""
        return triangles(theta, self.widths)

    def __call__(self, theta: Any) -> Any:
        own = self.coefficients(theta[: self.count])
        parts = own[: self.count], *self._variances(theta), own[self.count :]
        return namespace(theta).concatenate(parts)

    def linearize(self, theta: Floats) -> tuple[Floats, Floats]:
        own, size = (
            self.coefficients.linearize(theta[: self.count])[1],
            sum(map(triangle_size, self.widths)),
        )
        jacobian = np.insert(
            np.pad(own, [(0, 0), (0, len(theta) - self.count)]), [self.count] * size, 0, 0
        )
        for j in range(len(theta) - size, len(theta)):
            # An imaginary step has no difference to cancel (Squire and Trapp 1998).
            moved = theta + 1e-30j * (np.arange(len(theta)) == j)
            jacobian[self.count : self.count + size, j] = (
                np.concatenate(self._variances(moved)).imag * 1e30
            )
        return self(theta), jacobian

    def _variances(self, theta: Any) -> list[Any]:
        xp, found = namespace(theta), []
        for basis, factor in zip(self.bases, self.factors(theta), strict=True):
            cov = (root := basis @ factor) @ root.T
            sd = xp.sqrt(cov.diagonal() + _TINY**2)
            found.append(sd**2 if self.is_frailty else sd)
            found.append((cov / sd / sd[:, None])[np.triu_indices(len(cov), 1)])
        return found


@pytree
class SampledVariances(VarianceTransform):
    """The same, in coordinates whose default priors are standard normal.

    Each sd is then exponential (Simpson et al. 2017). The other coordinates give the partial
    correlations. Those of a term are in the order of its parameters.
    """

    means: tuple[Floats, ...]  # of each term's sds, under the default priors

    def factors(self, theta: Any) -> list[Any]:
        xp, found = namespace(theta), []
        log_ndtr = scipy.special.log_ndtr if xp is np else jax.scipy.special.log_ndtr
        start = len(theta) - sum(map(triangle_size, self.widths))
        for basis, means in zip(self.bases, self.means, strict=True):
            width = len(means)
            sd = -means * log_ndtr(-theta[start : start + width])
            partials = iter(
                xp.tanh(FISHER_SD * theta[start + width : start + triangle_size(width)])
            )
            rows = [[0 * sd[0]] * width for _ in range(width)]
            left = list(sd)  # what remains of each row's length
            for j, i in itertools.combinations(range(width), 2):
                rows[i][j] = (partial := next(partials)) * left[i]
                left[i] = left[i] * xp.sqrt(1 - partial**2)
            found.append(xp.linalg.inv(basis) @ (xp.array(rows) + xp.diag(xp.array(left))))
            start += triangle_size(width)
        return found

    def coordinates(self, factors: list[Floats]) -> Floats:
        """The end of a theta with nearly these factors, but away from the ends of their ranges."""
        found = [np.zeros(0)]
        for basis, means, factor in zip(self.bases, self.means, factors, strict=True):
            cov = (root := basis @ factor) @ root.T + np.diag(1e-2 * means) ** 2
            sd, lower = np.sqrt(cov.diagonal()), np.linalg.cholesky(cov)
            left = np.sqrt(np.cumsum(lower[:, ::-1] ** 2, axis=1)[:, ::-1] + _TINY)
            partials = (lower / left).T[np.triu_indices(len(cov), 1)].clip(-0.9, 0.9)
            found += [-scipy.special.ndtri_exp(-sd / means), np.arctanh(partials) / FISHER_SD]
        return np.concatenate(found)
