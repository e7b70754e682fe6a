"""quoFEM's tables, in which the header has no name for the first column, the run's number."""

import re
from collections.abc import Iterator
from itertools import pairwise

from plom_dist.tables.counters import is_counter_name
from plom_dist.tables.formats.commented import below, named_table, parts
from plom_dist.tables.raw import RawTable, ReadOptions
from plom_dist.tables.text.rows import SPACE, Line, is_prose, split_lines

_COUNTS = re.compile(r"[ijknt]|time|step|iter\w*|year|day", re.IGNORECASE)


def _names(header: Line) -> list[str]:
    return header[1].lstrip("%").split()


def recognises(head: list[Line]) -> bool:
    above, data = parts(head)
    if len(above) != 1 or len(data) < 2 or not above[0][1].startswith("%"):
        return False
    names, rows = _names(above[0]), [text.split() for _, text in data[:20]]
    if not names or is_prose(names) or is_counter_name(names[0]) or _COUNTS.fullmatch(names[0]):
        return False  # the first name may be the counter's own, and then another is missing
    return (
        len(rows[0]) == len(names) + 1
        and "," not in above[0][1]
        and all(row[0].isdecimal() for row in rows)
        and int(rows[0][0]) <= 1
        and all(int(a[0]) < int(b[0]) for a, b in pairwise(rows))
    )


def read(head: list[Line], lines: Iterator[Line], settings: ReadOptions) -> RawTable:
    rows = split_lines(below(head[:1], lines), SPACE)
    return named_table(rows, ["", *_names(head[0])], head[0], settings, SPACE)
