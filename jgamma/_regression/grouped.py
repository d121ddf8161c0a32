"""A regression's likelihood with its rows grouped by kind of censoring, which samples faster."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._compile import padded
from jgamma._data import Response
from jgamma._inference import pytree, static
from jgamma._numerics.arrays import Floats
from jgamma._regression.families import Offsets, RegressionFamily
from jgamma._regression.pointwise import pointwise
from jgamma.stats import prentice


@pytree
class GroupedLikelihood:
    """The rows grouped so that none computes both a density and a tail.

    A group holds its bounds, its weights, the design matrices and the offsets. A matrix whose rows
    are all equal is kept as one row.
    """

    groups: dict[str, tuple[Any, ...]]
    family: RegressionFamily = static()

    @classmethod
    def of(
        cls,
        family: RegressionFamily,
        all_matrices: Sequence[Floats],
        all_offsets: Offsets,
        response: Response,
    ) -> "GroupedLikelihood":
        """The non-empty groups. A late entry is a right-censored row with a negative weight."""
        lower, upper, entry, weights = response
        exact, right, late = lower == upper, upper == np.inf, entry > 0
        surviving = np.r_[np.flatnonzero(right), np.flatnonzero(late)]
        others = np.flatnonzero(~exact & ~right)
        groups = {
            "exact": (np.flatnonzero(exact), lower[exact], weights[exact]),
            "right": (
                surviving,
                np.r_[lower[right], entry[late]],
                np.r_[weights[right], -weights[late]],
            ),
            "interval": (others, np.c_[lower[others], upper[others]], weights[others]),
        }
        shared = [(matrix == matrix[0]).all() for matrix in all_matrices]

        def group(rows: Any, bounds: Floats, weights: Floats) -> tuple[Any, ...]:
            pairs = zip(all_matrices, shared, strict=True)
            matrices = [m[0] if is_shared else padded(m[rows], least=32) for m, is_shared in pairs]
            offsets = [o if o is None else padded(o[rows], least=32) for o in all_offsets]
            return padded(bounds, least=32), padded(weights, 0, least=32), matrices, offsets

        return cls({kind: group(*g) for kind, g in groups.items() if len(g[0])}, family)

    def total(self, theta: Array) -> Array:
        """The log-likelihood."""
        total = jnp.zeros(())
        for kind, (bounds, weights, matrices, offsets) in self.groups.items():
            mu, log_sigma, q = self.family.unstacked_params(matrices, theta, offsets)
            params = mu, jnp.exp(log_sigma), q
            if kind == "interval":
                terms = pointwise(bounds[:, 0], *params, upper=bounds[:, 1])
            else:
                terms = (prentice.logpdf if kind == "exact" else prentice.logsf)(bounds, *params)
            total += jnp.sum(weights * terms)
        return total
