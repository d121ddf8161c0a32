"""Our own data sets, saved as people save them and read back with `pandas.read_csv`.

Each analysis reads the right values from them, or else says something.
"""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jgamma import DataWarning, datasets, mle, survival
from jgamma._data import Column
from jgamma.abtest._inputs import read_rows
from jgamma.dkr._river import River

FULDA, TRIAL = datasets.fulda()[["precip_mm", "temp_c", "flow_m3s"]][:400], datasets.gbsg2()


def river(data):
    record = River.read(data["flow_m3s"], data["precip_mm"], data["temp_c"], None)
    return np.r_[record.y.values, record.x, record.z[:, 0]]


def regression(data):
    fit = survival.Model("lognormal", mu="horTh + tgrade + estrec").fit(data, "time", "cens")
    return np.r_[fit.params, fit.log_likelihood]


def experiment(data):
    rows = read_rows(data, "rate", "horTh", "cens", "time", None)
    return np.r_[rows.arm, rows.events, rows.exposure]


def column(data):
    return np.array(mle.objective("lognormal", data["time"]).pointwise(np.zeros(2)))


def with_thousands(data):
    return data.map(lambda x: f"{x:,}" if isinstance(x, int) else x).to_csv(sep=";")


def with_total(data):
    return pd.concat([data, data.select_dtypes("number").sum().to_frame("Total").T]).to_csv()


def one_cell(name, change):
    def save(data):
        cells = data.astype(object)
        cells.iloc[40, data.columns.get_loc(name)] = change(data[name].iloc[40])
        return cells.to_csv()

    return save


def dated(spelling, rows=slice(None)):
    return lambda data: data.iloc[rows].to_csv(date_format=spelling)


def read(text, **options):
    separator = max(",;\t", key=text.partition("\n")[0].count)
    return pd.read_csv(io.StringIO(text), sep=separator, index_col=0, **options)


SPELLINGS = ["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%y", "%Y%m%d", "%m/%d/%y %H:%M"]
HARMLESS = [
    lambda data: data.to_csv(lineterminator="\r\n", quoting=1),
    lambda data: "\ufeff" + data.to_csv(sep="\t"),
    lambda data: data.to_csv(sep=";", float_format="%.6E"),
]


@pytest.mark.parametrize("save", [*HARMLESS, *map(dated, SPELLINGS)])
def test_an_ordinary_file_of_a_river_gives_the_clean_record(save):
    assert_allclose(river(read(save(FULDA))), river(FULDA))


@pytest.mark.parametrize("analysis", [regression, experiment, column])
@pytest.mark.parametrize(
    "save",
    [*HARMLESS, lambda data: data.assign(cens=np.where(data["cens"], "TRUE", "no")).to_csv()],
)
def test_an_ordinary_file_of_a_trial_gives_the_clean_rows(analysis, save):
    assert_allclose(analysis(read(save(TRIAL))), analysis(TRIAL))


@pytest.mark.parametrize(
    ("analyses", "save", "cause"),
    [
        *(
            ([river], dated(spelling, slice(None, None, -1)), "not sorted")
            for spelling in SPELLINGS
        ),
        *(([river], dated(spelling, np.r_[:50, 53:400]), "gap") for spelling in SPELLINGS),
        *(([river], dated(spelling, np.r_[:50, 49:400]), "repeats") for spelling in SPELLINGS),
        ([river], lambda data: data.to_csv(sep=";", decimal=","), "decimal commas"),
        ([river], one_cell("temp_c", lambda _: -999), "code"),
        ([river], one_cell("flow_m3s", lambda _: "#DIV/0!"), "missing"),
        ([river], with_total, "Total"),
        ([column], with_total, "total"),
        ([regression, experiment, column], with_thousands, "thousands"),
        ([regression, experiment, column], one_cell("time", lambda _: 99999), "code"),
        ([regression, experiment], one_cell("horTh", str.upper), "only in case"),
        ([regression, experiment], one_cell("horTh", "{}.".format), "full stop"),
        ([regression, experiment], one_cell("horTh", " {}".format), "spaces"),
        ([regression], one_cell("estrec", "<{}".format), "bound"),
    ],
)
def test_a_file_that_would_be_misread_gets_its_cause(analyses, save, cause):
    for analysis in analyses:
        with pytest.raises((ValueError, DataWarning), match=cause):  # warnings are errors here
            analysis(read(save(FULDA if analysis is river else TRIAL)))


@pytest.mark.parametrize("decimals", [0, 1, 2, 3, 9])
def test_honest_measurements_are_not_questioned(decimals):
    rng = np.random.default_rng(decimals)
    for size in rng.choice([12, 50, 3000], 100):
        values = (1 + rng.gamma(rng.uniform(0.3, 5), 40, size)).round(decimals)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            Column.read("x", values).warn_if_suspicious()
        assert caught == []
