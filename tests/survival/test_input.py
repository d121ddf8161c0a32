import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from jgamma import datasets
from jgamma.survival import Model

DATA = datasets.gbsg2()[["time", "cens", "age", "tgrade"]].assign(start=0, end=np.inf)
MODEL = Model("weibull", mu="age + tgrade")
PLAIN = {name: column.tolist() for name, column in DATA.items()}


@pytest.mark.parametrize(
    "data",
    [
        PLAIN,
        pl.DataFrame(PLAIN),
        pl.DataFrame(PLAIN).cast({"tgrade": pl.Categorical, "cens": pl.Boolean}),
        DATA.astype(object),
        DATA.astype({"time": "Float64", "cens": "boolean", "age": "Int64", "tgrade": "string"}),
        DATA.astype({"cens": bool, "tgrade": pd.CategoricalDtype(["I", "II", "III", "unused"])}),
        DATA.assign(cens=DATA["cens"].map({1: "Yes", 0: "No"})).set_index("tgrade"),
        pa.table(PLAIN),
        DATA.sample(frac=1, random_state=0),
        DATA.set_axis(["same"] * len(DATA)),
        DATA.set_index(["age", "tgrade"], drop=False),
    ],
)
def test_data_as_people_hold_it(data):
    clean, fit = MODEL.fit(DATA, "time", "cens"), MODEL.fit(data, "time", "cens")
    pd.testing.assert_frame_equal(fit.summary(), clean.summary(), rtol=1e-8)
    got, expected = (f.survival([900, 1000], d)["upper"] for f, d in [(fit, data), (clean, DATA)])
    assert_allclose(np.sort(got), np.sort(expected))


def test_a_lazy_frame_is_to_be_collected():
    with pytest.raises(TypeError, match=r"LazyFrame.*collect\(\)"):
        MODEL.fit(pl.LazyFrame(PLAIN), "time", "cens")


def changed(column, value):
    data = DATA.astype({column: object})
    data.loc[7, column] = value
    return data


@pytest.mark.parametrize(
    ("data", "arguments", "message"),
    [
        (DATA.assign(cens=DATA["cens"] + 1), {}, "'cens' is coded 1/2.* row 0.*subtract 1"),
        (changed("cens", 0.5), {}, "'cens'.*row 7"),
        (changed("cens", None), {}, "'cens' is missing.* row 7.*drop"),
        (changed("time", np.nan), {}, "'time' is missing.* row 7.*drop"),
        (changed("age", pd.NA), {}, "'age' is missing.* row 7.*drop"),
        (changed("age", "old"), {}, "'age'.*row 7"),
        (changed("tgrade", None), {}, "'tgrade' is missing.* row 7.*drop"),
        (changed("time", -1), {}, "'time' is negative.* row 7.*correct"),
        (changed("start", 9999), {"entry": "start"}, "'start' is after the exit.*row 7.*origin"),
        (changed("start", -1), {"weights": "start"}, "'start' is negative.* row 7"),
        (changed("end", 1), {"event": None, "upper": "end"}, "'end' is below.*row 7.*swapped"),
        (DATA.assign(cens=0), {}, "'cens' shows no events.*check"),
        (DATA.assign(age=3), {}, r"'age' is collinear with \['Intercept'\].*remove"),
        (DATA.drop(columns="age"), {}, "age"),
        (DATA[:0], {}, "no rows"),
        (DATA, {"upper": "end"}, "not both"),
    ],
)
def test_bad_data_is_named(data, arguments, message):
    with pytest.raises(ValueError, match=message):
        MODEL.fit(data, **{"time": "time", "event": "cens"} | arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"family": "cox"}, "weibull"),
        ({"mu": "time ~ age"}, "terms only"),
        ({"mu": "age +* 2"}, "not a formula"),
        ({"family": "weibull", "q": "age"}, "takes no formula"),
    ],
)
def test_bad_models_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        Model(**arguments)


def test_bad_requests_for_predictions_are_named():
    fit = MODEL.fit(DATA, "time", "cens")
    for call, message in [
        (lambda: fit.survival(5, changed("tgrade", "IV")), "new category at row 7.*'tgrade'.*'IV'"),
        (lambda: fit.survival(5, changed("age", None)), "'age' is missing.* row 7"),
        (lambda: fit.survival(5), "give data"),
        (lambda: fit.survival([5, -1], DATA), "negative.* row 1"),
        (lambda: fit.quantile(50, DATA), "above 1"),
        (lambda: fit.mean(DATA, level=95), "level"),
        (lambda: fit.confint(names=["size"]), "size"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize(
    "formula",
    [
        "bs(age, df=4) + C(tgrade) + center(scale)",
        "poly(age, 2) + np.log(`age in days`) + I(scale==1)",
        "scale(age) + np.sqrt(Q('age in days')):C(tgrade, contr.treatment('II'))",
    ],
)
def test_transforms_remember_the_fitted_rows(formula):
    data = DATA.assign(**{"scale": DATA.index % 5, "age in days": DATA["age"] * 365, "df": None})
    fit = Model("weibull", mu=formula).fit(data, "time", "cens")
    assert_allclose(fit.parameters(data[3:4]), fit.parameters(data)[3:4])


@pytest.mark.parametrize(
    "levels", [[3, 1, 2], pd.interval_range(0, 3), pd.date_range("2020", periods=3)]
)
def test_categories_of_any_type_predict_as_text_does(levels):
    codes = DATA["tgrade"].astype("category").cat.codes
    data = DATA.assign(tgrade=pd.Categorical.from_codes(codes, levels))
    fit, expected = MODEL.fit(data, "time", "cens"), MODEL.fit(DATA, "time", "cens").mean(DATA[4:9])
    assert_allclose(fit.mean(data[4:9]), expected)
    assert_allclose(fit.mean(data[4:9].to_dict("list")), expected)


@pytest.mark.parametrize(
    "term", ["np.cumsum(age)", "I(age.rank() > 50)", "I(np.sort(age))", "I(age.cummax() > 70)"]
)
def test_a_term_that_depends_on_other_rows_is_refused_for_new_ones(term):
    with pytest.raises(ValueError, match="depends on the other rows"):
        Model("weibull", term).fit(DATA, "time", "cens").mean({"age": [25, 80]})


def test_true_is_the_category_1():
    data = DATA.assign(old=pd.Categorical(1 * (DATA["age"] > 50)))
    fit = Model("weibull", "old").fit(data, "time", "cens")
    assert fit.parameters({"old": [True]})["mu"][0] == pytest.approx(fit.params.iloc[:2].sum())


@pytest.mark.parametrize(
    ("formula", "data", "new", "message"),
    [
        ("tgrade", DATA.assign(tgrade="I"), None, "'tgrade' is 'I' in every row"),
        ("age", changed("age", "?").astype({"age": str}), None, r"'\?' at row 7.*to_numeric"),
        ("C(age)", DATA.assign(age=2**60 + DATA.index % 3), None, "more digits"),
        ("cr(age, df=3)", DATA, None, "constraints='center'"),
        ("C(tgrade, levels=['I', 'II'])", DATA, None, "fails on this data"),
        ("bs(age, df=4)", DATA, {"age": [50, 85]}, "row 1, where column 'age' is 85"),
        ("C(age // 30)", DATA, {"age": [50, 95]}, "new category at row 1"),
    ],
)
def test_troubles_with_a_term_are_named(formula, data, new, message):
    with pytest.raises(ValueError, match=message):
        Model("weibull", formula).fit(data, "time", "cens").mean(new)
