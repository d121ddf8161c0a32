"""Does hormone therapy delay the return of breast cancer? Survival regression on GBSG2."""

from pathlib import Path

import pandas as pd
from matplotlib import pyplot

from jgamma import datasets, plot, survival


def main() -> survival.Fit:
    print("\nRecurrence-free survival in the GBSG2 trial, in days, by regression\n", flush=True)
    trial = datasets.gbsg2()
    model = survival.Model(mu="horTh + age + tsize + tgrade + pnodes + progrec")
    fit = model.fit(trial, time="time", event="cens")
    print(fit)
    print("\nThe families compared\n", fit.compare().round(3), sep="\n")
    ratios = fit.time_ratios(method="profile").round(3)
    print("\nTime ratios, with profile intervals\n", ratios, sep="\n", flush=True)

    typical = trial[["age", "tsize", "pnodes", "progrec"]].median().to_dict()
    arms = ["no", "yes"]
    patients = pd.DataFrame({**typical, "tgrade": "II", "horTh": arms}, arms)
    outlook = {
        "% free at five years": 100 * fit.survival(1825, patients),
        "median days": fit.quantile(0.5, patients),
        "days free within five years": fit.rmst(1825, patients),
    }
    table = pd.concat(outlook, names=["", "therapy"]).round().astype(int)
    print("\nFor a typical patient\n", table, sep="\n")
    return fit


def draw() -> pyplot.Figure:
    fit = survival.Model(mu="horTh").fit(datasets.gbsg2(), time="time", event="cens")
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
    plot.survival(fit, ax=left).set_xlabel("days")
    plot.hazard(fit, ax=right).set_xlabel("days")
    return figure


if __name__ == "__main__":
    main()
    figure = draw()
    Path("pictures").mkdir(exist_ok=True)
    figure.savefig(path := Path("pictures", "therapy.png").resolve(), dpi=110)
    print(f"\nSaved {path}")
