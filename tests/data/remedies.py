"""Following the advice of a message, as a user would who pasted its code."""

import re

import pandas as pd


def follow(message, start, /, **names):
    """The value of the call that begins with `start` in the message."""
    text = str(message)
    code = text[text.index(start) :]
    for closing in re.finditer(r"\)(?![.\w]| /)", code):
        try:
            return eval(code[: closing.end()], {"pandas": pd, **names})
        except SyntaxError:
            continue
    raise AssertionError(f"no code in {text!r}")
