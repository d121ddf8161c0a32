"""A saved series keeps the labels that continue it, and no others."""

import numpy as np
import pandas as pd
import pytest

import jgamma
from jgamma import garma

Y = np.random.default_rng(0).gamma(5, size=40)
DAYS = pd.date_range("2020-01-01", periods=40, name="day")
NAMES = [f"secret {chr(97 + i % 26)}{chr(97 + i // 26)}" for i in range(40)]
MONTHS = pd.period_range("2020-01", periods=40, freq="M")


def saved(fit, tmp_path, **options):
    fit.save(path := tmp_path / "fit.json", **options)
    return path.read_text(), jgamma.load(path)


@pytest.mark.parametrize(
    ("index", "kept"),
    [
        (pd.Index(NAMES), pd.RangeIndex(40)),
        (pd.Index(NAMES, name="patient"), pd.RangeIndex(40)),
        (pd.MultiIndex.from_arrays([NAMES, NAMES]), pd.RangeIndex(40)),
        (pd.Index(np.random.default_rng(0).choice(10**5, 40, replace=False)), pd.RangeIndex(40)),
        (pd.MultiIndex.from_product([["secret site"], DAYS], names=["site", "day"]), DAYS),
        (
            pd.MultiIndex.from_arrays(
                [MONTHS.year, MONTHS.month, NAMES], names=["year", "month", "who"]
            ),
            pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month], names=["year", "month"]),
        ),
        (DAYS, DAYS),
        (MONTHS, MONTHS),
        (pd.Index(np.arange(5, 85, 2)), pd.RangeIndex(5, 85, 2)),
    ],
)
def test_only_times_are_saved_and_forecasts_are_as_before(index, kept, tmp_path):
    fit = garma.Model((1, 0)).fit(pd.Series(Y, index))
    text, loaded = saved(fit, tmp_path)
    assert "secret" not in text
    assert loaded.residuals().index.equals(kept)
    pd.testing.assert_frame_equal(loaded.forecast(3), fit.forecast(3))
    assert saved(fit, tmp_path, data=True)[1].residuals().index.equals(index)


@pytest.mark.parametrize("baseline", [None, "dam"])
def test_unused_categories_and_columns_are_never_saved(baseline, tmp_path):
    index = pd.CategoricalIndex([*(name[-2:] for name in NAMES), "secret row"])[:40]
    table = pd.DataFrame(
        {"dam": pd.Categorical(["on", "off"] * 20, ["on", "secret", "off"])}, index
    )
    table = table.assign(secret=NAMES) if baseline else table
    fit = garma.Model((1, 0), baseline=baseline).fit(pd.Series(Y, index), table)
    assert "secret" not in saved(fit, tmp_path, data=True)[0]
