"""The flags that say how to read a table: one for each keyword option of `read_table`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer


def _flag(name: str, help: str, metavar: str | None = None) -> Any:
    return typer.Option(name, help=help, metavar=metavar, rich_help_panel="Reading the table")


@dataclass(frozen=True)
class TableOptions:
    """Use as ``read_table(path, **asdict(options))``."""

    join: Annotated[
        list[Path] | None,
        _flag("--join", "Put this file's columns beside those of DATA. May be repeated.", "FILE"),
    ] = None
    join_on: Annotated[
        str | None,
        _flag("--join-on", "Match the files' rows by this column, not row for row.", "NAME"),
    ] = None
    samples_in: Annotated[
        str | None,
        _flag("--samples-in", "Whether a sample is a row or a column of the file.", "rows|columns"),
    ] = None
    rows: Annotated[
        str | None, _flag("--rows", "Use only these rows, counted from 1: 1-200,250.", "LIST")
    ] = None
    columns: Annotated[
        str | None,
        _flag("--columns", "Use only these columns, by name or position: a,b,3-5.", "LIST"),
    ] = None
    drop: Annotated[
        str | None, _flag("--drop", "Leave out these columns, by name or position.", "LIST")
    ] = None
    drop_incomplete: Annotated[
        bool, _flag("--drop-incomplete", "Leave out rows that have a gap or a stray word.")
    ] = False
    keep_incomplete: Annotated[
        bool, _flag("--keep-incomplete", "Keep rows with empty cells, as learning does anyway.")
    ] = False
    missing: Annotated[
        str | None,
        _flag("--missing", "Numbers that mark a gap, such as a failed run's: -1,-9999.", "LIST"),
    ] = None
    categories: Annotated[
        str | None,
        _flag("--categories", "Learn these columns, of text or codes, as categories.", "LIST"),
    ] = None
    variable: Annotated[
        str | None,
        _flag(
            "--variable", "The arrays to use of a MATLAB, NetCDF, .npz, HDF5 or JSON file.", "LIST"
        ),
    ] = None
    sheet: Annotated[
        str | None,
        _flag("--sheet", "The worksheet, or table of a report, by name or position.", "SHEET"),
    ] = None
    header: Annotated[
        bool | None,
        _flag("--header/--no-header", "Whether the first row holds names. Detected by default."),
    ] = None
    skip_lines: Annotated[
        int, _flag("--skip-lines", "Pass over this many lines at the top of the file.", "COUNT")
    ] = 0
    delimiter: Annotated[
        str | None,
        _flag("--delimiter", "One character, tab or space. Detected by default.", "CHAR"),
    ] = None
    decimal: Annotated[
        str | None, _flag("--decimal", "The decimal mark, '.' or ','. Detected by default.", "CHAR")
    ] = None
    encoding: Annotated[
        str | None,
        _flag("--encoding", "That of a text file, such as cp1251. Detected by default.", "NAME"),
    ] = None
