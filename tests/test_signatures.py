"""The public names, which no release may break. `python -m tests.test_signatures` adds new ones."""

import dataclasses
import enum
import inspect
import json
from pathlib import Path

import jgamma

RECORD = Path(__file__).with_name("signatures.json")


def parameters(function):
    found = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in found if not p.name.startswith("_")]
    return [
        ("keyword " if p.kind == p.KEYWORD_ONLY else "") + str(p) for p in bare if p.name != "self"
    ]


def is_ours(value):
    return getattr(value, "__module__", "").startswith("jgamma")


def members(cls):
    for base in filter(is_ours, reversed(cls.__mro__)):
        yield from vars(base)
    yield from (
        (field.name for field in dataclasses.fields(cls)) if dataclasses.is_dataclass(cls) else ()
    )


def surface(name, value):
    """Each public name, with its parameters if it takes any."""
    if inspect.ismodule(value):
        own = [n for n, v in vars(value).items() if is_ours(v) and v.__module__ == value.__name__]
        for member in getattr(value, "__all__", own):
            if not member.startswith("_"):
                yield from surface(f"{name}.{member}", getattr(value, member))
    elif inspect.isclass(value):
        # Results are read by users, but built by the library.
        is_result = value.__name__.endswith(("Fit", "Posterior", "Report"))
        is_result |= issubclass(value, enum.Enum | Warning)
        build = value.__new__ if issubclass(value, tuple) else value.__init__
        yield name, [] if is_result else parameters(build)
        for member in sorted({m for m in members(value) if not m.startswith("_")}):
            yield from surface(f"{name}.{member}", getattr(value, member, None))
    else:
        yield name, parameters(value) if inspect.isfunction(inspect.unwrap(value)) else []


def accepts(now, before):
    """Whether every call that the old parameters took still means the same."""
    positional = [p for p in before if not p.startswith("keyword ")]
    added = set(now) - set(before)
    kept = now[: len(positional)] == positional and set(before) <= set(now)
    return kept and all("=" in p for p in added)


def test_no_recorded_signature_is_broken():
    now, recorded = dict(surface("jgamma", jgamma)), json.loads(RECORD.read_text())
    broken = [
        name for name in recorded if name not in now or not accepts(now[name], recorded[name])
    ]
    assert broken == []
    assert now == recorded, "record the additions: python -m tests.test_signatures"


def test_only_optional_additions_are_accepted():
    assert accepts(["a", "b=1", "keyword c=2"], ["a"])
    for now in ["b=1", "a"], ["a", "b"], ["a", "b=2"], ["a", "keyword b=1"], ["a", "b=1", "c"]:
        assert not accepts(now, ["a", "b=1"])


if __name__ == "__main__":
    recorded = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    for name, now in surface("jgamma", jgamma):
        if name not in recorded or accepts(now, recorded[name]):
            recorded[name] = now
    lines = (f"{json.dumps(name)}: {json.dumps(recorded[name])}" for name in sorted(recorded))
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
