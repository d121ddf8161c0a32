"""A Metropolis move between the modes that a mixture prior makes, which NUTS would seldom cross.

It draws the parameter afresh, from a histogram of the posterior along one line, and the others
follow on that line. The histogram and the line only decide how often a move is accepted.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array, lax

from jgamma._inference.bayes.bounds import reach
from jgamma._inference.bayes.target import Target
from jgamma._inference.likelihood import pytree
from jgamma._numerics.arrays import Floats

# The edges of cells around the mode, beside those from the prior.
_AROUND = 0.02 * np.sinh(np.linspace(-7, 7, 57))
# This share of the proposals ignores the histogram, in case the line misses a mode.
_BLIND = 0.2
_STEP, _TRIES = 1e-5, 3


@pytree
class Jumps:
    """Each array has a row for each move of a parameter with a mixture prior. They are in u."""

    rows: Floats  # the parameter rises with ``row @ u``
    directions: Floats  # along which that rises by 1
    edges: Floats
    chances: Floats  # of the cells between the edges

    @classmethod
    @np.errstate(all="ignore")
    def of(
        cls,
        target: Target,
        landmarks: Sequence[tuple[int, Floats]],
        mode: Floats,
        loss: Callable[[Floats], tuple[float, Floats]],
    ) -> "Jumps":
        """The moves of the parameters at these positions, whose priors have these values."""
        subspace = target.subspace

        def linearized(u: Floats) -> tuple[Floats, Floats]:
            return subspace.transform.linearize(subspace.origin + subspace.axes @ u)

        rows = linearized(mode)[1][[position for position, _ in landmarks]] @ subspace.axes
        rows /= np.linalg.norm(rows, axis=1)[:, None]
        # Other mixtures may have to change their modes too, or to keep within narrow ones.
        directions = np.vstack([_along_ridge(row[None], mode, loss) for row in rows])
        if len(rows) > 1:
            directions = np.vstack([directions, _along_ridge(rows, mode, loss)])
            rows, landmarks = np.vstack([rows, rows]), [*landmarks, *landmarks]
        most, all_edges, all_chances = max(len(values) for _, values in landmarks), [], []
        for (at, values), row, way in zip(landmarks, rows, directions, strict=True):

            def value(s: float, way: Floats = way, at: int = at) -> float:
                return linearized(mode + s * way)[0][at]

            edges = np.r_[_AROUND, np.resize([reach(value, end) for end in values], most)]
            edges = np.sort(np.where(np.isfinite(edges), edges, 0))
            losses = np.array([loss(mode + s * way)[0] for s in (edges[1:] + edges[:-1]) / 2])
            log_masses = np.log(np.diff(edges)) - losses
            is_possible = log_masses > -np.inf
            chances = (1 - _BLIND) * scipy.special.softmax(log_masses)
            all_chances.append(chances + _BLIND * is_possible / is_possible.sum())
            all_edges.append(row @ mode + edges)
        return cls(rows, directions, np.array(all_edges), np.array(all_chances))

    def sweep(self, potential: Callable[[Array], Array], key: Array, u: Array) -> Array:
        """The u after each of the moves has been tried a few times."""

        def move(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            (u, before), keys = carry, jax.random.split(jax.random.fold_in(key, i), 3)
            row, way, edges, chances = (part[i % len(part)] for part in jax.tree.leaves(self))
            widths, cell = jnp.diff(edges), jax.random.categorical(keys[0], jnp.log(chances))
            new = u + (edges[cell] + widths[cell] * jax.random.uniform(keys[1]) - row @ u) * way
            log_densities = jnp.pad(jnp.log(chances / widths), 1, constant_values=-jnp.inf)
            log_odds = log_densities[jnp.searchsorted(edges, row @ u)] - log_densities[cell + 1]
            after = potential(new)
            is_accepted = jnp.log(jax.random.uniform(keys[2])) < log_odds + before - after
            return jnp.where(is_accepted, new, u), jnp.where(is_accepted, after, before)

        return lax.fori_loop(0, _TRIES * len(self.rows), move, (u, potential(u)))[0]


def _along_ridge(
    rows: Floats, mode: Floats, loss: Callable[[Floats], tuple[float, Floats]]
) -> Floats:
    """For each row, the move that raises it alone by 1 and keeps the rest at their best."""
    plain, free = np.linalg.pinv(rows), scipy.linalg.null_space(rows)
    slopes = [loss(mode + _STEP * way)[1] - loss(mode - _STEP * way)[1] for way in free.T]
    curvature = np.nan_to_num(np.reshape(slopes, free.T.shape))
    return (plain - free @ np.linalg.pinv(curvature @ free) @ curvature @ plain).T
