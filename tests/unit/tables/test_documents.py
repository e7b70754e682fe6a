"""Workbooks, JSON and Parquet."""

import datetime
import json
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from plom_dist.errors import PlomError, PlomWarning
from plom_dist.tables import read_table

TABLE = pd.DataFrame({"a": [1.234, 20.5, 7.125, 3.0], "b": [-0.25, 5.0, 1e-12, 4e12]})
ROWS = [["a", "b"], *TABLE.to_numpy().tolist()]


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


@pytest.mark.parametrize(
    "rows",
    [
        ROWS,
        [[], *([None, *row] for row in ROWS)],
        [*ROWS[:2], [], *ROWS[2:]],
        [[str(cell) for cell in row] for row in ROWS],
        [[str(cell).replace(".", ",") for cell in row] for row in ROWS],
    ],
    ids=["plain", "offset", "empty row", "numbers as text", "decimal commas"],
)
def test_worksheets(workbook, rows):
    assert_frame_equal(read_table(workbook(data=rows)), TABLE, check_exact=True)


def test_a_title_units_and_dates_in_a_worksheet(workbook):
    data = [[datetime.date(2024, 1, 2), *row] for row in ROWS[1:]]
    path = workbook(data=[["Results"], [], ["day", "a", "b"], [None, "kN", "mm"], *data])
    with pytest.warns(PlomWarning) as said:
        assert_frame_equal(read_table(path), TABLE)
    assert re.search("2 lines above.*dates: 'day'", " ".join(str(w.message) for w in said))


@pytest.mark.parametrize("cell", [None, "#DIV/0!", "high", True, datetime.date(2024, 5, 1)])
def test_a_faulty_cell_is_placed_on_the_sheet(workbook, cell):
    with pytest.raises(PlomError, match=r"row 5 \(sheet row 6\), column 'b'"):
        read_table(workbook(data=[*ROWS, [1.5, cell]]))


def test_choosing_a_sheet(workbook):
    with pytest.warns(PlomWarning, match="'data', not 'notes'"):
        assert_frame_equal(read_table(workbook(notes=[["version", 2]], data=ROWS, no=[])), TABLE)
    path = workbook(first=[*ROWS, [1, 2]], second=ROWS)
    with pytest.raises(PlomError, match=r"'first', 'second'.*`sheet`"):
        read_table(path)
    for sheet in ["second", "2", 2]:
        assert_frame_equal(read_table(path, sheet=sheet), TABLE)
    with pytest.raises(PlomError, match="no sheet 'third'"):
        read_table(path, sheet="third")


def test_a_wrongly_declared_sheet_size_cuts_nothing(workbook, tmp_path):
    path = tmp_path / "wrong.xlsx"
    with zipfile.ZipFile(workbook(data=ROWS)) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'ref="A1:B5"', b'ref="A1:A2"'))
    assert_frame_equal(read_table(path), TABLE)


def save_ods(path, **sheets):
    def cell(value):
        if isinstance(value, float):
            return f'<table:table-cell office:value-type="float" office:value="{value!r}"/>'
        text = f"<text:p>{value}</text:p>" if value else ""
        return f'<table:table-cell office:value-type="string">{text}</table:table-cell>'

    tables = "".join(
        f'<table:table table:name="{title}">'
        + "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
        + "</table:table>"
        for title, rows in sheets.items()
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f"<office:spreadsheet>{tables}</office:spreadsheet>")
    return path


def test_opendocument(tmp_path):
    path = save_ods(tmp_path / "x.ods", notes=[["version", 2.0]], data=ROWS)
    assert_frame_equal(read_table(path, sheet="data"), TABLE, check_exact=True)
    with pytest.warns(PlomWarning, match="'data', not 'notes'"):
        assert_frame_equal(read_table(path), TABLE)
    with pytest.raises(PlomError, match=r"row 5 \(sheet row 6\), column 'b'"):
        read_table(save_ods(path, data=[*ROWS, [1.5, "#DIV/0!"]]))


def test_excel_97(cases):
    table = read_table(cases / "old_excel.xls")
    assert (list(table), len(table)) == (["heat", "rain"], 30)
    assert table.iloc[0].tolist() == pytest.approx(
        [288.2514604421868, 3.7537869222837603], rel=1e-12
    )


def test_a_chain_of_sectors_that_never_ends(cases, saved):
    content = bytearray((cases / "old_excel.xls").read_bytes())
    chains = 512 * (1 + int.from_bytes(content[76:80], "little"))
    content[chains : chains + 4] = bytes(4)  # sector 0 is now followed by itself
    with pytest.raises(PlomError, match="damaged"):
        read_table(saved(bytes(content)))


def test_a_row_of_errors_in_excel_97_does_not_vanish(cases):
    with pytest.warns(PlomWarning, match="1 row with nothing but .* errors .* sheet row 4"):
        assert_frame_equal(read_table(cases / "error_row.xls"), TABLE, check_exact=True)


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(TABLE.to_dict("list")),
        json.dumps(TABLE.to_dict("records"), indent=1).encode("utf-16"),
        json.dumps(TABLE.to_dict()),
        json.dumps(TABLE.to_dict("index")),
        json.dumps(TABLE.to_dict("split")),
        json.dumps(TABLE.astype(str).to_dict("list")),
        json.dumps({"data": TABLE.to_dict("records")}),
        json.dumps({"data": TABLE.to_dict("list")}),
        json.dumps(ROWS),
        "\n".join(map(json.dumps, TABLE.to_dict("records"))),
    ],
    ids=range(10),
)
def test_json_layouts(saved, text):
    assert_frame_equal(read_table(saved(text, "t.json")), TABLE, check_exact=True)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('{"a": [1, 2], "b": [3]}', "'b' has 1 value, but 'a' has 2"),
        ('{"a": [1, 2], "a": [3, 4]}', "'a' stands twice"),
        ('[{"a": 1, "b": 2}, {"a": 3}]', "row 2, column 'b' is empty"),
        ('{"a": [1, null]}', "row 2, column 'a' is empty"),
        ('[{"a": 1, "b": [1, 2]}, {"a": 3, "b": [3, 4]}]', "not one plain real number"),
        ('{"a": [1, 2,', "not valid at line 1, column 13"),
        ('{"x": [[1, 2]], "y": [[3, 4]]}', "variable"),
        ("3", "single value"),
        ("[]", "empty"),
    ],
)
def test_json_refusals(saved, text, said):
    with pytest.raises(PlomError, match=said):
        read_table(saved(text, "t.json"))


def test_json_beside_other_things(saved):
    path = saved(json.dumps({"title": "x", **TABLE.to_dict("list")}), "t.json")
    with pytest.warns(PlomWarning, match="Left out 'title'"):
        assert_frame_equal(read_table(path), TABLE)
    assert_frame_equal(read_table(path, variable="b"), TABLE[["b"]])


def test_parquet_types_and_index(tmp_path):
    frame = TABLE.assign(n=pd.array([4, 1, 3, 2], "Int32"), flag=[True, False, True, True])
    extras = {"label": list("wxyz"), "day": pd.date_range("2024-01-01", periods=4, tz="UTC")}
    frame.assign(**extras).set_axis([9, 2, 5, 4]).to_parquet(path := tmp_path / "t.parquet")
    with pytest.warns(PlomWarning, match="text or dates: 'label', 'day'"):
        assert_frame_equal(read_table(path), frame.astype(np.float64), check_exact=True)
