"""The generalized inverse normal beside `ginormal`, which takes one element at a time."""

from collections.abc import Iterator
from functools import partial

import ginormal
import jax
import numpy as np

from benchmarks.timing import Case, agree, same_law
from jgamma import stats

SIZE, PEER_POINTS, PEER_DRAWS = 10**6, 20_000, 500
PARAMS = (4.5, 1.3, 0.7)


def inverse_normal(rng: np.random.Generator) -> Iterator[Case]:
    key = jax.random.key(rng.integers(2**31))
    for name, side, density, draw in [
        ("gin", (), ginormal.dgin, ginormal.rgin),
        ("truncgin", (True,), ginormal.dtgin, ginormal.rtgin),
    ]:
        family, params = getattr(stats, name), PARAMS + side
        x = family.sample(key, *params, size=SIZE)
        points = x[:PEER_POINTS].tolist()
        yield Case(
            f"`{name}.logpdf`, 1e6 points",
            "ginormal",
            SIZE,
            partial(family.logpdf, x, *params),
            lambda density=density, points=points, params=params: [
                density(z, *params) for z in points
            ],
            lambda ours, peer: agree(ours[:PEER_POINTS], peer),
            peer_size=PEER_POINTS,
        )
        for method, algorithm in ("auto", "hormann"), ("hormann",) * 2, ("leydold",) * 2:
            yield Case(
                f"`{name}.sample`, 1e6 draws, {method}",
                f"ginormal, {algorithm}",
                SIZE,
                partial(family.sample, key, *params, size=SIZE, method=method),
                partial(draw, PEER_DRAWS, *params, algorithm),
                same_law,
                peer_size=PEER_DRAWS,
            )
