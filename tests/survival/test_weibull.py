"""A Weibull by its shape and scale, of a column and of a table alike."""

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import jgamma
from jgamma import datasets, mle
from jgamma.survival import Model

GBSG2 = datasets.gbsg2().eval("years = time / 365.25")
HOURS, COUNTS, ENTRY = np.array([[400.0, 1000, 1500], [3, 10, 2], [0, 0, 500]])


def of_column(time, event, **options):
    return mle.fit("weibull", time, censored=~np.asarray(event, bool), **options)


def of_table(time, event, **options):
    return Model("weibull").fit({"t": time, "e": event}, "t", "e", **options)


def test_the_shape_and_scale_have_the_intervals_of_flexsurv():
    fit = Model("loglogistic", "horTh").fit(GBSG2, "years", "cens")
    estimates, errors = np.array([[1.552744772, 3.989489887], [0.07561912, 0.24882384]])[..., None]
    expected = estimates * np.exp(errors / estimates * 1.959964 * np.array([0, -1, 1]))
    assert_allclose(fit.shape_and_scale(), expected, rtol=1e-5)
    assert "shape 1.55274 (1.41139 to 1.70826), scale 3.98949" in repr(fit)
    with pytest.raises(ValueError, match="only a Weibull"):
        Model("lognormal").fit(GBSG2, "years", "cens").shape_and_scale()


@pytest.mark.parametrize("fit", [of_column, of_table])
def test_a_fixed_shape_gives_the_scale_in_closed_form(fit):
    time, event = GBSG2["years"], GBSG2["cens"]
    fixed = fit(time, event, fixed={"shape": 2})
    scale = np.sqrt((time**2).sum() / event.sum())
    reach = np.exp(1.959964 / 2 / event.sum() ** 0.5 * np.array([0, -1, 1]))
    assert_allclose(fixed.shape_and_scale(), [[2, 2, 2], scale * reach], rtol=1e-7)
    assert "shape 2 (fixed)" in repr(fixed)
    assert fit(time, event, fixed={"scale": 5}).shape_and_scale().loc[
        "scale", "upper"
    ] == pytest.approx(5)
    with pytest.raises(ValueError, match="both shape and sigma"):
        fit(time, event, fixed={"shape": 2, "sigma": 0.5})
    with pytest.raises(ValueError, match=r"fixed\['shape'\] must be a positive"):
        fit(time, event, fixed={"shape": 0})


def test_a_covariate_named_shape_keeps_its_name():
    fit = Model("weibull", "shape").fit(
        GBSG2.assign(shape=GBSG2["age"]), "years", "cens", fixed={"shape": 0.01}
    )
    assert fit.fixed == ("q", "shape")


@pytest.mark.parametrize("fit", [of_column, of_table])
@pytest.mark.parametrize("level", [0.632, 0.9])
def test_without_failures_the_bound_is_where_none_has_that_probability(fit, level, tmp_path):
    own = fit(HOURS, [0, 0, 0], weights=COUNTS, entry=ENTRY, fixed={"shape": 2.5})
    own.save(tmp_path / "fit.json", data=True)
    scale = (COUNTS @ (HOURS**2.5 - ENTRY**2.5) / -np.log(1 - level)) ** 0.4
    worst = scipy.stats.weibull_min(2.5, scale=scale)
    for found in own, jgamma.load(tmp_path / "fit.json"):
        assert_allclose(found.shape_and_scale(level).loc["scale"], [np.inf, scale, np.inf])
        assert_allclose(found.quantile(0.1, level=level), [[np.inf, worst.ppf(0.1), np.inf]])
        reliability = found.sf if fit is of_column else found.survival
        assert_allclose(reliability(800, level=level), [[1, worst.sf(800), 1]])
        assert "No unit failed" in repr(found)


def test_without_failures_an_offset_is_a_known_acceleration():
    data = {"t": HOURS, "e": [0, 0, 0], "a": -np.log([1, 2, 4])}
    fit = Model("exponential", "offset(a)").fit(data, "t", "e")
    assert_allclose(fit.mean({"a": [0]}), [[np.inf, HOURS @ [1, 2, 4] / -np.log(0.05), np.inf]])
    assert fit.rmst(10, {"a": [0]})["estimate"].item() == 10


@pytest.mark.parametrize("fit", [of_column, of_table])
def test_without_failures_a_free_shape_is_refused(fit):
    with pytest.raises(ValueError, match="fix its shape"):
        fit(HOURS, [0, 0, 0])
