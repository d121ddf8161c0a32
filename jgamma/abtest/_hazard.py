"""Whether censored waits have a rate, which they do only if their hazard is constant."""

import numpy as np

from jgamma._numerics.arrays import Floats
from jgamma.abtest._inputs import Rows

# The Anderson-Darling statistic of uniform values passes this one time in a thousand.
_CRITICAL = 5.97
# Shares of the events and of the time at risk differ by 0.05 at a Weibull shape of 0.87 or 1.15.
_LARGE_GAP = 0.05
# A bias of this many standard errors turns a test at 5% into one at 6%.
_HARMLESS_BIAS = 0.3
# Poisson counts that should have this many rows of two events have none one time in a hundred.
_MISSING_PAIRS = 4.6


def are_waits(rows: Rows) -> bool:
    """Whether the events end their rows. Rare counts are 0 or 1 too, but favour the longer rows."""
    if not rows.are_flags or not rows.events.any() or np.ptp(rows.exposure) == 0:
        return False
    means = rows.exposure * rows.events.sum() / rows.exposure.sum()
    if rows.events.all() or np.sum(means**2) / 2 > _MISSING_PAIRS:
        return True
    return _anderson_darling(_shares_of_exposure(rows, as_waits=False)) > _CRITICAL


def check_constant_hazard(rows: Rows) -> None:
    """Raise if a censored hazard surely changes, and by much or in a way that favours an arm."""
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


def _shares_of_exposure(rows: Rows, as_waits: bool) -> Floats:
    """For each event, the share of its arm's exposure that came before it, in ascending order.

    They are uniform if the rate is constant. For waits that exposure is the total time on test. For
    counts it is that of the rows which are no longer than the event's.
    """
    shares = []
    for arm in np.unique(rows.arm[rows.events > 0]):
        times = np.sort(rows.exposure[rows.arm == arm])
        ends, ties = np.unique(
            rows.exposure[(rows.arm == arm) & (rows.events > 0)], return_counts=True
        )
        over = np.searchsorted(times, ends, side="right")
        before = times.cumsum()[over - 1] + (ends * (len(times) - over) if as_waits else 0)
        # Tied events are spread back to the previous ones, as times are rounded to days or months.
        events = np.r_[0, ties.cumsum()]
        shares.append(np.interp(np.arange(events[-1]) + 1, events, np.r_[0, before / times.sum()]))
    ordered = np.sort(np.concatenate(shares))
    # An event that ends an arm's longest wait is at 1 whatever the hazard.
    return ordered[ordered < 1 - 1e-9]


def _anderson_darling(ordered: Floats) -> float:
    n = len(ordered)
    logs = np.log(ordered) + np.log1p(-ordered[::-1])
    return float(-n - (2 * np.arange(n) + 1) @ logs / max(n, 1))


def _bias(rows: Rows) -> float:
    """The largest bias that unequal follow-up gives an arm, in standard errors.

    It is the events that the log-rank test expects of the arm, less those at a constant hazard.
    """
    times, place = np.unique(rows.exposure, return_inverse=True)
    at_risk = np.bincount(place)[::-1].cumsum()[::-1]
    cumulative_hazard = np.cumsum(np.bincount(place, rows.events, len(times)) / at_risk)
    share, events = rows.by_arm(rows.exposure) / rows.exposure.sum(), rows.events.sum()
    bias = rows.by_arm(cumulative_hazard[place]) - events * share
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.fmax.reduce(np.abs(bias) / np.sqrt(events * share * (1 - share))))
