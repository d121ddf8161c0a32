"""Did financial aid keep released prisoners from being arrested again? A Bayesian A/B test."""

from pathlib import Path

from matplotlib import pyplot

from jgamma import abtest, datasets, plot


def main() -> abtest.Report:
    trial = datasets.rossi()
    trial["aid"] = trial["fin"].map({0: "no", 1: "yes"})
    trial["years"] = trial["week"] / 52

    print(
        "\nAid to 432 released prisoners: the wait for an arrest, censored at a year\n", flush=True
    )
    report = abtest.compare(
        trial, arm="aid", events="arrest", exposure="years", better="lower", control="no", per=100
    )
    print(report)

    rate = report.table.loc["no", "rate"] / 100
    years = abtest.exposure_needed(rate, effect=-0.2, chance=0.95, power=0.8)
    print(
        f"\nIf aid cuts the rate by a fifth, a new trial needs {years:,.0f} years in each arm\n"
        "to be 95% sure that it helps, four times out of five."
    )
    return report


def draw(report: abtest.Report) -> pyplot.Figure:
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
    plot.posteriors(report, ax=left)
    plot.lift(report, ax=right)
    return figure


if __name__ == "__main__":
    figure = draw(main())
    Path("pictures").mkdir(exist_ok=True)
    figure.savefig(path := Path("pictures", "rossi.png").resolve(), dpi=110)
    print(f"\nSaved {path}")
