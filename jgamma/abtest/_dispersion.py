"""Each arm's dispersion: the variance of its total, divided by the Poisson or binomial variance.

Dividing an arm's events and exposure by it gives a posterior with the variance that the rows show.
The constants here were chosen by simulation; tools/error_rates/abtest.py measures the result.
"""

import math
from typing import NamedTuple, Self

import numpy as np
import scipy
from numpy.typing import NDArray

from jgamma._numerics.arrays import Floats
from jgamma.abtest._inputs import ExperimentData

# Within this factor of the right variance, a test at 5% rejects 4 to 6% of true nulls.
NEGLIGIBLE = 1.1
# Significance levels. Missed overdispersion makes a report overconfident, so weak evidence will do.
_WEAK, _STRONG = 0.2, 1e-3
# A few small counts are often equal by chance, which the chi-square does not allow for.
_LEAST_DF = 10


class ResidualSums(NamedTuple):
    """Sums over each arm's rows up to each time, as arrays of shape (times, arms).

    A row's residual is events - rate * exposure, with the arm's observed rate. Under the Poisson or
    binomial model, the residuals' sum of `squares` is about expected * chi2(df)/df. An arm with one
    row or no events says nothing about its dispersion, and has 0 in the last four fields.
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
    def of(cls, rows: ExperimentData, kind: str) -> Self:
        """The sums, in one pass however many times there are."""
        size = rows.exposure
        count, events, exposure = map(rows.running_totals, (size > 0, rows.events, size))
        rate = events / exposure
        # The rate differs at each time, so write residual = excess + (origin - rate) size, and
        # expand its powers. The origin is the arm's lowest rate, which a late outlier cannot move.
        origin = np.nan_to_num(np.fmin.reduce(rate))
        excess = rows.events - origin[rows.arm] * size

        def sum_of_powers(p: int) -> Floats:
            """The sum of residual**p, by the binomial theorem."""
            products = (math.prod([excess] * (p - k) + [size] * k) for k in range(p + 1))
            terms = enumerate(map(rows.running_totals, products))
            return np.sum([math.comb(p, k) * (origin - rate) ** k * x for k, x in terms], axis=0)

        # The sums of the squares and cubes of the rows' shares of the exposure give the mean of the
        # sum of squares, and Satterthwaite's degrees of freedom for it.
        second, third = (rows.running_totals(size**p) / exposure**p for p in (2, 3))
        expected = events * (1 - second)
        if kind == "conversion":
            # This estimate of the binomial's variance is unbiased, so single trials give exactly 1.
            expected *= (exposure - events) / np.maximum(exposure - 1, 1)
        df = (1 - second) ** 2 / (second - 2 * third + second**2)
        # Identical rows do not prove a variance of 0. They get the sum of squares that one row of 0
        # would give, or the model's if that is less.
        squares, one_row = sum_of_powers(2), (events / count) ** 2
        are_alike = squares < 1e-14 * count * one_row
        least = np.minimum(one_row, expected) if _has_model_variance(rows, kind) else one_row
        sums = np.where(are_alike, least, squares), sum_of_powers(4), expected, np.fmax(df, 1)
        with_events = rows.running_totals(rows.events > 0)
        return cls(count, with_events, exposure, *np.where((count > 1) & (expected > 0), sums, 0))

    def pooled(self) -> "ResidualSums":
        """The sums over all arms, with one column."""
        return ResidualSums(*(x.sum(axis=1, keepdims=True) for x in self))

    @property
    @np.errstate(divide="ignore", invalid="ignore")
    def ratio(self) -> Floats:
        """The observed dispersion, or NaN.

        Pearson's statistic would be dominated by the rows with the least exposure. This plain ratio
        of sums is the factor by which the model's variance of the total is wrong.
        """
        return self.squares / self.expected

    def exceeds(self, assumed: float, significance: float = _STRONG) -> NDArray[np.bool_]:
        """Where the dispersion is above the assumed one, significantly and by enough to matter."""
        ratio = self.ratio / assumed
        pvalue = scipy.special.chdtrc(self.df, ratio * self.df)
        return (ratio > NEGLIGIBLE) & (pvalue < significance)

    def is_below_one(self, significance: float) -> NDArray[np.bool_]:
        """Where the dispersion is below 1, significantly and by enough to matter."""
        pvalue = scipy.special.chdtr(self.df, self.ratio * self.df)
        return (self.ratio < 1 / NEGLIGIBLE) & (pvalue < significance)


def _has_model_variance(rows: ExperimentData, kind: str) -> bool:
    """Whether the totals imply a variance, as those of counts do and those of amounts do not."""
    return kind != "amount" and not rows.fractions


def dispersions(rows: ExperimentData, kind: str) -> Floats:
    """The dispersions to use, with shape (times, arms). NaN where amounts have no estimate yet.

    Counts keep a dispersion of 1 unless the rows contradict it. So Poisson counts lose no power to
    a needless estimate, and give the same report as their totals.
    """
    arms = ResidualSums.of(rows, kind)
    if not _has_model_variance(rows, kind):
        return _estimate(arms)
    pooled = arms.pooled()
    each = arms.exceeds(1) | (arms.is_below_one(_STRONG) & (arms.df >= _LEAST_DF))
    departs = pooled.exceeds(1, _WEAK) | each.any(axis=1, keepdims=True)
    departs |= pooled.is_below_one(_STRONG) & (pooled.df >= _LEAST_DF)
    # Uncensored waits need less evidence: few are exponential, and a sample of skewed ones tends to
    # understate their variance.
    all_ended = ~rows.running_totals(rows.events != (rows.exposure > 0)).any(axis=1, keepdims=True)
    departs |= all_ended & (pooled.exceeds(1, significance=1) | pooled.is_below_one(_WEAK / 2))
    return np.where(departs, _estimate(arms), 1.0)


@np.errstate(divide="ignore", invalid="ignore")
def _estimate(arms: ResidualSums) -> Floats:
    """Each arm's dispersion, shrunk towards the pooled one and inflated for its sampling error."""
    pooled = arms.pooled()

    # The log of a sample's variance has a variance of (kurtosis - 1)/n, which is 2/df. One arm
    # alone shows too little of the tail to give its kurtosis.
    kurtosis = np.fmax(pooled.n * pooled.fourth_powers / pooled.squares**2, 3)
    df = np.minimum(arms.df, 2 * arms.n / (kurtosis - 1))
    pooled_df = df.sum(axis=1, keepdims=True)

    # A small arm with no value from the tail has both a low mean and a low variance. So each arm's
    # estimate is shrunk towards the pooled one. Its own weight is James and Stein's 1 - 1/deviance,
    # where the deviance is the likelihood-ratio statistic for its dispersion being the pooled one.
    relative = np.where(arms.df > 0, arms.ratio / pooled.ratio, 1)
    deviance = df * (relative - 1 - np.log(relative)) / (1 - df / pooled_df)
    own_weight = np.where(deviance > 1, 1 - 1 / deviance, 0)
    estimate = pooled.ratio * (own_weight * relative + 1 - own_weight)

    # An outlier that lowers df also widens the estimate, so df alone would allow for it twice.
    df = np.min([df + 1, arms.df, arms.n_with_events], axis=0)
    return estimate * _student_factor(arms, estimate, own_weight, df)


def _student_factor(arms: ResidualSums, estimate: Floats, own_weight: Floats, df: Floats) -> Floats:
    """(t quantile/normal quantile)^2, which makes a 95% interval as wide as Student's.

    The degrees of freedom are the largest of: Welch's, for the arm's difference from an average
    rival; the arm's own; and the pooled ones, times the weight of the pooled estimate.
    """

    def with_a_rival(x: Floats) -> Floats:
        """Each arm's value plus the mean of the other arms' values."""
        x = np.where(arms.n > 0, x, 0)
        return x + (x.sum(axis=1, keepdims=True) - x) / ((arms.n > 0).sum(axis=1)[:, None] - 1)

    variance, pooled_df = estimate / arms.exposure, df.sum(axis=1, keepdims=True)
    error = variance**2 / np.where(df > 0, df, pooled_df)
    welch = with_a_rival(variance) ** 2 / with_a_rival(error)
    largest_df = np.fmax.reduce([welch, df, (1 - own_weight) * pooled_df])
    student = scipy.special.stdtrit(largest_df, 0.975)
    return (student / scipy.special.ndtri(0.975)) ** 2
