"""Each example runs once. Those that draw run as scripts, and the others in this process."""

import re
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from examples import (
    bayesian_garma,
    counts,
    custom_likelihood,
    frailty,
    hierarchical,
    network,
    pricing,
    rain_network,
)
from jgamma import datasets
from tests.scripts import ROOT, run_as_a_user

pytestmark = pytest.mark.slow
# NUTS would run for too long in code that is not optimized.
runs_nuts = pytest.mark.optimized


def run_and_draw(name, folder):
    printed = run_as_a_user(folder, ROOT / "examples" / f"{name}.py")
    assert Path(printed.rpartition("Saved ")[2].strip()).read_bytes().startswith(b"\x89PNG")
    return printed


def row(printed, label):
    """The numbers after a label in the first printed table that has it."""
    return [float(x) for x in re.search(rf"^{label} +(-?\d.*)", printed, re.MULTILINE)[1].split()]


@pytest.mark.parametrize("name", ["five_curves", "floods", "river", "series"])
def test_a_picture_is_saved_where_the_example_says(name, tmp_path):
    run_and_draw(name, tmp_path)


@runs_nuts
def test_demo_optax_agrees_with_flexsurv_and_nuts_with_optax(tmp_path):
    printed = run_and_draw("demo", tmp_path)
    assert "log-likelihood -2609.8593" in printed
    assert ": 0 divergences" in printed
    table = [row(printed, name) for name in ("therapy", "log sigma", "q", "intercept")]
    optax, mean, std, _, r_hat = np.transpose(table)
    assert optax[:3].tolist() == np.round([0.304921, np.log(1.231621), -0.789852], 3).tolist()
    assert (r_hat < 1.01).all()
    assert (np.abs(mean - optax) < 0.25 * std).all()


def test_rossi_chooses_aid(tmp_path):
    printed = run_and_draw("rossi", tmp_path)
    assert [row.split()[1] for row in re.findall("^aid=.*", printed, re.MULTILINE)[:2]] == [
        "66",
        "48",
    ]
    assert "Decision: choose aid=yes" in printed


def test_therapy_agrees_with_flexsurv(tmp_path):
    assert re.search(r"-2,?557\.059\b", run_and_draw("therapy", tmp_path))


def test_extrapolation_agrees_with_flexsurv(tmp_path):
    """Its `psurvspline`, discounted and integrated by R's `integrate`, gives these years gained."""
    assert row(run_and_draw("extrapolation", tmp_path), "spline")[0] == pytest.approx(
        1.535696, abs=1e-3
    )


def test_custom_likelihood_agrees_with_flexsurv():
    solution = custom_likelihood.main()
    assert solution.converged
    assert solution.log_likelihood == pytest.approx(-2609.859255, abs=1e-6)
    estimates = [solution.params[name] for name in ("therapy", "sigma", "q")]
    assert_allclose(estimates, [0.304921, 1.231621, -0.789852], atol=2e-5)


@runs_nuts
def test_hierarchical_network_finds_that_low_grade_tumours_recur_least():
    mcmc, table = hierarchical.main()
    assert not mcmc.get_extra_fields()["diverging"].any()
    by_grade = table["free at 5 years"].groupby("tgrade").mean()
    assert by_grade["I"] > by_grade["II"] > by_grade["III"]


@runs_nuts
def test_bayesian_garma_agrees_with_maximum_likelihood():
    table, divergences = bayesian_garma.main()
    assert divergences == 0
    assert (table["r_hat"] < 1.01).all()
    assert (np.abs(table["mean"] - table["estimate"]) < 0.5 * table["stderr"]).all()
    assert_allclose(table["std"], table["stderr"], rtol=0.15)


@runs_nuts
def test_the_conjugate_step_agrees_with_nuts_and_crosses_the_gap():
    table = network.main(datasets.karate(), ["club"])
    nuts, gibbs, stuck = (table.loc[run] for run in table.index.unique(0))
    error = np.sqrt(sum(run["std"] ** 2 / run["n_eff"] for run in (nuts, gibbs)))
    assert (np.abs(nuts["mean"] - gibbs["mean"]) < 3.5 * error).all()
    assert_allclose(nuts["std"], gibbs["std"], rtol=0.12)
    assert gibbs.loc["theta", "mean"] < 0 < stuck.loc["theta", "mean"]


@runs_nuts
def test_a_frailty_leaves_the_effect_of_therapy_near_that_of_maximum_likelihood():
    table, divergences = frailty.main()
    assert divergences == 0
    assert (table["r_hat"] < 1.02).all()
    assert table.loc["therapy", "mean"] == pytest.approx(0.30, abs=0.07)
    assert table.loc["frailty spread", "5.0%"] > 0.2


@runs_nuts
def test_truncated_and_censored_counts_recover_the_truth():
    table, divergences = counts.main()
    assert divergences == 0
    assert (table["r_hat"] < 1.01).all()
    assert (np.abs(table["mean"] - table["truth"]) < 2.5 * table["std"]).all()


def test_pricing_recovers_the_true_factors_and_balances_the_book():
    severity, table = pricing.main()
    ratios = severity.ratios(0.99)
    assert all(ratios["lower"][n] < x < ratios["upper"][n] for n, x in pricing.SEVERITY.items())
    # The smallest group has some 600 claims, so what it was paid has an error of 5%.
    assert_allclose(table["premium"], table["paid"], rtol=0.15)


@pytest.mark.optimized
def test_a_network_trained_by_the_crps_beats_the_climate_in_later_years():
    with jax.enable_x64(False):
        scores = rain_network.main()
    assert scores["network"] < 0.97 * scores["climate"]
