"""A smooth term, and a reference chart."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jgamma
from jgamma import glm, plot, survival
from tests.mixed.data import curved

DATA = curved(size=600)


@pytest.fixture(scope="module")
def fit():
    return glm.Model(mean="s(x, by=arm)", sigma="s(x)").fit(DATA, "y")


def test_each_level_s_curve_is_drawn_within_a_band_that_holds_the_truth(fit):
    ax = plot.smooth(fit, "x")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "effect on log mean")
    for arm, line, band in zip("ab", ax.lines[1:3], ax.collections, strict=True):
        x, y = line.get_data()
        gaps = np.log(fit.mean({"x": x, "arm": [arm] * len(x)})["estimate"]) - y
        assert np.ptp(gaps) < 1e-10
        truth = np.sin(2 * np.pi * x) / 2 - DATA.query("arm == @arm")["truth"].mean()
        assert band.get_paths()[0].contains_points(np.c_[x, truth][1:-1]).mean() > 0.85
    assert plot.smooth(fit, "sigma(s(x))").get_ylabel() == "effect on log sigma"
    with pytest.raises(ValueError, match="whose smooths are"):
        plot.smooth(fit, "arm")


def test_a_chart_s_lines_are_where_the_cdf_places_a_row(fit):
    points, *lines = plot.centiles(fit, "x", {"arm": ["b"]}, p=[0.9, 0.1]).lines
    assert len(points.get_xdata()) == (DATA["arm"] == "b").sum()
    for p, line in zip((0.1, 0.9), lines, strict=True):
        x, y = line.get_data()
        assert_allclose(
            fit.cdf(np.array(y), {"x": np.array(x), "arm": ["b"] * len(x)})["estimate"], p
        )
    with pytest.raises(ValueError, match="'arm' is not a column"):
        plot.centiles(fit, "x")


def test_a_fit_without_its_rows_is_drawn_too(tmp_path):
    survival.Model("weibull", "s(x)").fit(DATA, "y").save(path := tmp_path / "fit.json")
    loaded = jgamma.load(path)
    assert len(plot.smooth(loaded, "x").collections) == 1
    with pytest.raises(ValueError, match="give data with the values of 'x'"):
        plot.centiles(loaded, "x")
    assert len(plot.centiles(loaded, "x", {"x": [0, 0.5, 1]}).lines) == 7
