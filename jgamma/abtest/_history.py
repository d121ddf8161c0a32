"""Each arm's chance and loss as the data came in."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jgamma._numerics.arrays import Floats
from jgamma.abtest._figures import choices
from jgamma.abtest._inputs import Rows

COLUMNS = ("events", "exposure", "prob_best", "expected_loss")


def history(
    rows: Rows, kind: str, update: Callable[[Floats, Floats], Floats], better: str, scale: float
) -> pd.DataFrame | None:
    """A row for each time and arm, with the totals until then; None if the rows have no times.

    `update` gives the posterior's parameters from totals, and `scale` multiplies the losses.
    """
    if rows.times is None:
        return None
    times, codes = rows.times
    shape = len(times), len(rows.labels)
    cells = np.ravel_multi_index((codes, rows.arm), shape)
    events, exposure = (
        np.bincount(cells, values, shape[0] * shape[1]).reshape(shape).cumsum(axis=0)
        for values in (rows.events, rows.exposure)
    )
    # An arm joins when it has data. One that never does is in the report by its prior alone.
    exists = (exposure > 0) | (exposure[-1] == 0)
    # An arm with no rival loses nothing, which is no reason to choose it.
    exists &= exists.sum(axis=1, keepdims=True) > 1
    found = choices(kind, update(events, exposure), exists.astype(float), better)
    chance, loss = np.where(exists, found, np.nan)
    columns = dict(
        zip(COLUMNS, map(np.ravel, (events, exposure, chance, scale * loss)), strict=True)
    )
    levels: Any = [times, rows.labels]
    index = pd.MultiIndex(
        levels, np.indices(shape).reshape(2, -1).tolist(), names=[x.name for x in levels]
    )
    return pd.DataFrame(columns, index)
