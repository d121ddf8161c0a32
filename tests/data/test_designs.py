"""A design's offsets, terms and natural splines, and what it keeps without its rows."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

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
