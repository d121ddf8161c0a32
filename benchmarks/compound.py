"""The Tweedie's log-density beside that of the `tweedie` package."""

from collections.abc import Iterator
from functools import partial

import jax.numpy as jnp
import numpy as np
import tweedie

from benchmarks.data import losses
from benchmarks.timing import Case, agree
from jgamma import stats

POINTS = 10**5


def tweedie_densities(rng: np.random.Generator) -> Iterator[Case]:
    for dispersion, power in (2.0, 1.5), (1.0, 1.2), (1.0, 1.8), (0.1, 1.5), (0.02, 1.5):
        mean = rng.lognormal(0, 0.5, POINTS)
        x = losses(rng, mean, dispersion, power)
        ours = partial(stats.tweedie.logpdf, jnp.asarray(x), jnp.asarray(mean), dispersion, power)
        peer = partial(tweedie.tweedie.logpdf, x, power, mean, dispersion)
        work = f"`tweedie.logpdf`, 1e5 points, dispersion {dispersion:g}, power {power:g}"
        yield Case(
            work, "`tweedie`", POINTS, ours, peer, partial(agree, atol=1e-9), elementwise=True
        )
