"""A user's prior keeps its support and its parameters, however it was built."""

import os
import subprocess
import sys

import numpy as np
import numpyro.distributions as dist
import pytest
import scipy.stats
from numpyro.distributions.transforms import AffineTransform

from jgamma import distributions, mle
from jgamma._inference.bayes.user_priors import describe, support_of
from tests.inference.test_posterior import X, assert_has_moments

pytestmark = pytest.mark.optimized

SHARES, REAL = dist.Categorical(np.array([0.3, 0.7])), dist.constraints.real
APART = dist.MixtureGeneral(SHARES, [dist.Uniform(0.1, 0.55), dist.Uniform(0.7, 1)], support=REAL)


def moved(base, loc, scale):
    return dist.TransformedDistribution(base, AffineTransform(loc, scale))


class Decay(dist.Distribution):
    """Its rate is no leaf of its pytree."""

    support, rate = dist.constraints.positive, 1.0

    def __init__(self, rate):
        self.rate = rate
        super().__init__()

    def log_prob(self, value):
        return -self.rate * value


@pytest.mark.parametrize(
    ("prior", "words", "support"),
    [
        (
            moved(dist.Exponential(1), 0.3, -0.1),
            "TransformedDistribution(Exponential(1), [AffineTransform(0.3, -0.1)])",
            [[-np.inf, 0.3]],
        ),
        (
            distributions.Truncated(distributions.Gamma(2, 1), low=1, high=3),
            "Truncated(Gamma(2, 1), low=1, high=3)",
            [[1, 3]],
        ),
        (
            APART,
            "MixtureGeneral(CategoricalProbs([0.3, 0.7]), [Uniform(0.1, 0.55), Uniform(0.7, 1)])",
            [[0.1, 0.55], [0.7, 1]],
        ),
        (moved(APART, 0, -10), None, [[-10, -7], [-5.5, -1]]),
        (distributions.Truncated(APART, high=0.8), None, [[0.1, 0.55], [0.7, 0.8]]),
        (dist.FoldedDistribution(dist.Uniform(-2, -1)), None, [[1, 2]]),
        (
            dist.ImproperUniform(dist.constraints.greater_than(2), (), ()),
            "ImproperUniform(GreaterThan(lower_bound=2))",
            [[2, np.inf]],
        ),
        (Decay(20), "Decay(20)", [[0, np.inf]]),
    ],
)
def test_a_prior_has_its_name_and_its_support(prior, words, support):
    assert words in (None, describe(prior))
    np.testing.assert_allclose(support_of(prior), support)


@pytest.mark.filterwarnings("ignore:R-hat", "ignore:The effective sample size")
@pytest.mark.parametrize(
    ("prior", "density"),
    [
        (moved(dist.Uniform(0.0, 1.0), 0.8, 2.0), scipy.stats.uniform(0.8, 2).pdf),
        pytest.param(
            APART,
            lambda x: (
                0.3 * scipy.stats.uniform.pdf(x, 0.1, 0.45)
                + 0.7 * scipy.stats.uniform.pdf(x, 0.7, 0.3)
            ),
            marks=pytest.mark.slow,
        ),
        pytest.param(Decay(20.0), scipy.stats.expon(0, 1 / 20).pdf, marks=pytest.mark.slow),
    ],
)
def test_the_posterior_is_that_of_quadrature(prior, density):
    post = mle.fit("gamma", X, fixed={"shape": 3}).posterior({"rate": prior})
    grid = np.linspace(1e-3, 3, 30_000)
    likelihood = scipy.stats.gamma.pdf(grid, 3 * len(X) + 1, scale=1 / X.sum())
    assert density(post.draws["rate"]).min() > 0
    assert_has_moments(post, "rate", grid, density(grid) * likelihood)


@pytest.mark.slow
def test_the_parts_of_mixtures_far_apart_get_their_shares():
    x = np.array([0.55, 0.8, 1.0, 1.15, 1.5])
    shape = dist.MixtureGeneral(SHARES, [dist.Uniform(1, 3), dist.Uniform(20, 40)], support=REAL)
    rate = dist.MixtureSameFamily(SHARES, dist.LogNormal(np.log([2.0, 25.0]), 1.0))
    post = mle.fit("gamma", x).posterior({"shape": shape, "rate": rate})
    a, b = np.meshgrid(np.arange(1.01, 40, 0.02), np.arange(0.025, 90, 0.05), sparse=True)
    density = np.exp(sum(scipy.stats.gamma.logpdf(value, a, scale=1 / b) for value in x))
    density *= 0.3 / 2 * (a < 3) + 0.7 / 20 * (a > 20)
    density *= 0.3 * scipy.stats.lognorm.pdf(b, 1, 0, 2) + 0.7 * scipy.stats.lognorm.pdf(
        b, 1, 0, 25
    )
    share = (density * (a < 3)).sum() / density.sum()
    assert 0.1 < share < 0.9
    assert (post.draws["shape"] < 3).mean() == pytest.approx(share, abs=0.04)


def test_a_spike_is_refused_and_not_left_out():
    prior = dist.MixtureGeneral(SHARES, [dist.Delta(0.5), dist.Normal(0, 1)], support=REAL)
    with pytest.raises(ValueError, match="no mass at any single point"):
        mle.fit("gamma", X).posterior({"rate": prior})


SCRIPT = """
import sys, numpy as np, jgamma
from jgamma import distributions, glm, mle
data = {"a+": np.arange(20.0) % 7, "a-": np.arange(20.0) ** 2}
data["y"] = np.random.default_rng(0).gamma(4, 1, 20)
fit = mle.fit("gamma", data["y"])
post = fit.posterior(priors={"shape": distributions.Gamma(400.0, 40.0)}, draws=300, chains=2)
new = glm.Model(mean="scale(`a+`) + scale(`a-`)").fit(data, y="y")
if sys.argv[1] == "1":
    new.save("fit.json")
gap = np.abs(jgamma.load("fit.json").mean(data) - new.mean(data)).max(axis=None)
print(post.draws["shape"].mean(), gap)
"""


@pytest.mark.slow
def test_the_cache_and_saved_fits_do_not_depend_on_the_hash_seed(tmp_path):
    for seed in "1823":  # the first two put the fields of a Gamma in opposite orders
        environment = os.environ | {"PYTHONHASHSEED": seed, "JGAMMA_CACHE_DIR": "programs"}
        command = [sys.executable, "-c", SCRIPT, seed]
        run = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, check=True
        )
        shape, gap = map(float, run.stdout.split())
        assert 9.3 < shape < 10.2
        assert gap < 1e-9
