"""A user's prior keeps its support and its parameters, however it was built."""

import os
import subprocess
import sys

import numpy as np
import numpyro.distributions as dist
import pytest
import scipy.special
import scipy.stats
from numpyro.distributions.transforms import AffineTransform

from jgamma import distributions, mle
from jgamma._inference.bayes.user_priors import describe, support_of
from tests.inference.test_posterior import X, assert_has_moments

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


def assert_agrees_with_quadrature(post, shape_density, rate_density):
    assert shape_density(post.draws["shape"]).min() > 0
    assert rate_density(post.draws["rate"]).min() > 0
    shape, rate = np.meshgrid(np.arange(0.002, 10, 0.004), np.arange(0.001, 1.5, 0.002))
    logs = (shape - 1) * np.log(X).sum() - rate * X.sum()
    logs += len(X) * (shape * np.log(rate) - scipy.special.gammaln(shape))
    density = np.exp(logs) * shape_density(shape[0]) * rate_density(rate[:, :1])
    assert_has_moments(post, "shape", shape, density)
    assert_has_moments(post, "rate", rate, density)


# Each set of priors compiles its own sampler, so these tests give one to each parameter.
@pytest.mark.slow
def test_a_moved_prior_that_leaves_out_the_estimate_and_one_that_is_cut_at_zero():
    fit = mle.fit("gamma", X)
    assert fit.params["shape"] > 2
    priors = {"shape": moved(dist.Uniform(0.0, 1.0), 0.5, 1.5), "rate": dist.Normal(0, 0.3)}
    post = fit.posterior(priors, target_accept=0.9)
    densities = scipy.stats.uniform(0.5, 1.5).pdf, scipy.stats.norm(0, 0.3).pdf
    assert_agrees_with_quadrature(post, *densities)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:R-hat", "ignore:The effective sample size")
def test_a_prior_of_the_users_own_class_and_one_with_a_gap():
    post = mle.fit("gamma", X).posterior({"shape": Decay(0.25), "rate": APART})
    low, high = scipy.stats.uniform(0.1, 0.45), scipy.stats.uniform(0.7, 0.3)
    assert_agrees_with_quadrature(
        post, scipy.stats.expon(0, 4).pdf, lambda x: 0.3 * low.pdf(x) + 0.7 * high.pdf(x)
    )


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
    for seed in "18":  # these put the fields of a Gamma, and the two terms, in opposite orders
        environment = os.environ | {"PYTHONHASHSEED": seed, "JGAMMA_CACHE_DIR": "programs"}
        command = [sys.executable, "-c", SCRIPT, seed]
        run = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, check=True
        )
        shape, gap = map(float, run.stdout.split())
        assert 9.3 < shape < 10.2
        assert gap < 1e-9
