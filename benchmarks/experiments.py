"""A/B tests beside `cprior`, which takes one experiment at a time."""

import os
from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
import pandas as pd
import scipy.special
import scipy.stats
from cprior.models import BernoulliModel, BernoulliMVTest, PoissonABTest, PoissonModel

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


def conversions(rng: np.random.Generator) -> Iterator[Case]:
    source, rows = archive(rng)
    rows["arm"] = rows.groupby("test_id").cumcount()
    clicks, views = (
        rows.pivot(index="test_id", columns="arm", values=name).to_numpy(float)
        for name in ("clicks", "impressions")
    )
    arms, where = abtest.BetaArm(0.5, 0.5).update(clicks, views), ~np.isnan(clicks)
    sample = rng.choice(len(where), PEER_SIZE, replace=False)
    shapes = np.stack(arms, axis=-1)
    tests = [
        {
            chr(65 + k): BernoulliModel(alpha=a, beta=b)
            for k, (a, b) in enumerate(shapes[i, where[i]])
        }
        for i in sample
    ]
    methods = {"prob_best": "probability_vs_all", "expected_loss_vs_best": "expected_loss_vs_all"}

    def check(ours: list, peer: list) -> None:
        got = [np.array(x)[sample][where[sample]] for x in ours]
        # cprior's quadrature now and then passes over a narrow peak, so SciPy settles the chances.
        assert np.isclose(got, peer, rtol=0, atol=1e-6).mean() > 0.97
        exact = np.concatenate([chances_on_a_grid(*shapes[i, where[i]].T) for i in sample])
        np.testing.assert_allclose(got[0], exact, atol=1e-9)

    for names in [*methods], ["prob_best"]:

        def ours(names: list[str] = names) -> list:
            return [getattr(abtest, name)(arms, where=where) for name in names]

        def peer(names: list[str] = names) -> list:
            return [
                [
                    getattr(BernoulliMVTest(models), methods[name])("quad", arm)
                    for models in tests
                    for arm in models
                ]
                for name in names
            ]

        what = "chance and loss" if len(names) > 1 else "chance"
        work = f"`abtest`: each arm's {what}, {len(where):,} {source} tests of conversions"
        yield Case(work, "cprior", len(where), ours, peer, check, peer_size=PEER_SIZE)


def chances_on_a_grid(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    step = 2e-3
    x = scipy.special.expit(np.arange(-16, 0, step))[:, None]
    law = scipy.stats.beta(a, b)
    below = law.logcdf(x).clip(-1000)
    others = below.sum(axis=1, keepdims=True) - below
    return step * (np.exp(law.logpdf(x) + others) * x * (1 - x)).sum(axis=0)


def archive(rng: np.random.Generator) -> tuple[str, pd.DataFrame]:
    """The Upworthy archive (Matias et al. 2021) if UPWORTHY_CSV names it, or else one like it."""
    if path := os.environ.get("UPWORTHY_CSV"):
        return "Upworthy", pd.read_csv(path)
    test = np.repeat(np.arange(4873), np.minimum(2 + rng.poisson(2.65, 4873), 14))
    views = rng.poisson(rng.lognormal(8.1, 0.4, 4873)[test])
    chance = rng.lognormal(-4.4, 0.7, 4873)[test] * rng.lognormal(0, 0.3, len(test))
    rows = {"test_id": test, "impressions": views, "clicks": rng.binomial(views, chance)}
    return "simulated", pd.DataFrame(rows)
