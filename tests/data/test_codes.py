import numpy as np
import pytest

from jgamma import DataWarning, datasets
from jgamma._data import Column

TRIAL, RIVER = datasets.gbsg2(), datasets.fulda()


@pytest.mark.parametrize(
    ("column", "code"),
    [
        (TRIAL["age"], 999),
        (TRIAL["time"], 9999),
        (TRIAL["time"], 99999),
        (TRIAL["progrec"], -999),  # nearer to the rest than they are to each other
        (TRIAL["cens"], 99),
        (RIVER["temp_c"], -99.9),
        (RIVER["temp_c"].astype("float32"), -999.9),
        (RIVER["precip_mm"], 1e20),
    ],
)
def test_a_code_is_named_until_it_is_replaced(column, code):
    coded = column.mask(np.isin(np.arange(len(column)), [7, 20]), code)
    with pytest.warns(DataWarning, match=r"x is .*code.* at row 7.* and 1 more.*by NaN"):
        Column.read("x", coded).warn_if_suspicious()
    Column.read("x", coded.mask(coded == coded.iloc[7])).warn_if_suspicious()


def test_one_code_does_not_hide_another():
    with pytest.warns(DataWarning, match=r"\(999\) at row 3 and 2 more"):
        Column.read("x", [1, 2, 3, 999, 9999, -999, np.inf, np.nan]).warn_if_suspicious()


def test_honest_heavy_tails_are_not_questioned():
    rng = np.random.default_rng(0)
    for size in (30, 1000, 20_000):
        for scale in np.geomspace(1, 1000, 30):
            for draws in rng.pareto(1, size), rng.lognormal(0, 2, size), rng.standard_cauchy(size):
                Column.read("x", np.round(scale * draws)).warn_if_suspicious()
    Column.read("x", [10, 500, 7000, 9999]).warn_if_suspicious()


def test_new_values_are_judged_beside_the_fitted_ones():
    with pytest.warns(DataWarning, match="9999"):
        Column.read("x", [9999]).warn_if_suspicious(fitted=np.arange(100.0))
    Column.read("x", [1, 2, 3, 9999]).warn_if_suspicious(fitted=np.arange(20_000.0))


def test_a_wave_over_whole_periods_is_no_total():
    wave = np.cos(2 * np.pi * 3 * np.arange(393) / 12)
    assert wave[0] == pytest.approx(wave[1:].sum() + 1)
    for values in wave, np.sin(2 * np.pi * 3 * np.arange(395) / 12), np.r_[wave, 1]:
        Column.read("x", values).warn_if_suspicious()
