"""Does hormone therapy delay the return of breast cancer? Survival regression on GBSG2."""

import pandas as pd

from jgamma import datasets, survival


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


if __name__ == "__main__":
    main()
