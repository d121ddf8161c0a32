"""Whether the events are counts, conversions or amounts, as far as the rows show."""

import numpy as np

from jgamma.abtest._arm import AnyArm
from jgamma.abtest._dispersion import NEGLIGIBLE, Residuals, dispersions
from jgamma.abtest._inputs import Rows, is_whole

# From this rate of conversion, a Poisson's intervals are a twentieth too wide.
_COMMON = 0.1
# Whole numbers so dispersed are taken for cents or seconds. As counts they get the same figures.
_DISPERSION_OF_AMOUNTS = 100


def read_kind(rows: Rows, prior: AnyArm | None, dispersion: float | None) -> str:
    """The kind of events, or an error if the rows allow two that give different answers.

    A prior, if there is one, is a gamma, which rules out conversions.
    """
    if rows.fractions:
        return "amount"
    events, exposure = rows.events, rows.exposure
    could_convert = prior is None and (events <= exposure).all() and is_whole(exposure).all()
    if rows.are_flags:
        return "conversion" if could_convert and exposure.max() <= 1 else "rate"
    if not could_convert:
        is_wide = Residuals.of(rows, "rate").pooled().ratio[-1, 0] > _DISPERSION_OF_AMOUNTS
        return "amount" if is_wide else "rate"

    rates = rows.by_arm(events) / np.maximum(rows.by_arm(exposure), 1)
    if rates.max() < _COMMON:
        return "rate"
    if dispersion is None:
        as_counts, as_conversions = (dispersions(rows, kind)[-1] for kind in ("rate", "conversion"))
        # The rows may settle the variance, whatever it is a multiple of.
        if np.allclose(as_conversions * (1 - rates), as_counts, rtol=NEGLIGIBLE - 1, atol=0):
            return "rate"
    raise ValueError(
        f"the events could be counts or conversions, and at a rate of {rates.max():.0%} the answer "
        'depends on which; give kind="conversion" if each trial has at most one event, or '
        'kind="rate" if events can repeat'
    )
