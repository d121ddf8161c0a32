"""The conjugate step for a generalized inverse normal site, for NumPyro's `HMCGibbs`."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Distribution, ExpandedDistribution, Independent

from jgamma._numerics.arrays import Real
from jgamma.distributions._inverse_normal import InverseNormalKind

Sites: TypeAlias = dict[str, Array]


def gin_gibbs_step(
    site: str,
    prior: Distribution | Callable[[Sites], Distribution],
    y: str | Real | Callable[[Sites], Real],
    delta: str | Real | Callable[[Sites], Real],
) -> Callable[[Array, Sites, Sites], Sites]:
    """A `gibbs_fn` that draws theta exactly, given ``y ~ Normal(theta delta, |theta|)``.

    Nothing else in the model may depend on theta. Unlike NUTS, the step can change theta's sign.

    Parameters
    ----------
    site : str
        The name of theta's site.
    prior : GeneralizedInverseNormal or TruncatedGeneralizedInverseNormal
        The prior that the model gives it.
    y : str or array_like
        The observations, or the name of their latent site. It has theta's shape and one more axis.
    delta : str or array_like
        Their mean in units of theta, or the name of its latent site.

    Notes
    -----
    Any of the last three may instead be a function of the dict of all latent sites' values.

    Examples
    --------
    >>> from jgamma.distributions import GeneralizedInverseNormal
    >>> step = gin_gibbs_step("theta", GeneralizedInverseNormal(3, 0, 1), y="effects", delta=2.0)
    >>> # HMCGibbs(NUTS(model), step, gibbs_sites=["theta"])
    """

    def step(rng_key: Array, gibbs_sites: Sites, hmc_sites: Sites) -> Sites:
        if site not in gibbs_sites:
            raise ValueError(f"site {site!r} is not among gibbs_sites, {list(gibbs_sites)}")
        sites = gibbs_sites | hmc_sites
        dist = _look_up("prior", prior, sites)
        while isinstance(dist, ExpandedDistribution | Independent):
            dist = dist.base_dist
        if not isinstance(dist, InverseNormalKind):
            raise TypeError(
                "prior must be a GeneralizedInverseNormal or a TruncatedGeneralizedInverseNormal, "
                f"not {type(dist).__name__}"
            )
        posterior = dist.posterior(_look_up("y", y, sites), _look_up("delta", delta, sites))
        current = jnp.asarray(gibbs_sites[site])
        if posterior.batch_shape != current.shape:
            raise ValueError(
                f"site {site!r} has shape {current.shape}, but prior, y and delta give "
                f"{posterior.batch_shape}; only the last axis of y may run over the observations"
            )
        return {site: posterior.sample(rng_key).astype(current.dtype)}

    return step


def _look_up(name: str, given: Any, sites: Sites) -> Any:
    if isinstance(given, str):
        if given not in sites:
            raise ValueError(
                f"{name}={given!r} is not among the latent sites, {list(sites)}; "
                "pass observed values as an array"
            )
        return sites[given]
    return given(sites) if callable(given) and not isinstance(given, Distribution) else given
