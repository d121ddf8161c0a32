"""The values that theta can still take when some coordinates or parameters are fixed.

A coordinate is fixed by giving it a scale of 0. A parameter may depend on several coordinates, and
not linearly, as AR coefficients do. So fixing a parameter is an equality constraint, which is met
by solving for one dependent coordinate (Nocedal and Wright, section 15.3). The other free
coordinates are the vector u of an `Objective`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array, lax
from numpy.typing import NDArray

from jgamma._inference.likelihood import Transform, pytree
from jgamma._numerics.arrays import Floats, namespace
from jgamma._optimize import Derivatives, central_differences, sparse_if_quicker

# The most Newton steps onto the constraints: from any point on the host, and from the tangent plane
# in JAX.
_MAX_STEPS, _TRACED_STEPS = 100, 40

# From theta to a value and its gradient.
ValueAndGradient: TypeAlias = Callable[[Floats], tuple[float, Floats]]


@dataclass(frozen=True, eq=False)
class _ExtendedTransform(Transform):
    """A transform with one more function of theta appended to its parameters."""

    transform: Transform
    function: ValueAndGradient

    def __call__(self, theta: Any) -> Any:
        return self.linearize(theta)[0]

    def linearize(self, theta: Floats) -> tuple[Floats, Floats]:
        params, jacobian = self.transform.linearize(theta)
        value, gradient = self.function(theta)
        return np.append(params, value), np.vstack([jacobian, gradient])


@pytree
class Subspace:
    """``theta = origin + axes @ u``, with the dependent coordinates then solved for.

    Build one with `Subspace.of`.
    """

    transform: Transform
    positive: NDArray[np.bool_]  # the parameters whose constraints are on the log scale
    scale: Floats  # the size of a typical step in each coordinate, or 0 if it is fixed
    fixed: NDArray[np.intp]  # the positions of the fixed parameters
    values: Floats  # and their values
    origin: Floats  # NaN if the constraints could not be met
    axes: Floats
    dependent: NDArray[np.intp]  # the coordinates that are solved for, one for each fixed parameter

    @classmethod
    def of(
        cls, transform: Transform, positive: NDArray[np.bool_], start: Floats, scale: Floats
    ) -> Self:
        """A subspace in which no parameter is fixed."""
        none, axes = np.zeros(0, np.intp), np.diag(scale)[:, scale > 0]
        return cls(transform, positive, scale, none, np.zeros(0), start, axes, none)

    @property
    def is_curved(self) -> bool:
        """Whether any constraint may be nonlinear in theta."""
        return len(self.fixed) > 0 and not self.transform.is_linear

    def with_fixed(self, positions: Any, values: Any) -> Self:
        """The subspace with these parameters fixed as well."""
        fixed = np.append(self.fixed, positions).astype(np.intp)
        return replace(self, fixed=fixed, values=np.append(self.values, values)).at(self.origin)

    def with_constraint(self, function: ValueAndGradient, value: float) -> Self:
        """The subspace in which a function of theta also has this value. JAX cannot trace it."""
        wider = replace(
            self,
            transform=_ExtendedTransform(self.transform, function),
            positive=np.append(self.positive, False),
        )
        return wider.with_fixed(len(self.positive), value)

    def only(self, free: NDArray[np.bool_]) -> Self:
        """The subspace in the `free` coordinates. The others' parameters lose their constraints."""
        scale, kept = np.where(free, self.scale, 0), free[self.fixed]
        narrowed = replace(self, scale=scale, fixed=self.fixed[kept], values=self.values[kept])
        return replace(narrowed, axes=np.diag(scale)[:, scale > 0]).at(self.origin)

    def at(self, theta: Floats) -> Self:
        """The subspace with its origin at the nearest point to theta that meets the constraints."""
        if not len(self.fixed):
            return replace(self, origin=theta, dependent=self.fixed)
        free, given, theta = np.flatnonzero(self.scale), theta, self._project(theta, self.scale)
        if np.isnan(
            theta
        ).any():  # the shortest path fails, so move only each parameter's own coordinate
            theta = self._project(given, self.scale * np.isin(np.arange(len(theta)), self.fixed))
        dependent = free[: len(self.fixed)]
        if np.isfinite(theta).all():
            jacobian = (self._constraints(theta)[1] * self.scale)[:, free]
            jacobian /= np.linalg.norm(jacobian, axis=1)[:, None]
            if np.isfinite(jacobian).all():
                # Solve for the coordinates on which the constraints depend most.
                pivots = scipy.linalg.qr(jacobian, mode="r", pivoting=True)[1]
                dependent = free[pivots[: len(self.fixed)]]
            else:  # the constraints are met only at a pole
                theta = np.nan * theta
        moved = replace(self, origin=theta, dependent=dependent)
        return replace(moved, axes=moved.tangents(theta))

    def point(self, u: Floats) -> Floats:
        """The theta for u, in NumPy; NaN if the constraints cannot be met."""
        theta = self.origin + self.axes @ u
        return self._project(theta, self.scale * self._is_dependent) if len(self.fixed) else theta

    def traced_point(self, u: Array) -> Array:
        """The theta for u, in JAX, with derivatives by the implicit function theorem."""
        theta = jnp.asarray(self.origin + self.axes @ u)
        if not self.is_curved:
            return theta

        def residuals(dependent: Array) -> Array:
            return self._violations(self.transform(theta.at[self.dependent].set(dependent)))

        def newton_step(x: Array) -> Array:
            return -jnp.linalg.solve(jax.jacfwd(residuals)(x), residuals(x))

        def solve(_: Any, x: Array) -> Array:
            x = lax.fori_loop(0, _TRACED_STEPS, lambda _, x: x + jnp.clip(newton_step(x), -1, 1), x)
            tolerance = jnp.finfo(x.dtype).eps ** 0.5 * (1 + abs(x))
            return jnp.where((abs(newton_step(x)) <= tolerance).all(), x, jnp.nan)

        root = lax.custom_root(
            residuals,
            theta[self.dependent],
            solve,
            lambda f, y: jnp.linalg.solve(jax.jacfwd(f)(y), y),
        )
        return theta.at[self.dependent].set(root)

    def tangents(self, theta: Floats) -> Floats:
        """The Jacobian of theta in u."""
        if not len(self.fixed):
            return self.axes
        axes = np.diag(self.scale)[:, (self.scale > 0) & ~self._is_dependent]
        jacobian = self._constraints(theta)[1]
        axes[self.dependent] = -_solve(jacobian[:, self.dependent], jacobian @ axes)
        return axes

    def reduce(self, derivatives: Derivatives) -> Derivatives:
        """The derivatives in u at the origin, from those in theta."""
        value, gradient, hessian = derivatives
        axes = sparse_if_quicker(self.axes)
        curvature = np.ascontiguousarray((axes.T @ hessian).T)
        if self.is_curved:  # the reduced Hessian is then that of the Lagrangian
            jacobian = self._constraints(self.origin)[1][:, self.dependent]
            multipliers = _solve(jacobian.T, gradient[self.dependent])
            curvature -= central_differences(
                lambda theta: multipliers @ self._constraints(theta)[1],
                self.origin,
                self.axes,
                1e-6,
            )
        return Derivatives(value, gradient @ axes, axes.T @ curvature)

    @property
    def _is_dependent(self) -> NDArray[np.bool_]:
        return np.isin(np.arange(len(self.scale)), self.dependent)

    def _violations(self, params: Any) -> Any:
        """How far each fixed parameter is from its value; in logs, if it is positive."""
        xp, fixed = namespace(params), params[self.fixed]
        logged = xp.asarray(self.positive)[self.fixed]
        ratios = xp.where(logged, fixed, 1) / xp.where(logged, self.values, 1)
        return xp.where(logged, xp.log(ratios), fixed - self.values)

    def _constraints(self, theta: Floats) -> tuple[Floats, Floats]:
        """The violations at theta, and their Jacobian."""
        params, jacobian = self.transform.linearize(theta)
        units = np.where(self.positive, params, 1)[self.fixed, None]
        return self._violations(params), jacobian[self.fixed] / units

    @np.errstate(all="ignore")
    def _project(self, theta: Floats, scale: Floats) -> Floats:
        """A nearby point that meets the constraints, or NaN if none is found.

        It takes damped Newton steps, each of the least norm in units of `scale`.
        """
        violations, jacobian = self._constraints(theta)
        for _ in range(_MAX_STEPS):
            sizes = np.linalg.norm(jacobian * scale, axis=1)
            distance = np.linalg.norm(violations / sizes)
            if not (np.isfinite(distance) and np.isfinite(sizes).all()):
                break
            normalized = jacobian * scale / sizes[:, None]
            step = -scale * np.linalg.lstsq(normalized, violations / sizes)[0]
            if distance <= 1e-10 * (1 + np.linalg.norm(theta[scale > 0] / scale[scale > 0])):
                return theta + step
            if self.is_curved:
                # A longer step could land where a bounded parameter's gradient has vanished.
                step /= max(1, np.abs(step).max() / 2)
            for fraction in 0.5 ** np.arange(20):
                violations, jacobian = self._constraints(theta + fraction * step)
                if np.linalg.norm(violations / sizes) < distance:
                    break
            else:
                break
            theta = theta + fraction * step
        return np.nan * theta


def _solve(matrix: Floats, right: Floats) -> Any:
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return np.nan * right
