"""Abaqus's reports: tables under a header of two rows and a rule, among notes and summaries."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

from plom_dist.errors import PlomError, warn
from plom_dist.tables.formats.commented import named_table
from plom_dist.tables.names import listing, tidy
from plom_dist.tables.raw import RawTable, ReadOptions
from plom_dist.tables.selection import column_positions
from plom_dist.tables.text.rows import SPACE, Line, split_lines

_SIGNATURE = re.compile(r"\s*(?:Field Output|Probe Values) Report|.*\s@Loc [0-9]+\s*$")
_RULE = re.compile(r"\s*-{12,}\s*$")
_SUMMARY = re.compile(r"\s*(?:Minimum|Maximum|Total)\s|\*{12}")
_LOCATION = re.compile(r" ?@Loc [0-9]+")
_LABELS = re.compile(r".+ (?:Label|ID)|(?:Int\.?|Section) P(?:oin)?t\.?|Node|Element")


@dataclass
class _Table:
    header: list[Line]
    lines: list[Line] = field(default_factory=list)


def recognises(head: list[Line]) -> bool:
    texts = [text for _, text in head]
    return any(map(_RULE.match, texts)) and any(map(_SIGNATURE.match, texts))


def _phrases(text: str) -> list[str]:
    return re.split(r"\s{2,}|\t", text.strip())


def _tables(lines: Iterable[Line]) -> list[_Table]:
    tables: list[_Table] = []
    notes: list[Line] = []  # the lines since the last row of data
    going = False
    for number, text in lines:
        if not text.strip():
            continue
        if _RULE.match(text):
            if going and 0 < len(rest := tables[-1].lines) <= 2 and rest[-1][0] == number - 1:
                raise PlomError(
                    f"The table in line {number} is wrapped over several lines. "
                    "Write the report again with no limit on the page width."
                )
            header = [line for line in notes[-2:] if line[0] >= notes[-1][0] - 1]
            header = [line for line in header if line[1][0].isspace() or _phrases(line[1])[1:]]
            going, notes = bool(header), []
            tables += [_Table(header)] * going
            continue
        if going and (above := tables[-1].lines):
            # After a blank line, only what begins as a row does is one.
            alike = text.split()[0].isdecimal() or text.split()[0] == above[-1][1].split()[0]
            going = (alike or number == above[-1][0] + 1) and not _SUMMARY.match(text)
        (tables[-1].lines if going else notes).append((number, text))
    return [table for table in tables if table.lines]


def _over_columns(text: str, edges: list[int]) -> list[str] | None:
    """What a row of the header says of each column. Names end where their numbers do."""
    phrases = _phrases(text)
    if len(phrases) == len(edges):
        return phrases
    padded = text.ljust(edges[-1] + 1)
    cells = [padded[a:b].strip() for a, b in pairwise([0, *edges])]
    whole_words = all(padded[edge] == SPACE for edge in edges) and not padded[edges[-1] :].strip()
    if whole_words and all(padded[b - 1] != SPACE for b, c in zip(edges, cells, strict=True) if c):
        return cells
    if len(phrases) < len(edges) and all(map(_LOCATION.fullmatch, phrases)):
        return [""] * (len(edges) - len(phrases)) + phrases
    return None


def _names(table: _Table) -> list[str] | None:
    edges = [value.end() for value in re.finditer(r"\S+", table.lines[0][1])]
    rows = [row for _, text in table.header if (row := _over_columns(text, edges))]
    if len(rows) < len(table.header):
        return None
    names = [tidy(SPACE.join(words)) for words in zip(*rows, strict=True)]
    if len(set(_LOCATION.findall(SPACE.join(names)))) == 1:  # then it tells nothing apart
        names = [_LOCATION.sub("", name) for name in names]
    return names if all(names) else None


def read(head: list[Line], lines: Iterator[Line], settings: ReadOptions) -> RawTable:
    tables = _tables(lines)
    if not tables:
        raise PlomError("The report holds no table.")
    numbers = [str(k + 1) for k in range(len(tables))]
    if settings.sheet is not None:
        chosen = column_positions(numbers, settings.sheet, option="sheet")
        tables, numbers = [tables[k] for k in chosen], [numbers[k] for k in chosen]
    headings = [" ".join(table.header[0][1].split()) for table in tables]
    names = [_names(table) for table in tables]
    if any(other != names[0] for other in names) or len(set(headings)) > 1:
        shown = listing([f"{k}: {text}" for k, text in zip(numbers, headings, strict=True)])
        raise PlomError(
            f"The report's tables have different columns: {shown}. "
            f"Choose by number, as in `sheet={numbers[0]}`."
        )
    if len(tables) > 1 and settings.sheet is None:
        warn(f"Read the report's {len(tables):,} tables as one. `sheet=1` reads only the first.")
    rows = split_lines((line for table in tables for line in table.lines), SPACE)
    table = named_table(rows, names[0], tables[0].header[0], settings, SPACE)
    return replace(table, counters=tuple(filter(_LABELS.fullmatch, names[0] or ())))
