"""COMSOL's tables and spreadsheet exports, whose names may hold the delimiter unquoted."""

import csv
import re
from collections.abc import Iterator
from statistics import mode

from plom_dist.errors import PlomError
from plom_dist.tables.formats.commented import below, named_table, parts
from plom_dist.tables.names import rejoined
from plom_dist.tables.raw import RawTable, ReadOptions
from plom_dist.tables.text.delimiters import find_delimiter
from plom_dist.tables.text.rows import SPACE, Line, split_lines

_SIGNATURE = re.compile(r"% ?(?:\w+\W+.*\.mph\b|Version\W+COMSOL)")
_PROPERTY = re.compile(
    r"(?:Model|Version|Date|Table|Dimension|Nodes|Expressions|Description|Length unit)[:,;\t]"
)
_SECTIONS = ("Coordinates", "Grid")
_FIELD = 23  # a name this long fills its field, and a single space follows it


def recognises(head: list[Line]) -> bool:
    above, data = parts(head)
    texts = [text for _, text in above]
    return bool(data) and any(map(_SIGNATURE.match, texts)) and texts[-1].startswith("%")


def _apart(text: str) -> list[str]:
    """The names in `text`, which has only single spaces: ``expression (unit) @ parameters``."""
    words = rejoined(text.split(), SPACE)
    starts = [0]
    if "@" in words:
        for k in [k for k, word in enumerate(words) if word == "@"][1:]:
            starts.append(k - 2 if words[k - 1].startswith("(") else k - 1)
    else:
        for k in range(1, len(words)):
            full = len(" ".join(words[starts[-1] : k])) >= _FIELD
            if full and words[k - 1].endswith(")") and not words[k].startswith("("):
                starts.append(k)
    return [" ".join(words[a:b]) for a, b in zip(starts, [*starts[1:], None], strict=True)]


def _splits(text: str, delimiter: str) -> Iterator[list[str]]:
    """The ways in which `text` may be a list of names, the surest first."""
    if delimiter == SPACE:
        fields = re.split(r"\s{2,}|\t", text)
        yield fields
        yield [name for field in fields for name in _apart(field)]
        if "@" not in text and len(fields) == 1:
            yield re.split(r" (?![(\[])(?![^(]*\))", text)
        return
    cells = next(csv.reader([text.rstrip(delimiter)], delimiter=delimiter))
    yield cells
    cells = rejoined(cells, delimiter)
    yield cells
    # No name begins with a space, but what follows a comma within a name does.
    names = cells[:1]
    for cell in cells[1:]:
        if cell.startswith(SPACE) or ("@" in names[-1] and "=" in cell and "@" not in cell):
            names[-1] += delimiter + cell
        else:
            names.append(cell)
    yield names
    if len(cells) == 1:
        yield from _splits(text, SPACE)


def read(head: list[Line], lines: Iterator[Line], settings: ReadOptions) -> RawTable:
    above, data = parts(head)
    text = above[-1][1].lstrip("%").strip()
    if text in _SECTIONS:
        raise PlomError("This COMSOL export is in sections. Export it in the Spreadsheet format.")
    delimiter = settings.delimiter or find_delimiter(head, settings.decimal)
    width = mode(len(row.kinds) for row in split_lines(data[:20], delimiter))
    splits = () if _PROPERTY.match(text) else _splits(text, delimiter)
    names = next((names for names in splits if len(names) == width), None)
    rows = split_lines(below(above, lines), delimiter)
    return named_table(rows, names, above[-1], settings, delimiter)
