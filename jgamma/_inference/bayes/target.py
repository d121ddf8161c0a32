"""The density that NUTS samples: a likelihood and its priors, on coordinates without bounds."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._inference.bayes.bounds import Bounds, inside_supports, single_index
from jgamma._inference.bayes.priors import DefaultPrior
from jgamma._inference.bayes.user_priors import as_argument, log_density, support_of
from jgamma._inference.likelihood import pytree, static
from jgamma._inference.problem import Problem
from jgamma._inference.subspace import Subspace
from jgamma._numerics.arrays import Floats


@pytree
class Target:
    """A posterior density of a vector t, which `bounds` takes to the problem's u."""

    likelihood: Any  # from `Likelihood.for_sampling`
    weight_unit: Floats  # the weight that is worth one observation
    subspace: Subspace
    bounds: Bounds | None
    weights: Floats  # of theta: the quantities with default priors, in their standard deviations
    means: Floats
    priors: tuple[Any, ...]  # the user's
    positions: tuple[int, ...] = static()  # of their parameters
    is_flat: bool = static()  # whether theta is affine in u

    @classmethod
    def of(
        cls,
        problem: Problem,
        defaults: Mapping[str, DefaultPrior],
        priors: Mapping[str, Any],
        weight_unit: float = 1.0,
    ) -> tuple["Target", Floats]:
        """The target, and the t nearest to the problem's start that the priors allow."""
        supports = {name: support_of(prior) for name, prior in priors.items()}
        problem = inside_supports(problem, supports)
        subspace, positions = problem.subspace, tuple(map(problem.names.index, priors))
        is_flat = not subspace.is_curved or bool(single_index(subspace)[subspace.held].all())
        bounds = Bounds.of(subspace, positions, list(supports.values())) if is_flat else None
        kept = [defaults[n] for n in problem.names if n not in priors and n not in problem.fixed]
        weights = np.reshape([p.weights / p.deviation for p in kept], (-1, len(problem.start)))
        means = np.array([p.mean / p.deviation for p in kept])
        given = tuple(map(as_argument, priors.values()))
        likelihood = problem.likelihood.for_sampling()
        unit = np.array(weight_unit)
        target = cls(likelihood, unit, subspace, bounds, weights, means, given, positions, is_flat)
        return target, target.unconstrain(np.zeros(problem.size))

    def constrain(self, t: Any) -> Any:
        """The problem's u."""
        return t if self.bounds is None else self.bounds.constrain(t)

    def unconstrain(self, u: Any) -> Any:
        """The t of a u that the priors allow."""
        return u if self.bounds is None else self.bounds.unconstrain(u)

    def point(self, t: Array) -> Array:
        """The likelihood's theta."""
        u = self.constrain(t)
        if self.is_flat:
            return jnp.matmul(self.subspace.axes, u) + self.subspace.origin
        return self.subspace.traced_point(u)

    def params(self, theta: Array) -> Array:
        """The parameters on their natural scale."""
        return self.subspace.transform(theta).at[self.subspace.held].set(self.subspace.values)

    def potential(self, t: Array) -> Array:
        """Minus the log-density, up to a constant; infinite where there is none."""
        theta = self.point(t)
        total = self.likelihood.total(theta) / self.weight_unit
        total -= jnp.sum((self.weights @ theta - self.means) ** 2) / 2
        if self.priors or not self.is_flat:  # otherwise the Jacobian is constant
            jacobian, values = jax.jacfwd(lambda t: (self._quantities(t),) * 2, has_aux=True)(t)
            total += jnp.linalg.slogdet(jacobian)[1]
            total += sum(log_density(p, x) for p, x in zip(self.priors, values, strict=False))
        return jnp.where(jnp.isfinite(total), -total, jnp.inf)

    def _quantities(self, t: Array) -> Array:
        """What the priors are densities of: the user's parameters, and then the defaults'."""
        theta = self.point(t)
        return jnp.append(self.params(theta)[np.array(self.positions, int)], self.weights @ theta)
