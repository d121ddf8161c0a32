"""A message names its cause in a few lines, however many labels or columns there are."""

import numpy as np
import pandas as pd
import pytest

from jgamma import abtest, glm, mle

NAMES = [f"branch office number {i}" for i in range(300)]
DATA = pd.DataFrame({"site": NAMES * 2, "y": np.random.default_rng(0).gamma(3, 1, 600), "k": 3})


def fit_to(sites):
    return glm.Model(mean="site").fit(DATA[DATA["site"].isin(sites)], y="y")


@pytest.fixture(scope="module")
def fit():
    return fit_to(NAMES)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda fit: fit.mean({"site": ["nowhere"]}), "new category.* more"),
        (lambda fit: fit.confint(names=["x"]), "parameters are.* more"),
        (lambda _: fit_to(NAMES[:30]).delta(lambda params: params["x"]), "parameters are.* more"),
        (lambda fit: fit.posterior({"x": None}), "parameters are"),
        (lambda fit: fit.confint(level=DATA["y"].tolist()), "level must be"),
        (lambda fit: fit.mean(DATA.iloc[3]), r"one row.*iloc\[\[0\]\]"),
        (lambda _: glm.Model(mean="site").fit(DATA, y="y", fixed={"x": 1}), "fixed names"),
        (lambda _: glm.Model(mean="x").fit({key: [1, 2] for key in ["y", *NAMES]}, y="y"), "'x'"),
        (lambda _: mle.fit("gamma", [1, "x" * 50_000]), "not a number"),
        (lambda _: mle.fit(DATA["y"].tolist(), "gamma"), "family must be"),
        (lambda _: abtest.compare(DATA, "site", "k", control="head"), "control"),
    ],
)
def test_a_message_is_short(fit, call, cause):
    with pytest.raises(ValueError, match=cause) as error:
        call(fit)
    assert len(str(error.value)) < 800


def test_a_level_with_only_zeros_is_named():
    data = {"year": np.repeat(["y1", "y2", "y3"], 4), "catch": [0] * 4 + [0, 2, 3, 7, 0, 1, 4, 5]}
    with pytest.raises(ValueError, match=r"'year' is \['y1'\] only where y has zeros"):
        glm.Model(mean="year", zero="year").fit(data, y="catch")
