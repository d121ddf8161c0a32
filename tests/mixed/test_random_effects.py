"""The estimates and the errors of models with normal random effects."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy
from numpy.testing import assert_allclose

import jgamma
from jgamma import datasets, glm, survival
from tests.mixed.data import FULDA, grouped, indicators, normal_log_likelihood, over_effects

DATA = grouped()
G, H, X = indicators(DATA["g"]), indicators(DATA["h"]), np.c_[np.ones(len(DATA)), DATA["x"]]
SAME = {"g": G @ G.T, "h": H @ H.T, "g:k": (GK := indicators(3 * DATA["g"] + DATA["k"])) @ GK.T}


def covariance(params):
    """That of the logs of DATA's rows."""
    cov = params["sigma"] ** 2 * np.eye(len(DATA))
    cov += sum(params.get(f"sd({name})", 0) ** 2 * same for name, same in SAME.items())
    slope, x = params.get("sd(x | g)", 0), X[:, 1]
    across = params.get("cor(Intercept, x | g)", 0) * params.get("sd(g)", 0) * slope
    return cov + SAME["g"] * (slope**2 * np.outer(x, x) + across * np.add.outer(x, x))


def balanced(sd, seed=0, groups=10, rows=6):
    rng, g = np.random.default_rng(seed), np.arange(groups).repeat(rows)
    y = rng.lognormal(sd * rng.normal(size=groups)[g], 0.5)
    return pd.DataFrame({"g": g, "arm": g % 2, "y": y})


@pytest.mark.parametrize(
    "terms",
    [
        pytest.param("(1 | g)", marks=pytest.mark.core),
        *("(1 + x | g)", "(x || g)", "(0 + x | g)", "(1 | g/k)"),
        pytest.param("(1 | h) + (x | g) + (1 | g:k)", marks=pytest.mark.core),
    ],
)
def test_a_log_normal_is_at_the_maximum_of_its_exact_likelihood(terms):
    fit = glm.Model("lognormal", f"x + {terms}").fit(DATA, "y")

    def exact(params):
        return normal_log_likelihood(DATA["y"], X, covariance(params))

    assert fit.converged
    assert fit.log_likelihood == pytest.approx(exact(fit.params), abs=1e-7)
    for name in fit.params.index.drop(["Intercept", "x", "q"]):
        below, above = (exact({**fit.params, name: fit.params[name] + h}) for h in (-1e-5, 1e-5))
        assert abs(above - below) / 2e-5 * fit.stderr[name] < 1e-3


@pytest.mark.parametrize(
    ("model", "y", "expected", "sds"),
    [  # by glmmTMB 1.1.14: the log-likelihood, the slope and its error
        (
            glm.Model(mean="temp_c + (1 + temp_c | year) + (1 | month)"),
            "flow_mm",
            (-414.304788, 0.0098318, 0.0094215),
            {"sd(year)": 0.229401, "sd(temp_c | year)": 0.024028, "sd(month)": 0.494075},
        ),
        (
            glm.Model(mean="temp_c + (1 | year/month)", sigma="(1 | month)"),
            "flow_mm",
            (-341.100469, -0.0139621, 0.0045933),
            {"sd(year:month)": 0.534436, "sd(year)": 0.096763},
        ),
        (
            glm.Model(mean="temp_c + (1 | month)", zero="(1 | year)"),
            "precip_mm",
            (-1522.24816, 0.0227121, 0.0086403),
            {"sd(month)": 0},
        ),
    ],
)
def test_a_gamma_agrees_with_glmmtmb(model, y, expected, sds):
    fit = model.fit(FULDA, y)
    assert fit.log_likelihood == pytest.approx(expected[0], abs=1e-4)
    assert fit.params["temp_c"] == pytest.approx(expected[1], abs=1e-6)
    assert_allclose(fit.params[list(sds)], list(sds.values()), rtol=1e-3)
    assert 1 <= fit.stderr["temp_c"] / expected[2] < 1.25


@pytest.mark.slow
def test_counts_agree_with_glmmtmb():
    trial = datasets.gbsg2().eval("further = pnodes - 1")
    fit = glm.Model("negbinom", "log(tsize) + (1 | age)").fit(trial, "further")
    found = fit.log_likelihood, fit.params["log(tsize)"], fit.stderr["log(tsize)"]
    assert_allclose(found, [-1671.27512, 0.766952, 0.100755], atol=2e-5)


def test_censored_times_with_late_entry_agree_with_adaptive_quadrature():
    data = grouped(size=400, groups=8).assign(entry=0.2).query("y > entry")
    data = data.assign(event=data["y"] < 4, y=data["y"].clip(upper=4))
    fit = survival.Model("weibull", "x + (1 | g)").fit(data, "y", "event", entry="entry")

    def exact(intercept, slope, sigma, sd):
        def of_group(rows):
            y, x, event = rows["y"].to_numpy(), rows["x"].to_numpy(), rows["event"].to_numpy()

            def likelihood(effect):
                w = (np.log([y, 0.2 + 0 * y]) - intercept - slope * x - effect) / sigma
                return np.exp(event @ (w[0] - np.log(sigma * y)) + np.diff(np.exp(w), axis=0).sum())

            return np.log(over_effects(likelihood, sd))

        return sum(of_group(rows) for _, rows in data.groupby("g"))

    names = ["Intercept", "x", "sigma", "sd(g)"]
    at, steps = fit.params[names].to_numpy(), np.diag(fit.stderr[names]) / 100
    assert fit.log_likelihood == pytest.approx(exact(*at), abs=0.03)
    # The exact maximum is within a fiftieth of a standard error.
    assert max(abs(exact(*at + step) - exact(*at - step)) * 50 for step in steps) < 0.02


def test_an_effect_between_balanced_groups_has_the_t_test_of_their_means():
    data = balanced(0.5)
    fit = glm.Model("lognormal", "arm + (1 | g)").fit(data, "y")
    means = np.log(data["y"]).groupby(data["g"]).mean()
    test = scipy.stats.ttest_ind(means[1::2], means[::2])
    assert fit.pvalues["arm"] == pytest.approx(test.pvalue, rel=1e-4)
    assert fit.anova().loc["arm", "pvalue"] == pytest.approx(test.pvalue, rel=1e-4)
    assert_allclose(fit.confint().loc["arm"], test.confidence_interval(), rtol=1e-4)
    profile = fit.confint(method="profile", names="arm").loc["arm"]
    assert np.ptp(profile) == pytest.approx(np.ptp(test.confidence_interval()), rel=0.01)


def test_with_a_known_sigma_the_interval_of_an_sd_is_the_chi_squares():
    data = balanced(0.5)
    fit = glm.Model("lognormal", "(1 | g)").fit(data, "y", fixed={"sigma": 0.5})
    squares = 9 * np.log(data["y"]).groupby(data["g"]).mean().var()
    expected = np.sqrt(squares / scipy.stats.chi2(9).isf([0.025, 0.975]) - 0.25 / 6)
    assert_allclose(fit.confint().loc["sd(g)"], expected, rtol=1e-4)


def test_a_variance_of_zero_is_an_answer():
    data = balanced(0)
    data["y"] /= np.exp(0.7 * np.log(data["y"]).groupby(data["g"]).transform("mean"))
    fit, plain = (glm.Model(mean=terms).fit(data, "y") for terms in ("arm + (1 | g)", "arm"))
    assert (fit.converged, fit.params["sd(g)"]) == (True, 0)
    assert fit.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-8)
    for method in "wald", "profile":
        lower, upper = fit.confint(method=method, names="sd(g)").iloc[0]
        assert lower < 1e-6 < 0.05 < upper < 0.5
    assert_allclose(fit.mean({"arm": [1]})["estimate"], plain.mean({"arm": [1]})["estimate"])


@pytest.mark.parametrize(("terms", "rtol"), [("(1 | g/k)", 2e-3), ("(1 | g) + (1 | h)", 0.1)])
def test_effects_and_their_errors_are_those_of_the_mixed_model_equations(terms, rtol):
    model = glm.Model("lognormal", f"x + {terms}")
    fixed = model.fit(DATA, "y").params.drop(["Intercept", "x", "q"])
    fit, (other, second) = (
        model.fit(DATA, "y", fixed=dict(fixed)),
        ("h", H) if "h" in terms else ("g:k", GK),
    )
    design = np.c_[X, G, second]
    priors = np.repeat(
        [0, *fixed[["sd(g)", f"sd({other})"]] ** -2], [2, G.shape[1], second.shape[1]]
    )
    cov = np.linalg.inv(design.T @ design / fixed["sigma"] ** 2 + np.diag(priors))
    best = cov @ design.T @ np.log(DATA["y"]) / fixed["sigma"] ** 2
    effects = pd.concat([fit.random_effects[name] for name in ("g", other)])
    assert_allclose(effects["estimate"], best[2:], atol=1e-6)
    assert_allclose(effects["stderr"], np.sqrt(np.diag(cov))[2:], rtol=1e-3)
    _, lower, upper = np.log(fit.mean(level=0.5)).to_numpy().T
    errors = (upper - lower) / 2 / scipy.stats.t(fit.df_resid).ppf(0.75)
    assert_allclose(errors, np.sqrt((design @ cov * design).sum(axis=1)), rtol=rtol)


def test_overdispersed_counts_widen_the_errors_within_groups():
    rng = np.random.default_rng(0)
    data = grouped(size=1500).assign(y=lambda d: rng.poisson(rng.gamma(1, 2 + d["g"] / 2)))
    fit, quasi = (glm.Model("poisson", f"x + {g}").fit(data, "y") for g in ("(1 | g)", "C(g)"))
    assert fit.stderr["x"] == pytest.approx(quasi.stderr["x"], rel=0.02)
    assert "Within groups, the residuals vary" in repr(fit)
    ends = fit.predict()
    assert 0.93 < data["y"].between(ends["lower"], ends["upper"]).mean() < 0.99
    own, theirs = (np.ptp(f.mean(average=True).to_numpy()) for f in (fit, quasi))
    assert own == pytest.approx(theirs, rel=0.15)


def test_frequencies_are_repeated_rows_and_labels_may_be_of_any_type():
    model, counts = glm.Model(mean="x + (x | g)"), DATA.index % 3
    repeated = model.fit(DATA.loc[DATA.index.repeat(counts)], "y")
    named = DATA.assign(g=pd.Categorical("n" + DATA["g"].astype(str)).add_categories("unused"))
    fit = model.fit(named[::-1], "y", frequency=counts[::-1].to_numpy())
    assert_allclose(fit.summary(), repeated.summary(), rtol=1e-4)
    assert_allclose(
        fit.random_effects["g"].loc["n11"], repeated.random_effects["g"].loc[11], rtol=1e-4
    )


def test_a_correlation_fixed_at_zero_gives_the_double_bar():
    fixed = glm.Model(mean="x + (x | g)").fit(DATA, "y", fixed={"cor(Intercept, x | g)": 0})
    assert fixed.aic == pytest.approx(glm.Model(mean="x + (x || g)").fit(DATA, "y").aic, abs=1e-6)


def test_families_are_compared_with_their_random_effects():
    table = glm.Model(mean="x + (1 | g)").fit(DATA, "y").compare()
    alone = glm.Model("lognormal", "x + (1 | g)").fit(DATA, "y")
    assert table.loc["lognormal", "aic"] == pytest.approx(alone.aic)
    assert table.loc["weibull", "p_value"] < 0.01 < table.loc["lognormal", "p_value"]


@pytest.mark.parametrize("family", ["gamma", "lognormal", "weibull"])
@pytest.mark.parametrize(("terms", "groups"), [("arm", 2), ("C(g)", 10)])
def test_groups_that_the_other_terms_fit_exactly_are_refused(family, terms, groups):
    data = balanced(0.5, groups=groups)
    with pytest.raises(ValueError, match="can fit each group"):
        glm.Model(family, f"{terms} + (1 | g)").fit(data, "y")
    assert all(glm.Model(family, rest).fit(data, "y").converged for rest in (terms, "(1 | g)"))


@pytest.mark.parametrize("seed", range(3))
def test_one_group_may_have_nearly_all_the_rows(seed):
    g = np.r_[np.zeros(2000), np.arange(1, 6).repeat(2)]
    y = np.random.default_rng(seed).gamma(4, size=len(g))
    assert glm.Model(mean="(1 | g)").fit({"g": g, "y": y}, "y").stderr.notna().all()


def test_with_weights_the_gamma_is_not_tested_against_the_generalized_gamma():
    table = glm.Model(mean="x + (1 | g)").fit(DATA, "y", weights=DATA["k"] + 1).compare()
    assert table["p_value"].isna().sort_index().tolist() == [True, True, False, False]


def test_work_grows_no_faster_than_nested_groups(tmp_path):
    rng, g = np.random.default_rng(0), np.arange(12_000).repeat(2)
    eta = rng.normal(0, 0.5, 12_000)[g] + rng.normal(0, 0.3, 6000)[g // 2]
    fit = glm.Model(mean="(1 | a/g)").fit(
        {"g": g, "a": g // 2, "y": rng.gamma(9, np.exp(eta))}, "y"
    )
    assert_allclose(fit.params[["sd(a:g)", "sd(a)"]], [0.5, 0.3], atol=0.03)
    fit.save(path := tmp_path / "fit.json")
    assert path.stat().st_size < 300 * 18_000


def test_a_file_of_crossed_groups_does_not_grow_with_the_rows(tmp_path):
    sizes, model = [], glm.Model(mean="x + (1 | g) + (1 | h)")
    for size in 600, 6000:
        data = grouped(size=size, groups=40).assign(h=np.arange(size) % 101)
        (fit := model.fit(data, "y")).save(path := tmp_path / "fit.json")
        sizes.append(path.stat().st_size)
        for copy in jgamma.load(path), pickle.loads(pickle.dumps(fit)):
            assert copy.predict(data[:3]).equals(fit.predict(data[:3]))
            assert copy.random_effects["h"].equals(fit.random_effects["h"])
    assert sizes[1] < 1.1 * sizes[0]
