import json

import jax
import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
import scipy.special
import scipy.stats
from numpy.testing import assert_allclose

import jgamma
from jgamma import datasets, distributions, dkr, garma, mle, plot, stats, survival
from jgamma._inference.bayes import diagnostics
from jgamma._inference.bayes.supports import start_inside_supports
from jgamma.mle import ConvergenceWarning
from tests.saved.make import FOLDER

X = np.random.default_rng(0).gamma(3, 2, 12)
TRIAL = datasets.gbsg2()[::6]
# Drawn from GARMAs with an intercept of 1, a shape of 10, and the AR terms [0.5] and [0.6, 0.3].
AR1 = np.r_[
    [1.87, 2.89, 4.27, 4.55, 4.05, 5.44, 2.72, 2.64, 1.52, 1.78],
    [2.65, 2.81, 1.51, 1.37, 0.97, 2.52, 2.23, 1.63, 1.69, 1.31],
]
AR2 = np.r_[
    [3.75, 2.89, 1.85, 4.1, 2.42, 2.11, 1.95, 1.04, 1.43, 1.16, 0.446, 0.608, 0.543],
    [0.757, 0.616, 0.887, 0.584, 0.524, 0.406, 0.987, 0.563, 0.98, 1.26, 1.73, 1.8],
]


def assert_has_moments(post, name, grid, density):
    """The mean within four of its Monte Carlo errors, and the deviation within a tenth."""
    mean = np.average(grid, weights=density)
    deviation = np.sqrt(np.average((grid - mean) ** 2, weights=density))
    found = post.summary().loc[name]
    assert found["mean"] == pytest.approx(mean, abs=4 * deviation / np.sqrt(found["ess"]))
    assert found["sd"] == pytest.approx(deviation, rel=0.1)


@pytest.fixture(scope="module")
def known_shape():
    return mle.fit(stats.gamma, X, fixed={"shape": 3})


@pytest.fixture(scope="module")
def conjugate(known_shape):
    return known_shape.posterior({"rate": dist.Gamma(2, 5)}, draws=2000)


EXACT = scipy.stats.gamma(2 + 3 * len(X), scale=1 / (5 + X.sum()))


def test_a_conjugate_prior_gives_the_exact_posterior(conjugate):
    assert conjugate.draws.index.names == ["chain", "draw"]
    assert (conjugate.draws["shape"] == 3).all()
    assert scipy.stats.kstest(conjugate.draws["rate"][::8], EXACT.cdf).pvalue > 0.01
    row = conjugate.summary(0.8).loc["rate"]
    assert_allclose(row[:4], [EXACT.mean(), EXACT.std(), *EXACT.interval(0.8)], atol=0.006)
    rates = EXACT.ppf([0.5, 0.975, 0.025])
    assert_allclose(conjugate.quantile(0.99), [scipy.stats.gamma.ppf(0.99, 3) / rates], rtol=0.03)
    assert_allclose(conjugate.mean(), [3 / rates], rtol=0.03)
    assert_allclose(
        conjugate.cdf(5).iloc[0, [0, 2, 1]], scipy.stats.gamma.cdf(5 * rates, 3), rtol=0.06
    )
    assert "rate ~ Gamma(2, 5)" in repr(conjugate)


def test_a_seed_fixes_the_draws_whatever_the_precision(known_shape, conjugate):
    with jax.enable_x64(False):
        again, other = (
            known_shape.posterior({"rate": dist.Gamma(2, 5)}, draws=2000, seed=s) for s in (0, 1)
        )
    assert again.draws.equals(conjugate.draws)
    assert not np.isin(other.draws["rate"], conjugate.draws["rate"]).any()
    assert conjugate.draws["rate"].unstack().iloc[:, 0].is_unique


def test_few_draws_warn_and_the_advised_number_is_enough(known_shape):
    priors = {"rate": dist.Gamma(2, 5)}
    with pytest.warns(ConvergenceWarning, match=r"effective sample size .*draws=") as caught:
        assert "Warning: " in repr(known_shape.posterior(priors, draws=50))
    advised = int(str(caught[0].message).rpartition("draws=")[2].rstrip("."))
    assert known_shape.posterior(priors, draws=advised).summary()["ess"].min() > 400


def test_chains_that_disagree_or_diverge_are_told():
    draws = np.random.default_rng(0).normal(size=(4, 1000, 3))
    draws[0, :, 1] += 0.5
    draws[0, :, 2] *= 3
    table = pd.DataFrame(diagnostics.mixing(draws), list("abc"))
    assert table.loc["a", "ess"] == pytest.approx(4000, rel=0.1)
    diverged, unmixed, *_ = diagnostics.warning_messages(table, 7, 4, 1000)
    assert "7 of 4000" in diverged
    assert "['b', 'c']" in unmixed


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"scale": dist.Normal()}, r"names 'scale', but the parameters are \['shape', 'rate'\]"),
        ({"shape": dist.Normal()}, "holds fixed"),
        ({"rate": dist.Uniform(-2, -1)}, "from -2 to -1, which does not overlap"),
        ({"rate": scipy.stats.norm()}, "must be from NumPyro"),
        ({"rate": dist.Poisson(1)}, "continuous distribution of one number"),
        ({"rate": dist.Normal(np.zeros(2))}, "continuous distribution of one number"),
        ([dist.Normal()], "must be a dict"),
    ],
)
def test_bad_priors_are_named(known_shape, priors, message):
    with pytest.raises(ValueError, match=message):
        known_shape.posterior(priors)


def test_fits_that_have_no_posterior_say_why():
    with pytest.raises(ValueError, match=r"two-stage .*posterior.*method='joint'"):
        jgamma.load(FOLDER / "river.v1.json").posterior()
    with pytest.raises(ValueError, match="nothing to sample"):
        mle.fit(stats.gamma, X, fixed={"shape": 3, "rate": 1}).posterior()
    with pytest.raises(ValueError, match="does not overlap"):
        jgamma.load(FOLDER / "garma.v1.json").posterior({"ar1": dist.Uniform(1, 2)})


def test_a_start_at_the_very_end_of_a_support_is_moved_inside():
    problem = jgamma.load(FOLDER / "garma.v1.json")._problem()
    assert problem.start[problem.names.index("ar1")] == 0
    moved = start_inside_supports(problem, {"ar1": np.array([[0.0, 1]])})
    assert 0 < moved.start[problem.names.index("ar1")] < 1


@pytest.mark.slow
def test_ar_terms_are_restricted_to_the_stationary_region():
    fit = garma.Model((2, 0)).fit(AR2, fixed={"intercept": 1, "shape": 10})
    ours = distributions.GeneralizedGamma(0.5, 1.5, 1.0)
    post = fit.posterior({"ar1": dist.Normal(0.8, 0.5), "ar2": ours})
    a, b = np.meshgrid(np.arange(-0.999, 1, 0.004), np.arange(0.002, 1, 0.004))
    past = np.r_[0, 0, np.log(AR2) - 1]
    mean = np.exp(1 + a[..., None] * past[1:-1] + b[..., None] * past[:-2])
    density = np.exp(scipy.stats.gamma.logpdf(AR2, 10, scale=mean / 10).sum(axis=2))
    density *= scipy.stats.norm.pdf(a, 0.8, 0.5) * scipy.stats.weibull_min.pdf(b, 1.5, scale=0.5)
    for name, grid in {"ar1": a, "ar2": b}.items():
        assert_has_moments(post, name, grid, density * (np.abs(a) + b < 1))


def weibull(data):
    return survival.Model("weibull", mu="horTh + age", sigma="horTh").fit(data, "time", "cens")


def weibulls(draws, rows):
    """SciPy's distribution for each row and draw, on those axes."""
    intercept, therapy, age, sigma, spread, _ = draws.to_numpy().T
    treated = np.c_[rows["horTh"] == "yes"]
    mu = intercept + therapy * treated + age * np.c_[rows["age"]]
    return scipy.stats.weibull_min(np.exp(-spread * treated) / sigma, scale=np.exp(mu))


@pytest.fixture(scope="module")
def regression():
    return weibull(TRIAL).posterior()


@pytest.mark.slow
def test_predictions_are_the_quantiles_of_closed_forms_over_the_draws(regression):
    rows = TRIAL[:3]
    reference = weibulls(regression.draws, rows)
    for table, values in [
        (regression.survival(900, rows), reference.sf(900)),
        (regression.hazard(900, rows), reference.pdf(900) / reference.sf(900)),
        (regression.quantile(0.3, rows), reference.ppf(0.3)),
        (regression.mean(rows), reference.mean()),
    ]:
        assert table.index.equals(rows.index)
        assert_allclose(table.T, np.quantile(values, [0.5, 0.025, 0.975], axis=1), rtol=5e-3)
    assert regression.survival([1, 2], rows).index.equals(
        regression.fit.survival([1, 2], rows).index
    )
    lasting = (regression.simulate(rows, draws=4000) > 900).mean(axis=1)
    assert_allclose(lasting, reference.sf(900).mean(axis=1), atol=0.025)
    assert len(plot.survival(regression, rows).collections) == 3
    plt.close()


@pytest.mark.slow
def test_a_posterior_averages_many_rows_through_few(regression):
    with pytest.warns(ConvergenceWarning):
        post = regression.fit.posterior(draws=10, warmup=50, chains=2)
    rng, times = np.random.default_rng(0), np.array([300, 1200, 5000])
    rows = {"horTh": rng.choice(["no", "yes"], 5000), "age": rng.normal(50, 30, 5000)}
    reference = weibulls(post.draws, rows)
    values = [(reference.sf(time) / reference.sf(100)).mean(axis=0) for time in times]
    expected = np.quantile(values, [0.5, 0.025, 0.975], axis=1, method="inverted_cdf")
    errors = post.survival(times, rows, start=100, average=True).T.to_numpy() - expected
    assert 1e-12 < np.abs(errors).max() < 1e-6  # more than rounding, as similar rows were merged


@pytest.mark.slow
def test_default_priors_do_not_depend_on_units_or_origins(regression):
    other = weibull(TRIAL.assign(time=TRIAL["time"] * 86_400, age=TRIAL["age"] * 12 + 1e4))
    found = other.posterior().summary()
    found.loc["age", ["mean", "sd"]] *= 12
    expected = regression.summary().drop(["Intercept", "q"])
    assert ((found["mean"][expected.index] - expected["mean"]).abs() < 0.1 * expected["sd"]).all()
    for name in "horTh[T.yes]", "sigma":
        assert other.posterior(draws=500).priors[name] == regression.priors[name]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning:arviz")
def test_arviz_gets_each_row_s_term_and_compares_models(regression):
    import arviz  # it warns, as it is imported, of its next version

    run, reference = regression.to_arviz(), weibulls(regression.draws.loc[[(2, 7)]], TRIAL)
    time, event = np.c_[TRIAL["time"]], np.c_[TRIAL["cens"]]
    terms = np.where(event, reference.logpdf(time), reference.logsf(time))
    assert_allclose(run.log_likelihood["y"][2, 7], terms.ravel(), rtol=1e-9)
    assert not run.sample_stats["diverging"].any()
    assert_allclose(arviz.rhat(run)["age"], regression.summary().loc["age", "r_hat"], atol=1e-6)
    assert_allclose(arviz.ess(run)["age"], regression.summary().loc["age", "ess"], rtol=0.05)
    shuffled = weibull(TRIAL.assign(age=TRIAL["age"].to_numpy()[::-1])).posterior().to_arviz()
    table = arviz.compare({"trial": run, "shuffled": shuffled})
    assert -2 * table.loc["trial"].filter(regex="^elpd(_loo)?$").item() == pytest.approx(
        regression.fit.aic, abs=10
    )


def test_a_posterior_is_saved_whole_and_a_damaged_one_is_refused(conjugate, tmp_path):
    conjugate.save(path := tmp_path / "posterior.json")
    loaded = jgamma.load(path)
    assert repr(loaded) == repr(conjugate)
    assert loaded.sample_stats.equals(conjugate.sample_stats)
    assert loaded.quantile(0.99).equals(conjugate.quantile(0.99))
    for name, value in {
        "draws": [],
        "priors": {},
        "kind": "Posterior",
        "coordinates": [[1]],
    }.items():
        document = json.loads(path.read_text())
        document["content"][name] = value
        (damaged := tmp_path / "damaged.json").write_text(json.dumps(document))
        with pytest.raises(ValueError, match="damaged"):
            jgamma.load(damaged)


@pytest.mark.slow
def test_a_sample_without_a_maximum_has_a_posterior():
    x = np.random.default_rng(3).uniform(0, 1, 30)
    with pytest.warns(ConvergenceWarning, match=r"no maximum.*fit\.posterior\(\)"):
        post = mle.fit(stats.prentice, x).posterior()
    with pytest.warns(ConvergenceWarning, match="diverged.*Raise target_accept"):
        hasty = post.fit.posterior(target_accept=0.5)
    assert post.divergences == 0 < hasty.divergences
    assert post.quantile(0.99)["lower"].item() < 1.2
    assert post.quantile(0.5)["lower"].item() < 0.5 < post.quantile(0.5)["upper"].item()
    for draw in plot.density, plot.qq:
        assert len(draw(post, x).collections) == 1
        plt.close()


@pytest.mark.slow
def test_a_garma_s_predictions_are_the_mixture_over_its_draws():
    post = garma.Model((1, 0)).fit(AR1).posterior()
    intercept, ar, shape = post.draws.to_numpy().T
    mean = np.exp(intercept + ar * (np.log(AR1[-1]) - intercept))
    forecast, predicted = post.forecast(3), post.predict(np.r_[AR1, 1])
    for row in forecast.iloc[0], predicted.iloc[-1]:
        below = scipy.stats.gamma.cdf(np.c_[row[["lower", "upper"]]], shape, scale=mean / shape)
        assert_allclose(below.mean(axis=1), [0.05, 0.95], atol=0.008)
        assert row["mean"] == pytest.approx(mean.mean(), rel=0.02)
    plain = post.fit.forecast(3, parameter_uncertainty=False)
    assert (forecast["upper"] / forecast["lower"] > 1.1 * plain["upper"] / plain["lower"]).all()
    assert post.simulate(4, paths=7).shape == (4, 7)


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore:(R-hat|The effective|.* diverged):jgamma.mle.ConvergenceWarning"
)
def test_a_joint_river_s_posterior_is_near_its_fit_and_widens_its_intervals():
    fit = jgamma.load(FOLDER / "classic.v2.json")
    post = fit.posterior(draws=150, warmup=100, chains=2, target_accept=0.9)
    assert isinstance(post, dkr.Posterior)
    found = post.summary()
    assert ((found["mean"] - fit.params).abs() < 1.5 * found["sd"]).all()
    later = datasets.fulda()[400:430]
    ours, plain = (r.forecast(later["precip_mm"], later["temp_c"]) for r in (post, fit))
    assert_allclose(ours["mean"][:3], plain["mean"][:3], rtol=0.05)
    assert ((ours["upper"] - ours["lower"]) > (plain["upper"] - plain["lower"])).mean() > 0.8
    assert len(plot.kernels(post).collections) == 1
    plt.close()


@pytest.mark.slow
@pytest.mark.optimized  # so that CI also runs it with the newest ArviZ
@pytest.mark.filterwarnings("ignore::FutureWarning:arviz")
def test_a_frequency_table_is_left_out_one_observation_at_a_time():
    import arviz

    counts = np.random.default_rng(0).poisson(2, 300)
    exact = scipy.stats.nbinom.logpmf(counts, counts.sum() - counts, 299 / 300).sum()
    values, weights = np.unique(counts, return_counts=True)
    loo = arviz.loo(mle.fit("poisson", values, weights=weights).posterior().to_arviz())
    assert (getattr(loo, "elpd_loo", None) or loo.elpd) == pytest.approx(exact, abs=0.5)
    shares = mle.fit("poisson", values, weights=weights / 7).posterior()
    with pytest.raises(ValueError, match=r"not whole.*log_likelihood=False"):
        shares.to_arviz()
    assert shares.to_arviz(log_likelihood=False).posterior["rate"].shape == (4, 1000)
