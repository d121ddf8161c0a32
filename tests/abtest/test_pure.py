import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

from jgamma import abtest
from jgamma.abtest import Arm

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "abtest.json").read_text())
# Every batch has this many experiments, so that each function compiles once.
BATCH = 64
A, B = Arm(25, 10), Arm(40, 14)
ALL = np.ones((BATCH, 3), bool)


def batch(*columns):
    """The columns, repeated to the length of a batch."""
    columns = [np.atleast_1d(np.array(column, float)) for column in columns]
    return [np.resize(column, (BATCH, *column.shape[1:])) for column in columns]


def random_arms(count, seed):
    """With shapes from 1e-3 to 1e9, and means from a fraction of a width to many widths apart."""
    rng = np.random.default_rng(seed)
    shape = 10 ** rng.uniform(-3, 9, (BATCH, count))
    apart = rng.normal(size=shape.shape) * rng.choice([0.3, 2, 5], (BATCH, 1))
    mean = np.exp(apart / np.sqrt(1 + shape)) * 10 ** rng.uniform(-5, 5, (BATCH, 1))
    return Arm(shape, shape / mean)


def split(arms):
    return [Arm(*columns) for columns in zip(arms.shape.T, arms.rate.T, strict=True)]


def test_two_arms_agree_with_the_worked_values():
    a = Arm(*batch([25, 1e7, 400], [10, 1e9, 1000]))
    b = Arm(*batch([40, 10005000, 900], [14, 1e9, 1000]))
    prob, loss = abtest.prob_greater(b, a), abtest.expected_loss(b, a)
    assert_allclose(prob[:3], [0.7067287821526643, 0.8681939279371449, 1], rtol=1e-12)
    assert_allclose(
        loss[:3], [0.12785511739100025, 2.962109864165709e-07, 9.494448718764607e-48], 1e-11
    )
    assert_allclose(abtest.expected_loss(a, b) - loss, b.mean - a.mean, rtol=1e-11)


@pytest.mark.slow
def test_lifts_agree_with_mpmath():
    *x, shape_y, rate_y, lift, prob, loss = batch(*np.transpose(REFERENCE["lifts"]))
    x, y = Arm(*x), Arm(shape_y, rate_y)
    assert_allclose(abtest.prob_greater(x, y, lift), prob, rtol=1e-12)
    assert_allclose(abtest.expected_loss(y, x, lift), loss, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("better", ["higher", "lower"])
def test_many_arms_agree_with_mpmath(better):
    *arms, prob, loss = batch(*np.swapaxes(REFERENCE[better], 0, 1))
    assert_allclose(abtest.prob_best(Arm(*arms), better, ALL), prob, rtol=1e-12)
    assert_allclose(abtest.expected_loss_vs_best(Arm(*arms), better, ALL), loss, rtol=1e-12)


def test_three_arms_agree_with_the_worked_values():
    arms = [Arm(*batch(*arm)) for arm in (A, B, (31, 12))]
    expected = [0.214270498773, 0.528759995673, 0.256969505554]
    assert_allclose(abtest.prob_best(arms, "higher", ALL)[0], expected, atol=1e-12)


@pytest.mark.slow
def test_an_exponential_arm_has_closed_forms_for_any_lift():
    (y,) = split(random_arms(1, seed=0))
    x = Arm(np.ones(BATCH), y.rate / y.shape * np.geomspace(0.01, 100, BATCH))
    lift = np.random.default_rng(0).permutation(np.geomspace(1e-9, 300, BATCH)) / x.rate
    prob = np.exp(-x.rate * lift - y.shape * np.log1p(x.rate / y.rate))
    assert_allclose(abtest.prob_greater(x, y, lift), prob, rtol=1e-12)
    assert_allclose(abtest.expected_loss(y, x, lift), prob / x.rate, rtol=1e-12)
    assert_allclose(abtest.prob_greater(y, x, -lift), 1 - prob, atol=1e-14)


@pytest.mark.parametrize(
    ("better", "sign"), [("higher", 1), pytest.param("lower", -1, marks=pytest.mark.slow)]
)
def test_probabilities_sum_to_one_and_all_arms_agree_on_the_expected_best(better, sign):
    arms = random_arms(3, seed=1)
    assert_allclose(abtest.prob_best(arms, better, ALL).sum(-1), 1, rtol=1e-14)
    loss, mean = abtest.expected_loss_vs_best(arms, better, ALL), arms.shape / arms.rate
    assert (np.ptp(mean + sign * loss, axis=1) < 1e-14 * (mean + loss).max(1)).all()


def test_absent_arms_change_nothing():
    arms = random_arms(3, seed=2)
    x, _, y = split(arms)
    arms.shape[:, 1] = nan
    where = np.resize([True, False, True], arms.shape.shape)
    expected = [abtest.prob_greater(x, y), np.zeros(BATCH), abtest.prob_greater(y, x)]
    assert_allclose(abtest.prob_best(arms, "higher", where).T, expected, rtol=1e-10)
    expected = [abtest.expected_loss(x, y), np.full(BATCH, inf), abtest.expected_loss(y, x)]
    assert_allclose(abtest.expected_loss_vs_best(arms, "higher", where).T, expected, rtol=1e-10)


@pytest.mark.slow
def test_a_large_batch_gives_exact_values_and_what_its_parts_do():
    # test_conversions.py has the other direction, with the loss.
    rng = np.random.default_rng(3)
    shape, rate = np.stack([random_arms(3, seed) for seed in range(11)], axis=1)
    where = np.arange(3) < rng.integers(1, 5, (11, BATCH, 1))
    # Exponential arms are lowest in proportion to their rates.
    shape[4:], rate[4:], where[4:] = 1, rng.uniform(0.1, 10, (7, BATCH, 3)), True
    got = np.asarray(abtest.prob_best(Arm(shape, rate), "lower", where))
    assert_allclose(got[4:], rate[4:] / rate[4:].sum(-1, keepdims=True), 1e-13)
    parts = [abtest.prob_best(Arm(shape[i], rate[i]), "lower", where[i]) for i in range(4)]
    assert_allclose(got[:4], parts, 1e-12, 1e-300)


def test_invalid_arms_give_nan_and_leave_their_neighbours_alone():
    shape, rate = batch(
        [[1, 1, 1], [1, 0, 1], [1, 1, 1], [inf, 1, 1]], [[1, 1, 1]] * 2 + [[1, nan, 1]] * 2
    )
    assert_allclose(
        abtest.prob_best(Arm(shape, rate), "higher", ALL)[:4, 0], [1 / 3, nan, nan, nan]
    )
    x, y, _ = split(Arm(shape, rate))
    assert_allclose(abtest.prob_greater(x, y)[:4], [0.5, nan, nan, nan])
    assert_allclose(abtest.expected_loss(x, y)[:4], [0.5, nan, nan, nan])
    assert np.isnan(Arm(1, 1).update([-1, 1], [1, nan])).all()


@pytest.mark.slow
def test_infinite_lifts_give_the_limits():
    a, b, (lift,) = Arm(*batch(*A)), Arm(*batch(*B)), batch([inf, -inf, nan])
    assert_array_equal(abtest.prob_greater(a, b, lift)[:3], [0, 1, nan])
    assert_array_equal(abtest.expected_loss(a, b, lift)[:3], [0, inf, nan])


def test_wrong_arguments_are_named():
    with pytest.raises(TypeError, match="other must be an Arm"):
        abtest.expected_loss(A, (1, 2))
    with pytest.raises(ValueError, match="along the last axis"):
        abtest.prob_best(A)
    with pytest.raises(ValueError, match="better must be one of 'higher', 'lower'"):
        abtest.prob_best([A, B], "best")
    with pytest.raises(ValueError, match="method must be one of 'equal-tailed', 'hdi'"):
        abtest.relative_loss_interval(A, B, method="HPD")


@pytest.mark.slow
def test_everything_broadcasts_and_keeps_float32():
    x = Arm(*(jax.ShapeDtypeStruct(shape, "float32") for shape in [(2, 1), (3,)]))

    def everything(x):
        pairs = [
            f(x, B, lift) for f in (abtest.prob_greater, abtest.expected_loss) for lift in (0, 1)
        ]
        relative = [abtest.relative_loss(x, B), abtest.relative_loss_var(B, x)]
        intervals = [abtest.relative_loss_interval(x, B), x.interval(method="hdi")]
        return pairs, relative, intervals, abtest.prob_best(x), abtest.expected_loss_vs_best(x)

    results = jax.tree.leaves(jax.eval_shape(everything, x))
    assert {(r.shape, r.dtype.name) for r in results} == {((2, 3), "float32")}


def test_relative_loss_is_that_of_a_scaled_beta_prime():
    dist = scipy.stats.betaprime(25, 40, loc=-1, scale=1.4)
    assert_allclose(
        [abtest.relative_loss(B, A), abtest.relative_loss_var(B, A)], dist.stats(), 1e-13
    )
    assert_allclose(abtest.relative_loss_interval(B, A, 0.9), [-0.43346234, 0.31956054], atol=5e-9)
    assert abtest.relative_loss(Arm(1, 1), A) == abtest.relative_loss_var(Arm(2, 1), A) == inf


def shortest(dist, level):
    """The interval whose ends have the same density, or that starts the support."""

    def ends(p):
        return dist.ppf([p, p + level])

    if dist.args[0] <= 1:
        return ends(0)
    return ends(
        brentq(lambda p: np.diff(dist.logpdf(ends(p)))[0], 1e-12, 0.99 * (1 - level), xtol=1e-16)
    )


def shortest_lifts(*columns):
    v = batch(*columns)
    return np.transpose(abtest.relative_loss_interval(Arm(*v[:2]), Arm(*v[2:4]), v[4], "hdi"))


@pytest.mark.slow
def test_highest_density_intervals_agree_with_scipy():
    shape, level = np.array([25, 1.3, 0.5, 1, 1e6, 3]), np.array([0.9, 0.5, 0.9, 0.9, 0.999, 0.01])
    expected = [
        shortest(scipy.stats.gamma(a, scale=0.1), p) for a, p in zip(shape, level, strict=True)
    ]
    assert_allclose(np.transpose(Arm(shape, 10).interval(level, "hdi")), expected, rtol=1e-9)
    dists = (scipy.stats.betaprime(a, 40, scale=1.4) for a in shape)
    expected = [shortest(dist, p) for dist, p in zip(dists, level, strict=True)]
    got = shortest_lifts(*B, shape, 10, level)
    assert_allclose(got[: len(shape)] + 1, expected, rtol=1e-9)


@pytest.mark.slow
def test_an_interval_too_long_for_a_float_ends_at_infinity():
    assert shortest_lifts(0.001, 30, 12, 30, 0.95)[0, 1] == inf


def differentiated(order):
    """Turn a function of a batch's columns into one program for its value and its derivatives.

    That takes the columns, and returns the value and the gradient. At order 2 the Hessian's product
    with a direction follows.
    """

    def decorate(function):
        def first(v):
            value, backwards = jax.vjp(function, v)
            return value, *backwards(jnp.ones_like(value))

        @jax.jit
        def program(v, direction):
            if order == 1:
                return first(v)
            results, (_, curvature) = jax.jvp(first, (v,), (direction,))
            return *results, curvature

        def call(columns, direction=None):
            v = np.array(batch(*columns))
            direction = np.zeros_like(v) if direction is None else np.array(batch(*direction))
            return jax.device_get(program(v, direction))

        return call

    return decorate


@differentiated(order=1)
def closed_prob(v):
    return abtest.prob_greater(Arm(*v[:2]), Arm(*v[2:]))


@differentiated(order=2)
def closed_loss(v):
    return abtest.expected_loss(Arm(*v[:2]), Arm(*v[2:]))


@differentiated(order=2)
def lifted_prob(v):
    return abtest.prob_greater(Arm(*v[:2]), Arm(*v[2:4]), v[4])


@differentiated(order=1)
def lifted_loss(v):
    return abtest.expected_loss(Arm(*v[:2]), Arm(*v[2:4]), v[4])


@differentiated(order=2)
def loss_vs_lowest(v):
    """Of the second of three arms, of which those that are NaN are absent."""
    arms = Arm(v[::2].T, v[1::2].T)
    return abtest.expected_loss_vs_best(arms, "lower", ~jnp.isnan(arms.shape))[:, 1]


@differentiated(order=1)  # its Hessian takes over a minute to compile
def end_of_shortest_lift(v):
    return abtest.relative_loss_interval(Arm(*v[:2]), Arm(*v[2:4]), v[4], "hdi")[1]


@pytest.mark.slow
def test_the_derivative_of_the_loss_in_the_lift_is_minus_the_probability():
    x, y = split(random_arms(2, seed=4))
    lift = np.resize([-1, 0, 1], BATCH) * np.sqrt(x.shape) / x.rate
    derivative = lifted_loss([*y, *x, lift])[1][4]
    assert_allclose(-derivative, abtest.prob_greater(x, y, lift), rtol=1e-9, atol=1e-14)


# prob_best integrates the density of the first case over the batch of the last. Its own gradient is
# checked in test_transformations.py.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("closed", "integrated", "rest"),
    [
        (closed_prob, lifted_prob, [0]),
        (closed_loss, lifted_loss, [0]),
        (closed_loss, loss_vs_lowest, [nan, nan]),
    ],
    ids=["probability", "loss", "loss against the best"],
)
def test_quadrature_has_the_gradients_of_the_closed_forms(closed, integrated, rest):
    x, y = split(random_arms(2, seed=5))
    v = np.array([*x, *y])
    value, gradient, *_ = closed(v)
    # In the log of each parameter.
    expected, got = v * gradient, v * integrated([*v, *rest])[1][:4]
    scale = np.abs(expected).max(0) + value * np.sqrt(1 + np.maximum(x.shape, y.shape))
    assert (np.abs(got - expected) <= 1e-10 * scale).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "at"),
    [
        (closed_loss, [4, 2, 3, 1.5]),
        (lifted_prob, [4, 2, 3, 1.5, -0.7]),
        (loss_vs_lowest, [4, 3, 2, 1.5, 3, 0.7]),
        (end_of_shortest_lift, [4, 2, 3, 1.5, 0.7]),
    ],
    ids=["loss", "probability", "loss against the best", "interval"],
)
def test_derivatives_agree_with_finite_differences(function, at):
    count, axes = len(at), np.eye(len(at))
    points = np.hstack([np.c_[at] + step * axes for step in (0, 1e-5, -1e-5)])
    value, gradient, *second = function(points, direction=axes)

    def differences(x):
        return (x[..., count : 2 * count] - x[..., 2 * count : 3 * count]) / 2e-5

    assert_allclose(gradient[:, 0], differences(value), rtol=1e-7, atol=1e-10)
    for hessian in second:
        assert_allclose(hessian[:, :count], differences(gradient), rtol=1e-6, atol=1e-9)


@pytest.mark.slow
def test_derivatives_in_the_lift_at_zero_hold_for_tiny_shapes():
    shapes = [0.001, 0.03, 1]
    assert_allclose(lifted_loss([shapes, 1, shapes, 1, 0])[1][4], -0.5, rtol=1e-10)
    # The density of an exponential less Y, at 0, is E[exp(-Y)].
    assert_allclose(lifted_prob([1, 1, 0.001, 1, 0])[1][4], -(2**-0.001), rtol=1e-10)
