"""Whether the events are counts, conversions or amounts, as far as the data show."""

import numpy as np

from jgamma.abtest._arm import AnyArm
from jgamma.abtest._dispersion import NEGLIGIBLE, ResidualSums, dispersions
from jgamma.abtest._inputs import ExperimentData, is_whole

# At this rate of conversion, Poisson intervals are 5% wider than binomial ones.
_COMMON_CONVERSION = 0.1
# Whole numbers with a larger dispersion are taken as amounts, such as cents. Taken as counts, they
# would give the same results.
_DISPERSION_OF_AMOUNTS = 100


def read_kind(rows: ExperimentData, prior: AnyArm | None, dispersion: float | None) -> str:
    """The kind of events, or an error if the rows allow two that give different answers.

    A prior that is passed here is a gamma, so it rules out conversions.
    """
    if rows.fractions:
        return "amount"
    events, exposure = rows.events, rows.exposure
    could_convert = prior is None and (events <= exposure).all() and is_whole(exposure).all()
    if rows.are_binary:
        return "conversion" if could_convert and exposure.max() <= 1 else "rate"
    if not could_convert:
        is_wide = ResidualSums.of(rows, "rate").pooled().ratio[-1, 0] > _DISPERSION_OF_AMOUNTS
        return "amount" if is_wide else "rate"

    rates = rows.totals(events) / np.maximum(rows.totals(exposure), 1)
    if rates.max() < _COMMON_CONVERSION:
        return "rate"
    if dispersion is None:
        as_counts, as_conversions = (dispersions(rows, kind)[-1] for kind in ("rate", "conversion"))
        # If both kinds estimate the same variance from the rows, the kind does not matter.
        if np.allclose(as_conversions * (1 - rates), as_counts, rtol=NEGLIGIBLE - 1, atol=0):
            return "rate"
    raise ValueError(
        f"the events could be counts or conversions, and at a rate of {rates.max():.0%} the answer "
        'depends on which; give kind="conversion" if each trial has at most one event, or '
        'kind="rate" if events can repeat'
    )
