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
    assert_allclose(abtest.prob_best(Arm(*arms), better), prob, rtol=1e-12)
    assert_allclose(abtest.expected_loss_vs_best(Arm(*arms), better), loss, rtol=1e-12)


def test_three_arms_agree_with_the_worked_values():
    arms = [Arm(*batch(*arm)) for arm in (A, B, (31, 12))]
    assert_allclose(
        abtest.prob_best(arms)[0], [0.214270498773, 0.528759995673, 0.256969505554], atol=1e-12
    )


def test_an_exponential_arm_has_closed_forms_for_any_lift():
    (y,) = split(random_arms(1, seed=0))
    x = Arm(np.ones(BATCH), y.rate / y.shape * np.geomspace(0.01, 100, BATCH))
    lift = np.random.default_rng(0).permutation(np.geomspace(1e-9, 300, BATCH)) / x.rate
    prob = np.exp(-x.rate * lift - y.shape * np.log1p(x.rate / y.rate))
    assert_allclose(abtest.prob_greater(x, y, lift), prob, rtol=1e-12)
    assert_allclose(abtest.expected_loss(y, x, lift), prob / x.rate, rtol=1e-12)
    assert_allclose(abtest.prob_greater(y, x, -lift), 1 - prob, atol=1e-14)


@pytest.mark.parametrize(("better", "sign"), [("higher", 1), ("lower", -1)])
def test_probabilities_sum_to_one_and_all_arms_agree_on_the_expected_best(better, sign):
    arms = random_arms(3, seed=1)
    assert_allclose(abtest.prob_best(arms, better).sum(-1), 1, rtol=1e-14)
    loss, mean = abtest.expected_loss_vs_best(arms, better), arms.shape / arms.rate
    assert (np.ptp(mean + sign * loss, axis=1) < 1e-14 * (mean + loss).max(1)).all()


@pytest.mark.slow
def test_absent_arms_change_nothing():
    arms = random_arms(3, seed=2)
    x, _, y = split(arms)
    arms.shape[:, 1] = nan
    where = np.resize([True, False, True], arms.shape.shape)
    expected = [abtest.prob_greater(x, y), np.zeros(BATCH), abtest.prob_greater(y, x)]
    assert_allclose(abtest.prob_best(arms, where=where).T, expected, rtol=1e-10)
    expected = [abtest.expected_loss(x, y), np.full(BATCH, inf), abtest.expected_loss(y, x)]
    assert_allclose(abtest.expected_loss_vs_best(arms, where=where).T, expected, rtol=1e-10)


@pytest.mark.slow
def test_a_large_batch_is_solved_in_blocks():
    # Exponential arms are lowest in proportion to their rates.
    rate = np.random.default_rng(3).uniform(0.1, 10, (3, 233, 3))
    assert_allclose(
        abtest.prob_best(Arm(1, rate), "lower"), rate / rate.sum(-1, keepdims=True), 1e-13
    )


def test_invalid_arms_give_nan_and_leave_their_neighbours_alone():
    shape, rate = batch(
        [[1, 1, 1], [1, 0, 1], [1, 1, 1], [inf, 1, 1]], [[1, 1, 1]] * 2 + [[1, nan, 1]] * 2
    )
    assert_allclose(abtest.prob_best(Arm(shape, rate))[:4, 0], [1 / 3, nan, nan, nan])
    x, y, _ = split(Arm(shape, rate))
    assert_allclose(abtest.prob_greater(x, y)[:4], [0.5, nan, nan, nan])
    assert_allclose(abtest.expected_loss(x, y)[:4], [0.5, nan, nan, nan])
    assert np.isnan(Arm(1, 1).update([-1, 1], [1, nan])).all()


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


@pytest.mark.slow
def test_highest_density_intervals_agree_with_scipy():
    shape, level = np.array([25, 1.3, 0.5, 1, 1e6, 3]), np.array([0.9, 0.5, 0.9, 0.9, 0.999, 0.01])
    expected = [
        shortest(scipy.stats.gamma(a, scale=0.1), p) for a, p in zip(shape, level, strict=True)
    ]
    assert_allclose(np.transpose(Arm(shape, 10).interval(level, "hdi")), expected, rtol=1e-9)
    dists = (scipy.stats.betaprime(a, 40, scale=1.4) for a in shape)
    expected = [shortest(dist, p) for dist, p in zip(dists, level, strict=True)]
    got = abtest.relative_loss_interval(B, Arm(shape, 10), level, "hdi")
    assert_allclose(np.transpose(got) + 1, expected, rtol=1e-9)


def scaled_gradient(function, *args):
    """In the log of each argument."""
    gradients = jax.jit(jax.grad(lambda args: function(*args).sum()))(args)
    return np.array(jax.tree.leaves(jax.tree.map(jnp.multiply, gradients, args)))


@pytest.mark.slow
def test_the_derivative_of_the_loss_in_the_lift_is_minus_the_probability():
    x, y = split(random_arms(2, seed=4))
    lift = np.resize([-1, 0, 1], BATCH) * np.sqrt(x.shape) / x.rate
    derivative = jax.grad(lambda lift: abtest.expected_loss(y, x, lift).sum())(lift)
    assert_allclose(-derivative, abtest.prob_greater(x, y, lift), rtol=1e-9, atol=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("closed", "integrated"),
    [
        (abtest.prob_greater, lambda x, y: abtest.prob_best([x, y])[:, 0]),
        (abtest.prob_greater, lambda x, y: abtest.prob_greater(x, y, 0 * x.rate)),
        (abtest.expected_loss, lambda x, y: abtest.expected_loss_vs_best([x, y])[:, 0]),
        (abtest.expected_loss, lambda x, y: abtest.expected_loss(x, y, 0 * x.rate)),
    ],
)
def test_quadrature_has_the_gradients_of_the_closed_forms(closed, integrated):
    x, y = split(random_arms(2, seed=5))
    expected, got = scaled_gradient(closed, x, y), scaled_gradient(integrated, x, y)
    scale = np.abs(expected).max(0) + closed(x, y) * np.sqrt(1 + np.maximum(x.shape, y.shape))
    assert (np.abs(got - expected) <= 1e-10 * scale).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "order"),
    [
        (lambda v: abtest.expected_loss(Arm(*v[:2]), Arm(*v[2:4])), 2),
        (lambda v: abtest.prob_greater(Arm(*v[:2]), Arm(*v[2:4]), -v[4]), 2),
        (lambda v: abtest.expected_loss_vs_best(Arm(v[:3], v[2:]), "lower")[1], 2),
        # Its Hessian takes over a minute to compile.
        (lambda v: abtest.relative_loss_interval(Arm(*v[:2]), Arm(*v[2:4]), v[4], "hdi")[1], 1),
    ],
)
def test_derivatives_agree_with_finite_differences(function, order):
    at, steps = np.array([4.0, 2, 3, 1.5, 0.7]), 1e-5 * np.eye(5)
    both = jax.jit(jax.vmap(jax.value_and_grad(function)))
    (up, up_gradient), (down, down_gradient) = both(at + steps), both(at - steps)
    assert_allclose(both(at + 0 * steps)[1][0], (up - down) / 2e-5, rtol=1e-7, atol=1e-10)
    if order == 2:
        hessian = jax.jit(jax.hessian(function))(at)
        assert_allclose(hessian, (up_gradient - down_gradient) / 2e-5, rtol=1e-6, atol=1e-9)


@pytest.mark.slow
def test_derivatives_in_the_lift_at_zero_hold_for_tiny_shapes():
    vague, shapes = Arm(0.001, 1.0), Arm(np.array([0.001, 0.03, 1.0]), 1.0)
    derivative = jax.jacfwd(lambda lift: abtest.expected_loss(shapes, shapes, lift))(0.0)
    assert_allclose(derivative, -0.5, rtol=1e-10)
    # The density of an exponential less Y, at 0, is E[exp(-Y)].
    derivative = jax.grad(lambda lift: abtest.prob_greater(Arm(1.0, 1.0), vague, lift))(0.0)
    assert_allclose(derivative, -(2**-0.001), rtol=1e-10)


@pytest.mark.slow
def test_an_interval_too_long_for_a_float_ends_at_infinity():
    assert abtest.relative_loss_interval(Arm(0.001, 30.0), Arm(12.0, 30.0), 0.95, "hdi")[1] == inf
