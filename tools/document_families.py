"""A Griffe extension that shows the families' functions, which are made when they are imported."""

import importlib
import inspect
from typing import Any

import griffe


class FamilyFunctions(griffe.Extension):
    def on_module_members(self, *, mod: griffe.Module, **_: Any) -> None:
        for name, member in list(mod.members.items()):
            if isinstance(member, griffe.Attribute) and str(member.value).startswith("_define("):
                function = getattr(importlib.import_module(mod.path), name)
                parameters = griffe.Parameters(
                    *map(_parameter, inspect.signature(function).parameters.values())
                )
                shown = griffe.Function(name, parameters=parameters, lineno=member.lineno)
                shown.docstring = griffe.Docstring(function.__doc__, parser="numpy", parent=shown)
                mod.set_member(name, shown)


def _parameter(given: inspect.Parameter) -> griffe.Parameter:
    default = None if given.default is given.empty else repr(given.default)
    kind = griffe.ParameterKind.positional_or_keyword
    return griffe.Parameter(given.name, kind=kind, default=default)
