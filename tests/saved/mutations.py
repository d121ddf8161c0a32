"""Random damage to the saved files. A long run: `python -m tests.saved.mutations 20000`."""

import collections
import copy
import json
import random
import sys
import tempfile
import time
import warnings
from pathlib import Path

import jgamma
from tests.saved.make import FOLDER, TRIAL

TEXTS = {file.stem: file.read_text() for file in sorted(FOLDER.glob("*.json"))}
VALUES = [
    *(None, True, False, 0, 1, -1, 2, 0.5, -0.5, 10**7, 10**10, 2**63, 10**400, 1e308, 1e-320),
    *("", "x", "nan", "inf", "-inf", "1", "a" * 20_000, "U999999999", "category", "object"),
    *("period[D]", "999999999999D", "0D", "B", "dateutil/zone", "now", "classic", "gamma", "sigma"),
    *([], {}, [[]], [0, 10**10, 1], [10**9, 1], [1, 0], ["x"], [None], {"n": 10**18, "days": 1}),
    *(["decimal", "1e999999999"], ["decimal", "sNaN"], ["period", 2**62, "D"], ["<NA>"], ["NaT"]),
    *(["timestamp", 1], ["tuple", ["tuple"]], {"name": None, "range": [0, 10**10, 1]}),
]
PIECES = [
    *("age", "tgrade", "9", "9**9", "30000", "0", "'a'", '"', "`", "[1, 2]", "(", ")", ",", "."),
    *("+", "-", "*", "**", ":", "/", "<<", "~", "|", "==", "I(", "C(", "bs(", "poly(", "np.power("),
]


def mutated(seed):
    """The kind of a file, and its text with one thing changed."""
    rng = random.Random(seed)
    name = rng.choice(list(TEXTS))
    text = TEXTS[name]
    if rng.random() < 0.1:
        at = rng.randrange(len(text))
        return name, text[:at] + rng.choice('[]{}",:-e.09') + text[at + rng.randrange(3) :]
    document = json.loads(text)
    parent, key = _place(rng, document)
    value = parent[key]
    match rng.randrange(6):
        case _ if key == "formula":
            at, pieces = rng.randint(0, len(value)), rng.choices(PIECES, k=rng.randint(1, 4))
            parent[key] = value[:at] + "".join(pieces) + value[at:]
        case 0:
            del parent[key]
        case 1:
            other, other_key = _place(rng, document)
            parent[key] = copy.deepcopy(other[other_key])
        case 2 if isinstance(value, list):
            parent[key] = rng.choice([value[::-1], value * 2, [rng.choice(VALUES)] * len(value)])
        case 2 | 3 if isinstance(value, int | float):
            parent[key] = rng.choice([-value, value + 1, value * 10**9, float(value)])
        case _:
            parent[key] = rng.choice(VALUES)
    return name, json.dumps(document)


def _place(rng, document):
    """An entry, by a walk that stops early often enough for long arrays not to take every turn."""
    parent, key = document, "content" if rng.random() < 0.98 else rng.choice(list(document))
    while (child := parent[key]) and isinstance(child, dict | list):
        if parent is not document and rng.random() < (0.4 if isinstance(child, list) else 0.1):
            break
        parent, key = (
            child,
            rng.choice(list(child) if isinstance(child, dict) else range(len(child))),
        )
    return parent, key


def outcome(seed, path):
    """Whether the file is "refused" or "loaded". One that loads must print and save again."""
    name, text = mutated(seed)
    path.write_text(text)
    try:
        result = jgamma.load(path)
    except ValueError as error:
        if isinstance(error.__cause__, MemoryError | TimeoutError):
            raise error.__cause__ from None
        return "refused"
    repr(result), result.summary()
    if name.startswith("survival"):  # the one prediction that compiles nothing
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            result.parameters(TRIAL[:2])
    result.save(path)
    return "loaded"


def _time_out(*_):
    raise TimeoutError


if __name__ == "__main__":
    import resource  # which Windows lacks
    import signal

    resource.setrlimit(resource.RLIMIT_DATA, (3 << 30,) * 2)
    signal.signal(signal.SIGALRM, _time_out)
    warnings.simplefilter("error")
    counts, slowest = collections.Counter(), 0
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(int(sys.argv[1])):
            start = time.perf_counter()
            signal.alarm(10)
            try:
                counts[outcome(seed, Path(folder, "fit.json"))] += 1
            except Exception as error:
                counts[type(error).__name__] += 1
                print(f"seed {seed}: {error!r:.200}", flush=True)
            slowest = max(slowest, time.perf_counter() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    print(f"{dict(counts)}; slowest {slowest:.2f} s; peak {peak:.0f} MiB")
