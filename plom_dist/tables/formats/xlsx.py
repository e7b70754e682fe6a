"""Excel workbooks.

calamine would be faster than openpyxl, but gives a cell such as #DIV/0! as an empty one.
"""

import io
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO
from xml.sax.saxutils import escape
from zipfile import ZIP64_LIMIT, ZIP_DEFLATED, ZipFile

import numpy as np
import openpyxl
from openpyxl.utils import get_column_letter

from plom_dist.tables import limits
from plom_dist.tables.columns import Column
from plom_dist.tables.formats.sheets import Sheet, choose_sheet, read_sheet
from plom_dist.tables.printing import print_rows
from plom_dist.tables.raw import RawTable, ReadOptions

_SHEET = "xl/worksheets/sheet1.xml"
_MOST_BYTES_IN_A_CELL = 64
# Strict Open XML has the same cells under other namespaces, which openpyxl does not know.
_STRICT = b"http://purl.oclc.org/ooxml/"
_USUAL = b"http://schemas.openxmlformats.org/"
_NAMESPACES = {
    _STRICT + b"spreadsheetml/main": _USUAL + b"spreadsheetml/2006/main",
    _STRICT + b"officeDocument/relationships": _USUAL + b"officeDocument/2006/relationships",
}


def _values(sheet: Any) -> Iterator[tuple[object, ...]]:
    sheet.reset_dimensions()  # some programs declare a wrong size, which would cut the table
    return sheet.iter_rows(values_only=True)


def _is_strict(archive: ZipFile) -> bool:
    books = [name for name in archive.namelist() if name.endswith("workbook.xml")]
    return any(_STRICT in archive.read(name) for name in books)


def _with_usual_namespaces(archive: ZipFile) -> BinaryIO:
    file = io.BytesIO()
    with ZipFile(file, "w") as copy:
        for name in set(archive.namelist()):
            content = archive.read(name)
            for strict, usual in _NAMESPACES.items():
                content = content.replace(strict, usual)
            copy.writestr(name, content)
    return file


def read(file: BinaryIO, settings: ReadOptions) -> RawTable:
    with ZipFile(file) as archive:
        limits.check_archive(archive, markup=True)
        if _is_strict(archive):
            file = _with_usual_namespaces(archive)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            sheets = [
                Sheet(sheet.title, sheet.sheet_state == "visible", partial(_values, sheet))
                for sheet in book.worksheets
            ]
            return read_sheet(choose_sheet(sheets, settings), settings)


def _workbook_with_header(columns: Sequence[str]) -> io.BytesIO:
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title = "samples"
    for position, name in enumerate(columns, 1):
        sheet.cell(1, position, name).data_type = "s"  # or =A1 would be a formula
    packed = io.BytesIO()
    book.save(packed)
    return packed


def _text_cell(text: str) -> str:
    """What follows ``<c`` in a cell of text, which is never a formula or a number."""
    escaped = escape(text, {"\r": "&#13;"})
    return f' t="inlineStr"><is><t xml:space="preserve">{escaped}</t></is>'


def write(path: Path, blocks: Iterable[np.ndarray], columns: Sequence[Column], n_rows: int) -> None:
    """openpyxl makes the workbook. The rows are spliced in, as it would keep only 16 digits."""
    extent = f'<dimension ref="A1:{get_column_letter(len(columns))}{n_rows + 1}"'.encode()
    texts = sum(max(len(_text_cell(t).encode()) for t in c.texts) for c in columns if c.texts)
    large = (n_rows + 1) * (len(columns) * _MOST_BYTES_IN_A_CELL + texts) > ZIP64_LIMIT
    with (
        ZipFile(_workbook_with_header([column.name for column in columns])) as template,
        ZipFile(path, "w", ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for member in template.namelist():
            if member != _SHEET:
                archive.writestr(member, template.read(member))
        top, closing_tag, bottom = template.read(_SHEET).rpartition(b"</sheetData>")
        with archive.open(_SHEET, "w", force_zip64=large) as sheet:
            sheet.write(re.sub(rb'<dimension ref="[^"]*"', extent, top, count=1))
            tags = {"start": "<row><c", "between": "</c><c", "end": "</c></row>"}
            sheet.writelines(
                print_rows(blocks, columns, **tags, label=_text_cell, around=("><v>", "</v>"))
            )
            sheet.write(closing_tag + bottom)
