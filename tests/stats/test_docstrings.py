"""The examples in the docstrings of `stats`, which would take a program each as plain doctests."""

import doctest
import importlib
import inspect
import pkgutil

import jax
import pytest

from jgamma import stats
from tests.batch import evaluate
from tests.marking import marked
from tests.stats.test_conformance import QUICK

MODULES = [module.name for module in pkgutil.walk_packages(stats.__path__, "jgamma.stats.")]


def sharing_programs(function):
    """The function, traced as it is called. A number then comes from the other tests' program."""

    def call(*args, **kwargs):
        result = jax.eval_shape(lambda: function(*args, **kwargs))
        if function.__name__ == "sample":  # its example shows only the shape
            return result
        if kwargs or isinstance(result, tuple):
            return function(*args, **kwargs)
        assert (result.shape, result.dtype) == ((), "float64")
        arguments = inspect.signature(function).bind(*args)
        arguments.apply_defaults()
        return evaluate(function, *arguments.args)

    return call


def is_slow(name):
    return name.split(".")[-1] in set(stats.__all__) - set(QUICK)


@pytest.mark.parametrize("name", marked(["jgamma.stats", *MODULES], slow=is_slow))
def test_examples_print_what_they_show(name):
    module = importlib.import_module(name)
    public = {key: getattr(module, key) for key in getattr(module, "__all__", ())}
    functions = {key: sharing_programs(f) for key, f in public.items() if callable(f)}
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    results = doctest.testmod(
        module, extraglobs=functions | {"jax": jax}, optionflags=flags, verbose=False
    )
    assert not results.failed
    assert results.attempted or not functions
