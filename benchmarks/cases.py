"""What is timed. Parameters are run-time arguments, so nothing is folded into the compiled code."""

from collections.abc import Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
import scipy.stats

from benchmarks.compound import tweedie_densities
from benchmarks.experiments import conversions, experiments
from benchmarks.inverse_normal import inverse_normal
from benchmarks.log_link import effective_draws
from benchmarks.r_peers import r_peers
from benchmarks.recursion import recursions
from benchmarks.regression import regressions
from benchmarks.sampling import sampling
from benchmarks.timing import Case, agree, same_law
from jgamma import special, stats

SHAPES = (0.3, 2.2, 50.0, 1e4)
BETA_SHAPES = ((0.5, 0.7), (2.2, 3.7), (25.5, 40.5), (2.2, 1e4), (1e4, 1.2e4))

Elementwise = partial(Case, elementwise=True)


def closed_form(x: np.ndarray, scale: float, power: float, shape: float) -> np.ndarray:
    """The generalized gamma's log-density in NumPy, with one log and one exp a point."""
    log_ratio = np.log(x / scale)
    constant = np.log(abs(power) / scale) - scipy.special.gammaln(shape)
    return constant + (power * shape - 1) * log_ratio - np.exp(power * log_ratio)


def densities(rng: np.random.Generator) -> Iterator[Case]:
    x, params = 2 * rng.gamma(3, size=10**6) ** (1 / 1.5), (2.0, 1.5, 3.0)
    scipys = partial(scipy.stats.gengamma.logpdf, a=3, c=1.5, scale=2)
    for power, name, peer in [
        (6, "closed form in NumPy", lambda x: closed_form(x, *params)),
        (6, "SciPy", scipys),
        (4, "SciPy", scipys),
    ]:
        points, work = x[: 10**power], f"`gengamma.logpdf`, 1e{power} points"
        ours = partial(stats.gengamma.logpdf, jnp.asarray(points), *params)
        yield Elementwise(work, name, points.size, ours, partial(peer, points), agree)


def incomplete_gamma(rng: np.random.Generator) -> Iterator[Case]:
    def against_scipy(
        name: str, label: str, a: np.ndarray | float, x: np.ndarray, group: str | None
    ) -> Case:
        ours = partial(getattr(special, name), jnp.asarray(a), jnp.asarray(x))
        peer = partial(getattr(scipy.special, name), a, x)
        return Elementwise(
            f"`{name}`, 1e5 points, {label}", "SciPy", x.size, ours, peer, agree, group
        )

    for a in SHAPES:
        yield against_scipy("gammainc", f"shape {a:g}", a, rng.gamma(a, size=10**5), "`gammainc`")
    shapes = np.exp(rng.uniform(np.log(0.3), np.log(1e4), 10**5))
    yield against_scipy("gammainc", "a shape each", shapes, rng.gamma(shapes), None)
    for a in SHAPES:
        yield against_scipy("gammaincinv", f"shape {a:g}", a, rng.random(10**5), "`gammaincinv`")


def shape_gradients(rng: np.random.Generator) -> Iterator[Case]:
    ours, peer = (
        jax.jit(jax.value_and_grad(lambda a, x, f=module.gammainc: f(a, x).mean()))
        for module in (special, jax.scipy.special)
    )
    for a in SHAPES:
        x, name = jnp.asarray(rng.gamma(a, size=10**5)), "`gammainc` and its shape gradient"
        calls = partial(ours, a, x), partial(peer, a, x)
        work = f"{name}, 1e5 points, shape {a:g}"
        yield Elementwise(work, "`jax.scipy.special`", x.size, *calls, agree, name)


def incomplete_beta(rng: np.random.Generator) -> Iterator[Case]:
    size = 10**5
    each = np.exp(rng.uniform(np.log(0.3), np.log(1e4), (2, size)))
    for name in "betainc", "betaincinv":
        for a, b in [*BETA_SHAPES, each]:
            label = "shapes each" if np.ndim(a) else f"shapes {a:g} and {b:g}"
            x = rng.beta(a, b, size) if name == "betainc" else rng.random(size)
            ours = partial(getattr(special, name), *map(jnp.asarray, (a, b, x)))
            peer = partial(getattr(scipy.special, name), a, b, x)
            work = f"`{name}`, 1e5 points, {label}"
            yield Elementwise(work, "SciPy", size, ours, peer, agree, f"`{name}`")


def draws(rng: np.random.Generator) -> Iterator[Case]:
    size, key = 10**6, jax.random.key(0)
    jax_gamma = jax.jit(partial(jax.random.gamma, shape=(size,)))

    for a in (0.3, 2.2):
        work, ours = (
            f"`gamma.sample`, 1e6 draws, shape {a:g}",
            partial(stats.gamma.sample, key, a, size=size),
        )
        yield Case(work, "`jax.random.gamma`", size, ours, partial(jax_gamma, key, a), same_law)
        yield Case(work, "NumPy", size, ours, partial(rng.standard_gamma, a, size), same_law)


def all_cases() -> Iterator[Case]:
    special_functions = (incomplete_gamma, shape_gradients, incomplete_beta)
    models = (recursions, experiments, conversions, regressions, sampling, effective_draws)
    for cases in (
        densities,
        *special_functions,
        draws,
        inverse_normal,
        tweedie_densities,
        *models,
        r_peers,
    ):
        yield from cases(np.random.default_rng(0))
