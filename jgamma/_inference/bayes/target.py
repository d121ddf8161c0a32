"""The density that NUTS samples: a likelihood times its priors, on unconstrained coordinates."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._inference.bayes.priors import DefaultPrior
from jgamma._inference.bayes.supports import (
    SupportTransform,
    is_single_index,
    start_inside_supports,
)
from jgamma._inference.bayes.user_priors import as_argument, log_density, support_of
from jgamma._inference.likelihood import pytree, static
from jgamma._inference.problem import Problem
from jgamma._inference.subspace import Subspace
from jgamma._numerics.arrays import Floats


@pytree
class Target:
    """The posterior density of a vector t, which `supports` maps to the problem's u."""

    likelihood: Any  # from `Likelihood.for_sampling`
    weight_unit: Floats  # the weight that is worth one observation
    subspace: Subspace
    supports: SupportTransform | None
    # The default priors, standardized: ``weights @ theta - means`` is standard normal.
    weights: Floats
    means: Floats
    priors: tuple[Any, ...]  # the user's priors
    positions: tuple[int, ...] = static()  # the positions of their parameters
    is_affine: bool = static()  # whether theta is affine in u

    @classmethod
    def of(
        cls,
        problem: Problem,
        defaults: Mapping[str, DefaultPrior],
        priors: Mapping[str, Any],
        weight_unit: float = 1.0,
    ) -> tuple["Target", Floats]:
        """The target, and the t nearest to the problem's start that the priors allow."""
        intervals = {name: support_of(prior) for name, prior in priors.items()}
        problem = start_inside_supports(problem, intervals)
        subspace, positions = problem.subspace, tuple(map(problem.names.index, priors))
        is_affine = not subspace.is_curved or bool(is_single_index(subspace)[subspace.fixed].all())
        supports = None
        if is_affine:
            supports = SupportTransform.of(subspace, positions, list(intervals.values()))
        kept = [defaults[n] for n in problem.names if n not in priors and n not in problem.fixed]
        weights = np.reshape([p.weights / p.deviation for p in kept], (-1, len(problem.start)))
        means = np.array([p.mean / p.deviation for p in kept])
        given = tuple(map(as_argument, priors.values()))
        likelihood = problem.likelihood.for_sampling()
        unit = np.array(weight_unit)
        target = cls(
            likelihood, unit, subspace, supports, weights, means, given, positions, is_affine
        )
        return target, target.unconstrain(np.zeros(problem.size))

    @property
    def latent(self) -> Any:
        """The likelihood's further variables, if any, which are nearly standard normal."""
        return getattr(self.likelihood, "latent", np.zeros(0))

    def given(self, latent: Any) -> "Target":
        """The target with other values of those."""
        return (
            replace(self, likelihood=replace(self.likelihood, latent=latent))
            if len(latent)
            else self
        )

    def constrain(self, t: Any) -> Any:
        """The problem's u."""
        return t if self.supports is None else self.supports.constrain(t)

    def unconstrain(self, u: Any) -> Any:
        """The t of a u that the priors allow."""
        return u if self.supports is None else self.supports.unconstrain(u)

    def point(self, t: Array) -> Array:
        """The likelihood's theta."""
        u = self.constrain(t)
        if self.is_affine:
            return jnp.matmul(self.subspace.axes, u) + self.subspace.origin
        return self.subspace.traced_point(u)

    def coordinates(self, theta: Array, latent: Array) -> Array:
        """What a posterior keeps of a draw: theta, or the coordinates that those variables give."""
        return (
            self.given(latent).likelihood.coordinates(theta)
            if hasattr(self.likelihood, "latent")
            else theta
        )

    def params(self, theta: Array) -> Array:
        """The parameters on their natural scale."""
        return self.subspace.transform(theta).at[self.subspace.fixed].set(self.subspace.values)

    def potential(self, t: Array) -> Array:
        """Minus the log-density, up to a constant; infinite where there is none."""
        theta = self.point(t)
        total = self.likelihood.total(theta) / self.weight_unit
        total -= jnp.sum((self.weights @ theta - self.means) ** 2) / 2
        if self.priors or not self.is_affine:  # otherwise the Jacobian is constant
            jacobian, values = jax.jacfwd(lambda t: (self._quantities(t),) * 2, has_aux=True)(t)
            total += jnp.linalg.slogdet(jacobian)[1]
            total += sum(log_density(p, x) for p, x in zip(self.priors, values, strict=False))
        return jnp.where(jnp.isfinite(total), -total, jnp.inf)

    def _quantities(self, t: Array) -> Array:
        """The quantities that have priors: the user's parameters, and then the defaults'."""
        theta = self.point(t)
        return jnp.append(self.params(theta)[np.array(self.positions, int)], self.weights @ theta)
