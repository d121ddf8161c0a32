"""The coordinates theta that remain when some are frozen, and some parameters are held at values.

A parameter may depend on several coordinates, and not linearly, as AR coefficients do. So holding
it is an equality constraint, which is met by solving for a dependent coordinate (Nocedal and
Wright, section 15.3). The other free coordinates are the vector u of an `Objective`.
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

from jgamma._inference.likelihood import LinearTransform, Transform, pytree
from jgamma._numerics.arrays import Floats, namespace
from jgamma._optimize import Derivatives, central_differences

# Newton steps onto the constraints: from anywhere on the host, and from the tangent plane in JAX.
_MAX_STEPS, _TRACED_STEPS = 100, 40

# From theta to a value and its gradient.
Linearized: TypeAlias = Callable[[Floats], tuple[float, Floats]]


@dataclass(frozen=True, eq=False)
class _Appended(Transform):
    """A transform's parameters, and then one more."""

    transform: Transform
    function: Linearized

    def __call__(self, theta: Any) -> Any:
        return self.linearize(theta)[0]

    def linearize(self, theta: Floats) -> tuple[Floats, Floats]:
        (params, jacobian), (value, gradient) = (
            self.transform.linearize(theta),
            self.function(theta),
        )
        return np.append(params, value), np.vstack([jacobian, gradient])


@pytree
class Subspace:
    """z is ``origin + axes @ u``, but for the dependent coordinates. Start from `Subspace.of`."""

    transform: Transform
    positive: NDArray[np.bool_]  # the parameters whose constraints are on the log scale
    scale: Floats  # a natural step in each coordinate, or 0 if it is frozen
    held: NDArray[np.intp]
    values: Floats
    origin: Floats  # NaN if the constraints could not be met
    axes: Floats
    dependent: NDArray[np.intp]

    @classmethod
    def of(
        cls, transform: Transform, positive: NDArray[np.bool_], start: Floats, scale: Floats
    ) -> Self:
        """A subspace in which no parameter is held."""
        none, axes = np.zeros(0, np.intp), np.diag(scale)[:, scale > 0]
        return cls(transform, positive, scale, none, np.zeros(0), start, axes, none)

    @property
    def is_curved(self) -> bool:
        """Whether any constraint may be other than linear in theta."""
        return len(self.held) > 0 and not isinstance(self.transform, LinearTransform)

    def with_fixed(self, positions: Any, values: Any) -> Self:
        """The subspace with these parameters held as well."""
        held = np.append(self.held, positions).astype(np.intp)
        return replace(self, held=held, values=np.append(self.values, values)).at(self.origin)

    def holding_function(self, function: Linearized, value: float) -> Self:
        """The subspace in which a function of theta has this value as well. It is for the host only."""
        wider = replace(
            self,
            transform=_Appended(self.transform, function),
            positive=np.append(self.positive, False),
        )
        return wider.with_fixed(len(self.positive), value)

    def only(self, free: NDArray[np.bool_]) -> Self:
        """The subspace with the other coordinates frozen, and their parameters let go."""
        scale, kept = np.where(free, self.scale, 0), free[self.held]
        narrowed = replace(self, scale=scale, held=self.held[kept], values=self.values[kept])
        return replace(narrowed, axes=np.diag(scale)[:, scale > 0]).at(self.origin)

    def at(self, theta: Floats) -> Self:
        """The subspace with its origin at the nearest point to theta that meets the constraints."""
        if not len(self.held):
            return replace(self, origin=theta, dependent=self.held)
        free, given, theta = np.flatnonzero(self.scale), theta, self._project(theta, self.scale)
        if np.isnan(
            theta
        ).any():  # the shortest way is blocked; move each parameter's own coordinate
            theta = self._project(given, self.scale * np.isin(np.arange(len(theta)), self.held))
        dependent = free[: len(self.held)]
        if np.isfinite(theta).all():
            slopes = (self._residuals(theta)[1] * self.scale)[:, free]
            slopes /= np.linalg.norm(slopes, axis=1)[:, None]
            if np.isfinite(slopes).all():
                pivots = scipy.linalg.qr(slopes, mode="r", pivoting=True)[1]
                dependent = free[pivots[: len(self.held)]]
            else:  # the constraints are met only at a pole
                theta = np.nan * theta
        moved = replace(self, origin=theta, dependent=dependent)
        return replace(moved, axes=moved.tangents(theta))

    def point(self, u: Floats) -> Floats:
        """The theta for u, in NumPy; NaN if the constraints cannot be met."""
        theta = self.origin + self.axes @ u
        return self._project(theta, self.scale * self._is_dependent) if len(self.held) else theta

    def traced_point(self, u: Array) -> Array:
        """The theta for u, in JAX, with derivatives by the implicit function theorem."""
        theta = jnp.asarray(self.origin + self.axes @ u)
        if not self.is_curved:
            return theta

        def residuals(dependent: Array) -> Array:
            return self._gaps(self.transform(theta.at[self.dependent].set(dependent)))

        def newton_move(x: Array) -> Array:
            return -jnp.linalg.solve(jax.jacfwd(residuals)(x), residuals(x))

        def solve(_: Any, x: Array) -> Array:
            x = lax.fori_loop(0, _TRACED_STEPS, lambda _, x: x + jnp.clip(newton_move(x), -1, 1), x)
            tolerance = jnp.finfo(x.dtype).eps ** 0.5 * (1 + abs(x))
            return jnp.where((abs(newton_move(x)) <= tolerance).all(), x, jnp.nan)

        root = lax.custom_root(
            residuals,
            theta[self.dependent],
            solve,
            lambda f, y: jnp.linalg.solve(jax.jacfwd(f)(y), y),
        )
        return theta.at[self.dependent].set(root)

    def tangents(self, theta: Floats) -> Floats:
        """The derivative of theta in u."""
        if not len(self.held):
            return self.axes
        axes = np.diag(self.scale)[:, (self.scale > 0) & ~self._is_dependent]
        slopes = self._residuals(theta)[1]
        axes[self.dependent] = -_solve(slopes[:, self.dependent], slopes @ axes)
        return axes

    def reduce(self, in_z: Derivatives) -> Derivatives:
        """The derivatives in u at the origin, from those in theta."""
        value, gradient, hessian = in_z
        curvature = hessian @ self.axes
        if self.is_curved:  # then the Hessian that counts is the Lagrangian's
            slopes = self._residuals(self.origin)[1][:, self.dependent]
            multipliers = _solve(slopes.T, gradient[self.dependent])
            curvature -= central_differences(
                lambda theta: multipliers @ self._residuals(theta)[1], self.origin, self.axes, 1e-6
            )
        return Derivatives(value, gradient @ self.axes, self.axes.T @ curvature)

    @property
    def _is_dependent(self) -> NDArray[np.bool_]:
        return np.isin(np.arange(len(self.scale)), self.dependent)

    def _gaps(self, params: Any) -> Any:
        """How far each held parameter is from its value; in logs, if it is positive."""
        xp, held = namespace(params), params[self.held]
        logged = xp.asarray(self.positive)[self.held]
        ratios = xp.where(logged, held, 1) / xp.where(logged, self.values, 1)
        return xp.where(logged, xp.log(ratios), held - self.values)

    def _residuals(self, theta: Floats) -> tuple[Floats, Floats]:
        """The gaps at theta, and their Jacobian."""
        params, jacobian = self.transform.linearize(theta)
        units = np.where(self.positive, params, 1)[self.held, None]
        return self._gaps(params), jacobian[self.held] / units

    @np.errstate(all="ignore")
    def _project(self, theta: Floats, scale: Floats) -> Floats:
        """The point that damped Newton steps, each the shortest in units of `scale`, lead to."""
        gaps, slopes = self._residuals(theta)
        for _ in range(_MAX_STEPS):
            sizes = np.linalg.norm(slopes * scale, axis=1)
            distance = np.linalg.norm(gaps / sizes)
            if not (np.isfinite(distance) and np.isfinite(sizes).all()):
                break
            move = -scale * np.linalg.lstsq(slopes * scale / sizes[:, None], gaps / sizes)[0]
            if distance <= 1e-10 * (1 + np.linalg.norm(theta[scale > 0] / scale[scale > 0])):
                return theta + move
            if self.is_curved:
                # A longer step could land where a bounded parameter has lost its slope.
                move /= max(1, np.abs(move).max() / 2)
            for fraction in 0.5 ** np.arange(20):
                gaps, slopes = self._residuals(theta + fraction * move)
                if np.linalg.norm(gaps / sizes) < distance:
                    break
            else:
                break
            theta = theta + fraction * move
        return np.nan * theta


def _solve(matrix: Floats, right: Floats) -> Any:
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return np.nan * right
