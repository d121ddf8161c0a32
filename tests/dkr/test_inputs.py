"""Several inputs, and windows with modulators of their own."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

import jgamma
from jgamma import datasets, dkr, plot
from jgamma.dkr import Window

FULDA = datasets.fulda()[:1500]
Z = FULDA[["temp_c", "temp_max_c"]]
# An upstream flow in its own units. It is that of other years, so it says nothing of this rain.
UPSTREAM = datasets.fulda()["flow_m3s"].to_numpy()[1826:3326]
X = pd.DataFrame({"rain": FULDA["precip_mm"], "upstream": UPSTREAM})
# The river below takes the Fulda's own flow, and that from upstream three days late.
Y = 34.4 * FULDA["flow_mm"] + X["upstream"].shift(3).bfill()
WINDOWS = [Window("rain"), Window("rain", ["temp_c"]), Window("upstream", [])]


@pytest.fixture(scope="module")
def fit():
    return dkr.Model(WINDOWS, max_lag=200).fit(Y, X, Z)


@pytest.mark.slow
class TestAFit:
    def test_finds_the_lag_and_the_gain_of_an_upstream_flow(self, fit):
        assert fit.converged
        # The rain alone could at best predict the Fulda's own flow.
        at_best = dkr.nse(Y, 34.4 * FULDA["flow_mm"] + UPSTREAM.mean())
        assert 1 - fit.cross_validated_nse < (1 - at_best) / 3
        assert list(fit.windows["input"]) == ["rain", "rain", "upstream"]
        assert fit.windows.loc[3, "peak_lag"] == 3
        assert fit.windows.loc[3, "gain"] == pytest.approx(1, abs=0.15)
        assert {"capacity[rain]", "drying_slope[upstream][temp_c]"} < set(fit.params.index)

    def test_fixes_the_slopes_that_a_window_does_without(self, fit):
        unused = ["window2.slope[temp_max_c]", "window3.slope[temp_c]", "window3.slope[temp_max_c]"]
        assert set(fit.fixed) == {"link_scale", *unused}
        assert_array_equal(fit.params[unused], 0)

    def test_matches_columns_by_name_or_else_by_position(self, fit):
        table, model = fit.predict(X, Z, Y), dkr.Model(WINDOWS, max_lag=200)
        backwards = X[["upstream", "rain"]]
        for x in backwards, pl.from_pandas(backwards), dict(backwards), X.to_numpy().tolist():
            assert_array_equal(fit.predict(x, Z, Y), table)
        for params in fit.params, model.unpack(model.pack(fit.params), modulators=2):
            assert_allclose(model.predict(params, Y, backwards, Z).mean, table["mean"], rtol=1e-9)
        with pytest.raises(ValueError, match=r"fitted with \['rain', 'upstream'\]"):
            fit.predict(X["rain"], Z)

    def test_is_drawn_by_each_window_s_share_of_the_flow(self, fit):
        ax = plot.kernels(fit)
        assert_allclose([line.get_ydata().sum() for line in ax.lines[:3]], fit.windows["share"])
        assert ax.lines[2].get_label().startswith("window 3 (upstream)")
        pyplot.close(ax.figure)

    def test_forecasts_from_the_end_of_its_record(self, fit):
        later = fit.forecast(X[:5].to_numpy(), Z[:5].to_numpy())
        whole = (np.r_[table, table[:5]] for table in (X, Z))
        assert_array_equal(later, fit.predict(*whole, np.r_[Y, [np.nan] * 5])[-5:])

    def test_predicts_identically_once_loaded(self, fit, tmp_path):
        fit.save(tmp_path / "fit.json")
        loaded = jgamma.load(tmp_path / "fit.json")
        assert loaded.summary().equals(fit.summary())
        assert loaded.predict(X, Z, Y).equals(fit.predict(X, Z, Y))


def test_a_dict_gives_each_input_its_number_of_windows():
    assert dkr.Model({"a": 2, "b": 1}) == dkr.Model([Window("a"), Window("a"), Window("b")])


def test_inputs_in_another_order_are_refused_with_a_remedy():
    model, short = dkr.Model({"upstream": 1, "rain": 2}), (Y[:50], X[:50])
    with pytest.raises(ValueError, match=r"use x\[\['upstream', 'rain'\]\]"):
        model.fit(*short)
    with pytest.raises(ValueError, match="too short"):  # which spares a search
        model.fit(Y[:50], X[:50][["upstream", "rain"]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dkr.Model([]), "list of dkr.Window"),
        (lambda: dkr.Model([2, 1]), "list of dkr.Window"),
        (lambda: dkr.Model({"rain": 0}), r"windows\['rain'\] must be a whole number"),
        (lambda: dkr.Model([Window("rain"), Window(1)]), "all by name or all by position"),
        (lambda: Window(-1), "input, if not a name, must be a whole number"),
        (lambda: dkr.Model({"rain": 2}).fit(Y, X), "give each column a window"),
        (lambda: dkr.Model({"snow": 2}).fit(Y, X["rain"]), r"columns of x are \['rain'\]"),
        (lambda: dkr.Model([Window(0, "pet")]).fit(Y, X["rain"], Z), "has the modulator 'pet'"),
        (lambda: dkr.Model.classic().fit(Y, X), "the classic model takes only one input"),
        (lambda: dkr.Model().fit(Y, X.assign(upstream=0)), r"x\['upstream'\] is 0 throughout"),
        (lambda: dkr.Model().fit(Y, X.assign(rain=-X["rain"])), r"x\['rain'\] is negative"),
        (lambda: dkr.Model().fit(Y, X.mask(X > 30)), r"x\['rain'\] is missing"),
        (lambda: dkr.Model().fit(Y, X.assign(day=X.index.day_name())), "move them to z"),
        (lambda: dkr.Model(WINDOWS).select(Y, X, Z), "this model lists them"),
        (
            lambda: dkr.Model(WINDOWS).fit(Y, X, Z, fixed={"window3.slope[temp_c]": 1}),
            "those windows do without these modulators",
        ),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
