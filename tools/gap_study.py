"""Bias and coverage of GARMA fits to series with 30% missing: `python tools/gap_study.py [runs]`.

The series are simulated in NumPy, from the model's definition.
"""

import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from tqdm import tqdm

from jgamma import garma

LENGTH, MISSING = 1000, 0.3
LINKS = {
    "log": (np.log, np.exp),
    "identity": (np.positive, np.positive),
    "inverse": (np.reciprocal, np.reciprocal),
}


class Process(NamedTuple):
    link: str
    ar: tuple[float, ...]
    ma: tuple[float, ...]
    shape: float

    def simulate(self, rng: np.random.Generator) -> NDArray[np.float64]:
        """A series around a baseline of 1, with terms before the start at 0."""
        (g, inverse), lags = LINKS[self.link], len(self.ar) + len(self.ma)
        anomaly, error, y = np.zeros((3, lags + LENGTH))
        for t, noise in enumerate(rng.gamma(self.shape, 1 / self.shape, LENGTH), lags):
            correction = sum(c * anomaly[t - j] for j, c in enumerate(self.ar, 1))
            correction += sum(c * error[t - j] for j, c in enumerate(self.ma, 1))
            y[t] = inverse(1 + correction) * noise
            anomaly[t] = g(y[t]) - 1
            error[t] = anomaly[t] - correction
        return y[lags:]


PROCESSES = [
    Process("log", (0.9,), (), 20),
    Process("log", (0.7,), (), 2),
    Process("log", (0.98,), (0.5,), 30),
    Process("log", (0.6,), (0.6,), 5),
    Process("log", (1.2, -0.4), (), 10),
    Process("identity", (0.7,), (), 5),
    Process("identity", (0.7,), (0.2,), 20),
    Process("inverse", (0.7,), (), 20),
]


def missing_rows(rng: np.random.Generator, block: int) -> NDArray[np.bool_]:
    """Blocks of this length, each missing at random. The first and the last never are."""
    missing = rng.random(LENGTH // block) < MISSING
    missing[[0, -1]] = False
    return np.repeat(missing, block)


def trial(process: Process, block: int, seed: int) -> dict[str, float]:
    """How one fit with gaps differs from the fit without, and what its intervals cover."""
    rng = np.random.default_rng(seed)
    model = garma.Model((len(process.ar), len(process.ma)), process.link)
    y, missing = process.simulate(rng), missing_rows(rng, block)
    whole, fit = model.fit(y), model.fit(np.where(missing, np.nan, y))
    truth = pd.Series([1, *process.ar, *process.ma, process.shape], fit.params.index)
    covered = truth.between(*fit.confint().T.to_numpy())
    after, table = np.r_[False, missing[:-1] & ~missing[1:]], fit.predict(level=0.9)
    return {
        "ar1 shift": fit.params["ar1"] - whole.params["ar1"],
        "shape shift": fit.params["shape"] / whole.params["shape"] - 1,
        "ar1 covered": covered["ar1"],
        "shape covered": covered["shape"],
        "all covered": covered.mean(),
        "below": (y < table["lower"])[after].mean(),
        "above": (y > table["upper"])[after].mean(),
        "residual variance": (fit.residuals()[after] ** 2).mean(),
    }


def main(runs: int) -> None:
    rows = {
        (str(tuple(process)), block): pd.DataFrame(
            trial(process, block, seed) for seed in range(runs)
        ).mean()
        for process in tqdm(PROCESSES, disable=None)
        for block in (1, 20)
    }
    print(pd.DataFrame(rows).T.rename_axis(["process", "block"]).round(3).to_string())


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 300)
