"""A design's offsets, terms and natural splines, and what it keeps without its rows."""

import copy
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jgamma
from jgamma import DataWarning, glm
from jgamma._data import Table
from jgamma._design import Design, read_formulas

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "x": RNG.normal(size=60),
        "e": RNG.uniform(1, 5, 60),
        "g": np.resize(["a", "b", "c"], 60),
        "k": np.resize([1, 2, 4, 8], 60),
        "y": RNG.gamma(3, size=60),
    }
)
NEW = pd.DataFrame({"x": [0.3, -1.1], "e": [2.0, 3.5], "g": ["c", "a"], "k": [8, 2]})


def learn(formula, data=DATA):
    spelt, table = read_formulas({"mu": formula}, Table(data))
    return Design.learn("mu", spelt["mu"], table, np.ones(len(data)))[0]


def reloaded(design):
    item = json.loads(json.dumps(design.encode(), allow_nan=False))
    return Design.decode("mu", item, np.ones(len(design.source)) if len(design.source) else None)[0]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("offset(log(e)) + x + g", lambda d: np.log(d.e)),
        ("x + offset(e^2) + g + offset(-k)", lambda d: d.e**2 - d.k),
        ("x + g + offset(log(e, 2) * (g == 'a'))", lambda d: np.log2(d.e) * (d.g == "a")),
        ("x + g + offset(ifelse(k %in% c(1, 2), e, 0))", lambda d: d.e * (d.k <= 2)),
        ("x + g + offset(e - mean(e))", lambda d: d.e - DATA.e.mean()),
        ("x + g + offset(x)", lambda d: d.x),
        ("x + g + offset(log(2))", lambda d: np.full(len(d), np.log(2))),
    ],
)
def test_offsets_are_summed_and_give_no_column(formula, expected):
    plain = learn("x + g")
    assert plain.offset() is None
    assert plain.offset(Table(NEW)) is None
    for design in learn(formula), reloaded(learn(formula)):
        assert design.names == plain.names
        assert design.terms == {"x": (1,), "g": (2, 3)}
        assert_array_equal(design.rows(Table(NEW)), plain.rows(Table(NEW)))
        assert_allclose(design.offset(), expected(DATA), atol=1e-14)
        assert_allclose(design.offset(Table(NEW)), expected(NEW), atol=1e-14)
        assert design.offset(Table(NEW[:0])).shape == (0,)


@pytest.mark.parametrize("name", ["offset", "person.years", "`at risk`"])
def test_an_offset_may_have_an_awkward_name(name):
    design = reloaded(learn(f"offset({name})", DATA.rename(columns={"e": name.strip("`")})))
    assert list(design.source) == [name.strip("`")]
    assert_array_equal(design.offset(), DATA.e)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x * offset(e)", "in an interaction"),
        ("2:offset(e)", "in an interaction"),
        ("log(offset(e))", "must be a whole term"),
        ("offset(offset(e))", "must be a whole term"),
        ("offset(e, x)", "one argument"),
        ("x - offset(e)", r"add offset\(-\(e\)\)"),
        ("0 + offset(e)", "only offsets"),
        ("offset(g)", "one column of numbers"),
        ("offset(C(k))", "one column of numbers"),
        ("offset(poly(e, 2))", "one column of numbers"),
        ("offset(log(k - 1))", r"term 'offset\(log\(k - 1\)\)' is not finite \(-inf\) at row 0"),
    ],
)
def test_a_misused_offset_is_refused(formula, message):
    with pytest.raises(ValueError, match=message):
        learn(formula)


def test_the_offset_of_a_new_row_must_be_finite_and_its_own():
    with pytest.raises(ValueError, match=r"'offset\(log\(e\)\)' is not finite .* at row 1"):
        learn("offset(log(e))").offset(Table({"e": [1, 0]}))
    with pytest.raises(ValueError, match="depends on the other rows"):
        learn("offset(e.cumsum())").offset(Table(NEW))


def test_terms_have_their_columns_and_their_factors():
    design = learn("x * factor(k) + offset(e) + poly(e, 2)")
    assert design.terms == {"x": (1,), "C(k)": (2, 3, 4), "poly(e, 2)": (5, 6), "x:C(k)": (7, 8, 9)}
    assert design.names[7] == "x:C(k)[T.2]"
    assert design.factors == {term: set(term.split(":")) for term in design.terms}
    assert learn("0 + g + 2:x").terms == {"g": (0, 1, 2), "x": (3,)}


SMALL = pd.DataFrame(
    {
        "z": [0.3, 1.1, 1.9, 2.2, 3.4, 4.1, 5.5, 6, 7.7, 9],
        "tied": [1, 1, 1, 1, 1, 1, 2, 3, 4, 9],
        "e": [1, 2, 1, 3, 2, 4, 1, 3, 2, 5],
        "y": [2.1, 3.4, 1.2, 5.6, 4.4, 7.9, 3.3, 9.1, 6.5, 12.2],
    }
)
# From R 4.5.3: predict(ns(...), c(-1, 2.5, 11)), of which the first and last are extrapolated.
SPLINES = {
    "ns(z, 1)": [[-0.119806763616], [0.202749907658], [0.986101823608]],
    "splines::ns(z, 2)": [
        [-0.250453123308, 0.156196571525],
        [0.389285009617, -0.217349364036],
        [0.117982143984, 1.35652726504],
    ],
    "ns(z, df = 3)": [
        [0.144766085932, -0.426025910028, 0.281259824096],
        [-0.0587171406729, 0.535142059751, -0.353180854151],
        [-0.768015554745, 0.545874346822, 1.22214120792],
    ],
    "ns(z, 3, intercept = TRUE)": [
        [-0.854658771302, 0.6778777831, -0.422762488385],
        [0.199236274238, 0.45098874806, -0.255831265431],
        [-0.572840685668, 0.430047076184, 1.16190612453],
    ],
    "ns(z, knots = c(5, 2), Boundary.knots = c(1, 8))": [
        [0.314485451017, -0.94345635305, 0.628970902033],
        [-0.0594036088837, 0.51666982136, -0.343674942635],
        [-1.21428571429, 0.642857142857, 1.57142857143],
    ],
    "ns(z, df = 2, Boundary.knots = c(2, 8))": [
        [-0.78657045571, 0.512980731985],
        [0.130093860406, -0.0840350745917],
        [-0.0893419554954, 2.03652736228],
    ],
    "ns(z, knots = 4)": [
        [-0.244008267154, 0.154954155054],
        [0.381341613557, -0.218020881721],
        [0.126704442825, 1.35749425894],
    ],
    "ns(tied, 4)": [
        [0, 4.45241736715, -9.99567698924, 5.5432596221],
        [0.720832845149, 0.224857034275, 0.0851334053532, -0.034631221947],
        [0, -0.605450556979, 0.399236500418, 1.20621405656],
    ],
    "ns(10 - tied, 3)": [
        [0.0302050401099, -0.27184536099, 0.24164032088],
        [-0.014171835692, 0.196424072249, -0.174599175332],
        [-5.64383561644, 2.79452054795, 3.84931506849],
    ],
}


@pytest.mark.parametrize("term", SPLINES)
def test_a_natural_spline_has_the_columns_of_r(term):
    design, at = learn(f"0 + {term}", SMALL), np.array([-1, 2.5, 11])
    new = Table({"z": at, "tied": 10 - at if "10 -" in term else at})
    for each in design, reloaded(design), reloaded(design.without_rows()):
        assert_allclose(each.columns(new), SPLINES[term], rtol=1e-11, atol=1e-13)


def test_a_natural_spline_is_named_as_it_is_written():
    design = learn("splines::ns(x, 2) + I(g != 'splines::ns()'):e")
    assert design.names[1:3] == ("ns(x, 2)[1]", "ns(x, 2)[2]")
    assert design.terms["ns(x, 2)"] == (1, 2)
    assert "'splines::ns()'" in design.names[3]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("ns(x, 0)", "whole number from 1 to 60"),
        ("ns(x, 2.5)", "whole number"),
        ("ns(x, 1, intercept=TRUE)", "whole number from 2"),
        ("ns(x, knots=c(0, 9))", "strictly between"),
        ("ns(k > 4, 2)", "many values are tied"),
        ("ns(0 * x, 2)", "a column that varies"),
        ("ns(x, 2, Boundary.knots=c(50, 60))", "no values between"),
        ("ns(poly(x, 2), 2)", "one column of numbers"),
        ("ns(log(k - 1), 2)", "not finite .* at row 0"),
    ],
)
def test_a_natural_spline_that_cannot_be_made_is_refused(formula, message):
    with pytest.raises(ValueError, match=message):
        learn(formula)


FORMULAS = [
    "1",
    "x * g + offset(log(e / mean(e)))",
    "0 + g:C(k, contr.sum) + 2:x",
    "C(g, levels=['c', 'b', 'a']) + C(k, [[1], [2], [4], [9]]) + C(x > 0, Treatment(True))",
    "ifelse(x > median(x), 'high', 'low') + C(np.digitize(e, [2, 3])) + I(g == 'a')",
    "poly(x, 3) + scale(poly(e, 2)):g + poly(k, 2, raw=TRUE)",
    "center(x) + standardize(log(e)) + scale(k, center=False, scale=3)",
    "bs(x, df=5) + center(bs(e, knots=[2, 3], degree=2)) + ns(k, 2)",
    "cr(x, 3, constraints='center') + cc(e, 3, constraints='center')",
    "0 + cr(x, 3, constraints=[[1, 2, 3, 4]]) + cr(e, knots=[2, 3], extrapolation='clip')",
    "I((x - x.mean()) / np.std(x, ddof=1)) + I(e > quantile(e, 0.3)) + I(k / np.max(scale(k)))",
    "poly(x, abs(-2)) + np.sin(np.pi * e) + I((k > 2) & np.max(k > 1))",
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_a_design_without_rows_gives_new_rows_bit_for_bit(formula):
    whole, new = learn(formula), Table(NEW)
    bare = whole.without_rows()
    for design in bare, reloaded(bare), reloaded(reloaded(bare).without_rows()):
        pd.testing.assert_frame_equal(design.source, whole.source[:0])
        for name in "names", "terms", "factors":
            assert getattr(design, name) == getattr(whole, name)
        assert_array_equal(design.coefficients, whole.coefficients)
        assert_array_equal(design.sizes, whole.sizes)
        assert_array_equal(design.rows(new), whole.rows(new))
        assert_array_equal(design.offset(new), whole.offset(new))
        assert design.columns().shape == (0, len(whole.names))
    assert Design.decode("mu", bare.encode(), None)[1].shape == (0, len(whole.names))


@pytest.mark.parametrize(
    "levels",
    [
        pd.date_range("2020-03-01", periods=3, freq="MS", tz="Europe/Paris"),
        pd.period_range("2020", periods=3, freq="Y"),
        pd.interval_range(0, 3),
        pd.Index([0.1, 0.7, 1.3], dtype="float32"),
        pd.Index(["__other__", 1, 2.5]),
    ],
    ids=lambda levels: str(levels.dtype),
)
def test_levels_of_any_type_are_kept_without_rows(levels):
    data = DATA.assign(g=pd.Categorical.from_codes(np.arange(60) % 3, levels))
    whole = learn("g + C(g, contr.sum):x", data)
    assert_array_equal(reloaded(whole.without_rows()).rows(Table(data)), whole.rows(Table(data)))


def test_a_design_without_rows_holds_nothing_of_a_single_row():
    def saved(rows):
        rng = np.random.default_rng(1)
        groups = pd.Categorical(np.resize(["a", "b"], rows), ["a", "b", "left out"])
        data = pd.DataFrame(
            {"x": rng.normal(size=rows), "e": rng.uniform(1, 900, rows), "g": groups}
        )
        data.index = [f"patient {i}" for i in range(rows)]
        design = learn("g * poly(x, 2) + scale(e) + offset(log(e))", data)
        return data, json.dumps(design.without_rows().encode())

    data, text = saved(50)
    assert "patient" not in text
    assert "left out" not in text
    assert not any(f"{value!r}"[:10] in text for value in [*data.x.tolist(), *data.e.tolist()])
    assert saved(5000)[1].count(",") == text.count(",")


def test_a_design_without_rows_refuses_the_same_new_rows():
    design = reloaded(learn("g + C(k) + bs(x, 4)").without_rows())
    for change, message in [
        ({"g": ["a", "d"]}, "new category at row 1: column 'g' is 'd'"),
        ({"k": [1, 3]}, "new category at row 1"),
        ({"x": [0, 9]}, "fails at row 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            design.rows(Table(NEW.assign(**change)))
    with pytest.raises(ValueError, match=r"'x.rank\(\)' of mu depends on the other rows"):
        learn("x.rank()").without_rows().rows(Table(NEW))


def test_a_state_that_holds_a_column_is_not_saved():
    with pytest.raises(ValueError, match=r"cannot save.*depends on the other rows"):
        learn("scale(x, center=e)").without_rows().encode()


@pytest.mark.parametrize(
    ("extreme", "code", "is_far"),
    [
        *[(9.8, 99, True), (9.9, 99, False), (9.95, 99.9, True), (10, 99.9, False)],
        *[(499, 999, True), (499.5, 999, False), (600, 9999, True), (600, -99, True)],
        *[(-499, -999, True), (-500, -999, False), (-50, np.float32(-99.9), False)],
    ],
)
def test_a_code_is_questioned_if_it_is_far_from_the_fitted_values(extreme, code, is_far):
    whole = learn("x", pd.DataFrame({"x": [0.5, 1, 2, extreme]}))
    for design in whole, reloaded(whole.without_rows()):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            design.rows(Table({"x": [code]}))
        assert [warning.category for warning in caught] == ([DataWarning] if is_far else [])


def places(item, path=()):
    for key, part in item.items() if isinstance(item, dict) else enumerate(item[:2]):
        yield (*path, key)
        if isinstance(part, dict | list):
            yield from places(part, (*path, key))


def changed(item, path, *value):
    """A copy with this value at the path, or with nothing there."""
    parent = item = copy.deepcopy(item)
    for key in path[:-1]:
        parent = parent[key]
    if value:
        parent[path[-1]] = value[0]
    else:
        del parent[path[-1]]
    return item


@pytest.fixture(scope="module")
def item():
    formula = "g + C(k) + poly(x, 2) + bs(e, 4) + scale(x * e) + I(x > mean(x)) + ns(y, 2)"
    return json.loads(json.dumps(learn(formula).without_rows().encode()))


def test_a_design_that_lacks_any_part_of_what_it_learnt_is_refused(item):
    for path in places(item):
        if path[0] != "data":
            with pytest.raises(ValueError, match="damaged"):
                Design.decode("mu", changed(item, path), None)


@pytest.mark.parametrize("value", ["nan", {}, [[1.0]], ["object", 1]], ids=str)
def test_a_state_of_the_wrong_type_is_refused(item, value):
    for path in places(item["learnt"]["calls"], ("learnt", "calls")):
        with pytest.raises(ValueError, match="damaged"):
            Design.decode("mu", changed(item, path, value), None)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("formula",), "I(open('ran', 'w'))", "any code"),
        (("learnt", "calls", "value of abs(2)"), ["int64", 10**9], "does not fit its formula"),
        (("learnt", "calls", "bs(e, 4)", "knots"), ["python", [*range(999)]], "far more"),
        (("learnt", "calls", "ns(y, 2)", "knots"), ["float64", [3, 2, 1]], "order"),
        (("learnt", "levels", "C(k)"), [*range(999)], "far more"),
        (("learnt", "levels", "g"), ["z", "b", "c"], "not among the levels"),
    ],
)
def test_what_was_learnt_must_fit_the_formula(item, path, value, message):
    with pytest.raises(ValueError, match=message):
        Design.decode("mu", changed(item, path, value), None)


def test_rows_are_there_exactly_if_weights_are(item):
    with pytest.raises(ValueError, match="shape"):
        Design.decode("mu", item, np.ones(60))
    with pytest.raises(ValueError, match="shape"):
        Design.decode("mu", learn("1").encode(), None)


# These three take their values from R 4.5.3: glm(y ~ ..., Gamma("log")).
def test_a_regression_on_a_natural_spline_has_the_coefficients_of_r():
    fit = glm.Model(mean="ns(z, 3)").fit(SMALL, "y")
    expected = [0.7302572409, 0.7605506422, 2.2176270026, 1.1378482736]
    assert_allclose(fit.params.iloc[:4], expected, rtol=1e-6)


def test_a_regression_with_an_offset_term_has_the_coefficients_of_r():
    fit = glm.Model(mean="z + offset(log(e))").fit(SMALL, "y")
    assert_allclose(fit.params.iloc[:2], [0.50354528495, 0.07556429687], rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"data": True}], ids=["default", "with rows"])
def test_a_saved_regression_predicts_with_its_offset_term(options, tmp_path):
    fit, new = glm.Model(mean="z + offset(log(e))").fit(SMALL, "y"), {"z": [2.5], "e": [7]}
    fit.save(path := tmp_path / "fit.json", **options)
    assert ("7.7," in path.read_text()) == bool(options)
    assert_array_equal(jgamma.load(path).mean(new), fit.mean(new))
    assert_allclose(fit.mean(new)["estimate"], 13.99032719, rtol=1e-6)
