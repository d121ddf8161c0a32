"""The flow of the Fulda from rain and temperature: fitted on seven years, tested on three."""

from pathlib import Path

import pandas as pd
from matplotlib import pyplot

from jgamma import datasets, dkr, plot


def main() -> tuple[dkr.Fit, pd.DataFrame]:
    river = datasets.fulda()
    flow, rain, warmth = river["flow_mm"], river["precip_mm"], river["temp_c"]

    print(
        "\nThe Fulda's flow from its rain, by dynamic kernel regression on 1979-1985\n", flush=True
    )
    fit = dkr.Model(windows=2).fit(y=flow[:"1985"], x=rain[:"1985"], z=warmth[:"1985"])
    print(fit, fit.windows.round(2), sep="\n\n")

    print("\nScores on 1986-1988, with the coverage of 90% intervals\n", flush=True)
    scores = fit.score(y=flow, x=rain, z=warmth, start="1986", horizons=[1, 3])
    print(scores.round(3))

    print("\nThe first week of 1986, forecast from its weather, in mm/day\n")
    week = slice("1986-01-01", "1986-01-07")
    print(fit.forecast(x=rain[week], z=warmth[week]).assign(observed=flow).round(2))
    return fit, scores


def draw(fit: dkr.Fit) -> pyplot.Figure:
    river = datasets.fulda()
    flow, rain = river["flow_mm"], river["precip_mm"]
    figure, axes = pyplot.subplot_mosaic("AAB", figsize=(11, 3.8), layout="constrained")
    predicted = fit.predict(x=rain, z=river["temp_c"]).loc["1986-09":"1987-08"]
    plot.hydrograph(predicted, y=flow, x=rain, ax=axes["A"]).set_ylabel("flow, mm/day")
    plot.kernels(fit, ax=axes["B"]).set_xlabel("lag, days")
    return figure


if __name__ == "__main__":
    figure = draw(main()[0])
    Path("pictures").mkdir(exist_ok=True)
    figure.savefig(path := Path("pictures", "river.png").resolve(), dpi=110)
    print(f"\nSaved {path}")
