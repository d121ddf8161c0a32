"""Saved fits of the exponential form, which predict but can no longer be fitted."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jgamma
from tests.dkr import brute_force
from tests.saved.make import FOLDER, LATER, RAIN, WARMTH


@pytest.fixture
def joint():
    """The document of a saved fit, relabelled as a joint one."""
    document = json.loads((FOLDER / "river.v3.json").read_text())
    document["content"]["method"] = "joint"
    return document


def loaded(document, folder):
    (folder / "fit.json").write_text(json.dumps(document))
    return jgamma.load(folder / "fit.json")


def test_the_baseline_agrees_with_its_definition():
    fit = jgamma.load(FOLDER / "river.v1.json")
    params = {}
    for label, value in fit.params.items():
        name = label.removeprefix("window1.").removesuffix("[temp_c]")
        params[name] = np.array(value, ndmin=label.startswith("window1.") + label.endswith("]"))
    x, z = RAIN.to_numpy(), WARMTH.to_numpy()[:, None]
    expected = brute_force.exponential_baseline(params, x, z, 30)
    assert_allclose(fit.predict(RAIN, WARMTH)["baseline"], expected, rtol=1e-10)
    assert np.isnan(fit.cross_validated_nse)


def test_what_needs_a_search_is_refused_with_a_remedy(joint, tmp_path):
    fit = loaded(joint, tmp_path)
    for call in fit.robust, fit.posterior, lambda: fit.confint(method="profile"):
        with pytest.raises(ValueError, match=r"exponential form.*again with dkr.Model\(\)"):
            call()


def test_a_saved_posterior_opens_and_forecasts(joint, tmp_path):
    fit, document = loaded(joint, tmp_path), json.loads((FOLDER / "posterior.v3.json").read_text())
    chains, draws, _ = np.shape(document["content"]["draws"])
    estimates = np.tile(fit.params, (chains, draws, 1)).tolist()
    document["content"] |= {
        "kind": "dkr.Fit",
        "fit": joint["content"],
        "draws": estimates,
        "coordinates": estimates,
        "priors": dict.fromkeys(fit.params.index.drop(list(fit.fixed)), "flat"),
    }
    weather = LATER["precip_mm"], LATER["temp_c"]
    table = loaded(document, tmp_path).forecast(*weather)
    assert_allclose(table, fit.forecast(*weather), rtol=0.02)
