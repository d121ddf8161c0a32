"""What a saved formula may ask for."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jgamma
from jgamma import datasets
from jgamma._data import Table
from jgamma._design import Design
from jgamma._design.saved_formula import materialize_saved, parse_saved

TRIAL = datasets.gbsg2().assign(
    dose=lambda trial: pd.Categorical(trial["pnodes"].clip(upper=4)),
    doctor=lambda trial: np.where(trial["age"] > 50, "O'Brien", "a`b`c"),
    **{"tumour size": lambda trial: trial["tsize"]},
)
WEIGHTS = np.ones(len(TRIAL))
SOURCE = pd.DataFrame(
    {
        "x": np.arange(600.0),
        "g": pd.Categorical(["a", "b", "c"] * 200),
        "id": pd.Categorical(range(600)),
    }
)


def logs(count, operator):
    return operator.join(f"log(x + {i})" for i in range(count))


def learn(formula):
    return Design.learn("mu", formula, Table(TRIAL), WEIGHTS)


def without_rows(design):
    item = json.loads(json.dumps(design.without_rows().encode()))
    return Design.decode(design.parameter, item, None)[0]


@pytest.mark.parametrize(
    "formula",
    [
        "~ horTh * tgrade * menostat",
        "0 + tgrade:horTh + 2.5:age",
        "(age + tsize + pnodes + horTh)**3 - age",
        "horTh / age + tsize %in% menostat",
        "C(tgrade, contr.poly) + C(dose, contr.helmert(reverse=False))",
        "C(tgrade, [[1], [2], [4]]) + C(horTh, levels=['yes', 'no'])",
        """C(doctor, Treatment("O'Brien"))""",
        "I(doctor == 'a`b`c')",
        "poly(dose, 2) + scale(poly(age, degree=3))",
        "bs(age, knots=[40, 50], degree=2):horTh + cr(tsize, 2 * 2, constraints='center')",
        "C(np.where(age > 50, 'old', 'young')) + C(np.digitize(tsize, [20, 40]))",
        "np.clip(age, None, 60) + np.round(tsize, -1) + np.maximum(pnodes - 2**2, 0)",
        "Q('tumour size') + log(`tumour size`) + I(~(age > 50) & (pnodes < np.pi))",
        "I(" + " + ".join(["age"] * 150) + ")",
    ],
    ids=lambda formula: formula[:40],
)
def test_an_ordinary_formula_is_saved_and_loaded(formula):
    design, rows = learn(formula)
    back, again = Design.decode("mu", json.loads(json.dumps(design.encode())), WEIGHTS)
    assert back.names == design.names
    assert_allclose(again, rows, atol=1e-9)
    assert_allclose(back.sizes, design.sizes)
    assert_array_equal(without_rows(design).rows(Table(TRIAL)), design.rows(Table(TRIAL)))


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("I(x + 9**9**9)", "63 bits"),
        ("I(x + abs(9)**I(9)**I(9))", "63 bits"),
        ("I(x + (1 << 10**12))", "63 bits"),
        ("np.power(x > 1, 100000000000000000000)", "63 bits"),
        ("I(((x is x) + 8)**999999999)", "any code"),
        ("I(((1 < 0 < x) + 9)**999999999)", "any code"),
        ("I(((bs(x) == 1) + 9)**999999999)", "63 bits"),
        ("I(np.where(x > 1, 9, None)**999999999)", "text, a list"),
        ("I(x == 'a' * 10**10)", "text, a list"),
        ("I(x == '%9999999999d' % 1)", "text, a list"),
        ("C(np.where(x > 1, g, g) * 10**9)", "text, a list"),
        ("999999999:np.where(x > 1, g, g)", "not numbers"),
        (f"C(np.where(x > 1, '{'a' * 501}', 'b'))", "500 characters"),
        ("bs(x, knots=[1] * 10**10)", "text, a list"),
        ("I(x + [[1], [2]])", "text, a list"),
        ("scale(x, center=[[1], [2]])", "text, a list"),
        ("I(x * poly(x, 1))", "different shapes"),
        ("bs(bs(x))", "one column"),
        ("bs(x, knots=x)", "not constants"),
        ("np.add(x, 1, x)", "more than its inputs"),
        ("np.exp(x, out=x)", "more than its inputs"),
        ("np.add(x, 1, dtype='U999999999')", "more than its inputs"),
        ("np.matmul(x, x)", "any code"),
        ("np.round(x, 2**30)", "400 digits"),
        ("bs(x, _state=1)", "any code"),
        ("np", "np"),
        ("I(x" + "+1" * 201 + ")", "200 nested"),
        ("I(x" + "+1" * 20_000 + ")", "200 nested"),
        ("I(" + "-" * 30_000 + "x)", "200 nested"),
        ("x" + " " * 50_000, "50,000 characters"),
        ("(x + g)**40", "10 factors"),
        ("(log( x ) + exp( x ) + abs( x ) + I( x ) + x - `log( x )` - `I( x )`)**9", "to expand"),
        (" + ".join(f"I(x + {i}" + "+1" * 99 + ")" for i in range(51)), "5,000 operations"),
        (":".join(f"C(x > {i})" for i in range(10)), "steps to expand"),
        ("x**999999999", "10 factors"),
        (logs(11, ":"), "10 factors"),
        (f"({logs(10, '+')})**9", "steps to expand"),
        (f"({logs(100, '+')}):({logs(101, '+')})", "5,000 terms"),
        ("bs(x, df=30000)", "far more"),
        ("bs(x, 3 * 10**4)", "far more"),
        ("ns(x, 30000)", "far more"),
        ("ns(x, boundary_knots=x)", "not constants"),
        ("offset(x.cumsum())", "any code"),
        ("bs(x, degree=100)", "50 degrees"),
        ("poly(x, 10**9)", "far more"),
        ("center(" * 30 + "bs(x, 100)" + ")" * 30 + " + bs(x, 400)", "far more"),
        ("cr(x, 1000)", "far more"),
        ("id", "far more"),
        ("C(x)", "far more"),
        ("I(id)", "far more"),
        ("C(x, [[1], [2]])", "far more"),
        ("C(x // 30):C(x % 30)", "far more"),
        (
            f"C(g, levels={[*'abc', *range(99)]}):C(x > 1, levels={[True, False, *range(2, 99)]})",
            "5,000",
        ),
        (f"C(x > 1, {[[1] * 99] * 2}):C(x > 2, {[[1] * 99] * 2})", "5,000 parameters"),
        ("bs(x, 30):poly(x, 30)", "far more"),
    ],
    ids=lambda value: value[:30],
)
def test_a_formula_that_asks_for_too_much_is_refused(formula, cause):
    with pytest.raises(ValueError, match=cause):
        materialize_saved("mu", formula, SOURCE, 10, is_legacy=False)


def test_rows_times_columns_have_a_limit_above_a_million_rows_of_hundreds():
    source = pd.DataFrame({"site": pd.Categorical(np.arange(10**6) % 900)})
    assert len(parse_saved("mu", "site", source, is_legacy=False)) == 2
    source = source.assign(x=np.arange(10**6) / 10**6)
    assert materialize_saved("mu", "site", source, 900, is_legacy=False)[0].nnz < 2 * 10**6
    with pytest.raises(ValueError, match="1,000,000,000 cells"):
        materialize_saved("mu", "bs(x, 32):poly(x, 32)", source, 1025, is_legacy=False)


@pytest.mark.parametrize(
    "term",
    [
        """center(age + (tgrade == '"+str(open("ran", "w"))+"'))""",
        """bs(age, extrapolation='"+str(open("ran", "w"))+"')""",
        r"""center(age + (tgrade == '\x22+str(open(\x22ran\x22, \x22w\x22))+\x22'))""",
        r"""I(age + (tgrade == '\\') + `' + str(open("ran", "w")) + '`)""",
    ],
)
def test_a_string_is_not_parsed_as_code(term, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    item = learn("age + tgrade")[0].encode() | {"formula": term}
    with pytest.raises(ValueError, match=r"formula|any code"):
        Design.decode("mu", item, WEIGHTS)
    assert not os.listdir()


def test_a_formula_that_would_be_refused_is_not_saved():
    with pytest.raises(ValueError, match=r"cannot save.*63 bits.*write it as a float"):
        learn("I(age / 10**19)")[0].encode()
    assert learn("I(age / 1e19)")[0].encode()["formula"] == "I(age / 1e19)"


# Files that version 0.1 wrote for formulas that it misread, with the means that it then predicted.
MISREAD = json.loads((Path(__file__).parent / "misread/formulas.json").read_text())


@pytest.mark.parametrize("name", MISREAD["fits"])
def test_a_fit_to_a_misread_formula_predicts_as_it_did(name, tmp_path):
    (path := tmp_path / "fit.json").write_text(json.dumps(MISREAD["fits"][name]["file"]))
    for _ in range(2):
        fit = jgamma.load(path)
        assert_allclose(fit.mean(MISREAD["data"]), MISREAD["fits"][name]["mean"], rtol=1e-9)
        fit.save(path)


@pytest.mark.parametrize("name", MISREAD["fits"])
def test_a_misread_formula_keeps_its_columns_without_its_rows(name):
    content, table = MISREAD["fits"][name]["file"]["content"], Table(MISREAD["data"])
    weights = np.array(content["times"]["weights"])
    design = Design.decode("mean", content["designs"]["mean"], weights)[0]
    bare = without_rows(without_rows(design))
    assert_array_equal(bare.rows(table), design.rows(table))
    means = np.exp(bare.columns(table) @ content["params"][: len(bare.names)])
    assert_allclose(means, np.array(MISREAD["fits"][name]["mean"])[:, 0], rtol=1e-9)
