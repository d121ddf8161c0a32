"""Each arm's dispersion: the variance of its total, over that of a Poisson or a binomial count.

Dividing an arm's events and exposure by it gives a posterior with the variance that the rows show.
The constants here were chosen by simulation; tools/error_rates/abtest.py measures the result.
"""

import math
from typing import NamedTuple, Self

import numpy as np
import scipy
from numpy.typing import NDArray

from jgamma._numerics.arrays import Floats
from jgamma.abtest._inputs import Rows

# Within this factor of the right variance, a test at 5% rejects 4 to 6% of true nulls.
NEGLIGIBLE = 1.1
# To miss an excess makes a report too sure, so weak evidence of one is enough.
_WEAK, _STRONG = 0.2, 1e-3
# A few small counts are often equal by chance, which the chi-square does not allow for.
_LEAST_DF = 10


class Residuals(NamedTuple):
    """Sums over each arm's rows until each time, as arrays of (times, arms).

    A residual is a row's events less its exposure times the arm's rate. Under the model, the sum of
    their `squares` is about `expected` times a chi-square over its `df`. An arm that shows nothing
    of its dispersion, as it has one row or no events, has 0 for all three.
    """

    n: Floats
    n_with_events: Floats
    exposure: Floats
    squares: Floats
    fourth_powers: Floats
    expected: Floats
    df: Floats

    @classmethod
    @np.errstate(divide="ignore", invalid="ignore")
    def of(cls, rows: Rows, kind: str) -> Self:
        """The sums, in one pass however many times there are."""
        size = rows.exposure
        count, events, exposure = map(rows.until_each_time, (size > 0, rows.events, size))
        rate = events / exposure
        # Powers are expanded about the arm's lowest rate, which a late outlier cannot move.
        origin = np.nan_to_num(np.fmin.reduce(rate))
        excess = rows.events - origin[rows.arm] * size

        def sum_of_powers(p: int) -> Floats:
            products = (math.prod([excess] * (p - k) + [size] * k) for k in range(p + 1))
            terms = enumerate(map(rows.until_each_time, products))
            return np.sum([math.comb(p, k) * (origin - rate) ** k * x for k, x in terms], axis=0)

        second, third = (rows.until_each_time(size**p) / exposure**p for p in (2, 3))
        expected = events * (1 - second)
        if kind == "conversion":
            # This estimate of the binomial's variance is unbiased, so single trials give exactly 1.
            expected *= (exposure - events) / np.maximum(exposure - 1, 1)
        df = (1 - second) ** 2 / (second - 2 * third + second**2)
        # Rows that are all alike may not stay so. They get the spread of one of them being 0, or
        # the model's if that is less.
        squares, one_row = sum_of_powers(2), (events / count) ** 2
        are_alike = squares < 1e-14 * count * one_row
        least = np.minimum(one_row, expected) if _has_model(rows, kind) else one_row
        sums = np.where(are_alike, least, squares), sum_of_powers(4), expected, np.fmax(df, 1)
        with_events = rows.until_each_time(rows.events > 0)
        return cls(count, with_events, exposure, *np.where((count > 1) & (expected > 0), sums, 0))

    def pooled(self) -> "Residuals":
        """The sums over all arms, with one column."""
        return Residuals(*(x.sum(axis=1, keepdims=True) for x in self))

    @property
    @np.errstate(divide="ignore", invalid="ignore")
    def ratio(self) -> Floats:
        """The dispersion seen, or NaN.

        Pearson's statistic would be ruled by the rows with the least exposure. This plain ratio of
        sums is the factor by which the model's variance of the total is wrong.
        """
        return self.squares / self.expected

    def exceeds(self, assumed: float, significance: float = _STRONG) -> NDArray[np.bool_]:
        """Where the dispersion is above the assumed one, significantly and by enough to matter."""
        ratio = self.ratio / assumed
        pvalue = scipy.special.chdtrc(self.df, ratio * self.df)
        return (ratio > NEGLIGIBLE) & (pvalue < significance)

    def is_below_one(self, significance: float) -> NDArray[np.bool_]:
        """Where the dispersion is below the model's, in the same way."""
        pvalue = scipy.special.chdtr(self.df, self.ratio * self.df)
        return (self.ratio < 1 / NEGLIGIBLE) & (pvalue < significance)


def _has_model(rows: Rows, kind: str) -> bool:
    """Whether the totals imply a variance, as those of counts do and those of amounts do not."""
    return kind != "amount" and not rows.fractions


def dispersions(rows: Rows, kind: str) -> Floats:
    """The dispersions to use, as (times, arms). They are NaN where amounts show no spread yet.

    Counts keep the model's, which is 1, unless the rows contradict it. So they lose no power to an
    estimate that they do not need, and give the same report as their totals.
    """
    arms = Residuals.of(rows, kind)
    if not _has_model(rows, kind):
        return _estimate(arms)
    pooled = arms.pooled()
    each = arms.exceeds(1) | (arms.is_below_one(_STRONG) & (arms.df >= _LEAST_DF))
    departs = pooled.exceeds(1, _WEAK) | each.any(axis=1, keepdims=True)
    departs |= pooled.is_below_one(_STRONG) & (pooled.df >= _LEAST_DF)
    # Less evidence will do for waits: few are exponential, and skewed ones understate their spread.
    all_ended = ~rows.until_each_time(rows.events != (rows.exposure > 0)).any(axis=1, keepdims=True)
    departs |= all_ended & (pooled.exceeds(1, significance=1) | pooled.is_below_one(_WEAK / 2))
    return np.where(departs, _estimate(arms), 1.0)


@np.errstate(divide="ignore", invalid="ignore")
def _estimate(arms: Residuals) -> Floats:
    """Each arm's dispersion, widened for the error of its estimate."""
    pooled = arms.pooled()

    # The log of a sample's variance has a variance of (kurtosis - 1)/n, which is 2/df. One arm
    # alone shows too little of the tail to give its kurtosis.
    kurtosis = np.fmax(pooled.n * pooled.fourth_powers / pooled.squares**2, 3)
    df = np.minimum(arms.df, 2 * arms.n / (kurtosis - 1))
    pooled_df = df.sum(axis=1, keepdims=True)

    # A small arm that missed the tail looks both low and steady, so a difference from the pooled
    # dispersion is believed only as far as it exceeds its noise: the weight is James and Stein's,
    # with the deviance of a chi-square.
    relative = np.where(arms.df > 0, arms.ratio / pooled.ratio, 1)
    deviance = df * (relative - 1 - np.log(relative)) / (1 - df / pooled_df)
    own = np.where(deviance > 1, 1 - 1 / deviance, 0)
    estimate = pooled.ratio * (own * relative + 1 - own)

    # An outlier that lowers df also widens the estimate, so df alone would allow for it twice.
    df = np.min([df + 1, arms.df, arms.n_with_events], axis=0)
    return estimate * _student_factor(arms, estimate, own, df)


def _student_factor(arms: Residuals, estimate: Floats, own: Floats, df: Floats) -> Floats:
    """The factor of variance that makes a 95% interval as wide as Student's.

    Its degrees of freedom are Welch's, for the arm's difference from an average rival, unless the
    arm's own or its share of the pooled ones are more.
    """

    def with_a_rival(x: Floats) -> Floats:
        x = np.where(arms.n > 0, x, 0)
        return x + (x.sum(axis=1, keepdims=True) - x) / ((arms.n > 0).sum(axis=1)[:, None] - 1)

    variance, pooled_df = estimate / arms.exposure, df.sum(axis=1, keepdims=True)
    error = variance**2 / np.where(df > 0, df, pooled_df)
    welch = with_a_rival(variance) ** 2 / with_a_rival(error)
    student = scipy.special.stdtrit(np.fmax.reduce([welch, df, (1 - own) * pooled_df]), 0.975)
    return (student / scipy.special.ndtri(0.975)) ** 2
