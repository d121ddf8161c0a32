import json
import re
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jgamma import DataWarning, datasets
from jgamma._data import Table, read_times
from jgamma._design import Design
from jgamma.survival import Model
from tests.data.remedies import follow

DATA = datasets.gbsg2()[["time", "cens", "age", "tgrade", "pnodes"]][:200]
AGE, GRADES = DATA["age"].to_numpy(float), pd.get_dummies(DATA["tgrade"]).to_numpy(float)


def learn(mu, data=DATA):
    table = Table(data)
    return Model(mu=mu)._learn(table, read_times(table, "time", "cens", None, None, None))[0]


def reloaded(design):
    saved = json.loads(json.dumps(design.encode()))
    return Design.decode("mu", saved, np.ones(len(design.source)))[0]


def covariates(mu, data=DATA):
    """The design's columns but for the constant, by way of saving it and reading new rows."""
    design = reloaded(learn(mu, data).designs[0])
    return (design.rows(Table(data)) @ np.linalg.inv(design.coefficients))[:, 1:].squeeze()


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("factor(tgrade)", GRADES[:, 1:]),
        ("~ as.factor(tgrade)", GRADES[:, 1:]),
        ("I(2 * age^2)", 2 * AGE**2),
        ("sqrt(age)", np.sqrt(AGE)),
        ("ifelse(age > 50, 1, 0)", AGE > 50),
        ("poly(age, 2, raw=TRUE)", np.c_[AGE, AGE**2]),
        ("I((age > 50) ^ (age > 60))", (AGE > 50) & (AGE <= 60)),
    ],
)
def test_the_spelling_of_r_is_taken(formula, expected):
    assert_allclose(covariates(formula), expected, atol=1e-7)


@pytest.mark.parametrize("name", ["class", "lambda", "in", "\u00b5g", "m²", "wt.loss", "Intercept"])
@pytest.mark.parametrize("spelling", ["{}", "`{}`"])
def test_a_column_may_have_an_awkward_name(name, spelling):
    data, spelt = DATA.rename(columns={"age": name}), spelling.format(name)
    assert_allclose(covariates(f"{spelt} + log({spelt})", data), np.c_[AGE, np.log(AGE)])
    assert len(set(learn(spelt, data).names)) == 4


def advice(formula, pattern):
    with pytest.raises(ValueError, match="R's") as error:
        Model(mu=formula)
    return re.search(pattern, str(error.value))[1]


def test_the_advice_for_other_spellings_of_r_works():
    spelt = advice('relevel(factor(tgrade), ref = "II")', r"write (.*\))")
    assert_allclose(covariates(spelt), GRADES[:, [0, 2]], atol=1e-9)
    assert covariates(advice("ns(age, df = 3)", "write (.*)")).shape == (len(DATA), 3)
    spelt = advice("age + strata(tgrade)", "sigma='(.*)'")
    assert_allclose(covariates(spelt), GRADES[:, 1:], atol=1e-9)
    assert advice("offset(log(age))", "fixed={'(.*)'") in learn("I(log(age))").names
    assert advice("age + cluster(id)", "(robust.*)") == "robust(cluster=data['id'])"
    assert advice("time ~ .", "(name the covariates)")


@pytest.mark.parametrize(
    ("left", "arguments"),
    [
        ("time", "time='time', event=..."),
        ("Surv(time, cens)", "time='time', event='cens'"),
        ("Surv(a, b, event = e)", "entry='a', time='b', event='e'"),
        ("Surv(a, b, type='interval2')", "time='a', upper='b'"),
        ("Surv(time, cens == 2)", "time=..., event=..."),
    ],
)
def test_a_left_hand_side_becomes_arguments(left, arguments):
    assert_allclose(covariates(advice(f"{left} ~ age", "write mu='(.*?)'")), AGE)
    assert advice(f"{left} ~ age", r"fit\(data, (.*)\)") == arguments


@pytest.mark.parametrize("formula", ["age", "log(age)", "log(`age`)"])
def test_a_header_with_a_space_is_suggested(formula):
    with pytest.raises(ValueError, match="' age' differs only in spaces"):
        learn(formula, DATA.rename(columns={"age": " age"}))


@pytest.mark.parametrize("formula", ["age", "log(age)"])
@pytest.mark.parametrize("form", ["{}", "{},0", "{} %", "${}.00"])
def test_a_covariate_held_as_text_is_to_be_converted(formula, form):
    column = DATA["age"].map(form.format)
    with pytest.raises(ValueError, match=r"'age' looks like numbers.* row 0") as error:
        learn(formula, DATA.assign(age=column))
    mended = follow(error.value, "pandas.to_numeric", column=column)
    assert_allclose(covariates(formula, DATA.assign(age=mended)), covariates(formula))


@pytest.mark.parametrize("levels", [["0,5", "1,5", "2,5"], ["0", "1", "n/a"]])
def test_a_few_numbers_as_text_stay_categories_with_a_warning(levels):
    data = DATA.assign(dose=np.array(levels)[GRADES.argmax(axis=1)])
    with pytest.warns(DataWarning, match=r"looks like numbers.*C\(dose\)"):
        assert_allclose(covariates("dose", data), GRADES[:, 1:], atol=1e-9)
    assert_allclose(covariates("C(dose)", data), GRADES[:, 1:], atol=1e-9)


@pytest.mark.parametrize("levels", [["1", "2", "3"], ["0", "1", "2+"], [0, 1, "1a"]])
def test_grades_are_categories(levels):
    data = DATA.assign(grade=np.array(levels, object)[GRADES.argmax(axis=1)])
    assert_allclose(covariates("grade", data), GRADES[:, 1:], atol=1e-9)


def test_a_code_is_questioned_in_fitted_and_new_rows_but_not_as_a_level():
    coded = DATA.assign(age=DATA["age"].mask(DATA.index == 7, -999))
    with pytest.warns(DataWarning, match="'age'.*-999.*row 7"):
        learn("age", coded)
    with pytest.warns(DataWarning, match="'age'.*-999.*row 0"):
        learn("age").designs[0].rows(Table({"age": [-999]}))
    assert "C(age)[T.50]" in learn("C(age)", coded).names


def test_a_saved_design_is_not_questioned():
    old = pd.DataFrame({"g": pd.Categorical(["a", "a ", "A", ""] * 2), "x": [*range(7), -999.0]})
    assert len(reloaded(Design.learn("mu", "g + x", Table(old), np.ones(8))[0]).names) == 5


def test_a_new_level_of_a_computed_term_is_refused():
    design = learn("{(age // 40).astype(str)}").designs[0]
    with pytest.raises(ValueError, match="new category at row 1"):
        design.rows(Table({"age": [50, 130]}))


def test_threads_leave_the_warning_filters_alone():
    def work(_):
        return learn("tgrade + C(age // 30)").designs[0].rows(Table(DATA)).shape

    before, interval = list(warnings.filters), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert len(set(pool.map(work, range(16)))) == 1
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == before
