"""Numbers that are no data: a header of times, and columns that count the rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from plom_dist.errors import PlomWarning
from plom_dist.tables import as_table, read_table, select_table

X = np.random.default_rng(0).uniform(size=(12, 8)).round(4)
COUNT = np.arange(1, 13)


def lines(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def test_a_header_of_times(cases):
    with pytest.warns(PlomWarning, match="as the names.*`header=False`"):
        table = read_table(cases / "times_as_header.csv")
    assert table.shape == (40, 12) and list(table)[:4] == ["0.25", "0.5", "0.75", "1"]
    assert len(read_table(cases / "times_as_header.csv", header=False)) == 41


@pytest.mark.parametrize("drop", [None, 1])
def test_a_header_of_wavelengths_with_a_blank_corner(cases, drop, recwarn):
    table = read_table(cases / "wavelengths_blank_corner.csv", drop=drop)
    assert table.shape == (40, 12) and table["500.5000"][0] == 0.1866
    assert ["row counter" in str(w.message) for w in recwarn] == [True] * (drop is None)


@pytest.mark.parametrize("corner", ["", "specimen"])
def test_a_header_of_numbers_above_labelled_rows_of_a_sheet(tmp_path, corner):
    frame = pd.DataFrame(X[:, :3], [f"s{k}" for k in COUNT], [900.5, 410.0, 400.5])
    frame.to_excel(path := tmp_path / "x.xlsx", index_label=corner, startcol=1)
    with pytest.warns(PlomWarning, match="text or dates"):
        assert_array_equal(read_table(path), X[:, :3])


@pytest.mark.parametrize(
    "first",
    [
        [31.5, 63, 125, 250],  # far from the rest
        [0.2, 0.4, 0.6, 0.8],  # evenly spaced
        [0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.75],  # in order
    ],
)
def test_a_first_row_with_one_sign_of_a_header_is_doubted(saved, first):
    with pytest.warns(PlomWarning, match="as a sample.*`header=True`"):
        assert len(read_table(saved(lines([first, *X[:, : len(first)]])))) == 13


def test_rising_curves_and_a_sweep_in_the_first_row_are_data(saved):
    curves = X.cumsum(axis=1)
    assert_array_equal(read_table(saved(lines(["", *row] for row in curves))), curves)
    turned = np.vstack([np.linspace(10.5, 80.5, 8), X])
    assert_array_equal(read_table(saved(lines(turned)), samples_in="columns"), turned.T)


@pytest.mark.parametrize(("file", "name"), [("rownames", "rownames"), ("design_ids", "Design")])
def test_the_ids_of_other_programs(cases, file, name):
    with pytest.warns(PlomWarning, match=f"row counter '{name}'|'Status'"):
        for table in (read_table(p := cases / f"{file}.csv"), as_table(pd.read_csv(p))):
            assert len(table) == 40 and name not in table


@pytest.mark.parametrize(
    ("name", "column"),
    [
        *((name, COUNT) for name in ["RunOrder", "trial", "Iteration", "member", "DP", "Test No."]),
        ("StdOrder", np.random.default_rng(0).permutation(COUNT)),
        ("Id", [f"{major}.{minor}" for major in (0, 1) for minor in (1, 2, 4, 9, 10, 12)]),
    ],
)
def test_counters_are_left_out(saved, name, column):
    path = saved(lines([["a", name], *zip(X[:, 0], column, strict=True)]))
    with pytest.warns(PlomWarning, match="Left out the row counter"):
        assert list(read_table(path)) == ["a"]
    assert as_table(read_table(path, columns=["a", name])).shape == (12, 2)


def test_ids_with_a_gap_are_left_out():
    ids = [np.nan, *(float(f"0.{k}") for k in COUNT[1:])]
    with pytest.warns(PlomWarning, match="row counter 'Design'"):
        assert as_table({"Design": ids, "a": X[:, 0]}).shape == (12, 1)


def test_a_quantity_that_is_named_like_a_counter_stays(saved):
    assert read_table(saved(lines([["DP", "member"], *X[:, :2]]))).shape == (12, 2)


@pytest.mark.parametrize("column", [COUNT + 1989, [f"0.{k}" for k in COUNT]])
def test_a_column_of_any_name_that_counts_gets_one_warning(saved, column):
    path = saved(lines([["a", "Versuch"], *zip(X[:, 0], column, strict=True)]))
    with pytest.warns(PlomWarning, match="'Versuch' counts up.*`drop=2`"):
        table = read_table(path)
    assert as_table(select_table(table, rows="1-11")).shape == (11, 2)
    assert as_table(read_table(path, columns="1-2")).shape == (12, 2)
    with pytest.warns(PlomWarning, match="'Versuch' counts up"):
        as_table(pd.read_csv(path))
