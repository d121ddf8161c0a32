"""The baseline by penalized least squares, with a jackknife over blocks of time."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from jgamma._compile import compile_optimized
from jgamma._inference import Problem
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Derivatives, bfgs, trust_region, whitening
from jgamma.dkr._likelihood import DYNAMICS, RiverLikelihood

# Errors from rain alone stay alike for days, so against the penalty this many count as one.
_STEPS_PER_ERROR = 10
_BLOCKS = 32


class LeastSquares(NamedTuple):
    """The baseline at a point, and the quadratic model of its loss there.

    The loss is minus the penalized log-likelihood, as if the errors were normal. Its derivatives
    are along the free coordinates, with the Hessian of Gauss and Newton.
    """

    point: Floats
    values: Floats
    derivatives: Derivatives
    cov_root: Floats  # of the point, as in `Optimum`
    held_out: Floats  # each block's sum of squared errors, when it is left out of the fit

    @property
    def at_minimum(self) -> bool:
        """Whether it lies within about a hundredth of a standard error of one."""
        loss, gradient, hessian = self.derivatives
        return bool(loss < np.inf and gradient @ np.linalg.solve(hessian, gradient) < 1e-4)


@np.errstate(all="ignore")
def evaluate(problem: Problem) -> LeastSquares:
    """The least squares at the problem's start."""
    at, start = _evaluator(problem)
    return at(start)


@np.errstate(all="ignore")
def approach(problem: Problem, enough: float = 0.02) -> LeastSquares:
    """The end of Gauss-Newton steps from the problem's start, once they gain under `enough`."""
    at, start = _evaluator(problem)
    return at(trust_region(lambda u: at(u).derivatives, start, enough) if len(start) else start)


@np.errstate(all="ignore")
def polish(problem: Problem) -> LeastSquares:
    """The minimum near the start, by BFGS: with large errors, Gauss-Newton steps crawl there."""
    at, start = _evaluator(problem)
    if not len(start):
        return at(start)
    return at(
        bfgs(lambda u: at(u).derivatives[:2], start, whitening(at(start).derivatives.hessian))
    )


def _evaluator(problem: Problem) -> tuple[Callable[[Floats], LeastSquares], Floats]:
    """`LeastSquares` as a function of the baseline's free coordinates, and their start."""
    likelihood = problem.likelihood
    assert isinstance(likelihood, RiverLikelihood)
    subspace = problem.only(~likelihood.layout.mask(*DYNAMICS)).subspace

    @functools.lru_cache(4)
    def at(*u: float) -> LeastSquares:
        point = subspace.point(np.array(u))
        return _least_squares(likelihood, point, subspace.tangents(point))

    return lambda u: at(*u), np.zeros(subspace.axes.shape[1])


def _least_squares(likelihood: RiverLikelihood, point: Floats, axes: Floats) -> LeastSquares:
    values, moments = block_moments(likelihood, point)
    moved = np.r_[True, axes.any(axis=1)]
    along = scipy.linalg.block_diag(1, axes)[moved]
    kept = np.flatnonzero(moved)
    moments = along.T @ moments[:, kept][:, :, kept] @ along
    if not np.isfinite(moments).all():
        unknown = Derivatives(np.inf, np.zeros(axes.shape[1]), np.eye(axes.shape[1]))
        return LeastSquares(point, values, unknown, np.nan * axes, np.array([np.inf]))

    # Even a perfect fit is given some noise, or the log of it would have no minimum.
    count = (~np.isnan(likelihood.scored)).sum()
    noise = moments[:, 0, 0].sum() / count + (1e-5 * likelihood.transform.scales.flow) ** 2
    products, grams = (
        m / (_STEPS_PER_ERROR * noise) for m in (moments[:, 1:, 0], moments[:, 1:, 1:])
    )
    loss = count / _STEPS_PER_ERROR * np.log(noise) / 2 + likelihood.penalty(point)
    centres, widths = likelihood.layout.prior
    prior = axes[: len(widths)] / widths[:, None]
    gradient = products.sum(axis=0) + (point[: len(widths)] - centres) / widths @ prior
    hessian = grams.sum(axis=0) + prior.T @ prior

    # A block is left out by one Gauss-Newton step.
    shifts = np.linalg.solve(hessian - grams, products[..., None])[..., 0]
    mix = np.column_stack([np.ones(_BLOCKS), shifts])
    held_out = np.einsum("bi,bij,bj->b", mix, moments, mix)
    # The jackknife allows for errors that are correlated and unequal. The penalty's own share makes
    # a coordinate that the data leave open as wide as it is.
    jackknife = (shifts - shifts.mean(axis=0)).T * np.sqrt(1 - 1 / _BLOCKS)
    cov_root = axes @ np.hstack([jackknife, np.linalg.solve(hessian, prior.T)])
    return LeastSquares(point, values, Derivatives(loss, gradient, hessian), cov_root, held_out)


@compile_optimized
def block_moments(likelihood: RiverLikelihood, point: Array) -> tuple[Array, Array]:
    """The baseline, and for each block the products of the errors and their slopes."""
    scaled = functools.partial(likelihood.model.error_scale, scales=likelihood.transform.scales)
    own, dynamics = jnp.split(point, [likelihood.layout.baseline_size])

    def errors(own: Array) -> tuple[Array, tuple[Array, Array]]:
        values = likelihood.baseline(jnp.append(own, dynamics))
        errors = scaled(values) - scaled(jnp.asarray(likelihood.scored))
        return errors, (errors, values)

    slopes, (misses, values) = jax.jacfwd(errors, has_aux=True)(own)
    columns = jnp.column_stack([misses, slopes])
    # The rows that count are dealt into equal blocks, and the others, as zeros, fill up each.
    scored, width = ~jnp.isnan(likelihood.scored), -(-len(values) // _BLOCKS)
    bounds = (jnp.arange(_BLOCKS + 1) * scored.sum() // _BLOCKS)[:, None]
    ranks = bounds[:-1] + jnp.arange(width)
    rows = jnp.flatnonzero(scored, size=len(values))[ranks]
    blocks = jnp.where((ranks < bounds[1:])[..., None], columns[rows], 0)
    return values, jnp.einsum("bti,btj->bij", blocks, blocks)
