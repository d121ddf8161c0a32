"""The Potomac's design floods by three methods, and a drought index through forty years."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot

from jgamma import datasets, drought, mle, plot

METHODS = [("gev", "likelihood"), ("gev", "lmoments"), ("logpearson3", "moments")]


def monthly_rain() -> pd.Series:
    """Forty simulated years, in which each month is that of one of the Fulda's ten."""
    seen = datasets.fulda()["precip_mm"].resample("MS").sum().to_numpy().reshape(10, 12)
    drawn = np.random.default_rng(0).choice(10, (40, 12))
    return pd.Series(
        seen[drawn, np.arange(12)].ravel(), pd.date_range("1981", "2020-12", freq="MS")
    )


def draw(fit: mle.ColumnFit, index: pd.Series) -> pyplot.Figure:
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
    plot.return_level(fit, ax=left).set(
        title="The Potomac", ylabel="peak flow, 1,000 cubic feet a second"
    )
    right.fill_between(index.index, index.clip(lower=0), color="tab:blue", linewidth=0)
    right.fill_between(index.index, index.clip(upper=0), color="tab:red", linewidth=0)
    right.axhline(-1.5, color="0.3", linestyle="--", linewidth=0.8, label="severe drought")
    right.set(title="Simulated rain", ylabel="SPI of 12 months")
    right.legend()
    return figure


if __name__ == "__main__":
    peaks = datasets.potomac()["peak_cfs"] / 1000
    fits = {(family, method): mle.fit(family, peaks, method=method) for family, method in METHODS}
    print(pd.concat({key: fit.return_level([10, 100]) for key, fit in fits.items()}).round())
    index = drought.spi(monthly_rain(), scale=12)
    print(f"\nThe driest twelve months ended in {index.idxmin():%B %Y}, at {index.min():.1f}.")
    Path("pictures").mkdir(exist_ok=True)
    draw(fits[METHODS[0]], index).savefig(path := Path("pictures", "floods.png").resolve(), dpi=100)
    print(f"\nSaved {path}")
