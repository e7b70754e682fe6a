"""Rows of a text file or a worksheet, gathered into a table."""

from array import array
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from plom_dist.errors import PlomError
from plom_dist.tables import limits
from plom_dist.tables.cells import Cells
from plom_dist.tables.names import counted, quote, unguard_formula
from plom_dist.tables.raw import RawTable, ReadOptions
from plom_dist.tables.repeats import without_repeats
from plom_dist.tables.text.ends import data_rows, take_head
from plom_dist.tables.text.header import GridLayout, find_layout, warn_of_skipped
from plom_dist.tables.text.known_header import layout_by_names
from plom_dist.tables.text.rows import SPACE, Row


def _fitted(row: Row, layout: GridLayout, width: int, delimiter: str | None) -> list | None:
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
    settings: ReadOptions,
    *,
    delimiter: str | None,
    width: int = 0,
    names: list[str] | None = None,
) -> RawTable:
    """The table in `rows`. For a worksheet, `delimiter` is None and `width` is its widest row."""
    head = take_head(rows)
    turned = settings.samples_in == "columns"
    if layout := layout_by_names(head, settings):
        warn_of_skipped(head[: layout.start - 1])
        span = layout.needed  # a row of words that reaches so far is a sample, and no footnote
    else:
        layout = find_layout(head, delimiter=delimiter, header=settings.header, turned=turned)
        span = layout.width
    names = names or layout.names
    width = max(width, layout.length)
    if names is not None:
        names = [unguard_formula(name) if delimiter else name for name in names]
        names = (names + [""] * width)[:width]

    cells, lines = Cells(width, typed=delimiter is None), array("q")
    repeats: list[int] = []
    rows = without_repeats(chain(head[layout.start :], rows), head[: layout.start], width, repeats)
    for row in data_rows(rows, span):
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
