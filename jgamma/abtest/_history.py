"""Each arm's probability of being best and its expected loss, as the data came in."""

from typing import Any

import numpy as np
import pandas as pd

from jgamma._numerics.arrays import Floats
from jgamma.abtest._inputs import ExperimentData
from jgamma.abtest._table import prob_and_loss

COLUMNS = ("events", "exposure", "prob_best", "expected_loss")


def history(
    rows: ExperimentData, kind: str, params: Floats, better: str, scale: float
) -> pd.DataFrame | None:
    """A row for each time and arm, with the totals until then; None if the rows have no times.

    `params` holds the posterior's parameters, with shape (2, times, arms). `scale` puts the losses
    in the report's units.
    """
    if rows.times is None:
        return None
    events, exposure = map(rows.running_totals, (rows.events, rows.exposure))
    # An arm joins once it has data. One that never has any takes part throughout, by its prior.
    exists = ((exposure > 0) | (exposure[-1] == 0)) & np.isfinite(params[0])
    # An arm with no rival has a loss of 0, which would look like a reason to choose it.
    exists &= exists.sum(axis=1, keepdims=True) > 1
    found = prob_and_loss(kind, np.where(exists, params, 0), exists.astype(float), better)
    prob_best, loss = np.where(exists, found, np.nan)
    values = map(np.ravel, (events, exposure, prob_best, scale * loss))
    levels: Any = [rows.times, rows.labels]
    index = pd.MultiIndex(
        levels, np.indices(events.shape).reshape(2, -1).tolist(), names=[x.name for x in levels]
    )
    return pd.DataFrame(dict(zip(COLUMNS, values, strict=True)), index)
