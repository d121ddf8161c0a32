"""Random effects and smooths in coordinates that NUTS can move through without diverging.

If the data say little of an effect, it must be scaled by its sd to avoid a funnel; if they say
much, that scaling makes one (Papaspiliopoulos, Roberts and Skold 2007). So each effect is written
as its mean plus z times its sd, both given the other parameters, under a fixed quadratic expansion
of the likelihood. This change of variables is exact, and leaves z nearly standard normal.
"""

from dataclasses import replace
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._inference import Likelihood, pytree
from jgamma._numerics.arrays import Floats
from jgamma._regression.frailty import Frailty
from jgamma._regression.groups import packed
from jgamma._regression.likelihood import RegressionLikelihood
from jgamma._regression.variances import SampledVariances


@pytree
class Expansion:
    """A log-likelihood of ``pull w - w' precision w / 2`` for each of some groups' effects w.

    The pull changes with the coefficients that are known before w, by `slopes`.
    """

    precision: Floats  # on the axes (effect, effect, group)
    pull: Floats
    slopes: Floats

    def place(self, factor: Array, known: Array, z: Array, push: Any = 0) -> tuple[Array, Array]:
        """The w for z, if its prior's covariance is `factor` times its transpose.

        It also returns the log of that prior and of the Jacobian.
        """
        precision = jnp.einsum("ai,abg,bj->ijg", factor, self.precision, factor)
        pull = factor.T @ (self.pull + self.slopes @ known + push)
        v, log_jacobian = _from_standard(precision + jnp.eye(len(factor))[..., None], pull, z)
        return factor @ v, log_jacobian - (v**2).sum() / 2


@pytree
class Wiggles:
    """A curve's penalized coefficients, ``basis @ w``. The sd of w has a half-Cauchy prior."""

    expansion: Expansion
    basis: Floats  # into all the coefficients
    log_sd: Floats  # its centre, its width, and the log of its prior's scale

    def place(self, known: Array, z: Array) -> tuple[Array, Array]:
        """As in `Expansion`. The first z is that of the sd."""
        centre, width, scale = self.log_sd
        log_sd = centre + width * z[0]
        w, log_density = self.expansion.place(jnp.exp(log_sd)[None, None], known, z[None, 1:])
        return jnp.dot(self.basis, w[0]), log_density - jnp.logaddexp(
            log_sd - scale, scale - log_sd
        )


@pytree
class Hierarchy(Likelihood):
    """The joint density of the data and of `latent`, which are all the z.

    Theta has the ordinary coefficients and then the coordinates of `SampledVariances`.
    """

    transform: SampledVariances
    rows: RegressionLikelihood | Frailty  # in the coordinates of a prediction
    weight_unit: Floats
    lines: Expansion  # of the curves' straight lines, each over its prior's sd
    line_basis: Floats
    curves: tuple[Wiggles, ...]
    groups: tuple[Expansion, ...]  # of effects in the units of `references`
    references: tuple[Floats, ...]  # each term's L at the expansion
    # The first term's pull changes with the others' effects: the rows, columns and entries.
    coupling: tuple[Any, Any, Floats]
    latent: Any

    def pointwise(self, theta: Any) -> Any:
        raise NotImplementedError("the effects' prior belongs to no row")

    def for_sampling(self) -> Self:
        return replace(self, rows=self.rows.for_sampling())

    def total(self, theta: Array) -> Array:
        coordinates, log_density = self._placed(theta)
        if isinstance(self.rows, Frailty):
            return self.rows.total(coordinates, jnp.sqrt(coordinates[-1])) + log_density
        return self.rows.total(coordinates) + log_density * self.weight_unit

    def coordinates(self, theta: Array) -> Array:
        """Those of a prediction."""
        return self._placed(theta)[0]

    def _placed(self, theta: Array) -> tuple[Array, Array]:
        """The coordinates of a prediction, and the log-density of `latent`."""
        sizes = [self.lines.pull.size, *(c.basis.shape[1] + 1 for c in self.curves)]
        sizes += [group.pull.size for group in self.groups]
        first, *parts = jnp.split(self.latent, np.cumsum(sizes[:-1], dtype=int))
        known = (
            jnp.zeros(len(self.line_basis))
            .at[: self.transform.count]
            .set(theta[: self.transform.count])
        )
        lines, total = self.lines.place(jnp.ones((1, 1)), known, first[None])
        known += self.line_basis @ lines[0]
        for curve in self.curves:
            change, log_density = curve.place(known, parts.pop(0))
            known, total = known + change, total + log_density
        factors, placed = self.transform.factors(theta), list[Array]()
        for j in reversed(range(len(self.groups))):
            group, push = self.groups[j], jnp.zeros(self.groups[j].pull.size)
            if j == 0 and placed:
                rows, columns, entries = self.coupling
                push = push.at[rows].add(
                    -entries * jnp.concatenate([w.ravel() for w in placed])[columns]
                )
            relative, z = (
                jnp.linalg.inv(self.references[j]) @ factors[j],
                parts[j].reshape(group.pull.shape),
            )
            w, log_density = group.place(relative, known, z, push.reshape(z.shape))
            placed, total = [w, *placed], total + log_density
        effects = [
            (reference @ w).ravel() for reference, w in zip(self.references, placed, strict=True)
        ]
        return jnp.concatenate([known, packed([f @ f.T for f in factors]), *effects]), total


def _from_standard(precision: Array, pull: Array, z: Array) -> tuple[Array, Any]:
    """Each group's normal vector with this precision and pull, and the log of the Jacobian.

    This is Cholesky's method written out, which for so few effects is quicker than LAPACK.
    """
    if not len(z):
        return z, 0
    pivot = precision[0, 0]
    ratios = precision[1:, 0] / pivot
    others = precision[1:, 1:] - ratios[:, None] * precision[0, 1:], pull[1:] - ratios * pull[0]
    rest, log_jacobian = _from_standard(*others, z[1:])
    first = pull[0] / pivot - (ratios * rest).sum(axis=0) + z[0] / jnp.sqrt(pivot)
    return jnp.vstack([first, rest]), log_jacobian - jnp.log(pivot).sum() / 2
