"""What the formats have in common that name their columns in the last line above the data."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from plom_dist.tables.grid import read_grid
from plom_dist.tables.names import warn_unmatched
from plom_dist.tables.raw import RawTable, ReadOptions
from plom_dist.tables.repeats import another_header
from plom_dist.tables.text.rows import COMMENT, Line, Row

_DATA = re.compile(r"[\s(]*(?:[-+]?[.,]?[0-9]|[-+]?(?:nan|inf)\b)", re.IGNORECASE)


def _is_data(text: str) -> bool:
    """Whether a line begins with a number or, if its first cell is faulty, is mostly numbers."""
    if _DATA.match(text):
        return True
    numbers = [_DATA.match(word) is not None for word in _words(text[:2000])]
    return not COMMENT.match(text) and "=" not in text and 2 * sum(numbers) > len(numbers)


def parts(head: list[Line]) -> tuple[list[Line], list[Line]]:
    """The lines above the data, and those of the data that begin with a number."""
    start = next((k for k, (_, text) in enumerate(head) if _is_data(text)), len(head))
    return head[:start], [line for line in head[start:] if _DATA.match(line[1])]


def _words(text: str) -> list[str]:
    return re.findall(r"[^\s,;%#]+", text)


def below(above: list[Line], lines: Iterable[Line]) -> Iterator[Line]:
    """The lines after those `above` the data. These may stand again, but not with other names."""
    if not above:
        yield from lines
        return
    names = _words(above[-1][1])
    openings = [_words(above[0][1])[:1], names[:1]]
    again: Line | None = None  # the last comment so far, if they began as the file's own did
    for number, text in lines:
        if number <= above[-1][0] or not _words(text):
            continue
        if text.startswith(("%", "#")):
            again = (number, text) if again or _words(text)[:1] in openings else None
        elif again:
            if _words(again[1]) != names:
                raise another_header(*again)
            again = None
        yield number, text


def named_table(
    rows: Iterable[Row],
    names: list[str] | None,
    header: Line,
    settings: ReadOptions,
    delimiter: str,
) -> RawTable:
    """The table of `rows`. Without `names`, a warning says that those in `header` did not fit."""
    if names is None and settings.header is not False:
        warn_unmatched(*header)
    return read_grid(iter(rows), replace(settings, header=False), delimiter=delimiter, names=names)
