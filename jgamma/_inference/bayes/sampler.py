"""Running NumPyro's NUTS on a target, from its mode and with its inverse Hessian as the metric.

One compiled program takes a block of steps of one chain. The number of steps, the metric and
whether to adapt are all arguments, so the program serves both warm-up and sampling. Each chain runs
it in a thread. Any latent variables follow the others in x, and keep a unit metric.
"""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jgamma._compile import compile_optimized
from jgamma._inference.bayes.jumps import MixtureJumps
from jgamma._inference.bayes.target import Target
from jgamma._inference.progress import progress_bar
from jgamma._numerics.arrays import Floats
from jgamma._optimize import quasi_newton

MAX_TREE_DEPTH = 10
STATISTICS = ("diverging", "energy", "lp", "n_steps", "acceptance_rate", "step_size")

_BLOCK, _BETWEEN_CHECKS = 50, 200  # draws in one call, and between checks for divergences
# The fractions of the warm-up after which the metric is estimated again.
_WINDOWS = (0.25, 0.6)


class Draws(NamedTuple):
    """Arrays whose first axes are the chain and the draw."""

    t: Any
    theta: Any
    params: Any
    statistics: Any  # in the order of `STATISTICS`


class _Chain(NamedTuple):
    """The state of a chain between blocks. NUTS moves x, and t is `root` times its first part."""

    x: Any
    potential: Any
    gradient: Any
    averaging: Any  # the state of the step size's adaptation, by NumPyro's `dual_averaging`
    key: Any


class Sampler:
    """Several chains, which keep their positions and their metric from one run to the next."""

    def __init__(
        self,
        target: Target,
        start: Floats,
        chains: int,
        seed: int,
        mixtures: Sequence[tuple[int, Floats]] = (),
    ) -> None:
        self._target, self._rng = target, np.random.default_rng(seed)
        size = len(start)
        _gradient.prepare(target, start)
        zeros, key = np.zeros(size + len(target.latent)), np.zeros(2, np.uint32)
        blank = _Chain(zeros, 0.0, zeros, _dual_averaging_state(1.0), key)
        if not mixtures:
            _advance.prepare(target, None, np.eye(size), blank, 0, 0.8, False)
        if not np.isfinite(self._loss(start)[0]):
            raise ValueError(
                "the posterior density is 0 at the estimates; check that the priors, and any fixed "
                "values, leave the data possible"
            )
        mode = quasi_newton(self._loss, start)
        if target.supports is not None and mode.converged:
            sd = np.sqrt(np.diag(mode.cov))
            supports, start = target.supports.without_distant_bounds(mode.theta, sd)
            self._target = replace(target, supports=supports)
            mode = quasi_newton(self._loss, start)
        self._root = mode.cov_root if mode.converged else np.eye(size) / 10
        centre = mode.theta if mode.loss <= self._loss(start)[0] else start
        self._points = [self._dispersed_start(centre) for _ in range(chains)]
        self._latents = list(self._rng.normal(0, 0.5, (chains, len(target.latent))))
        self._step, self._jumps = 0.5, None
        if mixtures:
            loss_of_u = functools.partial(_loss, replace(target, supports=None))
            u = self._target.constrain(centre)
            self._jumps = MixtureJumps.of(target, mixtures, u, loss_of_u)

    def run(self, warmup: int, draws: int, acceptances: Sequence[float]) -> Draws:
        """Sample at each target acceptance rate in turn, until none of the draws diverges."""
        total = len(self._points) * (warmup + draws)
        with (
            progress_bar("Sampling", "draw", total=total) as progress,
            ThreadPoolExecutor(min(len(self._points), os.cpu_count() or 1)) as pool,
        ):
            for acceptance in acceptances:
                progress.reset()
                steps = functools.partial(self._all_chains, pool, progress.update, acceptance)
                self._warm_up(steps, warmup)
                runs = []
                for done in range(0, draws, _BETWEEN_CHECKS):
                    runs.append(steps(min(_BETWEEN_CHECKS, draws - done), False))
                    diverged = runs[-1].statistics[..., STATISTICS.index("diverging")].any()
                    if diverged and acceptance != acceptances[-1]:
                        break
                else:
                    break
        return Draws(*(np.concatenate(parts, axis=1) for parts in zip(*runs, strict=True)))

    def _warm_up(self, steps: Callable[[int, bool], Draws], warmup: int) -> None:
        ends = [*(round(warmup * fraction) for fraction in _WINDOWS), warmup]
        for window, count in enumerate(np.diff(ends, prepend=0).tolist()):
            if count:
                run = steps(count, True)
                if window < len(_WINDOWS):
                    self._adapt_metric(run.t[:, count // 4 :].reshape(-1, len(self._root)))

    def _all_chains(
        self,
        pool: Executor,
        report: Callable[..., Any],
        acceptance: float,
        count: int,
        adapts: bool,
    ) -> Draws:
        """Advance every chain by `count` draws, and pool the step sizes that they end with."""
        chains, settings = (
            map(self._chain, self._points, self._latents),
            (count, acceptance, adapts, report),
        )
        runs, ends = zip(
            *pool.map(lambda chain: self._steps(chain, *settings), chains), strict=True
        )
        run = Draws(*map(np.stack, zip(*runs, strict=True)))
        self._points, self._latents = list(run.t[:, -1]), [end.x[len(self._root) :] for end in ends]
        self._step = float(np.exp(np.mean([end.averaging[1] for end in ends])))
        return run

    def _steps(
        self, chain: _Chain, count: int, acceptance: float, adapts: bool, report: Callable[..., Any]
    ) -> tuple[Draws, _Chain]:
        """One chain's draws, and its state after them."""
        blocks = []
        for done in range(0, count, _BLOCK):
            length = min(_BLOCK, count - done)
            chain, block = _advance(
                self._target, self._jumps, self._root, chain, length, acceptance, adapts
            )
            blocks.append([part[:length] for part in block])
            report(length)
        return Draws(*map(np.concatenate, zip(*blocks, strict=True))), chain

    def _chain(self, t: Floats, latent: Floats) -> _Chain:
        potential, gradient, in_latent = _gradient(self._target.given(latent), t)
        key = self._rng.integers(2**32, size=2, dtype=np.uint32)
        x, gradient = (
            np.r_[np.linalg.solve(self._root, t), latent],
            np.r_[gradient @ self._root, in_latent],
        )
        return _Chain(x, float(potential), gradient, _dual_averaging_state(self._step), key)

    def _loss(self, t: Floats) -> tuple[float, Floats]:
        return _loss(self._target, t)

    def _dispersed_start(self, centre: Floats) -> Floats:
        """A start away from the mode, as R-hat needs, but not where the density is very low."""
        move, least_loss = self._root @ self._rng.normal(0, 1.5, len(centre)), self._loss(centre)[0]
        for fraction in 0.5 ** np.arange(20):
            if self._loss(centre + fraction * move)[0] < least_loss + 5 + 2 * len(centre):
                return centre + fraction * move
        return centre

    def _adapt_metric(self, draws: Floats) -> None:
        """Estimate the metric from all chains' draws, shrunk towards the present axes."""
        count, size = draws.shape
        if count < 40:
            return
        cov = np.atleast_2d(np.cov(np.linalg.solve(self._root, draws.T)))
        shrinkage = size / (size + count / 10)
        cov = (1 - shrinkage) * cov + np.diag(shrinkage * np.diag(cov) + 1e-6)
        self._root = self._root @ np.linalg.cholesky(cov)


def _dual_averaging_state(step: float) -> tuple[Any, ...]:
    """NumPyro's initial state: the log step, its average, two zeros, and the shrinkage target."""
    return np.log(step), np.log(step), 0.0, 0, np.log(2 * step)


def _loss(target: Target, t: Floats) -> tuple[float, Floats]:
    value, gradient, _ = _gradient(target, t)
    return float(value), gradient


@compile_optimized
def _gradient(target: Target, t: Array) -> tuple[Array, Array, Array]:
    """The potential, and its gradients in t and in the latent variables."""
    value, gradients = jax.value_and_grad(lambda t, z: target.given(z).potential(t), (0, 1))(
        t, target.latent
    )
    return value, *gradients


def _potential(target: Target, root: Array, x: Array) -> Array:
    return target.given(x[len(root) :]).potential(root @ x[: len(root)])


@compile_optimized
def _advance(
    target: Target,
    jumps: MixtureJumps | None,
    root: Array,
    chain: _Chain,
    count: Array,
    acceptance: Array,
    adapts: Array,
) -> tuple[_Chain, Draws]:
    """The chain after `count` transitions, and a block whose first `count` rows are the draws."""
    with jax.ensure_compile_time_eval():  # or its modules' constants would be traced
        from numpyro.infer.hmc import hmc
        from numpyro.infer.hmc_util import dual_averaging
        from numpyro.infer.util import ParamInfo

    start, transition = hmc(functools.partial(_potential, target, root), algo="NUTS")
    state = start(
        ParamInfo(chain.x, chain.potential, chain.gradient),
        0,
        adapt_step_size=False,
        adapt_mass_matrix=False,
        trajectory_length=None,
        max_tree_depth=MAX_TREE_DEPTH,
        rng_key=jax.random.wrap_key_data(chain.key, impl="threefry2x32"),
    )

    def step(i: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
        state, averaging, xs, statistics = carry
        size = jnp.exp(jnp.where(adapts, averaging[0], averaging[1]))
        state = transition(state._replace(adapt_state=state.adapt_state._replace(step_size=size)))
        if jumps is not None:
            state = _apply_jumps(target, jumps, root, state)
        adapted = dual_averaging()[1](acceptance - state.accept_prob, averaging)
        averaging = jax.tree.map(lambda a, b: jnp.where(adapts, a, b), adapted, averaging)
        row = [state.diverging, state.energy, -state.potential_energy, state.num_steps]
        row += [state.accept_prob, size]
        return state, averaging, xs.at[i].set(state.z), statistics.at[i].set(jnp.array(row))

    blank = jnp.tile(chain.x, (_BLOCK, 1)), jnp.zeros((_BLOCK, len(STATISTICS)))
    state, averaging, xs, statistics = lax.fori_loop(
        0, count, step, (state, chain.averaging, *blank)
    )
    theta = jax.vmap(target.point)(t := xs[:, : len(root)] @ root.T)
    kept = jax.vmap(target.coordinates)(theta, xs[:, len(root) :])
    key = jax.random.key_data(state.rng_key)
    return (
        _Chain(state.z, state.potential_energy, state.z_grad, averaging, key),
        Draws(t, kept, jax.vmap(target.params)(theta), statistics),
    )


def _apply_jumps(target: Target, jumps: MixtureJumps, root: Array, state: Any) -> Any:
    """NumPyro's state after the Metropolis moves."""
    key, own = jax.random.split(state.rng_key)
    x, latent = jnp.split(state.z, [len(root)])
    u = jumps.sweep(
        replace(target.given(latent), supports=None).potential, own, target.constrain(root @ x)
    )
    x = jnp.concatenate([jnp.linalg.solve(root, target.unconstrain(u)), latent])
    potential, gradient = jax.value_and_grad(functools.partial(_potential, target, root))(x)
    choose = functools.partial(jnp.where, jnp.isfinite(potential))  # u may round onto a bound
    return state._replace(
        z=choose(x, state.z),
        potential_energy=choose(potential, state.potential_energy),
        z_grad=choose(gradient, state.z_grad),
        rng_key=key,
    )
