import csv

import numpy as np
import openpyxl
import pandas as pd
import pyarrow.parquet as pq
import pytest
import scipy.io
from pandas.testing import assert_frame_equal

from plom_dist.errors import PlomError, PlomWarning
from plom_dist.tables import as_table, check_table_output, read_table, select_table, write_table

SAG = [0.5, 1.25, 2.5, 0.75, 3.5, 4.25]
STUFF = ["steel", "oak", "steel", "ash", "oak", "oak"]
AWKWARD = ["=1+1", "007", "+x", "'=a", "#1", 'a,"b"', "<é & b>", "two\nlines", "none", "1.50"]


def text_of(cells):
    return "kind,sag\n" + "".join(f"{cell},{sag}\n" for cell, sag in zip(cells, SAG, strict=True))


@pytest.mark.parametrize(
    ("cells", "labels"),
    [
        ("steel, oak ,oak", ["steel", "oak", "oak"]),
        ("10,2,2.0", [10, 2, 2]),
        ("0.5,2,2", [0.5, 2.0, 2.0]),
        ("007,7,07", ["007", "7", "07"]),
        ("1.50,A,1e3", ["1.50", "A", "1e3"]),
        ("None,zinc,None", ["None", "zinc", "None"]),
        ("Fo\u0308hre,Föhre,ash", ["Föhre", "Föhre", "ash"]),
        ("+,-,-", ["+", "-", "-"]),
        ("true,false,true", ["true", "false", "true"]),
        ("5%,10%,5%", ["5%", "10%", "5%"]),
    ],
)
def test_labels_are_as_in_the_file(saved, cells, labels):
    table = read_table(saved(text_of(cells.split(",") * 2)), categories="kind")
    assert list(map(repr, table["kind"].tolist())) == list(map(repr, labels * 2))
    assert table["kind"].cat.categories.tolist() == sorted(set(labels))
    assert table["sag"].tolist() == SAG
    assert_frame_equal(as_table(table), table)


@pytest.mark.parametrize("labels", [STUFF, ["1", "2", "10"] * 2, [3, 1, 3] * 2])
def test_every_source_that_has_types_keeps_them(tmp_path, labels):
    frame = pd.DataFrame({"sag": SAG, "kind": labels})
    frame.to_parquet(tmp_path / "x.parquet")
    frame.to_excel(tmp_path / "x.xlsx", index=False)
    frame.to_json(tmp_path / "x.json")
    np.savez(tmp_path / "x.npz", sag=SAG, kind=labels)
    scipy.io.savemat(tmp_path / "x.mat", {"sag": SAG, "kind": labels})
    tables = [read_table(path, categories=["kind"]) for path in tmp_path.iterdir()]
    objects = [frame, frame.astype({"kind": "category"}), frame.to_dict("list"), frame.values]
    tables += [as_table(data, categories=2) for data in objects]
    for table in tables:
        assert table.iloc[:, 1].dtype == "category"
        assert table.iloc[:, 1].tolist() == labels


def test_dates_in_parquet_are_labels_of_their_own(tmp_path):
    days = pd.to_datetime(["2024-01-01", "2024-01-02"] * 3).date
    pd.DataFrame({"sag": SAG, "day": days}).to_parquet(path := tmp_path / "x.parquet")
    assert read_table(path, categories="day")["day"].tolist() == list(map(str, days))


def test_samples_in_columns(saved):
    path = saved("sag," + ",".join(map(str, SAG)) + "\ncode,01,02,01,02,02,02\n")
    table = read_table(path, samples_in="columns", categories="code")
    assert table["code"].tolist() == ["01", "02", "01", "02", "02", "02"]


def test_categories_outlast_a_selection_but_pandas_own_are_not_ours(saved):
    table = read_table(saved(text_of(STUFF)), categories="kind")
    again = as_table(select_table(table, rows="1-2", columns="sag,kind"))
    assert again["kind"].cat.categories.tolist() == ["oak", "steel"]
    assert list(as_table(select_table(table, drop="kind"))) == ["sag"]
    own = pd.DataFrame({"kind": STUFF, "code": [1, 2, 2] * 2}, dtype="category")
    with pytest.warns(PlomWarning, match=r"To keep 'kind' as a category, name it in `categories`"):
        assert as_table(own).dtypes.to_dict() == {"code": np.float64}


def test_labels_that_may_be_meant_as_one(saved):
    with pytest.warns(PlomWarning, match="'Oak' and 'oak' are different categories"):
        read_table(saved(text_of(["Oak", *STUFF[1:]])), categories="kind")


def test_gaps_among_labels(saved):
    path = saved(text_of(["oak", "", "oak", "NA", "ash", "ash"]))
    with pytest.raises(PlomError, match=r"2 cells .* row 2 .* 'kind' is empty"):
        read_table(path, categories="kind")
    with pytest.warns(PlomWarning, match="Left out 2 of 6 rows"):
        table = read_table(path, categories="kind", drop_incomplete=True)
    assert table["kind"].tolist() == ["oak", "oak", "ash", "ash"]


@pytest.mark.parametrize(
    ("cells", "options", "said"),
    [
        (STUFF, {"categories": "knid"}, "no column 'knid'. Did you mean 'kind'"),
        ("abcdef", {"categories": "kind"}, r"nearly every row \(6 labels in 6 rows\)"),
        (STUFF, {"categories": "sag"}, "so it is no category"),
        ([""] * 6, {"categories": "kind"}, "'kind' is empty"),
        (STUFF, {"categories": "kind", "columns": "sag"}, "`columns` or `drop` leaves out"),
        (STUFF, {"columns": "kind,sag"}, "name it in `categories`"),
    ],
)
def test_refusals(saved, cells, options, said):
    with pytest.raises(PlomError, match=said):
        read_table(saved(text_of(cells)), **options)


def test_names_of_runs_are_not_offered_as_a_category(saved):
    with pytest.warns(PlomWarning, match=r"text or dates: 'kind'\.$"):
        read_table(saved(text_of("abcdef")))


CODES = np.arange(20) % 10
BLOCK = np.column_stack([CODES, CODES % 2, CODES * 1e15, CODES / 3, CODES % 2])
LAYOUT = {"columns": list("abcde"), "realizations": 2, "n_samples": 10, "overwrite": False}
LABELS = {"a": AWKWARD, "b": [4, 16], "e": [0.5, 2]}
EXPECTED = {
    "a": AWKWARD * 2,
    "b": [4, 16] * 10,
    "c": [k * 10**15 for k in range(10)] * 2,
    "d": list(CODES / 3),
    "e": [0.5, 2] * 10,
}


def write(path, labels=LABELS, block=BLOCK):
    block.flags.writeable = False
    write_table(path, block.reshape(2, 1, 10, 5), **LAYOUT, labels=labels, integers=("c",))
    return path


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".xlsx", ".nc"])
def test_labels_read_back(tmp_path, suffix):
    table = read_table(write(tmp_path / f"x{suffix}"), categories="a,b")
    assert table.to_dict("list") == EXPECTED


def test_other_programs_see_text_and_integers(tmp_path):
    table = pq.read_table(write(tmp_path / "x.parquet"))
    assert table.to_pydict() == EXPECTED
    assert list(map(str, table.schema.types[1:])) == ["int64", "int64", "double", "double"]
    cells = openpyxl.load_workbook(write(tmp_path / "x.xlsx")).active["A"][1:]
    assert [(c.value, c.data_type) for c in cells] == [(text, "s") for text in AWKWARD * 2]
    with write(tmp_path / "x.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.reader(file))
    assert [row[0] for row in rows[1:7]] == ["'=1+1", "007", "'+x", "''=a", "#1", 'a,"b"']
    assert rows[2][1:3] == ["16", "1000000000000000"]


@pytest.mark.parametrize("suffix", [".npy", ".mat"])
def test_formats_of_numbers_take_only_numeric_labels(tmp_path, suffix):
    path = tmp_path / f"x{suffix}"
    with pytest.raises(PlomError, match=r"only numbers, and 'a' .* \.csv, \.parquet, \.xlsx"):
        check_table_output(path, **LAYOUT, labels=LABELS)
    assert read_table(write(path, {"b": [4, 16]}))["b"].tolist() == EXPECTED["b"]


@pytest.mark.parametrize(
    ("labels", "block", "said"),
    [
        ({"a": ["x", "y"]}, BLOCK, "2.0 in column 'a' is not the code of one of 2 labels"),
        ({}, BLOCK + 0.5, "0.5 in column 'c' is not a 64-bit integer"),
        ({"z": ["x"]}, BLOCK, "no column: 'z'"),
        ({"b": ["x", "\x07"]}, BLOCK, "control character"),
    ],
)
def test_what_does_not_fit_is_not_written(tmp_path, labels, block, said):
    with pytest.raises(PlomError, match=said):
        write(tmp_path / "x.xlsx", labels, block)
    assert not list(tmp_path.iterdir())
