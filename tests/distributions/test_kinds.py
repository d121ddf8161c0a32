import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as npd
import pytest
import scipy.stats
from numpy.testing import assert_allclose
from numpyro.distributions import kl_divergence
from scipy.integrate import quad

from jgamma import distributions as jgd
from jgamma.distributions import Gamma, GammaRatio, GeneralizedGamma, MeanGamma, PrenticeGamma

PEERS = [
    (Gamma, (2.5, 3.0), scipy.stats.gamma(2.5, scale=1 / 3)),
    (MeanGamma, (2.5, 5.0), scipy.stats.gamma(2.5, scale=2)),
    (GeneralizedGamma, (2.0, -1.5, 4.0), scipy.stats.gengamma(4, -1.5, scale=2)),
    (PrenticeGamma, (0.0, 0.5, 1.0), scipy.stats.weibull_min(2)),
    (GammaRatio, (2.0, 1.0, 3.0, 4.0), scipy.stats.betaprime(2, 3, scale=4)),
    (jgd.Beta, (2.0, 3.5), scipy.stats.beta(2, 3.5)),
    (jgd.StudentT, (3.0, 1.0, 2.0), scipy.stats.t(3, 1, 2)),
    (jgd.PearsonIII, (-0.5, 1.0, 2.0), scipy.stats.pearson3(-0.5, 1, 2)),
]


@pytest.mark.parametrize(("kind", "params", "peer"), PEERS)
def test_density_and_mean_agree_with_scipy(kind, params, peer):
    assert_allclose(kind(*params).log_prob([0.2, 0.9]), peer.logpdf([0.2, 0.9]), rtol=1e-13)
    assert_allclose(kind(*params).mean, peer.mean(), rtol=1e-13)


@pytest.mark.slow
def test_the_methods_that_all_kinds_share_agree_with_scipy():
    distribution, peer = Gamma(2.5, 3.0), PEERS[0][2]
    names = {"cdf": "cdf", "sf": "sf", "log_cdf": "logcdf", "log_sf": "logsf", "icdf": "ppf"}
    for ours, theirs in names.items():
        assert_allclose(getattr(distribution, ours)(0.2), getattr(peer, theirs)(0.2), rtol=1e-13)
    got = [distribution.variance, distribution.mode, distribution.entropy()]
    assert_allclose(got, [peer.var(), 0.5, peer.entropy()], rtol=1e-13)


@pytest.mark.parametrize(("kind", "params"), [peer[:2] for peer in PEERS])
def test_is_a_reparameterized_pytree_with_a_batch_shape(kind, params):
    distribution = jax.jit(lambda d: d)(kind([params[0]] * 3, *params[1:]))
    assert distribution.has_rsample
    assert distribution.batch_shape == (3,)
    assert [float(p.ravel()[0]) for p in distribution.get_args().values()] == list(params)
    draws = jax.eval_shape(
        lambda key: distribution.expand((2, 3)).rsample(key, (4,)), jax.random.key(0)
    )
    assert draws.shape == (4, 2, 3)


@pytest.mark.parametrize(
    ("kind", "params", "name"),
    [
        (Gamma, (0, 1), "concentration"),
        (MeanGamma, (1, [1, -1]), "mu"),
        (GeneralizedGamma, (1, 0, 1), "power"),
        (PrenticeGamma, (0, -1, 0), "sigma"),
        (PrenticeGamma, (0, 1, np.nan), "q"),
    ],
)
def test_invalid_parameters_are_named(kind, params, name):
    with pytest.raises(ValueError, match=f"invalid {name} parameter"):
        kind(*params)


def test_draws_from_a_vague_prior_stay_in_the_support():
    with jax.enable_x64(False):
        vague = Gamma(0.001, 0.001)
        assert jnp.isfinite(vague.log_prob(vague.sample(jax.random.key(0), (1000,)))).all()


@pytest.mark.parametrize(
    ("p", "q", "peer_p", "peer_q"),
    [
        (Gamma(2.5, 3), npd.Gamma(0.7, 2), PEERS[0][2], scipy.stats.gamma(0.7, scale=0.5)),
        (npd.Weibull(1, 2), GeneralizedGamma(2, -1.5, 4), PEERS[3][2], PEERS[2][2]),
        (GeneralizedGamma(2, -1.5, 4), PrenticeGamma(0, 2, 0), PEERS[2][2], scipy.stats.lognorm(2)),
    ],
)
def test_kl_agrees_with_quadrature(p, q, peer_p, peer_q):
    def integrand(t):
        x = np.exp(t)
        return x * peer_p.pdf(x) * (peer_p.logpdf(x) - peer_q.logpdf(x))

    expected = quad(integrand, -70, 10, points=[-10, -2, 0, 2], epsabs=1e-13, limit=200)[0]
    assert kl_divergence(p, q) == pytest.approx(expected, rel=1e-9)


def test_kl_is_zero_for_the_same_law_and_infinite_for_too_heavy_a_tail():
    q = np.array([0.0, 0.7, -1.0])
    got = kl_divergence(PrenticeGamma(0, 1, q), PrenticeGamma(0, 1, np.abs(q)))
    assert_allclose(got, [0, 0, np.inf], atol=1e-15)
