import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

from jgamma._data import Table, read_categories

FRAME = pd.DataFrame({"arm": ["b", "a"], "time": [1.5, 2.0]})
INDEXED = FRAME.set_index("arm")


@pytest.mark.parametrize(
    "data",
    [
        INDEXED,
        INDEXED["time"],
        {"time": INDEXED["time"]},
        FRAME.set_index(["arm", "time"]),
        FRAME.set_index("arm", drop=False),
        pa.Table.from_pandas(INDEXED),
        pa.record_batch(FRAME.to_dict("list")),
        pa.table(FRAME.astype({"arm": "category"})).to_pandas(types_mapper=pd.ArrowDtype),
        pl.DataFrame(FRAME.to_dict("list")),
        pl.DataFrame(FRAME.to_dict("list"), schema_overrides={"arm": pl.Enum(["b", "a"])}),
        FRAME.to_records(),
        np.array([("b", 1.5), ("a", 2)], [("arm", "S1"), ("time", "f4")]),
        FRAME.to_xarray(),
        INDEXED.to_xarray(),
        FRAME.to_dict("records"),
        list(FRAME.itertuples()),
    ],
)
def test_tables_as_people_hold_them(data):
    table = Table(data)
    assert len(table) == 2
    assert table.numbers("time", "time").values.tolist() == [1.5, 2]
    assert read_categories("arm", table.series("arm", "arm")).tolist() == ["b", "a"]


@pytest.mark.parametrize("header", [" time", "time\u00a0", "\ufefftime", "ï»¿time", "Time"])
def test_a_header_that_nearly_matches_is_to_be_renamed(header):
    data = FRAME.rename(columns={"time": header})
    with pytest.raises(ValueError, match="differs only in spaces"):
        Table(data).series("time", "time")


def test_a_misspelt_name_and_a_wrong_separator_are_named():
    with pytest.raises(ValueError, match="did you mean 'time'"):
        Table(FRAME).series("time", "times")
    with pytest.raises(ValueError, match="sep=';'"):
        Table(pd.read_csv(io.StringIO(FRAME.to_csv(sep=";")))).series("time", "time")


def test_a_dataset_is_not_broadcast_unasked():
    data = xr.Dataset({"time": (("site", "unit"), np.ones((2, 3))), "size": ("site", [1, 2])})
    with pytest.raises(ValueError, match=r"differ in their dimensions.*to_dataframe"):
        Table(data)
    assert len(Table(data.to_dataframe())) == 6
