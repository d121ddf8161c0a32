import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jgamma import survival
from tests.survival import oracle


@pytest.mark.slow
def test_value_and_gradient_agree_with_scipy_under_any_censoring():
    data = oracle.mixed(np.random.default_rng(0), size=60)
    columns = {name: data[name].to_numpy() for name in ("upper", "entry", "weights")}
    columns["upper"] = np.where(np.isinf(columns["upper"]), np.nan, columns["upper"])
    at, mu = np.array([0.1, 0.8, 0.5]), data["mu"].to_numpy()

    def ours(p):
        return survival.log_likelihood(data["lower"].to_numpy(), mu + p[0], *p[1:], **columns)

    def scipys(p):
        return oracle.log_likelihood(data, mu + p[0], *p[1:])

    value, gradient = jax.jit(jax.value_and_grad(ours))(at)
    assert value == pytest.approx(scipys(at), rel=1e-12)
    differences = [(scipys(at + step) - scipys(at - step)) / 2e-5 for step in 1e-5 * np.eye(3)]
    assert_allclose(gradient, differences, rtol=1e-7)


def test_rows_of_an_exponential_and_rows_that_are_not_valid():
    rows = {  # time, event, entry, weight: the term
        (2, 1, 0, 1): -2,
        (3, 0, 1, 2): -4,
        (0, 0, 0, 1): 0,
        (-1, 1, 0, 0): 0,
        (-1, 1, 0, 1): np.nan,
        (1, 2, 0, 1): np.nan,
        (1, 1, 2, 1): np.nan,
        (1, 1, 0, -1): np.nan,
    }
    time, event, entry, weights = np.array(list(rows), "float32").T

    def terms(mu):
        return survival.pointwise_log_likelihood(
            time, mu, 1, 1, event=event, entry=entry, weights=weights
        )

    value, gradient = jax.jvp(terms, (np.float32(0),), (np.float32(1),))
    assert value.dtype == "float32"
    assert_allclose(value, list(rows.values()), rtol=1e-5)
    assert_allclose(gradient[:4], [1, 4, 0, 0], rtol=1e-5)
