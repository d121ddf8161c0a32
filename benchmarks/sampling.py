"""NUTS on censored gamma data, beside NumPyro's own gamma and censoring."""

from collections.abc import Callable, Iterator
from functools import partial

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.diagnostics import effective_sample_size
from numpyro.infer.hmc import hmc
from numpyro.infer.util import initialize_model

from benchmarks.timing import Case
from jgamma import distributions

ROWS, WARMUP, DRAWS = 1000, 300, 1000


def our_law(shape: jax.Array, rate: jax.Array, censored: jax.Array) -> dist.Distribution:
    return distributions.Censored(distributions.Gamma(shape, rate), right=censored)


def numpyros_law(shape: jax.Array, rate: jax.Array, censored: jax.Array) -> dist.Distribution:
    return dist.RightCensoredDistribution(dist.Gamma(shape, rate), censored)


def sampler(model: Callable[..., None], *data: np.ndarray) -> Callable[[], jax.Array]:
    """One compiled program that warms up and draws. NumPyro's `MCMC` would compile on each run."""

    @jax.jit
    def run(key: jax.Array, *data: jax.Array) -> jax.Array:
        start, potential, *_ = initialize_model(key, model, model_args=data, validate_grad=False)
        init, step = hmc(potential)
        state = init(start.z, WARMUP, dense_mass=True, rng_key=key)
        _, draws = jax.lax.scan(lambda s, _: (step(s), s.z), state, length=WARMUP + DRAWS)
        return jax.numpy.column_stack(jax.tree.leaves(draws))[WARMUP:]

    return partial(run, jax.random.key(0), *data)


def nuts_case(
    work: str, ours: Callable[..., None], peer: Callable[..., None], *data: np.ndarray
) -> Case:
    """Two spellings of one model, by the effective draws of their worst parameter."""

    def check(ours: np.ndarray, peer: np.ndarray) -> None:
        assert (np.abs(ours.mean(0) - peer.mean(0)) < 0.25 * peer.std(0)).all()

    def effective(draws: np.ndarray) -> float:
        return effective_sample_size(np.asarray(draws)[None]).min()

    return Case(work, "NumPyro's own", effective, sampler(ours, *data), sampler(peer, *data), check)


def sampling(rng: np.random.Generator) -> Iterator[Case]:
    def model(law: Callable[..., dist.Distribution], time: jax.Array, censored: jax.Array) -> None:
        shape, rate = (numpyro.sample(name, dist.LogNormal(0, 2)) for name in ("shape", "rate"))
        numpyro.sample("time", law(shape, rate, censored), obs=time)

    time, follow = rng.gamma(2.2, 2, ROWS), rng.exponential(8, ROWS)
    models = partial(model, our_law), partial(model, numpyros_law)
    work = "NUTS, 1e3 censored gamma times, an effective draw"
    yield nuts_case(work, *models, np.minimum(time, follow), time > follow)
