"""Fitting the baseline by penalized least squares, with a jackknife over blocks of time."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array
from numpy.typing import NDArray

from jgamma._compile import compile_optimized
from jgamma._inference import Problem
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Derivatives, bfgs, trust_region, whitening
from jgamma.dkr._likelihood import DYNAMICS, RiverLikelihood

# The baseline's errors are correlated over days, so in weighing the data against the penalty, this
# many steps count as one independent error.
_STEPS_PER_ERROR = 10
_BLOCKS = 32


class LeastSquares(NamedTuple):
    """The baseline at one theta, and the quadratic model of the loss there.

    The loss is minus the penalized log-likelihood of normal errors, with their variance profiled
    out. Its gradient and its Gauss-Newton Hessian are along the free coordinates.
    """

    theta: Floats
    baseline: Floats
    derivatives: Derivatives
    cov_root: Floats  # a square root of theta's covariance, as in `Optimum`
    held_out_sse: Floats  # each block's sum of squared errors, when it is left out of the fit

    @property
    def at_minimum(self) -> bool:
        """Whether theta lies within about a hundredth of a standard error of a minimum."""
        loss, gradient, hessian = self.derivatives
        return bool(loss < np.inf and gradient @ np.linalg.solve(hessian, gradient) < 1e-4)


@np.errstate(all="ignore")
def evaluate(problem: Problem) -> LeastSquares:
    """`LeastSquares` at the problem's start."""
    least_squares_at, start = _evaluator(problem)
    return least_squares_at(start)


@np.errstate(all="ignore")
def gauss_newton(problem: Problem, tolerance: float = 0.02) -> LeastSquares:
    """Take Gauss-Newton steps from the start, until one lowers the loss by under `tolerance`."""
    least_squares_at, u = _evaluator(problem)
    if len(u):
        u = trust_region(lambda u: least_squares_at(u).derivatives, u, tolerance)
    return least_squares_at(u)


@np.errstate(all="ignore")
def polish(problem: Problem) -> LeastSquares:
    """The minimum near the start, by BFGS, since Gauss-Newton converges slowly on large errors."""
    least_squares_at, u = _evaluator(problem)
    if len(u):
        axes = whitening(least_squares_at(u).derivatives.hessian)
        u = bfgs(lambda u: least_squares_at(u).derivatives[:2], u, axes)
    return least_squares_at(u)


def _evaluator(problem: Problem) -> tuple[Callable[[Floats], LeastSquares], Floats]:
    """`LeastSquares` as a function of the baseline's free coordinates u, and the starting u."""
    likelihood = problem.likelihood
    assert isinstance(likelihood, RiverLikelihood)
    subspace = problem.only(~likelihood.layout.mask(*DYNAMICS)).subspace

    @functools.lru_cache(4)
    def least_squares_at(*u: float) -> LeastSquares:
        theta = subspace.point(np.array(u))
        return _least_squares(likelihood, theta, subspace.tangents(theta))

    return lambda u: least_squares_at(*u), np.zeros(subspace.axes.shape[1])


def _least_squares(likelihood: RiverLikelihood, theta: Floats, axes: Floats) -> LeastSquares:
    baseline, moments = _block_moments(
        likelihood, theta, likelihood.linear_kernels(theta), _rows_by_block(likelihood.scored)
    )
    # Change the Jacobian's columns to the free coordinates. Row and column 0 are the errors'.
    moved = np.r_[True, axes.any(axis=1)]
    along = scipy.linalg.block_diag(1, axes)[moved]
    kept = np.flatnonzero(moved)
    moments = along.T @ moments[:, kept][:, :, kept] @ along
    if not np.isfinite(moments).all():
        unknown = Derivatives(np.inf, np.zeros(axes.shape[1]), np.eye(axes.shape[1]))
        return LeastSquares(theta, baseline, unknown, np.nan * axes, np.array([np.inf]))

    # The variance has a floor, or the loss of a perfect fit would have no minimum.
    count = (~np.isnan(likelihood.scored)).sum()
    variance = moments[:, 0, 0].sum() / count + (1e-5 * likelihood.transform.scales.mean_flow) ** 2
    # For each block, J'r and J'J over the variance of one independent error.
    products, grams = (
        m / (_STEPS_PER_ERROR * variance) for m in (moments[:, 1:, 0], moments[:, 1:, 1:])
    )
    loss = count / _STEPS_PER_ERROR * np.log(variance) / 2 + likelihood.penalty(theta)
    means, sds = likelihood.layout.penalty
    penalty_root = axes[: len(sds)] / sds[:, None]
    gradient = products.sum(axis=0) + (theta[: len(sds)] - means) / sds @ penalty_root
    hessian = grams.sum(axis=0) + penalty_root.T @ penalty_root

    # One Gauss-Newton step approximates the fit that leaves a block out.
    shifts = np.linalg.solve(hessian - grams, products[..., None])[..., 0]
    combination = np.column_stack([np.ones(_BLOCKS), shifts])
    held_out_sse = np.einsum("bi,bij,bj->b", combination, moments, combination)
    # The jackknife allows for errors that are correlated and unequal. With the second term, a
    # coordinate that the data do not determine gets the variance of the penalty.
    jackknife = (shifts - shifts.mean(axis=0)).T * np.sqrt(1 - 1 / _BLOCKS)
    cov_root = axes @ np.hstack([jackknife, np.linalg.solve(hessian, penalty_root.T)])
    return LeastSquares(
        theta, baseline, Derivatives(loss, gradient, hessian), cov_root, held_out_sse
    )


def prepare(likelihood: RiverLikelihood, theta: Floats) -> None:
    """Start compiling, in another thread."""
    lags = likelihood.model.lags_needed(len(likelihood.x))
    kernels = np.empty((3, likelihood.layout.windows, lags))
    _block_moments.prepare(likelihood, theta, kernels, _rows_by_block(likelihood.scored))


def _rows_by_block(scored: Floats) -> NDArray[np.intp]:
    """The rows with a flow, in consecutive blocks of equal size, padded with -1 to one width."""
    (rows,), width = np.nonzero(~np.isnan(scored)), -(-len(scored) // _BLOCKS)
    bounds = (np.arange(_BLOCKS + 1) * len(rows) // _BLOCKS)[:, None]
    ranks = bounds[:-1] + np.arange(width)
    return np.where(ranks < bounds[1:], rows.take(ranks, mode="clip"), -1)


@compile_optimized
def _block_moments(
    likelihood: RiverLikelihood, theta: Array, linear_kernels: Array, rows: Array
) -> tuple[Array, Array]:
    """The baseline, and for each block of time [r J]'[r J], for errors r with Jacobian J."""
    scaled = functools.partial(
        likelihood.model.least_squares_scale, scales=likelihood.transform.scales
    )
    baseline_theta, dynamics = jnp.split(theta, [likelihood.layout.baseline_size])

    def errors(baseline_theta: Array) -> tuple[Array, tuple[Array, Array]]:
        baseline = likelihood.baseline(jnp.append(baseline_theta, dynamics), linear_kernels)
        errors = scaled(baseline) - scaled(jnp.asarray(likelihood.scored))
        return errors, (errors, baseline)

    jacobian, (residuals, baseline) = jax.jacfwd(errors, has_aux=True)(baseline_theta)
    columns = jnp.column_stack([residuals, jacobian])
    blocks = jnp.where(rows[..., None] >= 0, columns[rows], 0)
    return baseline, jnp.einsum("bti,btj->bij", blocks, blocks)
