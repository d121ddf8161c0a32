"""The Fulda's monthly flow as a gamma GARMA: its order, a forecast, and checks on the model."""

from pathlib import Path

from matplotlib import pyplot

from jgamma import datasets, garma, plot

RIVER = datasets.fulda().resample("MS").mean()
FLOW, WEATHER = RIVER["flow_mm"], RIVER[["precip_mm", "temp_c"]]


def main() -> garma.Fit:
    print("\nThe Fulda's monthly flow as a gamma GARMA, with its order chosen by BIC\n", flush=True)
    fit = garma.Model().select(FLOW[:-12], WEATHER[:-12], max_order=(2, 1))
    print(fit)
    return fit


def draw(fit: garma.Fit) -> pyplot.Figure:
    figure, axes = pyplot.subplot_mosaic("AA;BC", figsize=(10, 7), layout="constrained")
    plot.hydrograph(fit.forecast(covariates=WEATHER[-12:]), y=FLOW, ax=axes["A"])
    plot.autocorrelation(fit, max_lag=24, ax=axes["B"])
    plot.calibration(fit, ax=axes["C"])
    return figure


if __name__ == "__main__":
    figure = draw(main())
    Path("pictures").mkdir(exist_ok=True)
    figure.savefig(path := Path("pictures", "series.png").resolve(), dpi=110)
    print(f"\nSaved {path}")
