"""Drought indices on a grid beside xclim and climate_indices, and the memory of a chunked grid."""

import logging
import subprocess
import sys
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.timing import Case, measure
from jgamma import drought

SIDE, YEARS, SCALE = 100, (1981, 2020), 3
TIME = pd.date_range(str(YEARS[0]), periods=12 * (YEARS[1] - YEARS[0] + 1), freq="MS")
# A new process, whose peak of memory is that of this work alone. The result is only reduced.
_CHUNKED = """
import time, dask.array, pandas, xarray
from jgamma import drought
values = dask.array.random.default_rng(0).gamma(2, 30, ({months}, {cells}), chunks=(-1, 2500))
dates = pandas.date_range("1981", periods={months}, freq="MS")
grid = xarray.DataArray(values, {{"time": dates}}, ("time", "cell"))
start = time.perf_counter()
(drought.{index}(grid) < -1).mean("cell").compute()
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]
print(f"{{int(peak) / 1e3:.0f}} | {{time.perf_counter() - start:.1f}}")
"""


def beside_xclim_and_climate_indices() -> Iterator[str]:
    size = f"{SIDE**2:,} cells of {len(TIME) // 12} years"
    yield f"| {size} | peer | ours, s | peer, s | speed (quartiles) |"
    yield "|---|---|--:|--:|--:|"
    with warnings.catch_warnings(action="ignore"):
        for case in _cases():
            timing = measure(case)
            low, ratio, high = timing.ratios
            seconds = " | ".join(f"{ns * SIDE**2 / 1e9:.3g}" for ns in (timing.ours, timing.peer))
            speed = f"{ratio:.1f}x ({low:.1f} to {high:.1f})"
            yield f"| {case.work} | {case.peer_name} | {seconds} | {speed} |"
    yield "\n| in dask chunks | cells | the process's peak, MB | seconds |\n|---|--:|--:|--:|"
    for index in "spi", "spei":
        for cells in 10**4, 10**5:
            script = _CHUNKED.format(index=index, months=len(TIME), cells=cells)
            printed = subprocess.check_output([sys.executable, "-c", script], text=True)
            yield f"| `{index}` | {cells:,} | {printed.strip()} |"


def _cases() -> Iterator[Case]:
    logging.disable(logging.WARNING)
    from climate_indices import compute, indices
    from xclim import compute as xclim

    rng, shape = np.random.default_rng(0), (len(TIME), SIDE, SIDE)
    season = 1 + 0.5 * np.sin(np.arange(len(TIME)) * np.pi / 6)[:, None, None]
    rain = rng.gamma(rng.uniform(1, 5, shape[1:]), 30 * season, shape) * (rng.random(shape) > 0.03)
    demand = rng.gamma(50, season[::-1], shape)
    grid, balance = (
        xr.DataArray(x, {"time": TIME}, ("time", "y", "x"), attrs={"units": "mm/d"})
        for x in (rain, rain - demand)
    )
    shared = {
        "scale": SCALE,
        "periodicity": compute.Periodicity.monthly,
        "data_start_year": YEARS[0],
    }
    shared |= {"calibration_year_initial": YEARS[0], "calibration_year_final": YEARS[1]}
    spi, spei = (
        partial(drought.spi, grid, SCALE, zeros="top"),
        partial(drought.spei, balance, SCALE),
    )
    kinds, cells = indices.Distribution, SIDE**2
    yield Case(
        "`spi`",
        "climate_indices",
        cells,
        spi,
        partial(indices.spi, rain, distribution=kinds.gamma, **shared),
        _agree,
    )
    yield Case(
        "`spei`",
        "climate_indices",
        cells,
        spei,
        partial(indices.spei, rain, demand, distribution=kinds.loglogistic, **shared),
        _agree,
    )
    # xclim fits each month of each cell in a loop, so it gets few cells and its fastest method.
    options = {"freq": None, "window": SCALE, "method": "APP"}
    peer = partial(
        xclim.standardized_precipitation_index,
        grid[:, :1],
        dist="gamma",
        fitkwargs={"floc": 0},
        **options,
    )
    yield Case("`spi`", "xclim", cells, spi, peer, _agree, peer_size=SIDE)
    peer = partial(
        xclim.standardized_precipitation_evapotranspiration_index,
        balance[:, :1],
        dist="fisk",
        fitkwargs={"floc": -400},
        **options,
    )
    yield Case("`spei`", "xclim", cells, spei, peer, partial(_agree, within=0.2), peer_size=SIDE)


def _agree(ours: xr.DataArray, peer: np.ndarray, within: float = 0.002) -> None:
    """The peers approximate a gamma's estimates, and xclim's SPEI is fitted in another way."""
    peer = np.asarray(peer)[SCALE:].clip(-3, 3)
    assert np.abs(ours.to_numpy()[SCALE:, : peer.shape[1]].clip(-3, 3) - peer).mean() < within
