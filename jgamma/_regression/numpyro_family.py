"""A user's NumPyro distribution as a family."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._compile import analysis_settings
from jgamma._data import Support
from jgamma._numerics.arrays import Floats, check_choice
from jgamma._regression.family import INVERSE_LINKS, Eta, Family
from jgamma._regression.start import Start

# A start is the best of this many guesses, as judged on this many quantiles of the values.
_GUESSES, _QUANTILES = 1000, 32


@dataclass(frozen=True, kw_only=True)
class NumPyroFamily(Family):
    """A distribution that takes its parameters by name. In a loaded fit it may be missing."""

    distribution: Callable[..., Any] | None

    @classmethod
    def of(
        cls, distribution: Any, links: Mapping[str, str], support: Support | None = None
    ) -> Self:
        """The family. Its support is read from the distribution, unless it is given."""
        for name, link in links.items():
            check_choice(f"link[{name!r}]", link, INVERSE_LINKS)
        return cls(
            distribution=distribution,
            parameters=tuple(links),
            links=tuple(links.values()),
            has_deviance=False,
            support=support or _support(distribution, links),
        )

    def start(self, start: Start) -> None:
        """From the best of many guesses, each made of the sample's usual statistics."""
        y = start.quantiles(start.y, (np.arange(_QUANTILES) + 0.5) / _QUANTILES)
        (mean,), (sd,) = start.moments(start.y)
        sizes = np.log([1, abs(mean) or sd, sd, (mean / sd) ** 2 or 1, sd / (abs(mean) or sd) * sd])
        guesses = {
            "log": np.r_[sizes, -sizes, 1, np.log(abs(start.y).min() / 2 or 1)],
            "logit": np.r_[-2, 0, 2, sizes, -sizes],
            "identity": np.r_[0, 1, mean, np.median(y), np.log(abs(y[y != 0])).sum() / len(y)],
        }
        rng, links = np.random.default_rng(0), dict(zip(self.parameters, self.links, strict=True))
        eta = {name: rng.choice(guesses[link], (_GUESSES, 1)) for name, link in links.items()}
        best = np.nan_to_num(self.log_density(y, eta).sum(axis=1), nan=-np.inf).argmax()
        for name, link in links.items():
            is_location = link == "identity" and name == self.parameters[0]
            start.fit(name, eta[name][best], sd if is_location and self.support == "real" else None)

    def draws(self, eta: Eta, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        with analysis_settings():
            own = {name: jnp.broadcast_to(eta[name], shape) for name in self.parameters}
            key = jax.random.key(rng.integers(2**31))
            return np.array(self._dist(own).distribution.sample(key), float)

    def _dist(self, eta: Eta) -> "_Adapter":
        if self.distribution is None:
            raise ValueError(
                "a saved file holds no code, so for this give the fit's distribution again, as in "
                "jgamma.load(path, family=...)"
            )
        return _Adapter(self.distribution(**self.natural(eta)))


class _Adapter(NamedTuple):
    """A NumPyro distribution with the methods of a `Dist`. NumPyro is slow to import."""

    distribution: Any

    def logpdf(self, y: Array) -> Array:
        return self.distribution.log_prob(y)

    def mean(self) -> Array:
        try:
            return self.distribution.mean
        except NotImplementedError:
            raise ValueError("the family's distribution has no mean; use a quantile") from None

    def limited_mean(self, limit: Array) -> Array:
        from jgamma.distributions import Clipped

        if self.distribution.support.is_discrete:
            raise ValueError("a user's family of counts has no limited mean; average simulate()")
        return Clipped(self.distribution, high=limit, validate_args=False).mean

    def log_tails(self, y: Array) -> tuple[Array, Array]:
        from jgamma.distributions._tails import log_tails

        return log_tails(self.distribution, y)

    def quantile_of_log(self, log_sf: Array, _: bool) -> Array:
        from jgamma.distributions import _bases, _intervals

        ends = _bases.half_open_ends(self.distribution, log_sf)
        return _intervals.quantile(self.distribution, *ends, -jnp.expm1(log_sf))


def _support(distribution: Any, links: Mapping[str, str]) -> Support:
    try:
        member = distribution(**{n: INVERSE_LINKS[k](np.float32(0.5)) for n, k in links.items()})
        support = member.support
    except (TypeError, AttributeError) as error:
        raise ValueError(
            f"family must make a NumPyro distribution from the parameters {list(links)}, which are "
            f"those of link, but {error}"
        ) from error
    if support.is_discrete:
        return "count"
    if support(-1.0):
        return "real"
    if getattr(member, "_mass_at", None) == 0:
        return "nonnegative"
    return "positive" if support(1e6) else "proportion"
