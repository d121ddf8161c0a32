import json
import re
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from jgamma import DataWarning, datasets
from jgamma._data import Table
from jgamma._design import Design
from jgamma.survival import Model
from jgamma.survival._outcome import OutcomeNames

DATA = datasets.gbsg2()[["time", "cens", "age", "tgrade", "pnodes"]][:200]
AGE, GRADES = DATA["age"].to_numpy(float), pd.get_dummies(DATA["tgrade"]).to_numpy(float)

NODES, MIDDLE = DATA["pnodes"].to_numpy(float), GRADES[:, 1] == 1


def learn(mu, data=DATA):
    return Model(mu=mu)._read(Table(data), OutcomeNames("time", "cens"), None, None)[0][0]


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
        ("I((age > 50) ^ 1)", AGE <= 50),
        ("I(np.greater(age, 50) ^ np.greater(age, 60))", (AGE > 50) & (AGE <= 60)),
        ("I(np.where(age > 50, 1, 0) ^ np.where(age > 60, 1, 0))", (AGE > 50) & (AGE <= 60)),
        ("I((age > 50) | (pnodes > 3) == 0)", (AGE <= 50) & (NODES <= 3)),
        ("pmax(age, 9 * pnodes, 50) + pnodes", np.c_[np.fmax(AGE, 9 * NODES).clip(50), NODES]),
        ("pmin(60, age, 9 * pnodes, 55)", np.fmin(AGE, 9 * NODES).clip(max=55)),
        ("np.add(age, 1, pnodes)", AGE + 1 + NODES),
        ("log(age, 2) + log(pnodes, base=10)", np.c_[np.log2(AGE), np.log10(NODES)]),
        ('ifelse(tgrade == "II", "b & c", "a!")', MIDDLE),
        (
            "ifelse(age > 60, 'c', ifelse(age > 50, 'b', 'a'))",
            np.c_[(AGE > 50) & (AGE <= 60), AGE > 60],
        ),
        ("ifelse(age>50 & pnodes>3, 1, 0)", (AGE > 50) & (NODES > 3)),
        ("I((age > 50) & pnodes > 3)", (AGE > 50) & (NODES > 3)),
        ("I(age > 50 | (`pnodes` > 3))", (AGE > 50) | (NODES > 3)),
        ("I(age>60 | !pnodes>3 & tgrade!='II')", (AGE > 60) | ((NODES <= 3) & ~MIDDLE)),
        ("I(!(pnodes - 1))", NODES == 1),
        ("I(2^log(pnodes) - age^2 / 9)", 2 ** np.log(NODES) - AGE**2 / 9),
        ("I(2^(age > 50))", 1 + (AGE > 50)),
        ("I(age * pnodes %in% c(1, 2))", AGE * (NODES <= 2)),
        ('I(!tgrade %in% c("I", "III") & age > 50)', MIDDLE & (AGE > 50)),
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


@pytest.mark.parametrize(
    "name", ["class", "dose_\u00b5g", "age.yr", "`age.yr`", "`class`", "`a b`"]
)
def test_an_awkward_name_may_stand_in_any_term(name):
    data = DATA.rename(columns={"age": name.strip("`")})
    for term in (
        *("scale(@)", "center(log(@))", "poly(@, 2)", "bs(@, df=4)", "C(scale(@) > 0)"),
        *("cr(@, df=3, constraints='center')", "I(@ > 60 | @ %in% c(45, 46))"),
    ):
        expected = covariates(term.replace("@", "age"))
        assert_allclose(covariates(term.replace("@", name), data), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("sqrt(age, pnodes)", np.sqrt(AGE)),
        ("np.subtract(age, `pnodes`, age)", AGE - NODES),
        ("np.clip(age, 40, 60, pnodes)", AGE.clip(40, 60)),
        ("pnodes %in% c(1, 2)", NODES <= 2),
    ],
)
def test_a_refused_call_comes_with_one_that_works(formula, expected):
    with pytest.raises(ValueError, match="; write") as error:
        Model(mu=formula)
    spelt = re.search(r"; write (.*?\))(, and|$)", str(error.value))[1]
    assert_allclose(covariates(spelt), expected, atol=1e-9)


def advice(formula, pattern):
    with pytest.raises(ValueError, match="R's") as error:
        Model(mu=formula)
    return re.search(pattern, str(error.value))[1]


def test_the_advice_for_other_spellings_of_r_works():
    spelt = advice('relevel(factor(tgrade), ref = "II")', r"write (.*\))")
    assert_allclose(covariates(spelt), GRADES[:, [0, 2]], atol=1e-9)
    assert covariates(advice("rcs(age, 4)", r"write (.*\))")).shape == (len(DATA), 3)
    spelt = advice("age + strata(tgrade)", "sigma='(.*)'")
    assert_allclose(covariates(spelt), GRADES[:, 1:], atol=1e-9)
    spelt = advice("age + !flag", "write (.*)")
    assert_allclose(covariates(spelt, DATA.assign(flag=MIDDLE)), ~MIDDLE, atol=1e-9)
    spelt = advice("pspline(age.yr)", r"write (.*\))")
    assert covariates(spelt, DATA.assign(**{"age.yr": AGE})).shape == (len(DATA), 3)
    assert advice("I(pnodes^2 %in% c(1, 4))", "(write out the comparisons)")
    assert advice("cluster(`a b`)", "(robust.*)") == "robust(cluster=data['a b'])"
    assert advice("age + cluster(id)", "(robust.*)") == "robust(cluster=data['id'])"
    assert advice("age + .", "(name the covariates)")


@pytest.mark.parametrize("left", ["time", "Surv(time, cens)", "Surv(a, b, type='interval2')"])
def test_a_left_hand_side_is_to_be_left_out(left):
    assert_allclose(covariates(advice(f"{left} ~ age", "write mu='(.*?)'.*time= and event=")), AGE)


@pytest.mark.parametrize("formula", ["age", "log(age)", "log(`age`)"])
def test_a_header_with_a_space_is_suggested(formula):
    with pytest.raises(ValueError, match="' age' differs only in spaces"):
        learn(formula, DATA.rename(columns={"age": " age"}))


@pytest.mark.parametrize("formula", ["age", "log(age)"])
@pytest.mark.parametrize("form", ["{}", "{},0", "{} %", "${}.00"])
def test_a_covariate_held_as_text_is_to_be_converted(formula, form):
    column = DATA["age"].map(form.format)
    with pytest.raises(ValueError, match=r"'age' looks like numbers.* row 0"):
        learn(formula, DATA.assign(age=column))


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


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("I((age > 50) + (pnodes > 3) + (age > 60))", 1.0 * (AGE > 50) + (NODES > 3) + (AGE > 60)),
        ("I((age > 50) - (pnodes > 3))", 1.0 * (AGE > 50) - (NODES > 3)),
        ("I(-(age > 50))", -1.0 * (AGE > 50)),
        ("np.add(age > 50, pnodes > 3)", 1.0 * (AGE > 50) + (NODES > 3)),
        ("I((age > 50) * (pnodes > 3) + (age > 60))", 1.0 * (AGE > 50) * (NODES > 3) + (AGE > 60)),
        ("exp(age > 50)", np.exp(1.0 * (AGE > 50))),
        ("exp10(age / 50)", 10 ** (AGE / 50)),
        ("ifelse(tgrade == 'II', `age`, 2 * `age`)", np.where(MIDDLE, AGE, 2 * AGE)),
        ("I(center(age) + center(age)**2)", (AGE - AGE.mean()) + (AGE - AGE.mean()) ** 2),
    ],
)
def test_a_term_is_the_column_that_it_spells(formula, expected):
    assert_allclose(covariates(formula), expected, atol=1e-7)
    assert_allclose(learn(formula).designs[0].columns(Table(DATA[:5]))[:, 1], expected[:5])


def test_backticks_leave_strings_and_other_names_alone():
    data = DATA.assign(a=AGE, arm=np.where(MIDDLE, "high a", "low"), **{"a b": NODES, "a b c": AGE})
    assert_allclose(covariates("scale(`a`)", data), (AGE - AGE.mean()) / AGE.std(ddof=1))
    assert_allclose(covariates("I((arm == 'high a') * `a`)", data), MIDDLE * AGE, atol=1e-7)
    assert_allclose(covariates("I(`a b c` / `a b`)", data), AGE / NODES)
    assert list(learn("I(arm == 'high a b')", data.replace("low", "high a b")).needed) == ["arm"]


def test_names_that_differ_only_in_punctuation_are_scaled_apart():
    data = DATA.rename(columns={"age": "CD4+", "pnodes": "CD4-"})
    expected = np.column_stack([(x - x.mean()) / x.std(ddof=1) for x in (AGE, NODES)])
    assert_allclose(covariates("scale(`CD4+`) + scale(`CD4-`)", data), expected)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("pmin(age, np.quantile(age, 0.8))", np.minimum(AGE, np.quantile(AGE, 0.8))),
        ("ifelse(pnodes == 1, pnodes.mean(), pnodes)", np.where(NODES == 1, NODES.mean(), NODES)),
        ("I(age / max(age))", AGE / AGE.max()),
        (
            "np.digitize(age, np.quantile(age, [0.5, 0.9]))",
            (AGE[:, None] >= np.quantile(AGE, [0.5, 0.9])).sum(1),
        ),
        ("I(age - age.iloc[0])", AGE - AGE[0]),
    ],
)
def test_a_summary_of_a_column_keeps_its_fitted_value(term, expected):
    design = learn(term).designs[0]
    for rows in np.argsort(AGE)[-2:], np.flatnonzero(NODES == 1):
        assert_allclose(design.columns(Table(DATA.iloc[rows]))[:, 1], expected[rows])


def test_a_level_with_leading_underscores_has_its_column():
    data = DATA.assign(kind=np.array(["A", "__other__", "b"])[GRADES.argmax(axis=1)])
    assert_allclose(covariates("kind", data), GRADES[:, 1:], atol=1e-9)


def test_a_column_named_as_a_term_is_not_merged_with_it():
    with pytest.raises(ValueError, match=r"both the term log\(age\) and a column"):
        Model(mu="log(age) + `log(age)`")


DAYS = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(len(DATA)) % 8, "D")


@pytest.mark.parametrize(
    "days", [DAYS, DAYS.date, DAYS.astype(str), DAYS.to_period("D"), DAYS - DAYS[0]], ids=range(5)
)
def test_dates_are_categories_only_on_request(days):
    with pytest.raises(ValueError, match=r"'day' is not a number.*(date|duration)"):
        learn("day", DATA.assign(day=days))
    expected = np.equal.outer(np.arange(len(DATA)) % 8, range(1, 8))
    assert_allclose(covariates("C(day)", DATA.assign(day=days)), expected, atol=1e-9)


def test_an_ordered_category_from_arrow_keeps_its_reference():
    grades = pd.Categorical(DATA["tgrade"], ["III", "I", "II"], ordered=True)
    arrow = pa.array(grades)
    for column in arrow, pa.chunked_array([arrow]), pd.Series(pd.arrays.ArrowExtensionArray(arrow)):
        names = learn("g", DATA.to_dict("list") | {"g": column}).names
        assert names[1:3] == ["g[T.I]", "g[T.II]"]


@pytest.mark.parametrize(
    ("formula", "cause"),
    [("id", "as an identifier"), ("C(row)", "as an identifier"), ("a:b", "5,000 parameters")],
)
def test_too_many_columns_are_refused_before_they_are_made(formula, cause):
    row = np.arange(30_000)
    data = pd.DataFrame({"time": row + 1, "cens": 1, "row": row, "id": [f"p{i}" for i in row]})
    with pytest.raises(ValueError, match=cause) as error:
        learn(formula, data.assign(a=pd.Categorical(row % 100), b=pd.Categorical(row // 100)))
    assert len(str(error.value)) < 300
