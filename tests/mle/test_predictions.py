"""A column's censoring, zeros, quantiles and their intervals, against SciPy and closed forms."""

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.stats
from numpy import inf, nan
from numpy.testing import assert_allclose

import jgamma
from jgamma import mle, stats

RNG = np.random.default_rng(0)
X = RNG.gamma(2, 3, 40)
RAIN = np.r_[X, np.zeros(25)]
CHI2 = scipy.stats.chi2.ppf(0.95, 1)


def maximum(function, start):
    options = {"xatol": 1e-9, "fatol": 1e-12}
    found = scipy.optimize.minimize(
        lambda v: -function(v), start, method="Nelder-Mead", options=options
    )
    return -found.fun


def gamma(shape, rate):
    return scipy.stats.gamma(shape, scale=1 / rate)


@pytest.fixture(scope="module")
def fit():
    return mle.fit(stats.gamma, X)


@pytest.fixture(scope="module")
def rain():
    return mle.fit(stats.gamma, RAIN, zero_mass=True)


def test_profile_ends_are_where_the_likelihood_has_fallen_by_its_due(fit):
    def fall(rate_of):
        best = maximum(lambda v: gamma(v[0], rate_of(v[0])).logpdf(X).sum(), [2.0])
        return 2 * (fit.log_likelihood - best)

    quantile, tail, mean = fit.quantile(0.999), fit.sf(25), fit.mean()
    dist = gamma(*fit.params)
    assert_allclose(
        [t.iloc[0, 0] for t in (quantile, tail, mean)], [dist.isf(1e-3), dist.sf(25), X.mean()]
    )
    for end in ("lower", "upper"):
        q, s, m = (table[end].item() for table in (quantile, tail, mean))
        rates = [
            lambda a, q=q: gamma(a, q).isf(1e-3),
            lambda a, s=s: gamma(a, 25).isf(s),
            lambda a, m=m: a / m,
        ]
        assert_allclose(list(map(fall, rates)), CHI2, rtol=1e-5)
    assert_allclose(fit.cdf(25), 1 - tail.iloc[:, [0, 2, 1]])


def test_wald_s_intervals_are_on_the_log_scale():
    fit, reach = mle.fit(stats.gamma, X, fixed={"shape": 1}), (CHI2 / len(X)) ** 0.5
    ends = X.mean() * np.exp([0, -reach, reach])
    assert_allclose(fit.mean(method="wald"), [ends])
    assert_allclose(fit.quantile([0.5, 0.99], method="wald"), np.outer(np.log([2, 100]), ends))
    assert fit.robust().quantile(0.5).equals(fit.robust().quantile(0.5, method="wald"))


@pytest.mark.slow
def test_many_points_are_interpolated_closely(fit):
    p = 1 - np.geomspace(0.99, 1e-6, 60)
    assert_allclose(fit.quantile(p).iloc[3::14], fit.quantile(p[3::14]), rtol=3e-3)


def test_the_ends_of_the_support_are_certain(fit, rain):
    assert fit.quantile([0, 1]).to_numpy().tolist() == [[0] * 3, [inf] * 3]
    assert fit.cdf([-1, 0]).to_numpy().tolist() == [[0] * 3] * 2
    assert rain.sf(-1).to_numpy().tolist() == [[1] * 3]


def test_zeros_have_their_share_and_leave_the_rest_alone(fit, rain):
    share = 25 / 65
    assert_allclose(rain.params, [*fit.params, share])
    assert_allclose(rain.stderr, [*fit.stderr, (share * (1 - share) / 65) ** 0.5])
    zeros = 25 * np.log(share) + 40 * np.log1p(-share)
    assert rain.log_likelihood == pytest.approx(fit.log_likelihood + zeros)
    assert rain.mean()["estimate"].item() == pytest.approx(RAIN.mean())
    assert_allclose(rain.cdf(0).iloc[0, 1:], rain.confint(method="profile").loc["zero_mass"], 1e-5)
    assert "25 zeros" in repr(rain)


@pytest.mark.slow
def test_a_quantile_beside_the_zeros_is_profiled_over_their_share_too(rain):
    def fall(p, q):
        def total(v):
            rate = gamma(v[0], q).isf((1 - p) / (1 - v[1]))
            return gamma(v[0], rate).logpdf(X).sum() + 25 * np.log(v[1]) + 40 * np.log1p(-v[1])

        return 2 * (rain.log_likelihood - maximum(total, [2, 0.28]))

    table = rain.quantile([0.1, 0.35, 0.45, 0.99])
    assert (table > 0).to_numpy().tolist() == [[0, 0, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1]]
    ends = [*table.loc[0.35:, "upper"].items(), (0.99, table["lower"][0.99])]
    assert_allclose([fall(*end) for end in ends], CHI2, rtol=1e-4)


def test_no_zeros_is_a_mass_of_none(fit):
    found = mle.fit(stats.gamma, X, zero_mass=True)
    assert_allclose(found.params, [*fit.params, 0])
    assert_allclose(found.quantile(0.9), fit.quantile(0.9), rtol=1e-6)


def test_the_error_for_a_zero_names_two_remedies_that_work():
    with pytest.raises(ValueError, match=r"zero_mass=True.*upper=np.where\(x == 0, limit, x\)"):
        mle.fit(stats.gamma, RAIN)
    fit = mle.fit(stats.gamma, RAIN, upper=np.where(RAIN == 0, 0.1, RAIN))
    data = scipy.stats.CensoredData(X, left=[0.1] * 25)
    shape, _, scale = scipy.stats.gamma.fit(data, floc=0)
    assert_allclose(fit.params, [shape, 1 / scale], rtol=1e-3)


DISTRIBUTIONS = {
    "gamma": gamma,
    "weibull": lambda mu, sigma: scipy.stats.weibull_min(1 / sigma, scale=np.exp(mu)),
    "lognormal": lambda mu, sigma: scipy.stats.lognorm(sigma, scale=np.exp(mu)),
    "pearson3": scipy.stats.pearson3,
    "poisson": scipy.stats.poisson,  # for counts, and all other families that share its likelihood
}


@pytest.mark.parametrize(
    "family",
    [
        *list(DISTRIBUTIONS)[:3],
        *(pytest.param(f, marks=pytest.mark.slow) for f in list(DISTRIBUTIONS)[3:]),
    ],
)
def test_any_censoring_and_late_entry_maximize_scipy_s_likelihood(family):
    x = np.ceil(np.random.default_rng(1).gamma(3, 3, 120))
    kind = np.arange(120) % 5
    lower = np.select([kind == 1, kind == 2, kind == 3], [nan, x - 1, x // 2], x)
    upper = np.select([kind == 1, kind == 2, kind == 3], [x + 2, x + 1, inf], x)
    entry = np.where(kind == 4, x // 3, -inf if family in ("pearson3", "poisson") else 0)
    fit = mle.fit(family, lower, upper=upper, entry=entry)

    def total(v):
        dist = DISTRIBUTIONS[family](*v)
        exact = dist.pmf(x) if family == "poisson" else dist.pdf(x)
        mass = dist.cdf(upper) - np.nan_to_num(dist.cdf(lower))
        return np.log(np.where(lower == upper, exact, mass) / dist.sf(entry)).sum()

    free = fit.params.drop(list(fit.fixed)).to_numpy()
    assert fit.log_likelihood == pytest.approx(total(free), rel=1e-11)
    assert fit.log_likelihood == pytest.approx(maximum(total, free), abs=1e-9)
    assert fit.quantile(0.9, method="wald").iloc[0, 0] == pytest.approx(
        DISTRIBUTIONS[family](*free).ppf(0.9)
    )


@pytest.mark.slow
def test_the_quantile_of_a_count_is_whole():
    fit = mle.fit(stats.poisson, [3, 5, 4, 9, 2, 6])
    rates = fit.params["rate"], *fit.confint(method="profile").loc["rate"]
    assert fit.quantile([0.1, 0.99]).to_numpy().tolist() == [
        scipy.stats.poisson.ppf(p, rates).tolist() for p in (0.1, 0.99)
    ]


@pytest.mark.slow
def test_a_saved_fit_keeps_its_bounds_entries_and_zeros(tmp_path):
    upper, entry = np.where(RAIN > 9, RAIN + 1, RAIN), np.where(RAIN > 5, 1, 0)
    fit = mle.fit("gengamma", pd.Series(RAIN), upper=upper, entry=entry, zero_mass=True)
    fit.save(tmp_path / "fit.json")
    loaded = jgamma.load(tmp_path / "fit.json")
    assert repr(loaded) == repr(fit)
    assert_allclose(loaded.quantile(0.99), fit.quantile(0.99))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"upper": X - 1}, "upper .* at row 0"),
        ({"upper": X, "censored": X > 5}, "not both"),
        ({"entry": X + 1}, "entry .* at row 0"),
        ({"zero_mass": "yes"}, "True or False"),
        ({"zero_mass": True, "fixed": {"zero_mass": 1}}, "below 1"),
    ],
)
def test_bad_bounds_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        mle.fit(stats.gamma, X, **arguments)


@pytest.mark.slow
def test_the_bound_of_a_pearson_iii_is_not_taken_as_known():
    fit = mle.fit("pearson3", np.random.default_rng(0).gamma(2, 3, 80))
    skew, loc, scale = fit.params
    assert_allclose(
        fit.quantile(0, method="wald").iloc[0], [loc - 2 * scale / skew, np.nan, np.nan]
    )
