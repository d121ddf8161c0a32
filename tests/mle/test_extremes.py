"""Column fits of the extremes and the Tweedie, and every fit's limited mean."""

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose
from scipy import integrate, optimize

from jgamma import glm, mle
from jgamma.distributions import MeanGamma, ZeroAdjusted

slow = pytest.mark.slow
PEERS = {
    "gev": lambda shape, loc, scale: scipy.stats.genextreme(-shape, loc, scale),
    "gpd": lambda shape, scale: scipy.stats.genpareto(shape, 0, scale),
    "loglogistic": lambda shape, scale: scipy.stats.fisk(shape, 0, scale),
    "gompertz": lambda shape, rate: scipy.stats.gompertz(rate / shape, 0, 1 / shape),
}


def compound(seed=0, size=300):
    rng = np.random.default_rng(seed)
    return rng.gamma(rng.poisson(1.2, size), 2.0)


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("gpd", (-0.3, 5)),
        ("gpd", (1.5, 1e-6)),
        *(
            pytest.param(*case, marks=slow)
            for case in [
                ("gev", (-0.4, 1e4, 50)),
                ("gev", (0.9, 0, 1)),
                ("loglogistic", (0.7, 300)),
                ("gompertz", (0.1, 1e-5)),
            ]
        ),
    ],
)
def test_the_fit_is_the_maximum_that_scipy_finds_from_the_truth(name, truth):
    x, unit = PEERS[name](*truth).rvs(80, random_state=2), np.abs(truth) + (np.array(truth) == 0)
    fit = mle.fit(name, x)

    def loss(u):
        return np.nan_to_num(-PEERS[name](*(truth + u * unit)).logpdf(x).sum(), nan=np.inf)

    found = optimize.minimize(
        loss, 0 * unit, method="Nelder-Mead", options={"fatol": 1e-9, "xatol": 1e-9}
    )
    assert fit.converged
    assert_allclose(fit.log_likelihood, -found.fun, atol=1e-6)
    assert_allclose(
        mle.fit_each(name, x[:, None]).iloc[0, : len(truth)].astype(float), fit.params, 1e-5
    )


@pytest.mark.parametrize("name", ["gpd", pytest.param("gev", marks=slow)])
def test_an_unbounded_likelihood_is_named_and_its_remedy_works(name):
    x = scipy.stats.beta(2, 0.4).rvs(40, random_state=0)
    with pytest.warns(mle.ConvergenceWarning, match="unbounded for a shape below -1"):
        assert not mle.fit(name, x).converged
    with pytest.warns(mle.ConvergenceWarning, match="unbounded for a shape below -1"):
        glm.Model(name).fit({"y": x}, "y")
    assert mle.fit(name, x, fixed={"shape": -0.3}).converged
    assert glm.Model(name).fit({"y": x}, "y", fixed={"shape": -0.3}).converged


@slow
def test_a_fixed_shape_starts_inside_the_support():
    x = np.r_[np.linspace(0.1, 1, 30), 500]
    fit = mle.fit("gpd", x, fixed={"shape": -0.5})
    assert fit.converged
    assert_allclose(
        fit.params["scale"], scipy.stats.genpareto.fit(x, fc=-0.5, floc=0, scale=300)[2], 1e-4
    )


@slow
def test_a_return_levels_profile_ends_where_the_likelihood_has_fallen_enough():
    x = PEERS["gpd"](-0.35, 5).rvs(60, random_state=1)
    fit = mle.fit("gpd", x)
    for level in fit.quantile(0.99).iloc[0, 1:]:

        def loss(shape, level=level):
            scale = level * shape / (0.01**-shape - 1)
            return min(-PEERS["gpd"](shape, scale).logpdf(x).sum(), 1e9)

        shapes = np.linspace(-0.9, 0.3, 1200)
        assert_allclose(2 * (min(map(loss, shapes)) + fit.log_likelihood), 3.841, atol=0.01)


@slow
def test_a_tweedies_column_has_its_zeros_in_every_prediction():
    fit = mle.fit("tweedie", x := compound())
    mean, dispersion, power = fit.params
    assert_allclose(mean, x.mean(), rtol=1e-8)
    zero = np.exp(-(mean ** (2 - power)) / dispersion / (2 - power))
    assert_allclose(fit.cdf(0)["estimate"], zero)
    inside, near = fit.quantile([zero / 2, zero - 0.001], method="wald").to_numpy()
    assert inside.tolist() == [0, 0, 0]
    assert near[1] == 0 < near[2]
    lower, upper = fit.confint(1 - 1e-15).loc["power"]
    assert 1 < lower < power < upper < 2
    assert f"{(x == 0).sum()} zeros" in repr(fit)


@slow
def test_a_power_that_runs_to_a_limit_is_named_and_its_remedy_works():
    rng = np.random.default_rng(0)
    for x, end, power in (rng.lognormal(size=200), 2, 1.9), (rng.poisson(1.5, 200), 1, 1.2):
        with pytest.warns(mle.ConvergenceWarning, match=f"power runs to {end}.*'power': {power}"):
            mle.fit("tweedie", x)
        assert mle.fit("tweedie", x, fixed={"power": power}).converged


def test_a_tweedie_refuses_a_second_mass_and_a_power_out_of_range():
    with pytest.raises(ValueError, match="own mass at zero; leave out zero_mass"):
        mle.fit("tweedie", compound(), zero_mass=True)
    with pytest.raises(ValueError, match="own mass at zero; leave out zero="):
        glm.Model("tweedie", zero="1")
    with pytest.raises(ValueError, match="strictly between 1 and 2, but is 2"):
        glm.Model("tweedie").fit({"y": compound()}, "y", fixed={"power": 2})
    with pytest.raises(ValueError, match="not comparable"):
        mle.compare(compound(), ["tweedie", "gev"])


@slow
def test_an_exponentials_limited_mean_has_the_interval_of_its_rate():
    x = np.r_[np.random.default_rng(0).exponential(3, 40), 0, 0]
    fit = mle.fit("gpd", x, fixed={"shape": 0, "zero_mass": 0.1}, zero_mass=True)
    scales = np.r_[fit.params["scale"], fit.confint(method="profile").loc["scale"]]
    assert_allclose(fit.limited_mean(4).iloc[0], 0.9 * scales * -np.expm1(-4 / scales), rtol=1e-5)
    layers = fit.limited_mean([2, 4, np.inf], deductible=2)
    expected = (
        0.9 * scales * (np.exp(-2 / scales) - np.exp(-np.array([[2], [4], [np.inf]]) / scales))
    )
    assert_allclose(layers, expected, rtol=1e-5)
    with pytest.raises(ValueError, match="limit 1 is below the deductible 2"):
        fit.limited_mean(1, deductible=2)
    with pytest.raises(ValueError, match="limit must be 0 or more"):
        fit.limited_mean(-1)


@slow
def test_a_regression_prices_each_rows_own_cap():
    data = {"y": compound(), "cap": np.resize([1.0, 5.0, np.inf], 300)}
    fit = glm.Model("gamma", zero="1").fit(data, "y")
    mu, sigma, _, zero = fit.parameters({"any": [0]}).iloc[0]
    sf = scipy.stats.gamma(sigma**-2, scale=np.exp(mu) * sigma**2).sf
    expected = [(1 - zero) * integrate.quad(sf, 0.5, cap)[0] for cap in data["cap"][:3]]
    assert_allclose(
        fit.limited_mean("cap", data, deductible=0.5)["estimate"][:3], expected, rtol=1e-7
    )
    tails = [(1 - zero) * integrate.quad(sf, low, np.inf)[0] for low in (0.5, 3)]
    layers = fit.limited_mean(np.inf, {"own": [0.5, 3]}, deductible="own")
    assert_allclose(layers["estimate"], tails, rtol=1e-7)
    assert_allclose(fit.limited_mean(np.inf, average=True), fit.mean(average=True), rtol=1e-9)


@slow
def test_a_users_family_with_a_mass_at_zero_is_the_hurdle():
    def rain(mean, shape, dry):
        return ZeroAdjusted(MeanGamma(shape, mean), dry)

    data = {"y": compound()}
    own = glm.Model(rain, link={"mean": "log", "shape": "log", "dry": "logit"}).fit(data, "y")
    hurdle = glm.Model("gamma", zero="1").fit(data, "y")
    assert_allclose(own.log_likelihood, hurdle.log_likelihood, rtol=1e-10)
    assert_allclose(own.prob_zero({"any": [0]})["estimate"], (data["y"] == 0).mean(), rtol=1e-7)
    assert_allclose(own.predict({"any": [0]}), hurdle.predict({"any": [0]}), rtol=0.05)


@slow
def test_an_interval_reaches_across_a_pole():
    heavy, lighter = (np.random.default_rng(1).pareto(index, 60) for index in (1.1, 1.6))
    fit = glm.Model("gpd").fit({"y": heavy}, "y")
    assert fit.confint().loc["shape", "lower"] < 1 < fit.params["shape"]
    # The least mean on the boundary of Wald's ellipse, in log scale and the shape.
    angles = np.linspace(0, 2 * np.pi, 20_000)
    steps = 1.959964 * np.linalg.cholesky(fit.cov) @ [np.cos(angles), np.sin(angles)]
    log_scale, shape = fit.params.to_numpy()[:, None] + steps
    least = (np.exp(log_scale) / (1 - shape))[shape < 1].min()
    for table in fit.mean(), fit.mean(average=True), fit.limited_mean(np.inf):
        assert_allclose(table.iloc[0], [np.inf, least, np.inf], rtol=1e-3)
    column, fit = mle.fit("gpd", lighter), glm.Model("gpd").fit({"y": lighter}, "y")
    assert column.params["shape"] < 1 < column.confint(method="profile").loc["shape", "upper"]
    for table in column.mean(), fit.mean(), fit.mean(method="profile"):
        assert table["estimate"].item() < table["upper"].item() == np.inf


@slow
def test_a_probability_near_the_end_of_the_support_has_about_its_profiles_interval():
    x = PEERS["gev"](-0.1, 4, 0.2).rvs(65, random_state=3)
    fit = glm.Model("gev").fit({"y": x}, "y")
    shape, scale = fit.params[["shape", "scale"]]
    levels = fit.params["Intercept"] - scale / shape * np.array([0.7, 0.95, 1.05])
    assert_allclose(fit.cdf(levels, average=True), fit.cdf(levels), rtol=1e-6)
    ours, profile = 1 - fit.cdf(levels)["lower"].to_numpy(), mle.fit("gev", x).sf(levels)["upper"]
    assert_allclose(np.log(ours), np.log(profile), rtol=0.15)
