"""Concordance and the score on new data."""

import json

import numpy as np
import pytest
import scipy.stats

import jgamma
from jgamma import datasets
from jgamma.survival import Model
from tests.saved.make import FOLDER, TRIAL
from tests.survival import oracle

TRAIN, TEST = datasets.gbsg2()[::2], datasets.gbsg2()[1::2]


@pytest.fixture(scope="module")
def fit():
    return Model("weibull", "horTh + pnodes").fit(TRAIN, "time", "cens")


def test_figures_agree_with_lifelines(fit):
    # From WeibullAFTFitter's concordance_index_ and score.
    assert fit.concordance() == pytest.approx(0.6665800790833262, rel=1e-12)
    assert fit.concordance(TEST) == pytest.approx(0.6386513674944986, rel=1e-12)
    assert fit.score(TEST) == pytest.approx(-3.738993233838961, rel=1e-7)


def test_concordance_counts_the_pairs_whose_order_is_known():
    rng = np.random.default_rng(0)
    data = oracle.mixed(rng, 150)
    # On a coarse clock every kind of bound ties with every other.
    data[["lower", "upper", "entry", "x"]] = np.ceil(data[["lower", "upper", "entry", "x"]] * 2)
    names = {"upper": "upper", "entry": "entry", "weights": "weights"}
    data["entry"] = np.minimum(data["entry"], data["upper"] - 1)
    fit = Model("weibull", "x", "arm").fit(data, "lower", **names)
    mu, sigma, _ = fit.parameters(data).to_numpy().T
    data["median"] = oracle.distribution(mu, sigma, 1).median().round(9)
    data["lower"] = np.maximum(data["lower"], data["entry"])
    right = total = 0
    rows = list(data.itertuples())
    for first in rows:
        for second in rows:
            both_exact = first.lower == first.upper and second.lower == second.upper
            is_ordered = first.upper < second.lower if both_exact else first.upper <= second.lower
            if is_ordered and second.entry < first.upper:
                total += (weight := first.weights * second.weights)
                right += weight * (1 + np.sign(second.median - first.median)) / 2
    assert fit.concordance() == pytest.approx(right / total, rel=1e-12)
    assert fit.concordance(data.sample(frac=1, random_state=0)) == pytest.approx(right / total)


def test_a_model_without_covariates_ties_every_pair():
    assert Model("gamma").fit(TRAIN, "time", "cens").concordance(TEST) == 0.5


def test_the_score_is_scipys_likelihood_under_any_censoring_and_survives_saving(tmp_path):
    train, test = (oracle.mixed(np.random.default_rng(seed)) for seed in (0, 1))
    fit = Model(mu="x").fit(train, "lower", upper="upper", entry="entry", weights="weights")
    mu, sigma, q = fit.parameters(test).to_numpy().T
    expected = oracle.log_likelihood(test, mu, sigma, q[0]) / test["weights"].sum()
    fit.robust().save(tmp_path / "fit.json")
    assert jgamma.load(tmp_path / "fit.json").score(test) == pytest.approx(expected, rel=1e-10)
    plain = test.drop(columns="weights").rename(columns={"lower": "from"})
    expected = oracle.log_likelihood(test.assign(weights=1), mu, sigma, q[0]) / len(test)
    assert fit.score(plain, time="from", weights=False) == pytest.approx(expected, rel=1e-10)


def test_a_fold_without_events_has_a_score_but_no_concordance(fit):
    fold = TEST[TEST["cens"] == 0][:5]
    mu, sigma, _ = fit.parameters(fold).to_numpy().T
    assert fit.score(fold) == pytest.approx(
        oracle.distribution(mu, sigma, 1).logsf(fold["time"]).mean()
    )
    with pytest.raises(ValueError, match="no pair of rows has a known order"):
        fit.concordance(fold)


def test_a_posterior_averages_each_rows_likelihood_over_its_draws():
    post = jgamma.load(FOLDER / "posterior.v2.json")
    base, effect, sigma, _ = post.draws.to_numpy().T
    treated, time, event = (TEST[[name]].to_numpy() for name in ("horTh", "time", "cens"))
    dist = scipy.stats.weibull_min(1 / sigma, scale=np.exp(base + effect * (treated == "yes")))
    expected = np.log(np.where(event, dist.pdf(time), dist.sf(time)).mean(axis=1)).mean()
    assert post.score(TEST, time="time", event="cens") == pytest.approx(expected, rel=1e-10)
    assert post.concordance() == post.fit.concordance()


@pytest.mark.parametrize("version", [1, 2])
def test_an_early_file_asks_for_the_names_of_its_columns(version):
    old = jgamma.load(FOLDER / f"survival.v{version}.json")
    with pytest.raises(ValueError, match=r"earlier release.*name them with time=, event="):
        old.score(TRIAL)
    with pytest.raises(ValueError, match="name them with event="):
        old.concordance(TRIAL, time="time")
    assert old.score(TRIAL, time="time", event="cens") == pytest.approx(
        old.log_likelihood / old.nobs
    )


def test_damaged_names_are_refused(fit, tmp_path):
    fit.save(path := tmp_path / "fit.json")
    document = json.loads(path.read_text())
    document["content"]["outcome"]["time"] = {}
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match=r"damaged.*not a label"):
        jgamma.load(path)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.score(TEST.drop(columns="cens")), "event='cens' is not a column"),
        (lambda f: f.score(TEST[:0]), "no rows"),
        (lambda f: f.score(TEST.assign(time=-1)), "negative"),
        (lambda f: f.concordance(time="time"), "give the data"),
    ],
)
def test_bad_data_are_named(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit)
