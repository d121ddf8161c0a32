"""Marks for single cases of a parametrized test."""

import pytest


def marked(cases, **conditions):
    """The cases as pytest's parameters, each with the marks whose condition holds for it."""

    def marks(case):
        return [getattr(pytest.mark, mark) for mark, holds in conditions.items() if holds(*case)]

    tuples = (case if isinstance(case, tuple) else (case,) for case in cases)
    return [pytest.param(*case, marks=marks(case)) for case in tuples]
