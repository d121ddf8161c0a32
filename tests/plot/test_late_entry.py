"""Under late entry, a true model lies on its data in every picture."""

import numpy as np
import pytest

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
    curve, points = plot.return_level(mle.fit("weibull", **seen)).lines
    years, levels = points.get_data()
    expected = np.interp(np.log(years), np.log(curve.get_xdata()), curve.get_ydata())
    assert np.quantile(np.abs(levels / expected - 1), 0.9) < 0.03


def test_kaplan_and_meiers_steps_lie_on_the_curve(seen):
    ax = plot.survival(survival.Model("weibull").fit(seen, time="x", entry="entry"))
    times, steps = ax.lines[1].get_data()
    assert np.abs(steps - np.interp(times, *ax.lines[0].get_data())).max() < 0.05
