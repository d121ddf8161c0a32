"""What holds for any valid parameters, on seeded draws over wide ranges."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jgamma import stats
from tests.batch import LENGTH, evaluate, partials
from tests.marking import marked
from tests.stats.test_conformance import QUICK, function_of

POINTS = 8


def draw_members(name, rng):
    count = LENGTH // POINTS

    def wide(low, high):
        return 10 ** rng.uniform(low, high, count)

    def signed(low, high):
        return wide(low, high) * rng.choice([-1, 1], count)

    tau = wide(-6, 6)
    power = 1 + 1 / (1 + 10 ** np.linspace(-5, 5, count))
    inverse_normal = [1 + wide(-1.3, 6), signed(-4, 3) * tau, tau]
    return {
        "gamma": [wide(-3, 12), wide(-30, 30)],
        "meangamma": [wide(-3, 12), wide(-30, 30)],
        "gengamma": [wide(-30, 30), signed(-1, 2), wide(-3, 8)],
        "prentice": [signed(-2, 2), wide(-4, 1), signed(-9, 1.5) * (rng.random(count) > 0.1)],
        "gammaratio": [wide(-3, 10), wide(-15, 15), wide(-3, 10), wide(-15, 15)],
        "gin": inverse_normal,
        "truncgin": [*inverse_normal, rng.choice([0.0, 1.0], count)],
        "beta": [wide(-3, 12), wide(-3, 12)],
        "t": [wide(-2, 20), signed(-3, 1) * tau, tau],
        "pearson3": [signed(-9, 1.5) * (rng.random(count) > 0.1), signed(-3, 1) * tau, tau],
        "gev": [signed(-9, 0.4) * (rng.random(count) > 0.1), signed(-3, 1) * tau, tau],
        "gpd": [signed(-9, 0.4) * (rng.random(count) > 0.1), tau],
        "loglogistic": [wide(-1, 6), wide(-30, 30)],
        "gompertz": [np.where(rng.random(count) > 0.2, wide(-9, 9), -wide(-9, 0)) * tau, tau],
        "tweedie": [tau, tau ** (2 - power) / (2 - power) / wide(-3, 12), power],
        "poisson": [wide(-30, 14)],
        "negbinom": [wide(-30, 12), wide(-4, 20)],
    }[name]


def seeds(name):
    """A Tweedie's tail is a sum of up to a hundred gamma tails, and takes as much longer."""
    return [2] if name == "tweedie" else range(3)


each_family_and_seed = pytest.mark.parametrize(
    ("name", "seed"),
    marked(
        [(name, seed) for name in stats.__all__ for seed in seeds(name)],
        slow=lambda name, _: name not in QUICK,
    ),
)


def members_and_points(name, seed):
    """Parameters, and for each member sorted probabilities, half of them far out in a tail."""
    rng = np.random.default_rng(seed)
    params = draw_members(name, rng)
    shape = POINTS, len(params[0])
    p = np.where(rng.random(shape) < 0.5, rng.random(shape), 10 ** -rng.uniform(1, 100, shape))
    return params, np.sort(p, axis=0)


def are_inside(x):
    return (np.abs(x) > 1e-250) & (np.abs(x) < 1e250)


@each_family_and_seed
def test_the_cdf_rises_within_0_and_1_and_the_tails_sum_to_1(name, seed):
    family, (params, p) = getattr(stats, name), members_and_points(name, seed)
    anywhere = 10 ** np.random.default_rng(seed).uniform(-300, 300, p.shape)
    for x in evaluate(family.ppf, p, *params), anywhere * np.sign(p - 0.01):
        x = np.sort(x, axis=0)
        cdf, sf = (evaluate(tail, x, *params) for tail in (family.cdf, family.sf))
        assert ((cdf >= 0) & (cdf <= 1) & (sf >= 0) & (sf <= 1)).all()
        assert (np.diff(cdf, axis=0) >= -1e-13 * cdf[1:]).all()
        assert_allclose(cdf + sf, 1, rtol=0, atol=1e-14)
        assert not np.isnan(evaluate(function_of(family, "logpdf"), x, *params)).any()


@each_family_and_seed
@pytest.mark.parametrize(("tail", "inverse", "sign"), [("cdf", "ppf", 1), ("sf", "isf", -1)])
def test_quantiles_invert_the_tails(name, seed, tail, inverse, sign):
    family, (params, p) = getattr(stats, name), members_and_points(name, seed)
    x = evaluate(getattr(family, inverse), p, *params)
    assert not np.isnan(x).any()
    # The true quantile is within 1e-11 of x, or x is the true quantile of a p within 1e-10.
    inside = are_inside(x)
    reach = 1e-11 * np.abs(np.where(inside, x, 0))
    around = x - reach, x + reach
    if hasattr(family, "pmf"):  # the step from the count before crosses p
        inside, around = x < 1e250, (x - 1, x)
    low, high = (evaluate(getattr(family, tail), end, *params) for end in around[::sign])
    assert ((low <= p * (1 + 1e-10)) & (high >= p * (1 - 1e-10)))[inside].all()
    assert inside.mean() > 0.5


@pytest.mark.parametrize(
    ("name", "function"),
    marked(
        [
            *itertools.product(stats.__all__, ["logpdf", "logsf", "ppf"]),
            # A CDF's gradient differs from a log tail's only in a base class, so one for each.
            *itertools.product(["gamma", "beta", "poisson"], ["cdf"]),
        ],
        slow=lambda name, function: name not in QUICK or function in ("cdf", "ppf"),
    ),
)
def test_no_gradient_is_nan(name, function):
    family = getattr(stats, name)
    for seed in seeds(name):
        params, p = members_and_points(name, seed)
        x = evaluate(family.ppf, p, *params)
        gradients = evaluate(
            partials(function_of(family, function)), p if function == "ppf" else x, *params
        )
        assert not np.isnan(gradients[:, are_inside(x)]).any()
