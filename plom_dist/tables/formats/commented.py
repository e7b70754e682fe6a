"""What the formats have in common that name their columns in the last line above the data."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from plom_dist.tables.names import warn_unmatched
from plom_dist.tables.raw import RawTable, Settings
from plom_dist.tables.repeats import another_header
from plom_dist.tables.text.grid import read_grid
from plom_dist.tables.text.rows import Line, Row

_DATA = re.compile(r"[\s(]*(?:[-+]?[.,]?[0-9]|[-+]?(?:nan|inf)\b)", re.IGNORECASE)


def parts(head: list[Line]) -> tuple[list[Line], list[Line]]:
    """The lines above the first that begins with a number, and those from there on that do."""
    start = next((k for k, (_, text) in enumerate(head) if _DATA.match(text)), len(head))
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
    rows: Iterable[Row], names: list[str] | None, header: Line, settings: Settings, delimiter: str
) -> RawTable:
    """The table of `rows`. Without `names`, a warning says that those in `header` did not fit."""
    if names is None and settings.header is not False:
        warn_unmatched(*header)
    return read_grid(iter(rows), replace(settings, header=False), delimiter=delimiter, names=names)
