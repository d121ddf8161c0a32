"""Print the results in Markdown.

Words select rows by name, or one table: likelihoods, link, numpyro, families, fits, drought,
nuts, posterior, cold, first or growth.
"""

import os
import platform
import statistics
import sys
from collections import defaultdict
from collections.abc import Iterator

import jax
import numpy as np
import scipy

from benchmarks.cases import all_cases
from benchmarks.cold_start import whole_scripts
from benchmarks.drought import beside_xclim_and_climate_indices
from benchmarks.families import beside_numpyro, beside_scipy
from benchmarks.fits import beside_glum_and_scipy
from benchmarks.fresh import first_calls, growth, whole_nuts_runs
from benchmarks.likelihoods import beside_the_textbook
from benchmarks.log_link import gradients
from benchmarks.posterior import effective_draws
from benchmarks.timing import measure


def beside_peers(words: list[str]) -> Iterator[str]:
    yield "| work | peer | ours, ns | `exp`, ns | peer, ns | speed (quartiles) | first call, s |"
    yield "|---|---|--:|--:|--:|--:|--:|"
    groups = defaultdict(list)
    for case in all_cases():
        if all(word in f"{case.work} {case.peer_name}" for word in words):
            timing = measure(case)
            low, ratio, high = (_rounded(ratio, 2) for ratio in timing.ratios)
            groups[case.group].append(timing.ratios[1])
            times = " | ".join(_rounded(ns, 2) for ns in (timing.ours, timing.exp, timing.peer))
            yield (
                f"| {case.work} | {case.peer_name} | {times} "
                f"| {ratio}x ({low} to {high}) | {timing.first_call:.1f} |"
            )
    groups.pop(None, None)
    yield ""
    for group, ratios in groups.items():
        yield f"- Geometric mean over the shapes, {group}: {statistics.geometric_mean(ratios):.1f}x"


def _rounded(x: float | None, figures: int) -> str:
    return "" if x is None else f"{float(f'{x:.{figures}g}'):,.10g}"


def main(words: list[str]) -> None:
    jax.config.update("jax_enable_x64", True)
    os.environ["JGAMMA_CACHE_DIR"] = "off"  # or a first call would not be one
    versions = ", ".join(f"{module.__name__} {module.__version__}" for module in (jax, np, scipy))
    print(f"{os.cpu_count()} cores, {platform.machine()}, {jax.default_backend()}; {versions}")
    tables = {
        "likelihoods": beside_the_textbook(),
        "link": gradients(),
        "numpyro": beside_numpyro(),
        "families": beside_scipy(),
        "fits": beside_glum_and_scipy(),
        "drought": beside_xclim_and_climate_indices(),
        "nuts": whole_nuts_runs(),
        "posterior": effective_draws(),
        "rows": beside_peers(words),
        "cold": whole_scripts(),
        "first": first_calls(),
        "growth": growth(),
    }
    for table in [tables.get(" ".join(words), tables["rows"])] if words else tables.values():
        print()
        for line in table:
            print(line, flush=True)


main(sys.argv[1:])
