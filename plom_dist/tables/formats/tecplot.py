"""Tecplot's ASCII files: the names of VARIABLES over the points of every ZONE."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from math import prod

from plom_dist.errors import PlomError, warn
from plom_dist.tables import limits
from plom_dist.tables.formats.commented import named_table, parts
from plom_dist.tables.names import counted
from plom_dist.tables.raw import RawTable, ReadOptions
from plom_dist.tables.repeats import another_header
from plom_dist.tables.text.rows import SPACE, Line, Row, split_lines

_RECORD = re.compile(
    r"\s*(TITLE|FILETYPE|VARIABLES|ZONE|TEXT|GEOMETRY|CUSTOMLABELS|(?:DATASET|VAR)AUXDATA)\b", re.I
)
_VARIABLES = re.compile(r"VARIABLES\s*=(?!\s*[0-9]+$)", re.IGNORECASE)
_QUOTED = re.compile(r""""((?:\\.|[^"\\])*)"|'([^']*)'""")
_VALUES = re.compile(r"\s*(?:[-+.*0-9]|(?:nan|inf)\b)[^=]*$", re.IGNORECASE)
_REPEAT = re.compile(r"([0-9]+)\*(.+)")
_UNEQUAL = re.compile(r"CELLCENTERED|VARSHARELIST|PASSIVEVARLIST|\bD\s*=")


@dataclass
class _Record:
    keyword: str
    line: int
    text: str
    values: list[Line] = field(default_factory=list)


def recognises(head: list[Line]) -> bool:
    above = [text.strip() for _, text in parts(head)[0] if not text.lstrip().startswith("#")]
    # A note such as "variables = x and y" may also stand above an ordinary header.
    zoned = any(text.upper().startswith("ZONE") and _RECORD.match(text) for text in above)
    return any(map(_VARIABLES.match, above)) and (
        zoned or "=" in above[-1] or above[-1][0] in "\"'"
    )


def _records(lines: Iterable[Line]) -> Iterator[_Record]:
    """Each keyword with its settings, which may take several lines, and the values below."""
    record = _Record("", 0, "")
    for number, text in lines:
        if not text.strip() or text.lstrip().startswith("#"):
            continue
        if keyword := _RECORD.match(text):
            yield record
            record = _Record(keyword[1].upper(), number, text.strip())
        elif record.values or _VALUES.match(text):
            record.values.append((number, text.replace(",", SPACE)))
        else:
            record.text += SPACE + text.strip()
    yield record


def _names(record: _Record) -> list[str]:
    text = record.text.partition("=")[2]
    between = r"[^,\s][^,]*" if "," in text and not _QUOTED.search(text) else r"[^,\s]+"
    found = re.findall(f"{_QUOTED.pattern}|({between})", text)
    return ["".join(groups).replace('\\"', '"').strip() for groups in found]


def _lines_of_values(zone: _Record) -> list[Row]:
    """The zone's lines in cells, with ``3*0.5`` as three."""
    rows, total = list(split_lines(zone.values, SPACE)), 0
    for row in rows:
        if "*" in row.text:
            runs = [(m[2], int(m[1])) if (m := _REPEAT.fullmatch(c)) else (c, 1) for c in row.cells]
            total += sum(count for _, count in runs)
            limits.check_count(total, limits.MAX_CELLS, "cells")
            row.cells = [cell for cell, count in runs for _ in range(count)]
    return rows


def _points(zone: _Record, width: int) -> list[Row]:
    """A row for each point. The elements that follow the points of a mesh are no samples."""
    text = _QUOTED.sub('""', zone.text).upper() if zone.keyword == "ZONE" else ""
    where = f"The zone in line {zone.line}"
    if _UNEQUAL.search(text):
        raise PlomError(
            f"{where} has shared, passive or cell-centred variables. "
            "Save it with a value of every variable at every node."
        )
    given = dict(re.findall(r"(\w+)\s*=\s*(\w+)", text))
    mesh = given.get("ZONETYPE", given.get("F", "")).startswith("FE") or "ET" in given
    keys = ("N", "NODES", "I") if mesh else ("I", "J", "K")
    sizes = [int(given[key]) for key in keys if given.get(key, "").isdecimal()]
    count = prod(sizes[: 1 if mesh else 3]) if sizes else None
    packing = given.get("DATAPACKING", given.get("F", "")).removeprefix("FE")
    rows = _lines_of_values(zone)
    if packing != "BLOCK" and mesh and all(len(row.cells) == width for row in rows[:count]):
        rows = rows[:count]
    total = sum(len(row.cells) for row in rows)
    a_point_a_line = all(len(row.cells) == width for row in rows)
    whole = count is not None and (total >= count * width if mesh else total == count * width)
    if packing != "BLOCK" and (a_point_a_line or not whole):
        if count not in (None, len(rows)):
            warn(f"{where} declares {counted(count or 0, 'point')}, and has {len(rows):,} lines.")
        return rows
    if count is None or not whole:
        raise PlomError(
            f"{where} has {counted(total, 'value')}, which do not fit its size and its "
            f"{counted(width, 'variable')}. The file is cut short, or the size is wrong."
        )
    if not packing:
        raise PlomError(f"{where} does not give its order. Add DATAPACKING=POINT or BLOCK to it.")
    cells = [cell for row in rows for cell in row.cells][: count * width]
    lines = [row.line for row in rows for _ in row.cells]
    if packing == "BLOCK":
        return [Row(lines[k], cells[k::count]) for k in range(count)]
    return [Row(lines[k], cells[k : k + width]) for k in range(0, len(cells), width)]


def read(head: list[Line], lines: Iterator[Line], settings: ReadOptions) -> RawTable:
    records = list(_records(lines))
    header, *others = (record for record in records if record.keyword == "VARIABLES")
    names = _names(header)
    for other in others:
        if _names(other) != names:
            raise another_header(other.line, other.text)
    zones = [r for r in records if r.values and r.keyword not in ("GEOMETRY", "TEXT")]
    rows = [row for zone in zones for row in _points(zone, len(names))]
    if len(zones) > 1:
        warn(f"Read the points of {len(zones):,} zones as one table. `rows` chooses among them.")
    fits = not rows or 2 * sum(len(row.cells) == len(names) for row in rows) > len(rows)
    return named_table(rows, names if fits else None, (header.line, header.text), settings, SPACE)
