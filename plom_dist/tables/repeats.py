"""A header that stands again further down, as in a log or in files that were joined."""

from collections.abc import Iterable, Iterator

from plom_dist.errors import PlomError, warn
from plom_dist.tables.names import counted, quote
from plom_dist.tables.spelling import Kind
from plom_dist.tables.text.rows import Row


def without_repeats(
    rows: Iterable[Row], above: list[Row], width: int, found: list[int]
) -> Iterator[Row]:
    """`rows` less the copies of those `above` the data, whose lines are added to `found`."""
    labels = [row for row in above if not row.comment and Kind.WORD in row.kinds]
    copies = {tuple(row.texts) for row in labels}
    names = {cell for row in labels for cell in row.cells}
    for row in rows:
        if row.comment or row.cells[0] not in names:
            yield row
        elif tuple(row.texts) in copies:
            found.append(row.line)
        elif row.kinds == [Kind.WORD] * width:
            raise another_header(row.line, str(row))
        else:
            yield row
    if found:
        warn(
            f"Left out {counted(len(found), 'repeated line')} of the header, from line {found[0]}."
        )


def another_header(line: int, text: str) -> PlomError:
    return PlomError(
        f"Line {line}, {quote(text)}, begins another table, with other names. "
        "Save each table in a file of its own."
    )
