"""What a saved regression holds of its rows."""

import json

import numpy as np
import pandas as pd
import pytest

import jgamma
from jgamma import glm, mle, plot, survival
from tests.saved.make import FOLDER, TRIAL

NAMES = pd.CategoricalIndex([f"Patient {i}" for i in TRIAL.index])
PATIENTS = TRIAL.assign(age=TRIAL["age"] + np.linspace(0.123, 0.987, len(TRIAL))).set_axis(NAMES)
FITTED, NEW = PATIENTS[10:], TRIAL[:4]
FITS = {
    "survival": lambda data: survival.Model("weibull", "center(age) + tgrade").fit(
        data, "time", "cens"
    ),
    "glm": lambda data: glm.Model(mean="poly(age, 2)", zero="horTh").fit(
        data, "progrec", exposure="time"
    ),
}
NEEDS_ROWS = [
    lambda fit: fit.residuals(),
    lambda fit: fit.robust().stderr,
    lambda fit: fit.anova(),
    lambda fit: fit.compare(),
    lambda fit: fit.confint(method="profile", names="sigma"),
    lambda fit: fit.mean(average=True),
    lambda fit: fit.simulate(),
]


@pytest.mark.parametrize("kind", FITS)
def test_a_file_holds_no_row_and_predicts_as_before(kind, tmp_path):
    fit, path = FITS[kind](FITTED), tmp_path / "fit.json"
    fit.save(path)
    text, loaded = path.read_text(), jgamma.load(path)
    assert "Patient" not in text
    assert not any(repr(age) in text for age in FITTED["age"].tolist())
    assert repr(loaded) == repr(fit)
    for call in (
        lambda f: f.quantile([0.5, 0.9], NEW),
        lambda f: f.mean(NEW, average=True),
        lambda f: f.contrast("quantile", 0.9, NEW, NEW[:1]),
        lambda f: f.simulate(NEW),
        lambda f: pd.Series(f.score(NEW)),
        lambda f: f.ratios() if kind == "glm" else f.time_ratios(),
        lambda f: f.predict(NEW) if kind == "glm" else f.hazard(99, NEW),
    ):
        assert call(loaded).equals(call(fit))
    with pytest.raises(ValueError, match="does not hold"):
        loaded.save(path, data=True)
    loaded.save(path)
    assert path.read_text() == text
    FITS[kind](pd.concat([FITTED] * 20)).save(path)
    assert len(path.read_text()) < 1.1 * len(text)


@pytest.mark.parametrize("kind", FITS)
def test_what_needs_the_rows_says_how_to_keep_them(kind, tmp_path):
    fit, path = FITS[kind](FITTED), tmp_path / "fit.json"
    fit.save(path)
    bare = jgamma.load(path)
    fit.save(path, data=True)
    whole = jgamma.load(path)
    assert '"Patient 0"' not in path.read_text()  # who was filtered out
    for call in NEEDS_ROWS:
        with pytest.raises(ValueError, match="data=True"):
            call(bare)
        np.testing.assert_allclose(call(whole).astype(float), call(fit).astype(float), rtol=1e-7)
    for call in (
        lambda f: f.posterior(),
        plot.calibration,
        plot.residuals if kind == "glm" else plot.survival,
    ):
        with pytest.raises(ValueError, match="data=True"):
            call(bare)


def test_an_old_posterior_is_saved_again_without_its_rows(tmp_path):
    old, path = jgamma.load(FOLDER / "posterior.v2.json"), tmp_path / "posterior.json"
    old.save(path)
    assert json.loads(path.read_text())["content"]["fit"]["rows"] is None
    assert jgamma.load(path).survival(500, NEW).equals(old.survival(500, NEW))
    with pytest.raises(ValueError, match="data=True"):
        jgamma.load(path).to_arviz()


def test_an_old_regression_gains_the_figures_that_its_rows_give():
    old = jgamma.load(FOLDER / "glm.v2.json")
    days = jgamma.datasets.fulda().round(2)[:150].eval("log_flow = log(flow_mm)")
    new = glm.Model(mean="bs(temp_c, df=3) + offset(log_flow)", zero="temp_c").fit(
        days, "precip_mm"
    )
    assert (old.dispersion, old.deviance) == pytest.approx((new.dispersion, new.deviance))
    assert old.score(days, y="precip_mm") == pytest.approx(new.score(days))
    np.testing.assert_allclose(old.predict(days)["mean"], new.predict(days)["mean"])
    with pytest.raises(ValueError, match="give it as y="):
        old.score(days)


def test_a_column_keeps_its_values_and_no_label(tmp_path):
    fit, path = mle.fit("gamma", FITTED["time"]), tmp_path / "fit.json"
    fit.save(path)
    assert "Patient" not in path.read_text()
    assert jgamma.load(path).robust().cov.equals(fit.robust().cov)
