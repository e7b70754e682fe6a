"""The flags that say how to read a table: one for each keyword option of `read_table`."""

from dataclasses import dataclass
from typing import Annotated, Any

import typer


def _flag(name: str, help: str, metavar: str | None = None) -> Any:
    return typer.Option(name, help=help, metavar=metavar, rich_help_panel="Reading the table")


@dataclass(frozen=True)
class TableOptions:
    """Use as ``read_table(path, **asdict(options))``."""

    samples_in: Annotated[
        str | None,
        _flag("--samples-in", "Whether a sample is a row or a column of the file.", "rows|columns"),
    ] = None
    rows: Annotated[
        str | None, _flag("--rows", "Use only these samples, counted from 1: 1-200,250.", "LIST")
    ] = None
    columns: Annotated[
        str | None,
        _flag("--columns", "Use only these features, by name or position: a,b,3-5.", "LIST"),
    ] = None
    drop: Annotated[
        str | None, _flag("--drop", "Leave out these features, by name or position.", "LIST")
    ] = None
