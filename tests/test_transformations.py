"""Each entry of the catalogue gives the same answer however JAX transforms it.

Each kernel goes through the whole battery, with XLA's optimizations, which cause most faults of
this kind. The other entries only convert arguments for those kernels, and get less.
"""

import contextlib
import functools
import re
import zlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.catalogue import CATALOGUE, N, Uniform, choose_arguments, groups

LENGTH, BATCH, STEPS = 5, 3, 2
(ANY,) = jax.export.symbolic_shape(N)
DENSITIES = [name for name in CATALOGUE if re.fullmatch(r"stats\.\w+\.logp[dm]f", name)]
KERNELS = [
    *DENSITIES,  # each has a derivative of its own in closed form
    *("stats.gamma.logsf", "stats.gamma.ppf", "stats.gamma.sample", "stats.poisson.sample"),
    *("special.log_betainc", "special.betaincinv", "special.log_pbdv"),
    *("stats.truncgin.logsf", "stats.truncgin.sample", "distributions.Truncated.log_prob"),
    *("garma.log_likelihood", "dkr.convolve", "dkr.convolve-kernel", "dkr.Model.log_likelihood"),
    *("abtest.prob_greater", "abtest.prob_best", "mle.maximize"),
]
QUICK = {"stats.gamma.logpdf", "dkr.convolve"}
OTHERS = [entry for name, entry in CATALOGUE.items() if name not in KERNELS]
# These repeat the code of another entry of their family.
REPEATS = re.compile(
    r"stats\.\w+\.(cdf|sf|logcdf|hazard|log_hazard|isf)"
    r"|stats\.(?!gamma\.|gev\.|tweedie\.)\w+\.(crps|limited_mean)"
    r"|special\.((log_)?(beta|gamma)incc|(beta|gamma)inccinv|betainc|gammainc)"
    r"|distributions\.(?!Truncated|Censored|Interval)\w+\.(sample|cdf|sf|log_cdf|log_sf|icdf)"
    r"|distributions\.\w+\.(cdf|sf|log_cdf)"
)
# Their gradients take a minute to trace, and tests/abtest compares them with finite differences.
INTERVALS = re.compile(r"abtest\.(difference|relative_loss)_interval.*")


def others_but(*patterns):
    return groups(e for e in OTHERS if not any(pattern.fullmatch(e.name) for pattern in patterns))


def pytest_generate_tests(metafunc):
    """With --whole-battery every entry counts as a kernel, as it should for a new JAX."""
    if "kernel" in metafunc.fixturenames:
        entries = [CATALOGUE[name] for name in KERNELS]
        entries += groups(OTHERS) if metafunc.config.option.whole_battery else []
        marked = [
            pytest.param(e, marks=() if e.name in QUICK else pytest.mark.slow) for e in entries
        ]
        metafunc.parametrize("kernel", marked, ids=lambda entry: entry.name)


def unoptimized(function):
    """Compiled with all of XLA's passes, but with machine code that LLVM has not optimized."""
    # The partial lets the program go with its last use: a process can map only so much code.
    return jax.jit(
        functools.partial(function), compiler_options={"xla_backend_optimization_level": 0}
    )


def draw(entry, batch=(), constant=()):
    """The entry's arrays. Those at the constant positions do not vary along the first axis."""
    rng = np.random.default_rng(zlib.crc32(entry.name.encode()))
    arrays = [array.draw(rng, LENGTH, batch) for array in entry.arrays]
    return [np.broadcast_to(x[0], x.shape) if i in constant else x for i, x in enumerate(arrays)]


def total(results, units=None):
    """A sum with unequal weights, which changes if elements change places."""
    scaled = results if units is None else map(jnp.divide, results, units)
    sums = ((x.ravel() * jnp.cos(jnp.arange(x.size, dtype=x.dtype))).sum() for x in scaled)
    return sum(sums, 0.0)


def assert_results(plain, arrays, batch, got):
    """Against one plain call for each member of the batch."""
    for index in np.ndindex(batch):
        expected = plain(*(x[index] for x in arrays))
        assert len(got) == len(expected) > 0
        for x, y in zip(got, expected, strict=True):
            assert not np.isnan(y).any()
            assert_allclose(x[index], y, rtol=1e-9, atol=1e-12, strict=True)


@functools.lru_cache(1)
def forward_slopes(entry):
    return unoptimized(lambda arrays, steps: jax.jvp(entry, arrays, steps)[1])


def assert_gradients(entry, plain, arrays, gradients, units):
    """Of the last arrays, against the plain call's slope in a random direction."""
    rng, first = np.random.default_rng(0), len(arrays) - len(gradients)
    steps = [rng.normal(size=x.shape) * (i >= first) for i, x in enumerate(arrays)]

    def along(t):
        return total(plain(*(x + t * step for x, step in zip(arrays, steps, strict=True))), units)

    # A draw's derivative holds its quantile fixed, which a rejection sampler does not.
    if entry.is_random:
        slope = total(forward_slopes(entry)(arrays, steps), units)
    else:
        slope = (along(1e-6) - along(-1e-6)) / 2e-6
    got = sum(np.vdot(g, step) for g, step in zip(gradients, steps[first:], strict=True))
    assert got == pytest.approx(float(slope), rel=1e-5, abs=1e-7)


def over_steps_and_batch(entry, arrays, constant):
    """Scan of checkpoint of vmap, as a function of the arrays that are not closed over.

    Those that are stay the same at each step. The batch is along the last axis or the second.
    """
    axes = [min(x.ndim - 2, 1 + i % 2) for i, x in enumerate(arrays)]
    tables = [np.moveaxis(x, 1, 1 + axis) for x, axis in zip(arrays, axes, strict=True)]
    closed_over = {i: jnp.asarray(tables[i][0]) for i in constant}

    @jax.checkpoint
    def step(carry, given):
        return carry, jax.vmap(entry, axes)(*(x for _, x in sorted((given | closed_over).items())))

    given = {i: x for i, x in enumerate(tables) if i not in constant}
    return (lambda given: jax.lax.scan(step, None, given, length=STEPS)[1]), given, axes


def with_constant_parameters(entry):
    """The arrays, and `over_steps_and_batch` with all but the first closed over."""
    constant = range(len(entry.arrays) > 1, len(entry.arrays))
    arrays = draw(entry, (STEPS, BATCH), constant)
    return arrays, *over_steps_and_batch(entry, arrays, constant)[:2]


def check_gradients_with_constant_data(entry, plain):
    constant = range(len(entry.arrays) > 1)
    arrays = draw(entry, (STEPS, BATCH), constant)
    run, given, axes = over_steps_and_batch(entry, arrays, constant)
    # Each result is in units of its largest element, so that none hides the errors of another.
    results = [plain(*(x[index] for x in arrays)) for index in np.ndindex(STEPS, BATCH)]
    units = [np.abs(each).max() or 1.0 for each in zip(*results, strict=True)]
    totals = jax.vmap(jax.vmap(functools.partial(total, units=units)))
    gradients = jax.jit(jax.grad(lambda x: totals(run(x)).sum()))(given)
    for step, member in (0, 1), (1, 2):
        slopes = [np.take(np.asarray(g[step]), member, axes[i]) for i, g in gradients.items()]
        assert_gradients(entry, plain, [x[step, member] for x in arrays], slopes, units)


def signatures(entry):
    """Arguments of any length; and the same with unequal ranks and types, if they broadcast."""
    shapes = [tuple(ANY if size == N else size for size in array.shape) for array in entry.arrays]
    specs = [jax.ShapeDtypeStruct(shape, float) for shape in shapes]
    if len(specs) < 2 or entry.name.startswith(("dkr.Model", "mle")):
        return specs, specs
    return specs, [jax.ShapeDtypeStruct((BATCH, *shapes[0]), "float32"), *specs[1:]]


def gradient_of(entry):
    return jax.jit(jax.grad(lambda arrays: total(entry(*arrays))))


def rounded_products(jaxpr):
    """The matrix products whose float32 factors a GPU may round to TF32."""
    found, seen, pending = [], set(), [jaxpr]
    while pending:
        if id(jaxpr := pending.pop()) not in seen:
            seen.add(id(jaxpr))
            params = jax.tree.leaves([e.params for e in jaxpr.eqns])
            pending += [x for x in params if hasattr(x, "eqns")]
            found += [e for e in jaxpr.eqns if e.params.get("precision", True) is None]
    return found


@contextlib.contextmanager
def strict_promotion():
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        yield


@pytest.mark.optimized
@pytest.mark.newest
def test_a_kernel_keeps_its_values_and_gradients_under_every_transformation(kernel):
    plain = unoptimized(kernel)
    arrays, run, given = with_constant_parameters(kernel)
    assert_results(plain, arrays, (STEPS, BATCH), jax.jit(run)(given))
    check_gradients_with_constant_data(kernel, plain)

    specs, unequal = signatures(kernel)
    with strict_promotion():
        exported = jax.export.export(jax.jit(kernel))(*specs)
        assert not rounded_products(gradient_of(kernel).trace(unequal).jaxpr.jaxpr)
        for_cuda = jax.export.export(gradient_of(kernel), platforms=["cuda"])(unequal)
    assert "callback" not in for_cuda.mlir_module()
    assert_results(plain, draw(kernel), (), unoptimized(exported.call)(*draw(kernel)))


@pytest.mark.slow
@pytest.mark.parametrize("entry", others_but(REPEATS, INTERVALS), ids=lambda entry: entry.name)
def test_another_entry_keeps_its_values_under_scan_checkpoint_and_vmap(entry):
    arrays, run, given = with_constant_parameters(entry)
    assert_results(unoptimized(entry), arrays, (STEPS, BATCH), unoptimized(run)(given))


@pytest.mark.slow
@pytest.mark.parametrize("entry", others_but(INTERVALS), ids=lambda entry: entry.name)
def test_another_gradient_traces_for_any_length_under_strict_promotion(entry):
    unequal = signatures(entry)[1]
    with strict_promotion():
        traced = gradient_of(entry).trace(unequal)
    assert [(g.shape, g.dtype) for g in traced.out_info] == [(x.shape, x.dtype) for x in unequal]
    assert not rounded_products(traced.jaxpr.jaxpr)


def test_a_rounded_product_is_found_inside_a_loop():
    looped = jax.make_jaxpr(lambda x: jax.lax.map(lambda row: row @ row, x))(np.eye(2))
    assert len(rounded_products(looped.jaxpr)) == 1


def test_the_catalogue_reaches_every_package():
    packages = {name.split(".")[0] for name in CATALOGUE}
    assert packages >= {"special", "stats", "distributions", "garma", "dkr", "survival", "abtest"}
    assert set(CATALOGUE) >= set(KERNELS)
    assert len(DENSITIES) == 17


def test_a_new_function_is_called_by_the_names_of_its_parameters():
    chosen = choose_arguments("stats.new.cdf", lambda x, shape, size=None: None, {})
    assert list(chosen) == ["x", "shape"]
    assert all(isinstance(argument, Uniform) for argument in chosen.values())
    with pytest.raises(KeyError, match="add 'kurtosis' to ARGUMENTS"):
        choose_arguments("stats.new.cdf", lambda x, kurtosis: None, {})
