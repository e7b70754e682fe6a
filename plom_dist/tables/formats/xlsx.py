"""Excel workbooks."""

import io
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, BinaryIO
from xml.sax.saxutils import escape
from zipfile import ZIP64_LIMIT, ZIP_DEFLATED, ZipFile

import numpy as np
import openpyxl
from openpyxl.utils import get_column_letter

from plom_dist.errors import PlomError, warn
from plom_dist.tables import limits
from plom_dist.tables.cells import plain_cell
from plom_dist.tables.columns import Column
from plom_dist.tables.names import listing, quote
from plom_dist.tables.printing import print_rows
from plom_dist.tables.raw import RawTable, Settings
from plom_dist.tables.selection import column_positions
from plom_dist.tables.spelling import Kind
from plom_dist.tables.text.grid import read_grid, take_head
from plom_dist.tables.text.rows import Row

_SHEET = "xl/worksheets/sheet1.xml"
_MOST_BYTES_IN_A_CELL = 64


def _rows(sheet: Any, skip: int) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs declare a wrong size, which would cut the table
    count = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        count += len(values)
        limits.check_count(line, limits.MAX_ROWS, "rows")
        limits.check_count(count, limits.MAX_CELLS, "cells")
        if line <= skip or values.count(None) == len(values):
            continue
        cells = [plain_cell(value) for value in values]
        while cells and isinstance(cells[-1], str) and not cells[-1].strip():
            cells.pop()
        if cells:
            yield Row(line, cells, quoted=all(isinstance(cell, str) for cell in cells))


def _choose_sheet(sheets: list[Any], settings: Settings) -> Any:
    """The sheet asked for, or else the only one that holds a table of numbers."""
    titles = [sheet.title for sheet in sheets]
    if settings.sheet is not None:
        chosen = column_positions(titles, [settings.sheet], option="sheet")
        if len(chosen) > 1:
            raise PlomError("`sheet` takes one sheet.")
        return sheets[chosen[0]]
    if len(sheets) == 1:
        return sheets[0]
    heads = [take_head(_rows(sheet, settings.skip_lines)) for sheet in sheets]
    # A few numbers on a sheet of notes do not make it a table, nor does a hidden sheet compete.
    sizes = [min(4, sum(Kind.NUMBER in row.kinds for row in head)) for head in heads]
    ranks = [(n, sheet.sheet_state == "visible") for n, sheet in zip(sizes, sheets, strict=True)]
    best = [k for k, rank in enumerate(ranks) if rank == max(ranks)]
    if len(best) > 1 and max(sizes):
        raise PlomError(
            f"Several sheets hold numbers: {listing([titles[k] for k in best])}. "
            "Choose one with `sheet`."
        )
    if others := [titles[k] for k, head in enumerate(heads) if head and k != best[0]]:
        warn(f"Read the sheet {quote(titles[best[0]])}, not {listing(others)}. `sheet` chooses.")
    return sheets[best[0]]


def read(file: BinaryIO, settings: Settings) -> RawTable:
    with ZipFile(file) as archive:
        limits.check_archive(archive, markup=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            rows = list(_rows(_choose_sheet(book.worksheets, settings), settings.skip_lines))
    width = max((len(row.cells) for row in rows), default=0)
    limits.check_shape((len(rows), width))
    return read_grid(iter(rows), settings, delimiter=None, width=width)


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
