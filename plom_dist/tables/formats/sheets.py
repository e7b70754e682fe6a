"""The table in a workbook, whichever library reads its cells."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from plom_dist.errors import PlomError, warn
from plom_dist.tables import limits
from plom_dist.tables.cells import plain_cell
from plom_dist.tables.grid import read_grid
from plom_dist.tables.names import listing, quote
from plom_dist.tables.raw import RawTable, ReadOptions
from plom_dist.tables.selection import column_positions
from plom_dist.tables.spelling import Kind
from plom_dist.tables.text.ends import take_head
from plom_dist.tables.text.rows import Row


class Sheet(NamedTuple):
    title: str
    visible: bool
    values: Callable[[], Iterable[Sequence[object]]]  # the rows, from the cell A1


def _rows(sheet: Sheet, skip: int) -> Iterator[Row]:
    count = 0
    for line, values in enumerate(sheet.values(), 1):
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


def choose_sheet(sheets: list[Sheet], settings: ReadOptions) -> Sheet:
    """The sheet asked for, or else the only one that holds a table of numbers."""
    if not sheets:
        raise PlomError("The workbook has no worksheet.")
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
    ranks = [(n, sheet.visible) for n, sheet in zip(sizes, sheets, strict=True)]
    best = [k for k, rank in enumerate(ranks) if rank == max(ranks)]
    if len(best) > 1 and max(sizes):
        raise PlomError(
            f"Several sheets hold numbers: {listing([titles[k] for k in best])}. "
            "Choose one with `sheet`."
        )
    if others := [titles[k] for k, head in enumerate(heads) if head and k != best[0]]:
        warn(f"Read the sheet {quote(titles[best[0]])}, not {listing(others)}. `sheet` chooses.")
    return sheets[best[0]]


def read_sheet(sheet: Sheet, settings: ReadOptions) -> RawTable:
    rows = list(_rows(sheet, settings.skip_lines))
    width = max((len(row.cells) for row in rows), default=0)
    limits.check_shape((len(rows), width))
    return read_grid(iter(rows), settings, delimiter=None, width=width)
