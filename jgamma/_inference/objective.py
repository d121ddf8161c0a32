"""A model's likelihood as pure functions of one unconstrained vector."""

import jax
import jax.numpy as jnp
from jax import Array

from jgamma._inference.likelihood import pytree, static
from jgamma._inference.problem import Problem
from jgamma._numerics.arrays import Real, as_floats
from jgamma._numerics.settings import standard_settings


@pytree
class Objective:
    """A model's likelihood with its data and parameters prepared, for optax or NumPyro.

    Get one from `mle.objective` or a model's `objective`. It is a pytree, and its methods are pure
    functions of an unconstrained vector u. A fit maximizes ``log_likelihood(u) - penalty(u)``.
    No Jacobian is included, so a prior on u is not the same prior on the parameters.

    Attributes
    ----------
    names : tuple of str
        The names of the parameters, in the order of `params` and of a fit's `params`.
    """

    names: tuple[str, ...] = static()
    _problem: Problem

    @property
    def init(self) -> Array:
        """A starting u, with an entry for each free parameter.

        The entries are free of the data's units: a step of 1 changes the distribution by roughly
        its own width, and not by a standard error.
        """
        return jnp.zeros(self._problem.size)

    def log_likelihood(self, u: Real) -> Array:
        """The log-likelihood at u."""
        return self.pointwise(u).sum()

    def pointwise(self, u: Real) -> Array:
        """The terms of `log_likelihood`, one for each row and times its weight; 0 if skipped."""
        return _evaluate(self._problem, self._read(u), "pointwise")

    def penalty(self, u: Real) -> Array:
        """What a fit subtracts from the log-likelihood.

        It is 0, except for the penalties of a `dkr` river model, and for ``method="spacings"``.
        """
        return _evaluate(self._problem, self._read(u), "penalty")

    def params(self, u: Real) -> Array:
        """The parameters at u on their natural scale, fixed ones included."""
        return _evaluate(self._problem, self._read(u), "params")

    def __repr__(self) -> str:
        return f"Objective({', '.join(self.names)}; {len(self._problem.used)} rows)"

    def _read(self, u: Real) -> Array:
        (vector,), size = as_floats(u), self._problem.size
        if vector.shape != (size,):
            raise ValueError(
                f"u must have the shape of init, {(size,)}, but has {vector.shape}; "
                "for a batch, use jax.vmap"
            )
        return vector


def as_objective(problem: Problem) -> Objective:
    """The problem as users see it."""
    return Objective(problem.names, problem)


@jax.jit(static_argnames="what")
@standard_settings
def _evaluate(problem: Problem, u: Array, what: str) -> Array:
    problem = jax.tree.map(
        lambda x: jnp.asarray(x, u.dtype) if jnp.issubdtype(x.dtype, jnp.floating) else x, problem
    )
    likelihood, subspace = problem.likelihood, problem.subspace
    theta = subspace.traced_point(u)
    if what == "params":  # fixed values are put back exactly, since the transform rounds them
        return likelihood.transform(theta).at[subspace.fixed].set(subspace.values)
    if what == "penalty":
        return likelihood.penalty(theta)
    # The likelihood has terms only for the rows that are used. Put each back in its row.
    return jnp.where(problem.used, likelihood.pointwise(theta)[jnp.cumsum(problem.used) - 1], 0)
