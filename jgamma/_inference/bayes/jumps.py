"""Metropolis moves between the modes of a mixture prior, which NUTS would seldom cross.

A move is an independence proposal along one line through u. It draws the parameter from a histogram
of the posterior on that line, and the other parameters follow the line. The histogram and the line
affect only the rate of acceptance, not the distribution of the draws.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array, lax

from jgamma._inference.bayes.supports import solve_increasing
from jgamma._inference.bayes.target import Target
from jgamma._inference.likelihood import pytree
from jgamma._numerics.arrays import Floats

# Edges of the histogram's cells around the mode. The prior's landmarks add more.
_EDGES_NEAR_MODE = 0.02 * np.sinh(np.linspace(-7, 7, 57))
# This fraction of the proposals picks a cell uniformly, in case the line misses a mode.
_UNIFORM_FRACTION = 0.2
_STEP, _TRIES = 1e-5, 3


@pytree
class MixtureJumps:
    """The proposals, in u. Each array has a row for each move."""

    rows: Floats  # the parameter is an increasing function of ``row @ u``
    directions: Floats  # the line of the move, scaled so that ``row @ direction = 1``
    edges: Floats  # of the histogram, as values of ``row @ u``
    probabilities: Floats  # of the cells between the edges

    @classmethod
    @np.errstate(all="ignore")
    def of(
        cls,
        target: Target,
        landmarks: Sequence[tuple[int, Floats]],
        mode: Floats,
        loss: Callable[[Floats], tuple[float, Floats]],
    ) -> "MixtureJumps":
        """The moves for `landmarks`: pairs of a parameter's position and its `landmarks_of`."""
        subspace = target.subspace

        def linearized(u: Floats) -> tuple[Floats, Floats]:
            return subspace.transform.linearize(subspace.origin + subspace.axes @ u)

        rows = linearized(mode)[1][[position for position, _ in landmarks]] @ subspace.axes
        rows /= np.linalg.norm(rows, axis=1)[:, None]
        # Another mixture parameter may have to change its mode too, or to stay within a narrow one.
        # So with several, each gets a move that the others follow, and one in which they stay.
        directions = np.vstack([_along_ridge(row[None], mode, loss) for row in rows])
        if len(rows) > 1:
            directions = np.vstack([directions, _along_ridge(rows, mode, loss)])
            rows, landmarks = np.vstack([rows, rows]), [*landmarks, *landmarks]
        count, all_edges, all_probabilities = max(len(values) for _, values in landmarks), [], []
        for (position, values), row, direction in zip(landmarks, rows, directions, strict=True):

            def value(s: float, direction: Floats = direction, position: int = position) -> float:
                return linearized(mode + s * direction)[0][position]

            from_prior = np.resize([solve_increasing(value, end) for end in values], count)
            edges = np.r_[_EDGES_NEAR_MODE, from_prior]
            edges = np.sort(np.where(np.isfinite(edges), edges, 0))
            losses = np.array([loss(mode + s * direction)[0] for s in (edges[1:] + edges[:-1]) / 2])
            log_masses = np.log(np.diff(edges)) - losses
            is_possible = log_masses > -np.inf
            probabilities = (1 - _UNIFORM_FRACTION) * scipy.special.softmax(log_masses)
            probabilities += _UNIFORM_FRACTION * is_possible / is_possible.sum()
            all_probabilities.append(probabilities)
            all_edges.append(row @ mode + edges)
        return cls(rows, directions, np.array(all_edges), np.array(all_probabilities))

    def sweep(self, potential: Callable[[Array], Array], key: Array, u: Array) -> Array:
        """The u after each of the moves has been tried a few times."""

        def move(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            (u, before), keys = carry, jax.random.split(jax.random.fold_in(key, i), 3)
            row, direction, edges, probabilities = (x[i % len(x)] for x in jax.tree.leaves(self))
            widths, cell = jnp.diff(edges), jax.random.categorical(keys[0], jnp.log(probabilities))
            proposal = edges[cell] + widths[cell] * jax.random.uniform(keys[1])
            new = u + (proposal - row @ u) * direction
            log_densities = jnp.pad(jnp.log(probabilities / widths), 1, constant_values=-jnp.inf)
            log_odds = log_densities[jnp.searchsorted(edges, row @ u)] - log_densities[cell + 1]
            after = potential(new)
            is_accepted = jnp.log(jax.random.uniform(keys[2])) < log_odds + before - after
            return jnp.where(is_accepted, new, u), jnp.where(is_accepted, after, before)

        return lax.fori_loop(0, _TRIES * len(self.rows), move, (u, potential(u)))[0]


def _along_ridge(
    rows: Floats, mode: Floats, loss: Callable[[Floats], tuple[float, Floats]]
) -> Floats:
    """For each row, the direction that raises only its ``row @ u``, by 1, at the least loss."""
    shortest, free = np.linalg.pinv(rows), scipy.linalg.null_space(rows)
    changes = [loss(mode + _STEP * axis)[1] - loss(mode - _STEP * axis)[1] for axis in free.T]
    curvature = np.nan_to_num(np.reshape(changes, free.T.shape))
    return (shortest - free @ np.linalg.pinv(curvature @ free) @ curvature @ shortest).T
