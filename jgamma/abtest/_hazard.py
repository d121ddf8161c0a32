"""The check that censored waiting times have a constant hazard, and so a rate to compare."""

import numpy as np

from jgamma._numerics.arrays import Floats
from jgamma.abtest._inputs import ExperimentData

# The critical value of the Anderson-Darling statistic, at a significance of 0.001.
_CRITICAL = 5.97
# The largest gap between the cumulative shares of the events and of the time at risk is 0.05 at a
# Weibull shape of 0.87 or 1.15.
_LARGE_GAP = 0.05
# A bias of this many standard errors turns a test at 5% into one at 6%.
_HARMLESS_BIAS = 0.3
# If Poisson counts should have this many rows with two events, none occurs with probability 0.01.
_MISSING_PAIRS = 4.6


def are_waits(rows: ExperimentData) -> bool:
    """Whether the rows are waiting times, each of which ends in an event or is censored.

    Rare Poisson counts are all 0 or 1 too. They are ruled out if some rows should then have had two
    events, or if the events do not fall on the rows in proportion to their exposure.
    """
    if not rows.are_binary or not rows.events.any() or np.ptp(rows.exposure) == 0:
        return False
    means = rows.exposure * rows.events.sum() / rows.exposure.sum()
    if rows.events.all() or np.sum(means**2) / 2 > _MISSING_PAIRS:
        return True
    return _anderson_darling(_shares_of_exposure(rows, as_waits=False)) > _CRITICAL


def check_constant_hazard(rows: ExperimentData) -> None:
    """Raise if censored waits reject a constant hazard, by a large gap or a bias in some arm."""
    if rows.events[rows.exposure > 0].all() or not are_waits(rows):
        return
    shares = _shares_of_exposure(rows, as_waits=True)
    if _anderson_darling(shares) < _CRITICAL:
        return
    gap = np.abs(shares - (np.arange(len(shares)) + 0.5) / len(shares)).max()
    if gap > _LARGE_GAP or _bias(rows) > _HARMLESS_BIAS:
        raise ValueError(
            "some waits are censored and the hazard is not constant, so an arm's rate depends on "
            "how long it was followed; compare the arms with jgamma.survival, as in survival.Model("
            "mu=arm).fit(data, time=exposure, event=events).time_ratios(). If the rows are not "
            "waits, or to take the hazard for constant all the same, give dispersion=1"
        )


def _shares_of_exposure(rows: ExperimentData, as_waits: bool) -> Floats:
    """For each event, the share of its arm's exposure that came before it, in ascending order.

    The shares are uniform if the rate is constant. For waits, the exposure before an event is the
    total time on test. For counts, it is the sum over the rows whose exposure is at most that of
    the event's row.
    """
    shares = []
    for arm in np.unique(rows.arm[rows.events > 0]):
        times = np.sort(rows.exposure[rows.arm == arm])
        ends, ties = np.unique(
            rows.exposure[(rows.arm == arm) & (rows.events > 0)], return_counts=True
        )
        finished = np.searchsorted(times, ends, side="right")
        before = times.cumsum()[finished - 1] + (ends * (len(times) - finished) if as_waits else 0)
        # Times are often rounded, so tied events are spaced evenly back to the previous event.
        events = np.r_[0, ties.cumsum()]
        shares.append(np.interp(np.arange(events[-1]) + 1, events, np.r_[0, before / times.sum()]))
    ordered = np.sort(np.concatenate(shares))
    # An event that ends an arm's longest wait is at 1 whatever the hazard.
    return ordered[ordered < 1 - 1e-9]


def _anderson_darling(ordered: Floats) -> float:
    n = len(ordered)
    logs = np.log(ordered) + np.log1p(-ordered[::-1])
    return float(-n - (2 * np.arange(n) + 1) @ logs / max(n, 1))


def _bias(rows: ExperimentData) -> float:
    """The largest bias that unequal follow-up gives an arm, in standard errors.

    The bias is the arm's expected events in the log-rank test, minus those at a constant hazard.
    """
    times, codes = np.unique(rows.exposure, return_inverse=True)
    at_risk = np.bincount(codes)[::-1].cumsum()[::-1]
    cumulative_hazard = np.cumsum(np.bincount(codes, rows.events, len(times)) / at_risk)
    share, events = rows.totals(rows.exposure) / rows.exposure.sum(), rows.events.sum()
    bias = rows.totals(cumulative_hazard[codes]) - events * share
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.fmax.reduce(np.abs(bias) / np.sqrt(events * share * (1 - share))))
