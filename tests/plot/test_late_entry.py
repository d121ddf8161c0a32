"""Under late entry, a true model lies on its data in every picture."""

import numpy as np
import pytest
import scipy.optimize

from jgamma import mle, plot, survival

RNG = np.random.default_rng(0)
LIVES = 10 * RNG.weibull(2, 20_000)
ENTRIES = {"one threshold": np.full(20_000, 9.0), "staggered": RNG.uniform(5, 14, 20_000)}


@pytest.fixture(params=ENTRIES)
def seen(request):
    entry = ENTRIES[request.param]
    return {"x": LIVES[entry < LIVES][:3000], "entry": entry[entry < LIVES][:3000]}


def test_the_quantiles_lie_on_the_diagonal(seen):
    ax = plot.qq(mle.fit("weibull", **seen), seen["x"])
    fitted, found = ax.lines[0].get_data()
    assert np.quantile(np.abs(found / fitted - 1), 0.9) < 0.03
    assert "above" in ax.get_xlabel()


def test_the_density_lies_on_the_bars(seen):
    ax = plot.density(mle.fit("weibull", **seen), seen["x"])
    heights, edges, _ = ax.patches[0].get_data()
    curve = np.interp((edges[1:] + edges[:-1]) / 2, *ax.lines[0].get_data())
    assert np.abs(heights - curve) @ np.diff(edges) < 0.2
    assert heights @ np.diff(edges) == pytest.approx(1, abs=0.02)


def test_the_return_levels_lie_on_their_curve(seen):
    curve, points = plot.return_level(mle.fit("weibull", **seen), method="wald").lines
    years, levels = points.get_data()
    expected = np.interp(np.log(years), np.log(curve.get_xdata()), curve.get_ydata())
    assert np.quantile(np.abs(levels / expected - 1), 0.9) < 0.03


def test_kaplan_and_meiers_steps_lie_on_the_curve(seen):
    ax = plot.survival(survival.Model("weibull").fit(seen, time="x", entry="entry"))
    times, steps = ax.lines[1].get_data()
    assert np.abs(steps - np.interp(times, *ax.lines[0].get_data())).max() < 0.05


@pytest.mark.slow
def test_peaks_over_a_threshold_have_the_levels_and_the_profile_of_their_own_distribution():
    x, u, per_year = LIVES[LIVES > 9][:150], 9.0, 3
    fit = mle.fit("weibull", x, entry=u)
    ax = plot.return_level(fit, per_year=per_year, longest=100)
    rarity, scale, power = np.log(100 * per_year), np.exp(fit.params["mu"]), 1 / fit.params["sigma"]
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(
        scale * ((u / scale) ** power + rarity) ** (1 / power)
    )

    def loss(k, level):
        rate = rarity / (level**k - u**k)
        return -np.sum(np.log(rate * k) + (k - 1) * np.log(x) - rate * (x**k - u**k))

    years, levels = ax.collections[0].get_paths()[0].vertices.T
    band = np.unique(levels[years == years.max()])
    assert band == pytest.approx(fit.return_level(100, per_year).iloc[0, 1:].to_numpy(), rel=1e-5)
    # Less the error of the number of peaks, the band is the profile of their sizes.
    sizes = fit._predictions(0.95, None).quantile(np.array([1 - 1 / (100 * per_year)]), u)[1:, 0]
    assert band[0] < sizes[0] < sizes[1] < band[1]
    for end in sizes:
        best = scipy.optimize.minimize_scalar(loss, bounds=(0.1, 9), args=(end,))
        assert 2 * (best.fun + fit.log_likelihood) == pytest.approx(3.8415, abs=1e-3)


@pytest.mark.slow
def test_a_band_that_has_no_end_at_one_period_keeps_its_sides_at_the_others():
    x = 30 * (1 + np.random.default_rng(3).pareto(5, 150))
    fit = mle.fit("weibull", x, entry=30)
    with pytest.warns(mle.ConvergenceWarning, match="method='wald'"):
        middle, lower, _ = fit._predictions(0.95, None).quantile(np.array([0.1, 0.99]), 30)
    assert np.isnan(lower[0])
    assert lower[1] < middle[1]
    assert plot.return_level(fit, method="wald").collections[0].get_paths()
