"""Delimited text in, and CSV out."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO, TextIO

import numpy as np

from plom_dist.tables import limits
from plom_dist.tables.columns import Column
from plom_dist.tables.formats import abaqus, comsol, openfoam, quofem, spice, tecplot
from plom_dist.tables.grid import read_grid
from plom_dist.tables.names import guard_formula
from plom_dist.tables.printing import print_rows
from plom_dist.tables.raw import RawTable, ReadOptions
from plom_dist.tables.spelling import Kind, kind_of
from plom_dist.tables.text.decoding import open_text
from plom_dist.tables.text.delimiters import delimiter_by_names, find_delimiter, named_delimiter
from plom_dist.tables.text.rows import Line, split_lines

_PROGRAMS = (spice, comsol, tecplot, abaqus, openfoam, quofem)  # whose files bear a signature
_EXCEL_HINT = re.compile(r'"?sep=([,;|\t ])"?\s*', re.IGNORECASE)


def _lines(text: TextIO) -> Iterator[Line]:
    longest = limits.MAX_LINE_BYTES
    for number, line in enumerate(iter(lambda: text.readline(longest + 1), ""), 1):
        limits.check_count(len(line), longest, "characters in a line")
        yield number, line.strip("\n\ufeff\x1a")


def _head(lines: Iterator[Line]) -> list[Line]:
    """The first lines, up to 300 that are neither blank nor comments."""
    head, data, size = [], 0, 0
    for line in lines:
        if line[1].strip():
            head.append(line)
            data += line[1][0] not in "#%"
            size += len(line[1])
        if data >= 300 or len(head) >= limits.MAX_PREAMBLE_LINES or size > limits.MAX_LINE_BYTES:
            break
    return head


def read(file: BinaryIO, settings: ReadOptions) -> RawTable:
    delimiter = None if settings.delimiter is None else named_delimiter(settings.delimiter)
    with open_text(file, settings.encoding) as text:
        lines = islice(_lines(text), min(settings.skip_lines, limits.MAX_ROWS), None)
        head = _head(lines)
        if head and (hint := _EXCEL_HINT.fullmatch(head[0][1])):
            delimiter, head = delimiter or hint[1], head[1:]
        program = next((program for program in _PROGRAMS if program.recognises(head)), None)
        if settings.sheet is not None and program is not abaqus:
            settings.refuse("sheet", "text")
        if program:
            table = program.read(head, chain(head, lines), replace(settings, delimiter=delimiter))
            return replace(table, names=None) if settings.header is False else table
        delimiter = delimiter or delimiter_by_names(head, settings)
        delimiter = delimiter or find_delimiter(head, settings.decimal)
        return read_grid(split_lines(chain(head, lines), delimiter), settings, delimiter=delimiter)


def _quoted(text: str) -> str:
    return '"' + guard_formula(text).replace('"', '""') + '"'


def _label(text: str) -> str:
    """A number with a sign is no formula."""
    return f'"{text}"' if kind_of(text) is Kind.NUMBER else _quoted(text)


def _header(columns: Sequence[str]) -> str:
    """Plain names stand bare. Otherwise all are quoted, which marks even 1,2,3 as names."""
    if not all(name.isidentifier() and kind_of(name) is Kind.WORD for name in columns):
        columns = [_quoted(name) for name in columns]
    return ",".join(columns) + "\n"


def write(path: Path, blocks: Iterable[np.ndarray], columns: Sequence[Column], n_rows: int) -> None:
    with path.open("wb") as file:
        file.write(_header([column.name for column in columns]).encode())
        file.writelines(print_rows(blocks, columns, start="", between=",", end="\n", label=_label))
