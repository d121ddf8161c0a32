"""The five generalized gammas that are usually drawn, in Stacy's parameters (a, d, p)."""

from pathlib import Path

import numpy as np
from matplotlib import pyplot

from jgamma.stats import gengamma

MEMBERS = [(2, 0.5, 0.5), (1, 1, 0.5), (2, 1, 2), (5, 1, 5), (7, 1, 7)]


def draw() -> pyplot.Figure:
    figure, (density, cdf, quantile) = pyplot.subplots(
        1, 3, figsize=(12, 3.8), layout="constrained"
    )
    x, p = np.linspace(0.005, 8, 500), np.linspace(0, 0.999, 500)
    for member in MEMBERS:
        params = gengamma.from_stacy(*member)
        density.plot(x, gengamma.pdf(x, *params), label=str(member))
        cdf.plot(x, gengamma.cdf(x, *params))
        quantile.plot(p, gengamma.ppf(p, *params))
    density.set(xlabel="x", ylabel="density", xlim=(0, 8), ylim=(0, 0.8))
    cdf.set(xlabel="x", ylabel="CDF", xlim=(0, 8), ylim=(0, 1.02))
    quantile.set(xlabel="probability", ylabel="quantile", xlim=(0, 1), ylim=(0, 10))
    density.legend(title="(a, d, p)")
    return figure


if __name__ == "__main__":
    figure = draw()
    Path("pictures").mkdir(exist_ok=True)
    figure.savefig(path := Path("pictures", "five_curves.png").resolve(), dpi=110)
    print(f"\nSaved {path}")
