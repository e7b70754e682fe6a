"""Which character separates the cells of a text file."""

import re
from statistics import mode

from plom_dist.errors import PlomError, warn
from plom_dist.tables.names import quote
from plom_dist.tables.raw import ReadOptions
from plom_dist.tables.spelling import Kind, kind_of
from plom_dist.tables.text.known_header import known_names, layout_by_names
from plom_dist.tables.text.rows import SPACE, Line, Row, split_lines

_CANDIDATES = ("\t", ";", "|", ",", SPACE)
_SPELLED = {"tab": "\t", "\\t": "\t", "space": SPACE, "comma": ",", "semicolon": ";"}
_NO_PAIR = re.compile(r"^\s*-0,|,0[0-9]|^[^,]*$")  # not how two whole numbers are written
_LABEL = re.compile(r"(?=.*[^\W\d_])[^.,]*")  # such as Run 12
_SAMPLE_CHARACTERS = 200_000


def named_delimiter(name: str) -> str:
    delimiter = _SPELLED.get(name, name) if isinstance(name, str) else ""
    if len(delimiter) != 1 or delimiter.isalnum() or delimiter in '"\r\n.+-':
        raise PlomError(f"`delimiter` takes one character, or tab or space, not {name!r}.")
    return delimiter


def _parts(lines: list[Line], delimiter: str) -> tuple[Row | None, list[Row]]:
    """The last row of labels above any data, and the later rows that hold numbers."""
    rows = list(split_lines(lines, delimiter, join=False))
    data = [row for row in rows if not row.comment and Kind.NUMBER in row.kinds]
    data = data[len(data) // 2 :]
    above = [row for row in rows if data and row.line < data[0].line]
    labels = [
        row
        for row in above
        if (Kind.WORD in row.kinds and Kind.NUMBER not in row.kinds)
        or (row.quoted and not any(other.quoted for other in data))
    ]
    return (labels[-1] if labels else None), data


def _stranded_digits(row: Row, delimiter: str) -> int:
    """The digits in cells that are no numbers. Between tabs, those of a label do not count."""
    return sum(
        sum(map(str.isdigit, cell))
        for cell, kind in zip(row.cells, row.kinds, strict=False)
        if kind is Kind.WORD or (delimiter == "," and SPACE in cell.strip())
        if not (delimiter == "\t" and _LABEL.fullmatch(cell))
    )


def _merit(lines: list[Line], delimiter: str, decimal: str | None) -> tuple[float, ...]:
    """How well `delimiter` explains the lines. The right one leaves few digits inside text."""
    header, data = _parts(lines, delimiter)
    if not data:
        return (0,)
    width = mode(len(row.cells) for row in data)
    if width == 1 and delimiter != SPACE:
        return (0,)
    stranded = sum(_stranded_digits(row, delimiter) for row in data)
    reaches_end = data[-1].line >= lines[len(lines) // 2][0]
    named = header is not None and len(header.cells) == width
    regular = True
    if delimiter.isspace():
        # Tabs may only align, and any prose splits at spaces: a header vouches for less here.
        regular = {len(row.cells) for row in [*data, header or data[0]]} == {width}
        named = named and regular and "\t" in data[0].text
    return (1, reaches_end, named, -stranded / len(data), delimiter != decimal, regular)


def _one_column_or_two(lines: list[Line]) -> str:
    """Lines such as 1,5 hold two whole numbers, or one with a decimal comma."""
    header, data = _parts(lines, ",")
    several_names = header is not None and len(header.cells) > 1
    if several_names or any(kind_of(row.text) is not Kind.NUMBER for row in data):
        return ","
    shown = f"line {data[-1].line}, {quote(data[-1].text)},"
    if header or any(_NO_PAIR.search(row.text) for row in data):
        warn(f"Read {shown} as one number. If it is two, give `delimiter=','`")
        return ";"
    warn(f"Read {shown} as two numbers. If it is one, give `decimal=','`")
    return ","


def delimiter_by_names(head: list[Line], options: ReadOptions) -> str | None:
    """The one that sets off the most expected names, where a few rows, or labels, tell little."""
    if not options.expected:
        return None
    lines = [(number, text[:2000]) for number, text in head]
    splits = {d: list(split_lines(lines, d, join=False)) for d in _CANDIDATES}
    counts = {
        d: max((len(known_names(row, options)) for row in rows), default=0)
        for d, rows in splits.items()
    }
    best, second, *_ = sorted(_CANDIDATES, key=counts.__getitem__, reverse=True)
    if not counts[best]:
        return None
    # Spaces may only align, and a header may have commas above rows that have none.
    is_clear = counts[best] > max(1, counts[second]) and best in ",;|"
    is_clear = (
        is_clear and len(splits[best][-1].cells) >= counts[best] and SPACE not in lines[-1][1]
    )
    return best if is_clear or layout_by_names(splits[best], options) else None


def find_delimiter(head: list[Line], decimal: str | None) -> str:
    """The delimiter of a file that begins with the lines `head`."""
    lines = [line for line in head if line[1].strip()]
    if sum(len(text) for _, text in lines) > _SAMPLE_CHARACTERS:
        lines = [(number, text[:2000]) for number, text in lines[:5] + lines[5:][-50:]]
    # On a tie the earlier candidate wins, and with no numbers at all, the commonest character.
    merits = {delimiter: _merit(lines, delimiter, decimal) for delimiter in _CANDIDATES}
    best = max(_CANDIDATES, key=merits.__getitem__)
    if merits[best] == (0,):
        return max(_CANDIDATES, key=lambda d: sum(d in text for _, text in lines))
    return _one_column_or_two(lines) if best == "," and decimal is None else best
