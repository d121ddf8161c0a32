"""Files that are damaged or ask for too much, and fits whose files would be."""

import collections
import dataclasses
import json
import struct

import numpy as np
import pandas as pd
import pytest

import jgamma
from jgamma._io import decode_index, decode_label, encode_index
from tests.saved.make import FOLDER
from tests.saved.mutations import TEXTS, outcome

HUGE_RANGE = {"name": None, "range": [0, 10**10, 1]}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.json"


def edited(path, kind, changes):
    """The path of a kept file with new entries, each at a place such as "index.zone"."""
    document = json.loads(TEXTS[f"{kind}.v2"])
    for place, value in changes.items():
        *outer, last = (int(key) if key.isdigit() else key for key in place.split("."))
        parent = document["content"]
        for key in outer:
            parent = parent[key]
        parent[last] = value
    path.write_text(json.dumps(document))
    return path


def nested(depth):
    return ["tuple", nested(depth - 1)] if depth else 1


@pytest.mark.slow
def test_a_mutated_file_is_refused_or_works(path):
    counts = collections.Counter(outcome(seed, path) for seed in range(400))
    assert counts["refused"] > 280
    assert counts["loaded"] > 10


@pytest.mark.parametrize(
    ("kind", "place", "value", "cause"),
    [
        ("garma", "names", list(map(str, range(5001))), "5,000 parameters"),
        ("garma", "names.1", "ar1", "repeat"),
        ("garma", "names.1", "x" * 10_001, "10,000 characters"),
        ("garma", "order", [10**9, 1], "400 lags"),
        ("garma", "order", [2, 0], "not those of its model"),
        ("garma", "order", [True, 1], "order include a bool"),
        ("garma", "family", "gengamma", "not those of its model"),
        ("garma", "fixed", ["ar9"], "fixed parameters are not among"),
        ("garma", "positive", "shape", "its positive is"),
        ("garma", "nobs", 0, "nobs"),
        ("garma", "nobs", 10**400, "too large"),
        ("garma", "nobs", 10**6, "more than its y"),
        ("garma", "params.4", -1, "positive parameter is negative"),
        ("garma", "params.0", None, "None in place of a number"),
        ("garma", "params.0", "nan", "NaN"),
        ("garma", "cov.0.0", -1, "variance is negative"),
        ("garma", "y.0", -999, "negative"),
        ("garma", "detection_limit", 1e9, "never observed"),
        ("garma", "covariates.columns.0.values.0", "inf", "not finite"),
        ("garma", "index", HUGE_RANGE, "100,000 labels"),
        ("garma", "index", {"levels": [HUGE_RANGE]}, "100,000 labels"),
        ("garma", "index", {"name": 0, "categories": HUGE_RANGE}, "100,000 labels"),
        ("garma", "index", {"name": 0, "range": [0, 7, 1]}, r"7,\) instead of \(150"),
        ("garma", "index.dates.0", "now", "dates"),
        ("garma", "index.step", "99999999999B", "units in a step"),
        ("garma", "index.step", "0D", "not a frequency"),
        ("garma", "index.step", {"n": 1, "months": 10**12}, "units in a step"),
        ("garma", "index.step", {"n": 1, "holidays": ["2000-01-01"] * 100_001}, "holidays"),
        ("garma", "candidates.columns.0", HUGE_RANGE, "does not list its values"),
        ("garma", "candidates.columns.0.dtype", "U999999999", "not a type of label"),
        ("river", "windows", 10**7, "100 windows"),
        ("river", "windows", 2, "not those of its model"),
        ("river", "max_lag", 10**9, "lag weights"),
        ("river", "max_lag", 30.0, "max_lag"),
        ("river", "warmup", 400, "warmup"),
        ("river", "warmup", -1, "warmup"),
        ("river", "kernel", "box", "kernel"),
        ("river", "method", "guess", "method"),
        ("river", "params.3", 0, "out of range"),
        ("river", "x.0", -1, "rain"),
        ("column", "model", "stats.gamma", "not those of stats.gamma"),
        ("column", "model", "os", "its model is"),
        ("column", "data.x.0", -1, "impossible"),
        ("column", "data.weights.0", -1, "weights"),
        ("survival", "names.1", "dose", "not those of its formulas"),
        ("survival", "family", "weibull", "frees what its family sets"),
        ("survival", "times.upper.0", 1, "out of order"),
        ("survival", "designs.q.data.index", HUGE_RANGE, "100,000 labels"),
        ("survival", "designs.mu.data.columns.1.codes.0", -1, "no covariate"),
        ("survival", "designs.mu.formula", "age", "does not give its columns"),
        ("survival", "designs.mu.basis.0.0", "inf", "not finite"),
        ("abtest", "control", 7, "not among its arms"),
        ("abtest", "control", None, "columns"),
        ("abtest", "control", 1, "not against its control"),
        ("abtest", "table.columns.0.name", "clicks", "columns"),
        ("abtest", "table.index.labels", [0, 0], "distinct arms"),
        ("abtest", "table.index.name", ["<NA>"], "named <NA>"),
        ("abtest", "better", "faster", "better"),
        ("abtest", "level", 95.0, "level"),
        ("abtest", "warnings", "abc", "warnings"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_damage_is_named(kind, place, value, cause, path):
    with pytest.raises(ValueError, match=f"damaged.*{cause}"):
        jgamma.load(edited(path, kind, {place: value}))


@pytest.mark.parametrize(
    ("label", "cause"),
    [
        (nested(17), "16 levels"),
        (10**401, "400 digits"),
        ("a" * 10_001, "10,000 characters"),
        (["decimal", "1e999999999"], "400 digits"),
        (["decimal", "sNaN"], "not a decimal"),
        (["decimal", "one"], "not a decimal"),
        (["period", 10**9, "D"], "999,999 years"),
        (["period", 1, "99999999999D"], "units in a step"),
        (["timestamp", "2020-01-01T00:00:00", None, None, "UTC"], "not a label"),
        ({}, "not a label"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_labels_have_limits(label, cause):
    with pytest.raises(ValueError, match=cause):
        decode_label(label)


def test_an_order_longer_than_the_series_is_refused(path):
    names = ["intercept", "temp_c", *(f"ar{lag}" for lag in range(1, 201)), "shape"]
    model = {"names": names, "order": [200, 0], "params": [1] * 203, "cov": np.eye(203).tolist()}
    with pytest.raises(ValueError, match="too short for its parameters"):
        jgamma.load(edited(path, "garma", model))


def test_a_time_zone_opens_no_file(tmp_path, path):
    zone = tmp_path / "zone"  # a valid one, with one offset and no transitions
    counts, offset = struct.pack(">6l", 0, 0, 0, 0, 1, 4), struct.pack(">lbb", 0, 0, 0)
    zone.write_bytes(b"TZif" + bytes(16) + counts + offset + b"ABC\0")
    for name in (f"dateutil/{zone}", str(zone), f"../../../..{zone}", "tzlocal()"):
        typed = [f"datetime64[ns, {name}]", f"interval[datetime64[ns, {name}], right]"]
        for change in [{"index.zone": name}, *({"candidates.columns.0.dtype": t} for t in typed)]:
            with pytest.raises(ValueError, match="IANA"):
                jgamma.load(edited(path, "garma", change))


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2021", periods=3, tz="America/Argentina/Salta"),
        pd.date_range("2021", periods=3, freq="30000000us", tz="UTC"),
        pd.date_range("2021", periods=3, freq="REQ-N-DEC-FRI-1"),
        pd.date_range("2021", periods=3, freq="-2W-MON"),
        pd.period_range("0800", periods=3, freq="Q-MAR"),
        pd.DatetimeIndex(np.array(["-9000-01-01", "NaT"], "datetime64[s]")),
        pd.interval_range(pd.Timestamp("2021", tz="Asia/Tokyo"), periods=2),
        pd.Index([2**127, 1]),
        pd.Index([0.5, np.nan]),
        pd.Index([1, 2], "uint8"),
        pd.Index([1.5], "double[pyarrow]"),
        pd.Index(pd.date_range("2021", periods=2, tz="UTC"), "timestamp[us, tz=UTC][pyarrow]"),
        pd.Index(pd.date_range("2021", periods=2).date, "date32[day][pyarrow]"),
        pd.RangeIndex(10**7),
    ],
    ids=lambda index: str(index.dtype),
)
def test_unusual_labels_are_within_the_limits(index):
    assert decode_index(json.loads(json.dumps(encode_index(index))), len(index)).equals(index)


@pytest.mark.slow
def test_a_century_of_hours_saves_and_loads(path):
    fit = jgamma.load(FOLDER / "garma.v2.json")
    hours = pd.date_range("1920", periods=876_600, freq="h")
    y, (column,) = np.resize(fit._y.values, len(hours)), fit._covariates.columns
    columns = (dataclasses.replace(column, values=np.resize(column.values, len(hours))),)
    covariates = fit._covariates._replace(columns=columns)
    long = dataclasses.replace(fit, _y=fit._y._replace(values=y), _index=hours)
    dataclasses.replace(long, _covariates=covariates).save(path)
    assert jgamma.load(path)._index.equals(hours)


def test_save_refuses_what_load_would_and_keeps_the_old_file(path):
    river, report = (jgamma.load(FOLDER / f"{kind}.v2.json") for kind in ("river", "abtest"))
    long = dataclasses.replace(river._model, max_lag=10**7)
    local = river._index.tz_localize("tzlocal()")
    path.write_text("old")
    for result, message in [
        (dataclasses.replace(river, _model=long), "lag weights; .*shorter max_lag"),
        (dataclasses.replace(river, _index=local), "IANA database; .*tz_convert"),
        (dataclasses.replace(report, unit="a" * 10_001), "10,000 characters; shorten"),
    ]:
        with pytest.raises(ValueError, match=f"(?s)cannot save.*{message}"):
            result.save(path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


def test_a_column_that_shared_the_name_of_the_intercept_gets_its_own(path):
    changes = {
        "names.7": "sigma",
        "designs.sigma.formula": "Intercept",
        "designs.sigma.names.1": "Intercept",
        "designs.sigma.data.columns.0": {
            "name": "Intercept",
            "dtype": "float64",
            "labels": [0.0, 1.0] * 69,
        },
    }
    assert "sigma(Q('Intercept'))" in repr(jgamma.load(edited(path, "survival", changes)))
