import datetime
import decimal
import json
import os

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jgamma
from jgamma import garma, survival
from jgamma._io import values
from jgamma._io.file import VERSION
from jgamma.mle import ConvergenceWarning
from tests.saved.make import FITS, FOLDER, TRIAL, outputs, save

DAYS = pd.date_range("2021-03-26", periods=4, name="day")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.json"


def reloaded(fit, path, kind="survival"):
    save(kind, fit, path)
    return jgamma.load(path)


def kept_files():
    for file in sorted(FOLDER.glob("*.json")):
        marks = [pytest.mark.slow] if file.name.startswith(("classic", "inputs")) else []
        yield pytest.param(file, marks=marks, id=file.stem)


@pytest.mark.parametrize("file", list(kept_files()))
def test_files_of_every_format_open_and_give_what_their_fits_gave(file, path):
    kind, fit = file.name.split(".")[0], jgamma.load(file)
    got = outputs(kind, fit)
    # A river's intervals are learnt again on loading, by a search with a tolerance.
    tolerance = 1e-4 if kind in ("river", "classic") else 1e-9
    assert_allclose(got, np.loadtxt(file.with_suffix(".txt")), rtol=tolerance)
    again = reloaded(fit, path, kind)
    assert repr(again) == repr(fit)
    assert_array_equal(outputs(kind, again), got)


def test_the_present_format_has_a_file_of_each_kind():
    assert all((FOLDER / f"{kind}.v{VERSION}.json").exists() for kind in FITS)


# Each model is here. The other kinds take long to compile, so their new fits are saved where they
# are made anyway: in tests/garma, tests/dkr, tests/abtest and tests/inference.
@pytest.mark.filterwarnings("ignore::jgamma.mle.ConvergenceWarning")
@pytest.mark.parametrize(
    "kind",
    [
        *("column", "zeros", "survival", "glm", "rowless", "mixed", "frailty", "bounded"),
        *(pytest.param(k, marks=pytest.mark.slow) for k in ("baseline", "abtest")),
    ],
)
def test_a_new_fit_predicts_identically_once_loaded(kind, path):
    fit = FITS[kind]()
    assert_array_equal(outputs(kind, reloaded(fit, path, kind)), outputs(kind, fit))


def test_categories_and_transforms_survive(path):
    data = TRIAL.assign(
        grade=pd.Categorical(TRIAL["tgrade"], ["III", "I", "II"]),
        band=pd.cut(TRIAL["age"], [0, 50, 99]),
        **{"tumour size": TRIAL["tsize"], "many": TRIAL["pnodes"] > 3},
    )
    formula = "grade + band + C(many) + np.log(`tumour size`) + I((age - 50)**2) + scale(progrec)"
    fit = survival.Model("weibull", formula).fit(data, "time", "cens")
    loaded = reloaded(fit, path)
    assert "grade[T.I]" in loaded.params
    for call in (lambda f: f.hazard(99, data[:7]), lambda f: f.residuals(), lambda f: f.compare()):
        assert call(loaded).equals(call(fit))
    with pytest.raises(ValueError, match="new category"):
        loaded.survival(1, data.assign(grade="IV"))


def test_an_unconverged_fit_is_strict_json_and_stays_unconverged(path):
    with pytest.warns(ConvergenceWarning):
        fit = survival.Model("weibull").fit({"t": [3.0] * 5}, "t")
    assert repr(reloaded(fit, path)) == repr(fit)
    json.loads(path.read_text(), parse_constant=pytest.fail)


@pytest.mark.parametrize(
    "index",
    [
        DAYS,
        DAYS.as_unit("s")[[0, 2, 3]],
        pd.date_range("2021-03-27", periods=3, tz="Europe/Berlin"),
        DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=5, minutes=30))),
        DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=1), "CET")),
        DAYS.to_period("M"),
        pd.date_range("2021-01-15", periods=3, freq=pd.DateOffset(months=1)),
        pd.bdate_range("2021-01-01", periods=4, freq="C", holidays=["2021-01-05"]),
        DAYS - DAYS[0],
        pd.Index(DAYS.date),
        pd.RangeIndex(9, 0, -2, name=("a", 1)),
        pd.Index([1, "1", None, np.inf, (1, True), decimal.Decimal("0.1")]),
        pd.Index([2**60 + 1, None], "Int64"),
        pd.Index(["é", None], "string"),
        pd.CategoricalIndex(["a", "b"], ["b", "a"], ordered=True),
        pd.interval_range(0, 1.5, 3),
        pd.MultiIndex.from_product([["a", "b"], DAYS]),
    ],
)
def test_labels_survive(index):
    back = values.decode_index(json.loads(json.dumps(values.encode_index(index), allow_nan=False)))
    pd.testing.assert_index_equal(back, index, exact=True)
    if isinstance(index, pd.DatetimeIndex):
        assert back.freq == index.freq


@pytest.mark.parametrize(
    "formula",
    [
        "I(open('ran', 'w'))",
        "{__import__('os').mkdir('ran')}",
        "np.save('ran', age)",
        "I(age.to_csv('ran'))",
        "center(open('ran', 'w')) ~ age",
        "C(age, contrasts=open)",
        "log([open('ran', 'w') for _ in age])",
    ],
)
def test_code_in_a_file_is_not_run(formula, path, monkeypatch):
    monkeypatch.chdir(path.parent)
    document = json.loads((FOLDER / "survival.v1.json").read_text())
    document["content"]["designs"]["mu"]["formula"] = formula
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match="could run any code"):
        jgamma.load(path)
    assert os.listdir() == ["fit.json"]


@pytest.mark.parametrize("cap", ["quantile(x, 0.5)", "x.median()", "mean(x)", "x.quantile(0.5)"])
def test_a_cap_at_a_summary_is_saved_with_its_value(cap, path):
    data = {"x": np.arange(9.0), "y": [1, 3, 2, 5, 4, 7, 4, 6, 5]}
    jgamma.glm.Model(mean=f"pmin(x, {cap})").fit(data, y="y").save(path)
    fit = jgamma.load(path)
    expected = np.exp(fit.params.iloc[0] + fit.params.iloc[1] * np.array([1, 4, 4]))
    np.testing.assert_allclose(fit.mean({"x": [1, 50, 60]})["estimate"], expected)


def test_a_fit_that_could_not_be_loaded_is_not_saved(path):
    fit = survival.Model("weibull", "I(age.clip(40, 60))").fit(TRIAL, "time", "cens")
    with pytest.raises(ValueError, match=r"age\.clip.*compute it as a column"):
        fit.save(path)
    assert not path.exists()
    mornings = pd.date_range(
        "2020", periods=9, freq=pd.offsets.BusinessHour(start="08:00", end="12:00")
    )
    with pytest.raises(ValueError, match="cannot save labels"):
        values.encode_index(mornings)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "truncated"),
        (lambda text: "", "truncated"),
        (lambda text: "time,event\n1,0", "not a jgamma file"),
        (lambda text: '{"model": 1}', "not a jgamma file"),
        (lambda text: text.replace('"version":1', '"version":99'), "version 99.*upgrade"),
        (lambda text: text.replace('"nobs":', '"nobs":null,"n":'), "damaged.*nobs"),
        (lambda text: text.replace('"link"', '"lynx"'), "damaged.*link"),
        (lambda text: text.replace('"y":[', '"y":[1,'), "damaged.*shape"),
    ],
)
def test_bad_files_are_named(change, message, path):
    path.write_text(change((FOLDER / "garma.v1.json").read_text()))
    with pytest.raises(ValueError, match=message):
        jgamma.load(path)


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    def full(_):
        raise OSError("no space left")

    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    fit = jgamma.load(FOLDER / "garma.v1.json")
    assert isinstance(fit, garma.Fit)
    with pytest.raises(OSError, match="no space"):
        fit.save(path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]
