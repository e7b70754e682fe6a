"""The ends of a table: the rows that show its layout, and the notes below its last sample."""

from collections.abc import Iterable, Iterator

from plom_dist.errors import warn
from plom_dist.tables import limits
from plom_dist.tables.names import counted, quote
from plom_dist.tables.spelling import Kind, kind_of
from plom_dist.tables.text.rows import Row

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


def data_rows(rows: Iterable[Row], width: int) -> Iterator[Row]:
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
