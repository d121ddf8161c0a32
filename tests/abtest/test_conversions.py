import json
from pathlib import Path

import jax
import mpmath as mp
import numpy as np
import pytest
import scipy.stats
from numpy import inf, nan
from numpy.testing import assert_allclose

from jgamma import abtest
from jgamma.abtest import Arm, BetaArm

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "conversions.json").read_text())
PAIRS = np.transpose(REFERENCE["pairs"])


def posterior(successes, trials):
    return BetaArm(np.add(successes, 0.5), np.subtract(trials, successes) + 0.5)


X, Y = posterior(*PAIRS[:2]), posterior(*PAIRS[2:4])


def assert_to_rounding(got, expected, *arms):
    """To 1e-13, and what one rounding of each mean costs at 30 standard deviations."""
    precision = np.max([1 / (1 / arm.a + 1 / arm.b) for arm in arms], axis=0)
    limit = 1e-13 + 30 * 1.1e-16 * np.sqrt(precision)
    np.testing.assert_array_less(np.abs(got / expected - 1), limit)


@pytest.mark.slow
def test_two_arms_agree_with_mpmath_from_no_successes_to_a_billion_trials():
    lift, _, *expected, _ = PAIRS[4:]
    got = [
        *(abtest.prob_greater(X, Y), abtest.expected_loss(Y, X)),
        *(abtest.prob_greater(X, Y, lift), abtest.expected_loss(Y, X, lift)),
    ]
    for values, truth in zip(got, expected, strict=True):
        assert_to_rounding(values, truth, X, Y)


@pytest.mark.slow
@pytest.mark.parametrize("of_ratio", [False, True])
def test_intervals_end_where_mpmath_finds_their_tails(of_ratio):
    point, above = (PAIRS[5] - 1, PAIRS[10]) if of_ratio else (PAIRS[4], PAIRS[8])
    function = abtest.relative_loss_interval if of_ratio else abtest.difference_interval
    low, high = function(Y, X, np.abs(1 - 2 * above))
    # A level near 1 cannot hold a tiny tail.
    telling = np.minimum(above, 1 - above) > 1e-4
    assert telling.sum() >= 9
    assert_allclose(np.where(above > 0.5, low, high)[telling], point[telling], rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("better", ["higher", "lower"])
def test_three_arms_agree_with_mpmath(better):
    successes, trials, lift, *expected, best = map(np.array, zip(*REFERENCE[better], strict=True))
    # A fourth arm is absent, so that the parts of the large batch below share a program.
    arms = posterior(*(np.c_[x, np.full(len(x), nan)] for x in (successes, trials)))
    where = ~np.isnan(arms.a)
    got = [
        function(arms, better, where, lift=margin)[:, 0]
        for margin in (0, lift)
        for function in (abtest.prob_best, abtest.expected_loss_vs_best)
    ]
    for values, truth in zip(got, expected, strict=True):
        assert_to_rounding(values, truth, *map(BetaArm, arms.a.T[:3], arms.b.T[:3]))
    a, b = arms.a[:, 0], arms.b[:, 0]
    relative = np.where(a > 1, best * (a + b - 1) / (a - 1) - 1, inf)
    got = abtest.relative_loss_vs_best(arms, better, where)[:, 0]
    assert_allclose(got, relative if better == "higher" else -relative, rtol=1e-10)


@pytest.mark.slow
def test_a_large_batch_gives_what_its_parts_do():
    # test_pure.py has the other direction, with the probability.
    rng = np.random.default_rng(0)
    trials = np.round(10 ** rng.uniform(0, 9, (600, 1)) * 10 ** rng.normal(0, 0.3, (600, 4)))
    trials[::7] = np.round(10 ** rng.uniform(0, 9, trials[::7].shape))
    prob = 1 / (1 + np.exp(rng.normal(2, 4, (600, 1))))
    noise = rng.normal(size=trials.shape) * rng.choice([1, 5], (600, 1))
    successes = np.round(trials * prob + noise * np.sqrt(trials * prob * (1 - prob)))
    arms = posterior(np.clip(successes, 0, trials), trials)
    where = np.arange(4) < rng.integers(1, 5, (600, 1))
    parts = [
        abtest.expected_loss_vs_best(BetaArm(arms.a[rows], arms.b[rows]), "higher", where[rows])
        for rows in np.arange(600).reshape(-1, len(REFERENCE["higher"]))
    ]
    got = abtest.expected_loss_vs_best(arms, "higher", where)
    assert_allclose(got, np.concatenate(parts), 1e-12, 1e-300)


def test_the_relative_loss_has_the_moments_of_a_ratio():
    with mp.workdps(50):
        a, b, c, d = map(mp.mpf, (10**8, 10**9, 10**8 + 5, 10**9))
        first, second = (
            mp.beta(a + k, b) / mp.beta(a, b) * mp.beta(c - k, d) / mp.beta(c, d) for k in (1, 2)
        )
        expected = [float(first - 1), float(second - first**2)]
    chosen, other = BetaArm(np.array([1e8 + 5, 1]), 1e9), BetaArm(1e8, 1e9)
    got = [abtest.relative_loss(chosen, other), abtest.relative_loss_var(chosen, other)]
    assert_allclose(got, np.c_[expected, [inf, inf]], rtol=1e-8)


@pytest.mark.slow
def test_a_betas_intervals_agree_with_scipy():
    a, b = np.array([25, 0.5, 8.5, 1e8, 1.5, 0.5]), np.array([75, 10.5, 0.5, 9e8, 2.5, 0.4])
    assert_allclose(BetaArm(a, b).interval(0.9), scipy.stats.beta(a, b).interval(0.9), rtol=1e-10)
    low, high = BetaArm(a, b).interval(0.9, "hdi")
    dist = scipy.stats.beta(a, b)
    assert_allclose(dist.cdf(high) - dist.cdf(low), 0.9, rtol=1e-10)
    peaked = (a > 1) & (b > 1)
    assert_allclose(dist.logpdf(low)[peaked], dist.logpdf(high)[peaked], atol=1e-6)
    assert (low[1], high[2], high[5]) == (0, 1, 1)


@pytest.mark.slow
def test_the_interval_of_a_difference_of_exponentials_has_a_closed_form():
    # Each arm is the higher in proportion to the other's rate, and then by its own exponential.
    for rate in 1, 3, 50:
        got = abtest.difference_interval(Arm(1, 3), Arm(1, rate), 0.9)
        low = -np.log(rate / (3 + rate) / 0.05) / 3
        assert_allclose(got, [low, np.log(3 / (3 + rate) / 0.05) / rate], rtol=1e-9)


def test_predictive_distributions_have_the_exact_masses():
    events = np.arange(6)
    expected = scipy.stats.nbinom(25, 10 / 10.5).logpmf(events)
    assert_allclose(Arm(25, 10).predictive(0.5).log_prob(events), expected, rtol=1e-13)
    future = BetaArm(2.5, 0.5).predictive(5)
    assert_allclose(future.log_prob(events), scipy.stats.betabinom(5, 2.5, 0.5).logpmf(events))
    assert future.mean == pytest.approx(5 * 2.5 / 3)
    n, k = 10**9, 10**8 + 9000
    with mp.workdps(40):
        exact = mp.log(mp.binomial(n, k) * mp.beta(k + 1e8, n - k + 9e8) / mp.beta(1e8, 9e8))
    assert_allclose(BetaArm(1e8, 9e8).predictive(n).log_prob(k), float(exact), rtol=1e-13)


def test_invalid_betas_give_nan_and_mixed_kinds_an_error():
    assert np.isnan(BetaArm(1, 1).update([-1, 3, nan], 2)).all()
    prob = abtest.prob_greater(BetaArm(np.r_[0, inf, X.a[2:]], X.b), Y)
    assert np.isnan(prob).tolist() == [True, True] + [False] * (len(prob) - 2)
    with pytest.raises(TypeError, match="x is of type Arm, y is of type BetaArm"):
        abtest.prob_greater(Arm(1, 1), BetaArm(1, 1))


@pytest.mark.slow
def test_betas_broadcast_and_keep_float32():
    x = BetaArm(*(jax.ShapeDtypeStruct(shape, "float32") for shape in [(2, 1), (3,)]))
    y = BetaArm(2, 3)

    def everything(x):
        pairs = [abtest.prob_greater(x, y), abtest.expected_loss(x, y, 0.1)]
        return pairs, abtest.relative_loss_interval(x, y), x.interval(), abtest.prob_best(x, lift=1)

    results = jax.tree.leaves(jax.eval_shape(everything, x))
    assert {(r.shape, r.dtype.name) for r in results} == {((2, 3), "float32")}


def shortest(values, level):
    values = np.sort(values, axis=None)
    count = int(level * len(values))
    first = np.argmin(values[count:] - values[:-count])
    return values[first], values[first + count]


SHARES = (np.arange(1500) + 0.5) / 1500


@pytest.mark.slow
def test_the_interval_of_a_u_shaped_arm_is_the_shortest_of_all():
    # Six arms, for the program that is compared with SciPy above.
    a, b = np.array([0.5, 0.3, 0.8, 0.4, 0.9, 0.75]), np.array([0.4, 0.9, 0.75, 0.5, 0.3, 0.8])
    expected = [shortest(x, 0.6) for x in scipy.stats.beta.ppf(SHARES[:, None], a, b).T]
    assert_allclose(np.transpose(BetaArm(a, b).interval(0.6, "hdi")), expected, atol=2e-3)


@pytest.mark.slow
@pytest.mark.optimized  # for its speed
def test_the_interval_of_a_difference_with_several_modes_is_the_shortest_of_all():
    for chosen, other, level in ((0.5, 0.5), (0.5, 10.5), 0.95), ((0.2, 0.3), (0.1, 0.6), 0.7):
        x, y = (scipy.stats.beta.ppf(SHARES, *arm) for arm in (chosen, other))
        got = abtest.difference_interval(BetaArm(*chosen), BetaArm(*other), level, "hdi")
        assert_allclose(got, shortest(y[:, None] - x, level), atol=5e-3)


@pytest.mark.slow
@pytest.mark.optimized  # to share the program above
def test_the_shortest_interval_of_a_difference_has_equal_densities_at_its_ends():
    # Beta(2, 1) less a uniform has the density (1 + z)^2 below 0, and 1 - z^2 above.
    ends = abtest.difference_interval(BetaArm(1.0, 1.0), BetaArm(2.0, 1.0), 0.9, "hdi")
    low, high = np.array(ends)
    assert_allclose((1 + low) ** 2, 1 - high**2, rtol=1e-9)
    assert_allclose((1 - (1 + low) ** 3) / 3 + high - high**3 / 3, 0.9, rtol=1e-9)
