"""Families' tails and quantiles beside SciPy's, and their likelihoods beside NumPyro's."""

import timeit
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as npd
import scipy.stats
from scipy import special

from benchmarks.likelihoods import POWERS, speeds
from benchmarks.timing import Case, agree, measure
from jgamma import distributions, stats

POINTS = 10**5
FUNCTIONS = ("cdf", "sf", "logcdf", "logsf", "ppf", "isf")
MEMBERS = {
    "beta": [(0.5, 0.7), (2.2, 3.7), (25.5, 40.5), (2, 5)],
    "t": [(2.5,), (5,), (300,), (4,)],
    "pearson3": [(0.1,), (0.8,), (-1.5,), (3,)],
    "poisson": [(0.5,), (3.5,), (40,), (1e4,), (1e6,)],
    "negbinom": [(3.5, 0.7), (40, 2.5), (1000, 50.5), (1e4, 1.5), (5, 2)],
}
# SciPy's special functions, where they do the same work as `scipy.stats` with fewer checks.
DIRECT: dict[str, dict[str, Callable[..., np.ndarray]]] = {
    "beta": {
        "cdf": lambda x, a, b: special.betainc(a, b, x),
        "sf": lambda x, a, b: special.betainc(b, a, 1 - x),
        "ppf": lambda p, a, b: special.betaincinv(a, b, p),
        "isf": lambda p, a, b: special.betainccinv(a, b, p),
    },
    "t": {
        "cdf": lambda x, df: special.stdtr(df, x),
        "sf": lambda x, df: special.stdtr(df, -x),
        "ppf": lambda p, df: special.stdtrit(df, p),
        "isf": lambda p, df: -special.stdtrit(df, p),
    },
    "poisson": {"cdf": special.pdtr, "sf": special.pdtrc},
}


def in_scipy(name: str, *params: Any) -> Any:
    if name == "negbinom":
        return scipy.stats.nbinom(params[1], params[1] / (params[0] + params[1]))
    return getattr(scipy.stats, name)(*params)


def speed(name: str, function: str, params: tuple[Any, ...]) -> float:
    """Ours over that of the faster of SciPy's two ways."""
    law, rng = in_scipy(name, *params), np.random.default_rng(0)
    x = rng.random(POINTS) if function in ("ppf", "isf") else law.rvs(POINTS, rng).astype(float)
    peers = [partial(getattr(law, function), x)]
    if direct := DIRECT.get(name, {}).get(function):
        peers.append(partial(direct, x, *params))
    peer = min(peers, key=lambda call: timeit.timeit(call, number=1))
    arguments = (jnp.asarray(argument, float) for argument in (x, *params))
    ours = partial(getattr(getattr(stats, name), function), *arguments)
    # SciPy's Poisson tail is off by 1e-5 at a rate of 1e6, and its t quantile by 1e-11 at df = 4.
    # Just beside the end of Pearson III's support, both round away digits of the distance.
    check = partial(agree, rtol={"pearson3": 1e-3, "poisson": 1e-4}.get(name, 1e-8), atol=1e-10)
    return measure(Case("", "", POINTS, ours, peer, check)).ratios[1]


def beside_scipy() -> Iterator[str]:
    yield "| family | parameters | " + " | ".join(f"`{name}`" for name in FUNCTIONS) + " |"
    yield "|---|---|" + "--:|" * len(FUNCTIONS)
    for name, members in MEMBERS.items():
        first, *others = members[1]
        each = first * np.random.default_rng(0).lognormal(0, 0.3, POINTS), *others
        for params in [*members, each]:
            label = ", ".join(
                f"about {first:g} each" if np.ndim(value) else f"{value:g}" for value in params
            )
            cells = " | ".join(f"{speed(name, function, params):.1f}" for function in FUNCTIONS)
            yield f"| `{name}` | {label} | {cells} |"


def shifted_gamma(skew: Any, loc: Any, scale: Any) -> npd.Distribution:
    """Pearson III with a positive skew, for which NumPyro has no class."""
    shift = npd.transforms.AffineTransform(loc - 2 * scale / skew, scale * skew / 2)
    return npd.TransformedDistribution(npd.Gamma(4 / skew**2), shift)


# Our class, NumPyro's, the parameters, and the one that a regression gives to each row.
CLASSES = {
    "beta": (distributions.Beta, npd.Beta, (2.2, 3.7), 0),
    "t": (distributions.StudentT, npd.StudentT, (5.0, 1.0, 2.0), 1),
    "pearson3": (distributions.PearsonIII, shifted_gamma, (0.8, 0.1, 2.0), 1),
    "poisson": (distributions.Poisson, npd.Poisson, (3.5,), 0),
    "negbinom": (distributions.NegativeBinomial, npd.NegativeBinomial2, (3.5, 2.5), 0),
}


def beside_numpyro() -> Iterator[str]:
    def log_prob(make: Callable[..., npd.Distribution]) -> Callable[..., Any]:
        return lambda x, *params: make(*params).log_prob(x)

    yield "| likelihood | parameters | " + " | ".join(f"1e{p}" for p in POWERS) + " |"
    yield "|---|---|" + "--:|" * len(POWERS)
    for by_row in False, True:
        for name, (*classes, params, position) in CLASSES.items():
            each_row, draw = position if by_row else None, in_scipy(name, *params).rvs
            # NumPyro's log of a beta function is good to only some seven digits.
            found = speeds(*map(log_prob, classes), params, each_row, "float64", draw, 1e-5)
            cells = " | ".join(f"{ratio:.2f}" for ratio in found)
            yield f"| `{name}` | {'one for each row' if by_row else 'scalar'} | {cells} |"
