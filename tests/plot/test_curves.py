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
        truth = np.sin(2 * np.pi * x) / 2 - DATA["truth"].mean()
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
    with pytest.raises(ValueError, match=r"depends on \['arm'\] too"):
        plot.centiles(fit, "x")


def test_a_fit_without_its_rows_is_drawn_too(tmp_path):
    survival.Model("weibull", "s(x)").fit(DATA, "y").save(path := tmp_path / "fit.json")
    loaded = jgamma.load(path)
    assert len(plot.smooth(loaded, "x").collections) == 1
    *centiles, marks = plot.centiles(loaded, "x", {"x": [0.5, 2], "y": [1, 3]}).lines
    assert [np.ptp(line.get_xdata()).round(1) for line in centiles] == [2] * 7
    assert marks.get_xydata().tolist() == [[0.5, 1], [2, 3]]


def test_repeated_events_are_drawn_by_the_first():
    rng, g = np.random.default_rng(0), np.arange(300).repeat(3)
    ends = (rng.standard_exponential((300, 3)) / rng.gamma(2, 0.5, (300, 1))).cumsum(axis=1)
    data = {"g": g, "t": ends.ravel(), "entry": np.c_[np.zeros(300), ends[:, :2]].ravel()}
    fit = survival.Model("exponential", frailty="g").fit(data, "t", entry="entry")
    t, estimate = plot.survival(fit).lines[1].get_data()
    assert_allclose(estimate, (ends[:, :1] > t).mean(axis=0), atol=1e-9)
