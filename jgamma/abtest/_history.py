"""Each arm's chance and loss as the data came in."""

from typing import Any

import numpy as np
import pandas as pd

from jgamma._numerics.arrays import Floats
from jgamma.abtest._figures import choices
from jgamma.abtest._inputs import Rows

COLUMNS = ("events", "exposure", "prob_best", "expected_loss")


def history(
    rows: Rows, kind: str, params: Floats, better: str, scale: float
) -> pd.DataFrame | None:
    """A row for each time and arm, with the totals until then; None if the rows have no times.

    `params` are the posterior's, by time and arm, and `scale` multiplies the losses.
    """
    if rows.times is None:
        return None
    events, exposure = map(rows.until_each_time, (rows.events, rows.exposure))
    # An arm joins when it has data. One that never does is in the report by its prior alone.
    exists = ((exposure > 0) | (exposure[-1] == 0)) & np.isfinite(params[0])
    # An arm with no rival loses nothing, which is no reason to choose it.
    exists &= exists.sum(axis=1, keepdims=True) > 1
    found = choices(kind, np.where(exists, params, 0), exists.astype(float), better)
    chance, loss = np.where(exists, found, np.nan)
    columns = dict(
        zip(COLUMNS, map(np.ravel, (events, exposure, chance, scale * loss)), strict=True)
    )
    levels: Any = [rows.times[0], rows.labels]
    index = pd.MultiIndex(
        levels, np.indices(events.shape).reshape(2, -1).tolist(), names=[x.name for x in levels]
    )
    return pd.DataFrame(columns, index)
