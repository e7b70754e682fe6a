from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

from plom_dist.errors import PlomError, PlomWarning
from plom_dist.tables import as_table, read_table

ROWS = [[0, 5], [1, 3], [2, 8]]
NAMED = pd.DataFrame(ROWS, columns=["a", "b"], dtype=np.float64)


@pytest.mark.parametrize(
    "data",
    [
        ROWS,
        tuple(map(np.array, ROWS)),
        np.array(ROWS, np.uint8),
        np.array(ROWS, np.float32, order="F"),
        np.array(ROWS, object),
        np.array(ROWS).astype(str),
        np.ma.array(ROWS),
        pd.DataFrame(ROWS),
    ],
    ids=range(8),
)
def test_unnamed_data_keep_a_first_column_that_counts(data):
    assert_frame_equal(as_table(data), NAMED.set_axis(["x1", "x2"], axis=1))


@pytest.mark.parametrize(
    "data",
    [
        NAMED.astype({"a": "Int64", "b": "Float32"}).set_axis(list("xyz")),
        NAMED.astype({"a": "category", "b": "float64[pyarrow]"}),
        NAMED.astype(str),
        NAMED.to_dict("list"),
        NAMED.to_dict("series"),
        NAMED.to_dict("records"),
        NAMED.to_records(index=False),
        {"a": range(3), " b ": [Decimal(5), np.float32(3), "8"]},
        [["a", "b"], *ROWS],
        pa.table(NAMED),
    ],
    ids=range(10),
)
def test_named_data(data):
    assert_frame_equal(as_table(data), NAMED)


@pytest.mark.parametrize("data", [[1, 0, 1], np.array([True, False, True]), pd.Series([1, 0, 1])])
def test_one_axis_is_one_feature(data):
    assert as_table(data).to_dict("list") == {"x1": [1, 0, 1]}


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (np.array([[1, 2], [3, np.nan]]), "row 2, column 'x2' is empty or NaN"),
        (np.ma.masked_equal(ROWS, 3), "row 2, column 'x2' is empty"),
        (pd.DataFrame({"a": pd.array([1, None], "Int64")}), "row 2, column 'a' is empty"),
        ({"a": [1, "two", 3]}, "row 2, column 'a' holds the text 'two'"),
        ({"a": [1, 10**400]}, "is infinite"),
        ({"a": [1, 2], "b": 3}, "'b' is not a list"),
        ([[1, 2], [3]], "Row 2 has 1 value, but row 1 has 2"),
        (np.ones((2, 2)) * 1j, "real number"),
        (pd.DataFrame({"a": [1 + 2j, 3j]}), "real number"),
        (np.ones((2, 2, 2)), r"shape \(2, 2, 2\)"),
        ({"a": ["x", "y"]}, "No column holds numbers"),
        (np.empty((0, 3)), "empty"),
        (pd.DataFrame(), "empty"),
        ({}, "empty"),
        ("runs.csv", "read_table"),
        (None, "not NoneType"),
    ],
)
def test_faults(data, said):
    with pytest.raises(PlomError, match=said):
        as_table(data)


@pytest.mark.parametrize(
    ("extra", "said"),
    [
        ({"id": [7, 8, 9]}, "row counter 'id'"),
        ({"label": list("xyz")}, "text or dates"),
        ({"day": pd.date_range("2024-01-01", periods=3)}, "text or dates"),
        ({"took": pd.to_timedelta([1, 2, 3], unit="s")}, "text or dates"),
        ({"void": np.nan}, "empty column"),
    ],
)
def test_columns_that_are_no_features(extra, said):
    with pytest.warns(PlomWarning, match=said):
        assert_frame_equal(as_table(NAMED.assign(**extra)), NAMED)


def test_names_are_unique_text():
    frame = pd.DataFrame(np.ones((2, 6)), columns=["a", "a", "a_2", "", "x4", 7])
    with pytest.warns(PlomWarning, match="same name.*'a_3'"):
        assert list(as_table(frame).columns) == ["a", "a_3", "a_2", "x4_2", "x4", "7"]


def test_a_table_that_was_read_passes_unchanged_even_with_a_chosen_counter(saved):
    table = read_table(saved("id,a\n1,5\n2,3\n3,8\n"), columns="id,a")
    assert_frame_equal(as_table(as_table(table)), table)
    assert table.shape == (3, 2)


def test_the_result_shares_no_memory_with_the_data():
    data = np.ones((4, 100_000))
    table = as_table(data)
    assert table.columns[-1] == "x100000"
    assert not np.shares_memory(table.to_numpy(), data)
