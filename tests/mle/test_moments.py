"""Fits by moments and L-moments, and their bootstrap."""

import itertools

import numpy as np
import pytest
import scipy.integrate
import scipy.stats
from numpy.testing import assert_allclose

import jgamma
from jgamma import DataWarning, datasets, mle
from jgamma.mle._moments import sample_lmoments

PEAKS = datasets.potomac()["peak_cfs"]
EXCESSES = PEAKS[PEAKS > 1e5] - 1e5
PEERS = {
    "gev": lambda shape, loc, scale: scipy.stats.genextreme(-shape, loc, scale),
    "gpd": lambda shape, scale: scipy.stats.genpareto(shape, 0, scale),
    "pearson3": scipy.stats.pearson3,
    "gamma": lambda shape, rate: scipy.stats.gamma(shape, 0, 1 / rate),
    "meangamma": lambda shape, mu: scipy.stats.gamma(shape, 0, mu / shape),
    "lognormal": lambda mu, sigma, q: scipy.stats.lognorm(sigma, 0, np.exp(mu)),
    "weibull": lambda mu, sigma, q: scipy.stats.weibull_min(1 / sigma, 0, np.exp(mu)),
    "loglogistic": lambda shape, scale: scipy.stats.fisk(shape, 0, scale),
}


@pytest.mark.filterwarnings("ignore:the record contradicts")
@pytest.mark.parametrize(
    ("family", "fixed", "expected"),
    [  # from R's lmom 3.2, whose shapes are from approximations of about six digits
        ("gev", None, [102742.2180, 412713.3941]),
        ("gev", {"shape": 0}, [110823.8546, 334361.8026]),
        ("gpd", None, [40053.78159, 386553.93555]),
        ("pearson3", None, [100664.4975, 378966.2054]),
        ("logpearson3", None, [104001.9010, 376092.6424]),
        ("gamma", None, [109788.1068, 330151.0373]),
        ("weibull", None, [113870.3249, 301854.3242]),
        ("lognormal", None, [105110.6920, 373605.9883]),
    ],
)
def test_quantiles_are_those_of_lmom(family, fixed, expected):
    fit = mle.fit(family, EXCESSES if family == "gpd" else PEAKS, method="lmoments", fixed=fixed)
    table = fit.quantile([0.5, 0.99])
    assert_allclose(table["estimate"], expected, rtol=2e-5)
    assert (np.diff(table[["lower", "estimate", "upper"]]) > 0).all()


def test_sample_lmoments_are_averages_over_pairs_and_triples():
    x, counts = np.array([1.0, 2, 4, 5, 11]), np.array([2.0, 0, 1, 3, 1])
    rows = np.repeat(x, counts.astype(int))
    l2 = np.mean([b - a for a, b in itertools.combinations(rows, 2)]) / 2
    l3 = np.mean([c - 2 * b + a for a, b, c in itertools.combinations(rows, 3)]) / 3
    assert_allclose(sample_lmoments(x, counts), [rows.mean(), l2, l3 / l2])


@pytest.mark.parametrize("method", ["lmoments", "moments"])
@pytest.mark.parametrize("family", PEERS)
def test_each_series_has_the_moments_of_its_fit(family, method):
    rng, has_shift = np.random.default_rng(0), family in ("gev", "pearson3")
    series = {k: rng.gamma(k, 3, 60) for k in (1.5, 4, 300 if has_shift else 8)}
    series |= {"left": 9 - series[4], "even": np.arange(20.0)} if has_shift else {}
    table = mle.fit_each(family, series, method=method)
    for x, (_, row) in zip(series.values(), table.iterrows(), strict=True):
        dist = PEERS[family](*row[: list(table).index("log_likelihood")])
        if method == "moments":
            wanted = x.mean(), x.std(ddof=1), scipy.stats.skew(x, bias=False)
            found = dist.mean(), dist.std(), dist.stats("s")
        else:
            wanted = scipy.stats.lmoment(x, [1, 2, 3])
            l1, l2, l3 = (
                scipy.integrate.quad(
                    lambda u, d=dist, k=k: d.ppf(u) * scipy.special.eval_sh_legendre(k, u), 0, 1
                )[0]
                for k in range(3)
            )
            found = l1, l2, l3 / l2
        assert_allclose(found[: 2 + has_shift], wanted[: 2 + has_shift], rtol=1e-6, atol=1e-7)
        assert row["log_likelihood"] == pytest.approx(dist.logpdf(x).sum())


@pytest.mark.parametrize("size", [10, 3000])
def test_a_normal_mean_gets_students_interval(size):
    x = np.random.default_rng(0).normal(size=size)
    limits = mle.fit("pearson3", x, fixed={"skew": 0}, method="moments").confint(0.9)
    half = scipy.stats.t.ppf(0.95, size - 1) * scipy.stats.sem(x)
    assert_allclose((limits.loc["loc"] - x.mean()) / half, [-1, 1], atol=0.08)
    exact = x.std(ddof=1) * np.sqrt((size - 1) / scipy.stats.chi2.ppf([0.95, 0.05], size - 1))
    assert_allclose(limits.loc["scale"], exact, atol=0.08 * np.ptp(exact))
    assert limits.loc["skew"].tolist() == [0, 0]


def test_a_regional_skew_and_dry_years_give_the_frequency_factors_level():
    fit = mle.fit(
        "logpearson3", [*PEAKS, 0, 0, 0, 0], method="moments", fixed={"skew": 0.4}, zero_mass=True
    )
    logs, factor = np.log10(PEAKS), scipy.stats.pearson3.isf(0.01 * 110 / 106, 0.4)
    assert fit.return_level(100)["estimate"].item() == pytest.approx(
        10 ** (logs.mean() + factor * logs.std())
    )
    assert f"{logs.mean():.5g} and {logs.std():.5g}" in str(fit)
    jeffreys = scipy.stats.beta.interval(0.95, 4.5, 106.5)
    assert_allclose(fit.confint().loc["zero_mass"], jeffreys, rtol=0.08)


def test_weights_units_order_and_saving_change_nothing(tmp_path):
    x, counts = PEAKS.to_numpy()[:30], np.arange(30) % 3
    fit = mle.fit("gev", x, weights=counts, method="lmoments")
    other = mle.fit("gev", 1e-100 * np.repeat(x, counts)[::-1], method="lmoments")
    assert_allclose(1e100 * other.return_level(50), fit.return_level(50), rtol=1e-6)
    fit.save(tmp_path / "fit.json")
    loaded = jgamma.load(tmp_path / "fit.json")
    assert str(loaded) == str(fit)
    assert_allclose(loaded.sf([1e5, 3e5]), fit.sf([1e5, 3e5]))
    assert_allclose(loaded.limited_mean(np.inf).to_numpy(), fit.mean())


def test_an_end_below_the_record_is_not_silent():
    with pytest.warns(DataWarning, match="below the record's 4.8e"):
        fit = mle.fit("gpd", PEAKS, method="lmoments")
    assert "BELOW the largest" in str(fit)
    assert "outside" in mle.fit_each("gpd", {"a": PEAKS}, method="lmoments")["status"].item()


def test_goodness_of_fit_refits_by_the_same_method():
    pvalues = [
        mle.fit(f, PEAKS, method="moments").goodness_of_fit()["pvalue"] for f in ("gev", "weibull")
    ]
    assert pvalues[0].min() > 0.05 > pvalues[1].max()


@pytest.mark.parametrize(
    ("family", "x", "options", "message"),
    [
        ("t", PEAKS, {}, "is for gev"),
        ("prentice", PEAKS, {}, "is for gev"),
        ("gev", PEAKS, {"fixed": {"loc": 0}}, "only shape can be fixed"),
        ("gev", PEAKS, {"fixed": {"shape": 1.5}}, "No member"),
        ("gev", PEAKS, {"fixed": {"shape": 2.5}}, "No member"),
        ("gev", PEAKS, {"censored": PEAKS > 3e5}, "needs exact values"),
        ("gpd", PEAKS, {"entry": 1000}, "excesses"),
        ("gev", PEAKS, {"weights": PEAKS / 1e5}, "whole weights"),
        ("gev", [1, 2, 4], {}, "needs 4 values"),
        ("gev", [1, 1, 1, 1], {}, "constant"),
        ("pearson3", [1, 1, 1, 1, 9], {}, "No member"),
    ],
)
def test_what_has_no_such_fit_is_named(family, x, options, message):
    with pytest.raises(ValueError, match=message):
        mle.fit(family, x, method="lmoments", **options)


def test_nothing_that_needs_a_likelihood_is_given():
    fit = mle.fit("gev", PEAKS, method="lmoments")
    for call in (
        fit.robust,
        fit.posterior,
        lambda: fit.confint(method="profile"),
        lambda: fit.mean(method="wald"),
    ):
        with pytest.raises(ValueError, match="without method"):
            call()


@pytest.mark.parametrize("size", [5, 12, 40])
@pytest.mark.parametrize("family", ["gev", "pearson3", "gamma", "weibull"])
def test_every_draw_of_a_small_sample_is_a_distribution(family, size):
    fit = mle.fit(family, PEAKS[:size], method="lmoments")
    assert fit._draws.shape[1] == 2000
    assert np.isfinite(fit.return_level(100)).all(axis=None)
