"""Rows of a text file or a worksheet, gathered into a table."""

from array import array
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from plom_dist.errors import PlomError, warn
from plom_dist.tables import limits
from plom_dist.tables.cells import Cells
from plom_dist.tables.names import counted, quote, unguard_formula
from plom_dist.tables.raw import RawTable, Settings
from plom_dist.tables.repeats import without_repeats
from plom_dist.tables.spelling import Kind, kind_of
from plom_dist.tables.text.header import Layout, find_layout
from plom_dist.tables.text.rows import SPACE, Row

_HEAD_ROWS = 1000
_HEAD_CELLS = 100_000


def take_head(rows: Iterator[Row]) -> list[Row]:
    """Enough rows to see past any preamble: many narrow ones, or a few wide ones."""
    head, plain, cells = [], 0, 0
    for row in rows:
        limits.check_count(len(row.cells), limits.MAX_COLUMNS, "columns")
        head.append(row)
        plain += not row.comment
        cells += len(row.cells)
        enough = plain >= _HEAD_ROWS or (cells >= _HEAD_CELLS and plain >= 8)
        if enough or len(head) >= limits.MAX_PREAMBLE_LINES or cells > 10 * limits.MAX_COLUMNS:
            break
    return head


def _is_footnote(row: Row, width: int) -> bool:
    """A line of text that does not span the table."""
    if len(row.cells) >= width and row.cells[width - 1] != "":
        return False
    filled = len(row.kinds) - row.kinds.count(Kind.BLANK)
    return set(row.kinds) <= {Kind.WORD, Kind.BLANK} and (
        len(row.cells) < width or 2 * filled <= width
    )


def _data_rows(rows: Iterable[Row], width: int) -> Iterator[Row]:
    """`rows` without comments, and without notes below the last sample."""
    held: list[Row] = []
    hidden = []
    for row in rows:
        if row.comment:
            if len(row.cells) >= width and kind_of(row.cells[width - 1]) is Kind.NUMBER:
                hidden.append(row.line)
        elif len(held) < _HEAD_ROWS and _is_footnote(row, width):
            held.append(row)
        else:
            yield from held
            held.clear()
            yield row
    if hidden:
        warn(f"Left out {counted(len(hidden), 'commented row')}, from line {hidden[0]}.")
    if held:
        warn(
            f"Left out {counted(len(held), 'line')} below the data, from line {held[0].line}: "
            f"{quote(str(held[0]))}."
        )


def _fitted(row: Row, layout: Layout, width: int, delimiter: str | None) -> list | None:
    """The row's cells at the table's width, or None if there is no telling which is which."""
    count = len(row.cells)
    if count > width:
        return row.cells[:width] if len(row.kinds) <= width else None
    if count < width and delimiter and count < (width if delimiter == SPACE else layout.needed):
        return None
    return row.cells + [""] * (width - count)


def _ragged(row: Row, width: int, *, first: bool) -> PlomError:
    cure = f"`skip_lines={row.line}`" if first else "`drop_incomplete=True`"
    return PlomError(
        f"Line {row.line} has {counted(len(row.cells), 'value')}, but the table has "
        f"{counted(width, 'column')}: {quote(str(row))}. The line is cut short, or a delimiter "
        f"is missing or stray. Mend it, or leave it out with {cure}."
    )


def _trimmed(table: RawTable) -> RawTable:
    """Without the columns at either side that have neither a name nor any content."""
    used = ~np.isnan(table.values).all(axis=0)
    if table.words is not None:
        used |= (table.words != "").any(axis=0)
    if table.names:
        used |= np.array(table.names, dtype=object) != ""
    return table.between(int(used.argmax()), len(used) - int(used[::-1].argmax()))


def read_grid(
    rows: Iterator[Row],
    settings: Settings,
    *,
    delimiter: str | None,
    width: int = 0,
    names: list[str] | None = None,
) -> RawTable:
    """The table in `rows`. For a worksheet, `delimiter` is None and `width` is its widest row."""
    head = take_head(rows)
    layout = find_layout(head, delimiter=delimiter, header=settings.header)
    names = names or layout.names
    width = max(width, layout.length)
    if names is not None:
        names = [unguard_formula(name) if delimiter else name for name in names]
        names = (names + [""] * width)[:width]

    cells, lines = Cells(width, typed=delimiter is None), array("q")
    repeats: list[int] = []
    rows = without_repeats(chain(head[layout.start :], rows), head[: layout.start], width, repeats)
    for row in _data_rows(rows, layout.width):
        fitted = row.cells if len(row.cells) == width else _fitted(row, layout, width, delimiter)
        if fitted is None:
            if not settings.drop_incomplete:
                raise _ragged(row, layout.width, first=not lines and not names)
            fitted = [""] * width
        cells.add(fitted)
        lines.append(row.line)
        limits.check_count(len(lines) * width, limits.MAX_CELLS, "cells")
    if not lines:
        raise PlomError("The table is empty: it has no rows of numbers.")

    line_word = "line" if delimiter else "sheet row"

    def place(row: int, column: int) -> str:
        return f"{line_word} {lines[row]}, column {quote(names[column]) if names else column + 1}"

    table = cells.read(decimal=settings.decimal, place=place, european=delimiter == ";")
    table = replace(table, breaks=tuple(np.searchsorted(lines, repeats)))
    return _trimmed(replace(table, names=names, lines=np.array(lines), line_word=line_word))
