import numpy as np
import pandas as pd
import pytest

from jgamma import DataWarning
from jgamma._data import is_categorical, read_categories, read_known_categories, read_labels


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize(
    "twin", ["café b ", " café b", "café\u00a0b", "café  b", "cafe\u0301 b", "\ufeffcafé b"]
)
def test_labels_that_read_the_same_are_one(twin, dtype):
    column = pd.Series([twin, "a", "café b"], dtype=dtype)
    with pytest.warns(DataWarning, match="row 0 and.*row 2.*spaces.*one label"):
        assert read_categories("x", column).tolist() == ["café b", "a", "café b"]
    with pytest.warns(DataWarning, match="one label"):
        assert len(set(read_labels("x", column).values)) == 2


@pytest.mark.parametrize("twin", ["Arm b", "ARM B", "armb"])
def test_labels_that_differ_in_case_stay_apart_with_a_warning(twin):
    column = pd.Series(["arm b", "a", twin])
    with pytest.warns(DataWarning, match="row 0 and.*row 2.*only in case.*two labels"):
        assert read_categories("x", column).tolist() == column.tolist()


def test_numbers_and_text_may_be_mixed():
    assert read_categories("x", ["1a", 2, 0]).categories.tolist() == [0, "1a", 2]
    with pytest.warns(DataWarning, match="1 at row 0 and '1' at row 2.*or type"):
        assert read_categories("x", [1, "b", "1"]).tolist() == ["1", "b", "1"]


@pytest.mark.parametrize("blank", ["", " ", "\u00a0"])
def test_a_blank_label_is_named(blank):
    for read in read_categories, read_labels:
        with pytest.raises(ValueError, match=r"blank.* row 1.*drop"):
            read("x", ["a", blank, "b"])
    with pytest.warns(DataWarning, match="blank.* row 1.*category"):
        assert len(read_categories("x", ["a", blank, "b"], allow_blank=True).categories) == 3


def test_a_gap_that_was_turned_into_text_is_questioned():
    with pytest.warns(DataWarning, match="'nan' at row 1"):
        read_categories("x", ["a", "nan"])


@pytest.mark.parametrize("labels", [["NA", "EU", "None"], [" a", " b"], ["1 23", "12 3"]])
def test_honest_labels_are_left_alone(labels):
    assert read_categories("x", labels).tolist() == labels


def test_categories_keep_their_order_and_lose_unused_levels():
    found = read_categories("x", pd.Categorical(["hi", "lo"], ["lo", "mid", "hi"], ordered=True))
    assert (found.categories.tolist(), found.ordered) == (["lo", "hi"], True)


def test_new_rows_are_matched_as_they_read():
    fitted = pd.CategoricalDtype(["1", "no", "yes"])
    assert read_known_categories("x", ["yes ", 1, "no"], fitted).codes.tolist() == [2, 0, 1]
    with pytest.raises(ValueError, match=r"row 1.*'Yes'.*only in case or spaces from 'yes'"):
        read_known_categories("x", ["no", "Yes"], fitted)


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (["a", "b"], True),
        (pd.Categorical([1, 2]), True),
        ([0, "1a"], True),
        (["0", "1", "2", "3+"], True),
        (np.array([True, False]), False),
        ([1, None, 2.5], False),
        (["1", "2"], False),
        (["1.5", "<1"], False),
        ([*range(9), "old"], False),
    ],
)
def test_labels_are_told_from_numbers(column, expected):
    assert is_categorical(column) is expected
