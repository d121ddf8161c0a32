"""What fits many samples at once: `fit_each`, `goodness_of_fit` and `compare`."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.stats
from numpy import nan
from numpy.testing import assert_allclose

import jgamma
from jgamma import mle, stats
from tests.mle import designs

RNG = np.random.default_rng(0)
GRID = RNG.gamma([0.05, 0.7, 3, 40, 1e5], [1, 2e-9, 1, 5e8, 1], (30, 5))
X = RNG.gamma(2, 3, 60)


def test_each_gamma_is_scipy_s():
    table = mle.fit_each(stats.gamma, GRID)
    for x, row in zip(GRID.T, table.itertuples(), strict=True):
        shape, _, scale = scipy.stats.gamma.fit(x, floc=0)
        total = scipy.stats.gamma.logpdf(x, shape, scale=scale).sum()
        assert_allclose([row.shape, row.rate, row.log_likelihood], [shape, 1 / scale, total], 1e-8)


@pytest.mark.parametrize(
    ("family", "settings"),
    [
        ("meangamma", {"zero_mass": True}),
        ("weibull", {"zero_mass": True, "weights": np.arange(30) % 3}),
        ("prentice", {"censored": np.arange(30) % 4 == 0}),
        ("gamma", {"fixed": {"shape": 2}}),
        pytest.param("pearson3", {"method": "spacings"}, marks=pytest.mark.slow),
        # This stands for the families whose derivatives all come from JAX.
        pytest.param("negbinom", {}, marks=pytest.mark.slow),
    ],
)
def test_each_row_is_the_fit_of_its_series_alone(family, settings):
    grid = np.random.default_rng(3).gamma(3, [1, 2, 3], (30, 3))
    grid = np.ceil(3 * grid) if family == "negbinom" else grid
    grid[5:9, 1], grid[2, 2] = nan, 0 if "zero_mass" in settings else nan
    table = mle.fit_each(family, grid, **settings)
    for x, (_, row) in zip(grid.T, table.iterrows(), strict=True):
        seen = ~np.isnan(x)
        own = {k: v[seen] if np.ndim(v) else v for k, v in settings.items()}
        fit = mle.fit(family, x[seen], **own)
        assert_allclose(row[fit.params.index].astype(float), fit.params, rtol=1e-7)
        assert row["log_likelihood"] == pytest.approx(fit.log_likelihood)
        assert list(row[["nobs", "missing", "converged"]]) == [fit.nobs, (~seen).sum(), True]


@pytest.mark.parametrize("family", ["gamma", "lognormal"])
def test_a_series_that_fails_has_its_cause_and_spoils_no_other(family):
    series = {
        "sea": [None] * 3,
        "good": [1, 2, None, 7],
        "flat": [2, 2, 2],
        "dry": [1, 0, 3],
        "sign": [1, None, -3],
        "text": [1, "trace", 3],
        "huge": [1, np.inf],
    }
    with pytest.warns(mle.ConvergenceWarning, match="6 of 7 series"):
        table = mle.fit_each(family, series)
    assert table["converged"].tolist() == [name == "good" for name in series]
    assert_allclose(table.iloc[1, :2].astype(float), mle.fit(family, [1, 2, 7]).params[:2])
    causes = ["missing", "", "constant", "zero_mass=True", "at row 2", "trace", "infinite"]
    assert all(cause in status for cause, status in zip(causes, table["status"], strict=True))
    assert table.drop("good").iloc[:, 0].isna().all()


def test_series_come_in_any_table():
    frame = pd.DataFrame(GRID[:, 1:3], columns=["a", "b"]).mask(np.eye(30, 2) > 0)
    masked, expected = np.ma.masked_invalid(frame), mle.fit_each("gamma", frame).iloc[:, :5]
    for data in frame.astype("Float64"), frame.astype(object), pl.from_pandas(frame), masked:
        assert_allclose(mle.fit_each("gamma", data).iloc[:, :5], expected)
    with pytest.raises(ValueError, match="two axes"):
        mle.fit_each("gamma", X)
    with pytest.raises(ValueError, match="fixed"):
        mle.fit_each("gamma", frame, fixed={"scale": 1})
    with pytest.warns(jgamma.DataWarning, match="9999.* in series 'b' and 0 more"):
        mle.fit_each("gamma", frame.fillna({"b": 9999}))


def test_compare_ranks_the_special_cases_by_scipy_s_likelihoods():
    table = mle.compare(X)
    laws = {"gamma": "gamma", "weibull": "weibull_min", "lognormal": "lognorm"}
    for label, name in laws.items():
        dist = getattr(scipy.stats, name)
        assert table["aic"][label] == pytest.approx(4 + 2 * dist.nnlf(dist.fit(X, floc=0), X))
    assert table["aic"].is_monotonic_increasing
    assert table["log_likelihood"].idxmax() == "gengamma"
    zeros = mle.compare(np.r_[X, 0, 0], ["weibull", stats.gamma], zero_mass=True)
    assert_allclose(zeros["aic"].diff()[1:], table["aic"][zeros.index].diff()[1:])
    with pytest.raises(ValueError, match="mixes counts with densities"):
        mle.compare([1, 2, 5], ["gamma", "poisson"])


@pytest.mark.slow
def test_the_statistics_and_p_values_are_those_of_scipy_s_bootstrap():
    table = mle.fit("gamma", X).goodness_of_fit(999)
    assert list(table.index) == ["anderson-darling", "kolmogorov-smirnov"]
    for name, row in zip(["ad", "ks"], table.itertuples(), strict=True):
        expected = scipy.stats.goodness_of_fit(
            scipy.stats.gamma, X, known_params={"loc": 0}, statistic=name, n_mc_samples=999, rng=1
        )
        assert row.statistic == pytest.approx(expected.statistic)
        assert row.pvalue == pytest.approx(expected.pvalue, abs=0.06)


def test_the_wrong_family_is_rejected_through_zeros_and_censoring():
    x = np.r_[np.random.default_rng(0).lognormal(0, 1.5, 300), np.zeros(99)]
    data = {"x": np.minimum(x, 20), "censored": x > 20, "zero_mass": True}
    assert (mle.fit("gamma", **data).goodness_of_fit(99)["pvalue"] == 0.01).all()
    assert (mle.fit("lognormal", **data).goodness_of_fit(99)["pvalue"] > 0.05).all()


def test_a_weight_is_so_many_rows_in_a_test_too():
    weighted = mle.fit("gamma", X, weights=np.arange(60) % 3).goodness_of_fit(19)
    assert_allclose(weighted, mle.fit("gamma", X.repeat(np.arange(60) % 3)).goodness_of_fit(19))
    with pytest.raises(ValueError, match="whole weights"):
        mle.fit("gamma", X, weights=X).goodness_of_fit()


@pytest.mark.slow
@pytest.mark.parametrize("design", ["random censoring", "bins"])
def test_p_values_are_uniform_under_the_model(design):
    # Those of exact values are compared with SciPy's.
    pvalues = designs.pvalues("gamma", design, samples=100, draws=19)
    counts = [np.histogram(column, np.linspace(0.025, 1.025, 5))[0] for column in pvalues.T]
    assert (scipy.stats.chisquare(counts, axis=1).pvalue > 0.005).all()


def test_a_value_at_its_threshold_does_not_reject_the_true_family():
    x = np.random.default_rng(2).lognormal(1, 1, 400)
    x = x[x > 2.5][:80]
    at_least, below = (
        mle.fit("lognormal", x, entry=at).goodness_of_fit(49) for at in (x.min(), 2.5)
    )
    assert_allclose(at_least["statistic"], below["statistic"], rtol=0.5)
    assert (at_least["pvalue"] > 0.3).all()


def histogram(dist, edges, count):
    counts = np.random.default_rng(0).multinomial(count, np.diff(dist.cdf(edges)))
    return {"x": edges[:-1], "upper": edges[1:], "weights": counts}


def test_a_histogram_of_a_billion_values_is_tested_by_its_bins():
    edges = np.r_[np.arange(12.0), np.inf]
    bins = histogram(scipy.stats.gamma(3), edges, 10**9)
    table = mle.fit("gamma", **bins).goodness_of_fit(49)
    dist = scipy.stats.gamma(
        *np.insert(mle.fit("gamma", **bins).params.to_numpy() ** [1, -1], 1, 0)
    )
    distance = np.abs(bins["weights"].cumsum() / 1e9 - dist.cdf(edges[1:])).max()
    assert table["statistic"]["kolmogorov-smirnov"] == pytest.approx(distance, rel=1e-4)
    assert (table["pvalue"] > 0.05).all()
    wrong = histogram(scipy.stats.gengamma(3, 1.01), edges, 10**9)
    assert (mle.fit("gamma", **wrong).goodness_of_fit(49)["pvalue"] == 0.02).all()
    with pytest.raises(ValueError, match=r"limit is 1,000,000.*upper="):
        mle.fit("gamma", edges[1:-1], weights=bins["weights"][:-1]).goodness_of_fit()


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gamma", "poisson"])
def test_p_values_of_tables_are_uniform_under_the_model(family):
    rng, pvalues = np.random.default_rng(0), []
    # With one seed, all tables would be ranked among nearly the same 19 statistics.
    for seed in range(60):
        draws = np.ceil(rng.gamma(3, 2, 3000)) if family == "gamma" else rng.poisson(4, 3000)
        x, weights = np.unique(draws, return_counts=True)
        bounds = {"x": x - 1, "upper": x} if family == "gamma" else {"x": x}
        fit = mle.fit(family, **bounds, weights=weights)
        pvalues.append(fit.goodness_of_fit(19, seed=seed)["pvalue"])
    counts = [np.histogram(each, np.linspace(0.025, 1.025, 5))[0] for each in np.transpose(pvalues)]
    assert (scipy.stats.chisquare(counts, axis=1).pvalue > 0.005).all()
