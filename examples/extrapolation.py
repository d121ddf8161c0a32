"""What does hormone therapy gain over 30 years? GBSG2, from the choice of a model to its value."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import pyplot

from jgamma import datasets, plot, survival

HORIZON, DISCOUNT = 30, np.log(1.035)
TREATED, UNTREATED = {"horTh": ["yes"]}, {"horTh": ["no"]}
MODELS = {
    "spline": survival.Model("spline", "horTh", scale="normal"),
    "gengamma": survival.Model("gengamma", "horTh"),
    "lognormal": survival.Model("lognormal", "horTh"),
    "weibull": survival.Model("weibull", "horTh"),
    "lognormal cure": survival.Model("lognormal", "horTh", cure="1"),
}


def other_deaths(age: Any) -> Any:
    """A yearly hazard that stands in for a national life table of women."""
    return 0.0025 * 1.1 ** (age - 50)


def main() -> dict[str, survival.Fit]:
    print("\nRecurrence-free survival in the GBSG2 trial, in years, beyond its seven\n", flush=True)
    trial = datasets.gbsg2()
    trial["years"] = trial["time"] / 365.25
    fits = {name: model.fit(trial, "years", "cens") for name, model in MODELS.items()}
    print(fits["gengamma"].compare(splines=2)[["k", "log_likelihood", "aic", "bic"]].round(2))

    def gained(fit: survival.Fit, **options: Any) -> pd.DataFrame:
        return fit.contrast("rmst", HORIZON, TREATED, UNTREATED, discount=DISCOUNT, **options)

    table = pd.concat({name: gained(fit) for name, fit in fits.items()}).droplevel(1)
    print(f"\nDiscounted life-years gained without recurrence, in {HORIZON} years\n")
    print(table.round(3))

    draws = gained(fits["spline"], draws=fits["spline"].draws(2000)).iloc[0]
    print(f"\nBy the spline, {(draws > 1).mean():.0%} of the draws gain more than a year.")

    # Those curves let nobody grow old. A model of the excess hazard adds the rise with age.
    trial["other"] = other_deaths(trial["age"] + trial["years"])
    relative = MODELS["spline"].fit(trial, "years", "cens", background="other")
    life_table = pd.Series(other_deaths(trial["age"].median() + 0.5 + np.arange(HORIZON)))
    print("\nThe same with deaths from other causes, at the median age\n")
    print(gained(relative, background=life_table).round(3))
    return fits


def draw(fits: dict[str, survival.Fit]) -> pyplot.Figure:
    figure, (above, below) = pyplot.subplots(2, figsize=(9, 8), layout="constrained")
    plot.survival(fits, times=HORIZON, at_risk=[0, 2, 4, 6, 10, 20, 30], ax=above).set_xlabel(
        "years"
    )
    plot.hazard(fits, UNTREATED, times=HORIZON, ax=below).set_xlabel("years, without the therapy")
    return figure


if __name__ == "__main__":
    figure = draw(main())
    Path("pictures").mkdir(exist_ok=True)
    figure.savefig(path := Path("pictures", "extrapolation.png").resolve(), dpi=110)
    print(f"\nSaved {path}")
