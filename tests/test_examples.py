import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from examples import (
    bayesian_garma,
    counts,
    custom_likelihood,
    demo,
    frailty,
    hierarchical,
    network,
    rossi,
    therapy,
)
from jgamma import datasets

ROOT = Path(__file__).parents[1]
PAGES = {
    page.name: "\n".join(blocks)
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if (blocks := re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
}
DRAWING = ["demo", "five_curves", "river", "rossi", "series", "therapy"]


@pytest.fixture(autouse=True)
def _one_cache(tmp_path_factory, monkeypatch):
    """Users' scripts share their compiled programs, and so do these, across the run's workers."""
    run = tmp_path_factory.getbasetemp()
    run = run.parent if "PYTEST_XDIST_WORKER" in os.environ else run
    monkeypatch.setenv("JGAMMA_CACHE_DIR", str(run / "programs"))


def run_as_a_user(folder, *arguments):
    """In a new process, so with JAX's default float32, and with nothing said on stderr."""
    command = [sys.executable, *arguments]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    noise = [line for line in result.stderr.splitlines() if "font cache" not in line]
    assert (result.returncode, noise) == (0, [])
    return result.stdout


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES)
def test_the_code_of_each_page_runs_quietly(page, tmp_path):
    run_as_a_user(tmp_path, "-c", PAGES[page])


@pytest.mark.slow
@pytest.mark.parametrize("name", DRAWING)
def test_each_picture_is_saved_where_the_example_says(name, tmp_path):
    printed = run_as_a_user(tmp_path, ROOT / "examples" / f"{name}.py")
    assert Path(printed.rpartition("Saved ")[2].strip()).read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_demo_optax_agrees_with_flexsurv_and_nuts_with_optax(capsys):
    table, divergences = demo.fit_trial()
    assert "-2609.8593" in capsys.readouterr().out
    expected = [0.304921, np.log(1.231621), -0.789852]
    assert_allclose(table["optax"][["therapy", "log sigma", "q"]], expected, atol=2e-5)
    assert divergences == 0
    assert (table["NUTS r_hat"] < 1.01).all()
    assert (np.abs(table["NUTS mean"] - table["optax"]) < 0.25 * table["NUTS std"]).all()


@pytest.mark.slow
def test_custom_likelihood_agrees_with_flexsurv():
    solution = custom_likelihood.main()
    assert solution.converged
    assert solution.log_likelihood == pytest.approx(-2609.859255, abs=1e-6)
    estimates = [solution.params[name] for name in ("therapy", "sigma", "q")]
    assert_allclose(estimates, [0.304921, 1.231621, -0.789852], atol=2e-5)


@pytest.mark.slow
def test_hierarchical_network_finds_that_low_grade_tumours_recur_least():
    mcmc, table = hierarchical.main()
    assert not mcmc.get_extra_fields()["diverging"].any()
    by_grade = table["free at 5 years"].groupby("tgrade").mean()
    assert by_grade["I"] > by_grade["II"] > by_grade["III"]


@pytest.mark.slow
def test_bayesian_garma_agrees_with_maximum_likelihood():
    table, divergences = bayesian_garma.main()
    assert divergences == 0
    assert (table["r_hat"] < 1.01).all()
    assert (np.abs(table["mean"] - table["estimate"]) < 0.5 * table["stderr"]).all()
    assert_allclose(table["std"], table["stderr"], rtol=0.15)


@pytest.mark.slow
def test_the_conjugate_step_agrees_with_nuts_and_crosses_the_gap():
    table = network.main(datasets.karate(), ["club"])
    nuts, gibbs, stuck = (table.loc[run] for run in table.index.unique(0))
    error = np.sqrt(sum(run["std"] ** 2 / run["n_eff"] for run in (nuts, gibbs)))
    assert (np.abs(nuts["mean"] - gibbs["mean"]) < 3.5 * error).all()
    assert_allclose(nuts["std"], gibbs["std"], rtol=0.12)
    assert gibbs.loc["theta", "mean"] < 0 < stuck.loc["theta", "mean"]


@pytest.mark.slow
def test_rossi_chooses_aid():
    report = rossi.main()
    assert (report.best, report.decided) == ("yes", True)
    assert report.table["events"].tolist() == [66, 48]


@pytest.mark.slow
def test_therapy_agrees_with_flexsurv():
    assert therapy.main().log_likelihood == pytest.approx(-2557.059017, abs=1e-6)


@pytest.mark.slow
def test_a_frailty_leaves_the_effect_of_therapy_near_that_of_maximum_likelihood():
    table, divergences = frailty.main()
    assert divergences == 0
    assert (table["r_hat"] < 1.02).all()
    assert table.loc["therapy", "mean"] == pytest.approx(0.30, abs=0.07)
    assert table.loc["frailty spread", "5.0%"] > 0.2


@pytest.mark.slow
def test_truncated_and_censored_counts_recover_the_truth():
    table, divergences = counts.main()
    assert divergences == 0
    assert (table["r_hat"] < 1.01).all()
    assert (np.abs(table["mean"] - table["truth"]) < 2.5 * table["std"]).all()
