"""Pricing a book of motor policies: how often each claims, times what a claim costs.

The book is simulated. Losses below the deductible are never reported, and those above the cap are
recorded at the cap, so the recorded amounts understate the differences between the policies.
"""

import numpy as np
import pandas as pd

from jgamma import glm, stats

DEDUCTIBLE, CAP = 300, 8000
# The true factors on the rate of losses, and on their size.
FREQUENCY = {"young": 1.8, "area[T.town]": 1.3}
SEVERITY = {"log(value)": np.exp(0.5), "area[T.town]": 0.8}


def book(count: int = 40_000) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The policies, with their counts of reported claims; and those claims."""
    rng = np.random.default_rng(0)
    policies = pd.DataFrame(
        {
            "young": rng.binomial(1, 0.2, count),
            "area": rng.choice(["country", "town"], count),
            "value": rng.lognormal(0, 0.5, count),
            "years": rng.uniform(0.1, 1, count),
        }
    )
    in_town = policies["area"] == "town"
    rate = 0.15 * FREQUENCY["young"] ** policies["young"] * FREQUENCY["area[T.town]"] ** in_town
    size = 2500 * SEVERITY["log(value)"] ** np.log(policies["value"])
    size *= SEVERITY["area[T.town]"] ** in_town
    # Drivers differ in ways that no column shows, which makes the counts overdispersed.
    losses = rng.poisson(rate * policies["years"] * rng.gamma(1.5, 1 / 1.5, count))
    claims = policies.loc[policies.index.repeat(losses)]
    claims = claims.assign(loss=rng.gamma(1.2, size[claims.index] / 1.2)).query(
        "loss > @DEDUCTIBLE"
    )
    policies["claims"] = claims.index.value_counts().reindex(policies.index, fill_value=0)
    claims = claims.assign(capped=claims["loss"] > CAP, loss=claims["loss"].clip(upper=CAP))
    return policies, claims.reset_index(drop=True)


def payment(severity: glm.Fit, policies: pd.DataFrame) -> np.ndarray:
    """The mean payment on a reported claim: P[loss > x], integrated from deductible to cap."""
    mu, sigma, q = severity.parameters(policies)[["mu", "sigma", "q"]].to_numpy().T
    x = np.linspace(DEDUCTIBLE, CAP, 200)
    beyond = np.asarray(stats.prentice.sf(x[:, None], mu, sigma, q))
    return np.trapezoid(beyond, x, axis=0) / beyond[0]


def main() -> tuple[glm.Fit, pd.DataFrame]:
    policies, claims = book()
    frequency = glm.Model("negbinom", mean="young + area + log(value)").fit(
        policies, "claims", exposure="years"
    )
    severity = glm.Model("gamma", mean="area + log(value)").fit(
        claims, "loss", censored="capped", entry=DEDUCTIBLE
    )
    print(frequency, frequency.compare(), severity, sep="\n\n")
    print("\nFactors on a loss\n", severity.ratios().assign(truth=pd.Series(SEVERITY)).round(2))

    policies["premium"] = frequency.mean(policies)["estimate"] * payment(severity, policies)
    claims["paid"] = claims["loss"] - DEDUCTIBLE
    groups = ["young", "area"]
    totals = policies.groupby(groups)[["years", "premium"]].sum()
    totals["paid"] = claims.groupby(groups)["paid"].sum()
    table = totals[["premium", "paid"]].div(totals["years"], axis=0)
    print("\nThe pure premium and what was paid, for a year of cover\n", table.round())
    return severity, table


if __name__ == "__main__":
    main()
