"""What is refused, and that each remedy works."""

import numpy as np
import optax
import pytest

from jgamma import glm, survival
from tests.mixed.data import grouped

DATA = grouped().assign(arm=lambda d: np.where(d["h"] > 3, "a", "b"), row=range(240))
DATA["my group"] = DATA["g"]


@pytest.mark.parametrize(
    ("formula", "message", "remedy"),
    [
        ("x + 1 | g", "term of its own, in brackets", "x + (1 | g)"),
        ("x * (1 | g)", "term of its own", "x + (x | g)"),
        ("(1 | g + h)", "columns of groups after it", "(1 | g) + (1 | h)"),
        ("(1 | G)", "differs only in spaces, case", "(1 | `my group`)"),
        ("(1 | g) + (x | g)", r"two terms have sd\(g\)", "(1 | g) + (0 + x | g)"),
        ("(1 | row)", "has one row", None),
        ("(offset(x) | g)", "has an offset", "offset(x) + (1 | factor(g))"),
        ("x + frailty(g)", "give survival.Model frailty='g'", None),
        ("s(x):arm", "write s.x, by=g", "s(x, by=arm)"),
        ("s(x, h)", "one covariate", "s(x) + s(h)"),
        ("te(x, h)", "several covariates", "s(h, by=x)"),
        ("s(arm)", "one column of numbers", "arm + s(log(h + 1))"),
        ("s(h > 3)", "at least 3 different values", "s(h^2, k=3)"),
        ("s(g, bs='re')", r"write \(1 \| g\)", None),
        ("s(h, bs='cc')", "write s.h, period=", "s(h, period=8)"),
        ("s(x, period=-1)", "must be a positive number", None),
        ("s(x, k=1000)", "limit of 200 knots", None),
        ("s(x) + s(x, k=5)", r"two terms have s\(x\)", "s(x) + s(x, by=arm)"),
    ],
)
def test_a_bad_term_is_refused_with_its_remedy(formula, message, remedy):
    with pytest.raises(ValueError, match=message):
        glm.Model(mean=formula).fit(DATA, "y")
    assert remedy is None or glm.Model(mean=remedy).fit(DATA, "y").converged


def test_a_bar_inside_a_call_or_a_string_is_no_random_effect():
    fit = glm.Model(mean="I((x > 3) | (h > 6)) + (1 | g)").fit(DATA, "y")
    assert list(fit.params.index) == ["Intercept", "I((x > 3) | (h > 6))", "sigma", "sd(g)"]
    named = DATA.assign(arm=DATA["arm"].replace("a", "s(a) + (1 | b)"))
    assert len(glm.Model(mean="I(arm == 's(a) + (1 | b)')").fit(named, "y").params) == 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.fit(DATA, "y").robust(), r"use robust\(cluster="),
        (lambda m: m.fit(DATA, "y").mean(DATA[:1], method="profile"), "predict from posterior"),
        (lambda m: m.objective(DATA, "y"), r"use fit\(...\).posterior"),
        (lambda m: m.fit(DATA, "y", optimizer=optax.adam(0.1)), "leave out optimizer"),
        (lambda m: m.fit(DATA, "y", frequency=DATA["y"]), "for survey weights"),
        (lambda m: m.fit(DATA, "y", fixed={"sd(g)": 0}), "leave the term out"),
        (lambda m: m.fit(DATA.assign(g=1), "y"), "only one group"),
        (lambda m: m.fit(DATA.assign(g=DATA["g"].where(DATA.index != 5)), "y"), "missing at row 5"),
        (lambda _: glm.Model(mean="s(x)").objective(DATA, "y"), r"write ns\(x, df\)"),
        (lambda _: glm.Model(q="(1 | g)"), "takes no formula"),
        (lambda _: survival.Model(frailty=DATA["g"]), "name of a column"),
        (lambda _: survival.Model(mu="(1 | h)", frailty="g").fit(DATA, "y"), "not both"),
        (
            lambda _: survival.Model(frailty="g").fit(DATA, "y", upper=DATA["y"] + 1),
            r"add \(1 \| g\) to mu",
        ),
    ],
)
def test_what_has_no_meaning_says_what_to_use(call, message):
    with pytest.raises(ValueError, match=message):
        call(glm.Model(mean="x + (1 | g)"))


def test_too_many_crossed_effects_are_refused():
    rng = np.random.default_rng(0)
    data = {name: rng.integers(6000, size=30_000) for name in "gh"} | {
        "y": rng.gamma(2, size=30_000)
    }
    with pytest.raises(ValueError, match="5,000 effects that are crossed"):
        glm.Model(mean="(1 | g) + (1 | h)").fit(data, "y")
