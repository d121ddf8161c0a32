"""A/B tests beside `cprior`, which takes one experiment at a time."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from cprior.models import PoissonABTest, PoissonModel

from benchmarks.timing import Case
from jgamma import abtest

SIZE, PEER_SIZE = 10**4, 100


def experiments(rng: np.random.Generator) -> Iterator[Case]:
    exposure = 10 ** rng.uniform(3, 6, SIZE) * rng.uniform(0.8, 1.2, (2, SIZE))
    shape = 0.5 + rng.poisson(exposure * 0.05 * rng.uniform(0.95, 1.05, (2, SIZE)))
    a, b = (abtest.Arm(jnp.asarray(shape[i]), jnp.asarray(exposure[i])) for i in (0, 1))
    tests = [
        PoissonABTest(*(PoissonModel(shape=shape[i, n], rate=exposure[i, n]) for i in (0, 1)))
        for n in range(PEER_SIZE)
    ]

    def ours() -> tuple:
        interval = abtest.relative_loss_interval(b, a, 0.9)
        return abtest.prob_greater(b, a), abtest.expected_loss(b, a), *interval

    def peer() -> list[tuple]:
        return [
            (
                test.probability("exact", "B"),
                test.expected_loss("exact", "B"),
                *test.expected_loss_relative_ci("exact", "B", 0.9),
            )
            for test in tests
        ]

    def check(ours: tuple, peer: list[tuple]) -> None:
        # cprior stops its search for the interval at 1.5e-8, and its loss cancels.
        got, expected = np.array(ours)[:, :PEER_SIZE], np.transpose(peer)
        np.testing.assert_allclose(got[:2], expected[:2], rtol=1e-6)
        np.testing.assert_allclose(got[2:], expected[2:], atol=1e-7)

    work = "`abtest`: chance, loss and interval, 1e4 experiments"
    yield Case(work, "cprior", SIZE, ours, peer, check, peer_size=PEER_SIZE)
