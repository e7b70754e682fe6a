"""From a file, or from data in memory, to a table of finite numbers."""

import logging
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from plom_dist.atomic import PathLike
from plom_dist.errors import PlomError
from plom_dist.ranges import NumberedNames
from plom_dist.tables.categories import marked_categories
from plom_dist.tables.clean import TRUTH, clean_table
from plom_dist.tables.counters import marked_features
from plom_dist.tables.formats.numpy import with_saved_names
from plom_dist.tables.join import TitledTable, joined
from plom_dist.tables.missing import Missing, is_checked, missing_codes
from plom_dist.tables.names import counted, tidy
from plom_dist.tables.objects import from_python, has_numbered_columns
from plom_dist.tables.raw import RawTable, ReadOptions
from plom_dist.tables.selection import (
    Selection,
    column_positions,
    matching,
    names_in,
    numbered_names,
)
from plom_dist.tables.source import format_of, open_source

logger = logging.getLogger("plom_dist")
# A message's end, from the first later sentence that names an option.
_ADVICE = re.compile(r"(?<=\.) (?=[A-Z`])(?:(?!\. [A-Z]).)*?`[a-z_]+[=`].*")


class _FormatReader(NamedTuple):
    module: str
    function: str
    options: tuple[str, ...]  # those of _SPECIAL_OPTIONS that it takes
    orients: bool = False  # it finds the sample axis itself


_SPECIAL_OPTIONS = ("variable", "sheet", "header", "skip_lines", "delimiter", "encoding")
_READERS = {
    "text": _FormatReader(
        "delimited", "read", ("sheet", "header", "skip_lines", "delimiter", "encoding")
    ),
    "xlsx": _FormatReader("xlsx", "read", ("sheet", "header", "skip_lines")),
    "xls": _FormatReader("xls_ods", "read", ("sheet", "header", "skip_lines")),
    "ods": _FormatReader("xls_ods", "read", ("sheet", "header", "skip_lines")),
    "NetCDF": _FormatReader("netcdf", "read", ("variable",), orients=True),
    "JSON": _FormatReader("json", "read", ("variable", "encoding")),
    "Parquet": _FormatReader("parquet", "read", ()),
    "npy": _FormatReader("numpy", "read", ()),
    "npz": _FormatReader("numpy", "read_archive", ("variable",), orients=True),
    "HDF5": _FormatReader("hdf5", "read", ("variable",), orients=True),
    "MATLAB": _FormatReader("matlab", "read", ("variable",), orients=True),
    "MATLAB 7.3": _FormatReader("hdf5", "read_matlab", ("variable",), orients=True),
}


def _read_raw(path: Path, settings: ReadOptions) -> RawTable:
    with open_source(path) as file:
        name = format_of(file, path)
        reader = _READERS[name]
        for option in _SPECIAL_OPTIONS:
            if option not in reader.options and getattr(settings, option) != getattr(
                ReadOptions, option
            ):
                settings.refuse(option, name)
        module = import_module(f"{__package__}.formats.{reader.module}")
        table: RawTable = getattr(module, reader.function)(file, settings)
    if name == "npy":
        table = with_saved_names(table, path)
    if settings.samples_in == "columns" and not reader.orients and table.values.size:
        return table.transposed()
    return table


def _read_or_explain(path: Path, settings: ReadOptions) -> RawTable:
    try:
        return _read_raw(path, settings)
    except (PlomError, ImportError, Warning):
        raise
    except MemoryError as error:
        raise PlomError("There is not enough memory to read the file.") from error
    except Exception as error:  # the libraries raise errors of every type for a damaged file
        if isinstance(error, OSError) and error.filename:
            raise PlomError(f"The file cannot be read: {error.strerror}.") from error
        detail = str(error)[:200] or type(error).__name__
        unknown = "uses a part of its format that cannot be read"
        if isinstance(error, NotImplementedError):
            raise PlomError(f"The file {unknown} ({detail}). Save it in another form.") from error
        raise PlomError(f"The file is truncated or damaged, or {unknown} ({detail}).") from error


def _read_source(source: Any, position: int, settings: ReadOptions) -> TitledTable:
    is_file = isinstance(source, str | os.PathLike)
    title = os.fspath(source) if is_file else f"table {position} of `join`"
    try:
        raw = _read_or_explain(Path(source), settings) if is_file else from_python(source)
    except PlomError as error:
        raise PlomError(f"{title}: {error}") from error.__cause__
    return TitledTable(title, raw)


def _read_joined(
    sources: list[Any], key: str | None, settings: ReadOptions, gaps: bool
) -> RawTable:
    """Each option goes to the files whose format takes it."""
    ignored: list[str] = []
    # A reader loads a list of text, or the labels of an axis, only if it is asked for.
    labelled = [*names_in(settings.categories), *filter(None, [key])]
    settings = replace(settings, ignored=ignored, categories=labelled)
    tables = [_read_source(source, k, settings) for k, source in enumerate(sources)]
    files = sum(isinstance(source, str | os.PathLike) for source in sources)
    for option in ignored:
        if ignored.count(option) == files:
            raise PlomError(f"`{option}` applies to none of the files.")
    return joined(tables, key, gaps=gaps)


def read_table(
    path: PathLike,
    *,
    join: PathLike | pd.DataFrame | Sequence[PathLike | pd.DataFrame] | None = None,
    join_on: str | None = None,
    samples_in: str | None = None,
    rows: Selection | None = None,
    columns: Selection | None = None,
    drop: Selection | None = None,
    drop_incomplete: bool = False,
    keep_incomplete: bool = False,
    missing: Missing | None = None,
    categories: Selection | None = None,
    variable: Selection | None = None,
    sheet: str | int | None = None,
    header: bool | None = None,
    skip_lines: int = 0,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a file as a table of finite float64, with samples in rows and named features.

    The file may be delimited text, JSON, xlsx, xls, ods, MATLAB, Parquet, NetCDF, .npy, .npz or
    HDF5, or a text export of COMSOL, Tecplot, OpenFOAM, Abaqus, Ansys, quoFEM or LTspice, also
    gzipped. Row counters and columns that are empty or hold text are left out, with a PlomWarning.
    A selection is a string such as "a,u_*,3-5" or a sequence. Positions count from 1, and a name
    wins over a position.

    Parameters
    ----------
    path : str or path
        The file. Its format is told from its content.
    join : path, DataFrame or a list of them, optional
        Further tables, whose columns are put beside the first's, row for row. The options that
        say how to read go to each file whose format takes them, and the others to the whole.
    join_on : str, optional
        The column, in all of the tables, by which their rows are matched instead.
    samples_in : {"rows", "columns"}, optional
        Rows by default, but a lone MATLAB matrix has no default.
    rows : selection, optional
        The samples to use.
    columns : selection, optional
        The features to use, in this order.
    drop : selection, optional
        The features to leave out.
    drop_incomplete : bool
        Leave out samples with a gap or a stray word, which are otherwise errors.
    keep_incomplete : bool
        Instead keep them, with NaN in those cells, as `learn` takes them.
    missing : float, str or sequence of float, optional
        The numbers that mark a gap, such as ``[-1, -9999]`` or "-1,-9999". With ``[]`` or "none",
        there is no warning of values that look like such marks.
    categories : selection, optional
        The columns, of text or of numeric codes, to keep as labels. They get pandas' ``category``
        type, and `fit` takes them as categories without their being named again.
    variable : selection, optional
        The arrays to use of a MATLAB, NetCDF, .npz, HDF5 or JSON file.
    sheet : str or int, optional
        The worksheet to use, or the tables of an Abaqus report.
    header : bool, optional
        Whether the table begins with a row of names. By default that is detected.
    skip_lines : int
        How many lines to pass over at the top of a text file or worksheet.
    delimiter : str, optional
        One character, "tab", or "space" for runs of spaces and tabs.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        That of a text file, such as "cp1251".

    Returns
    -------
    pandas.DataFrame

    Raises
    ------
    PlomError
        For a fault in the file, or an ambiguity that one of the options must settle.

    Examples
    --------
    >>> data.to_csv("runs.csv", index=False)
    >>> plom.read_table("runs.csv", rows="1-20", drop="depth").shape
    (20, 2)
    """
    if not isinstance(path, str | os.PathLike):
        raise PlomError(f"read_table takes the path of a file, not {type(path).__name__}.")
    settings = ReadOptions(
        samples_in=samples_in,
        variable=variable,
        sheet=sheet,
        header=header,
        skip_lines=skip_lines,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        drop_incomplete=drop_incomplete,
        categories=categories,
    )
    codes = missing_codes(missing)
    others = [] if join is None else list(join) if isinstance(join, list | tuple) else [join]
    if join_on is not None and not (others and isinstance(join_on, str)):
        raise PlomError("`join_on` takes the name of a column that the tables of `join` share.")
    if others:
        raw = _read_joined(
            [path, *others], join_on and tidy(join_on), settings, drop_incomplete or keep_incomplete
        )
    else:
        raw = _read_source(path, 0, settings).table
    title = " + ".join(os.fspath(x) for x in [path, *others] if isinstance(x, str | os.PathLike))
    try:
        table = clean_table(
            raw,
            rows=rows,
            columns=columns,
            drop=drop,
            drop_incomplete=drop_incomplete,
            keep_incomplete=keep_incomplete,
            categories=categories,
            codes=codes,
        )
    except PlomError as error:
        raise PlomError(f"{title}: {error}") from error.__cause__
    samples, features = table.shape
    logger.info(
        "Read %s of %s from %s", counted(samples, "row"), counted(features, "column"), title
    )
    return table


def as_table(
    data: Any,
    *,
    categories: Selection | None = None,
    missing: Missing | None = None,
    drop_incomplete: bool = False,
    keep_incomplete: bool = False,
) -> pd.DataFrame:
    """Data in memory as a table like that of `read_table`.

    Parameters
    ----------
    data : DataFrame, array, dict of columns or list of rows
        The samples. The frames of Arrow, Polars and the like serve too.
    categories : selection, optional
        The columns to keep as labels, besides those that `read_table` or `as_table` kept so.
    missing : float, str or sequence of float, optional
        The numbers that mark a gap, as in `read_table`.
    drop_incomplete : bool
        Leave out samples with a gap or a stray word, which are otherwise errors.
    keep_incomplete : bool
        Instead keep them, with NaN in those cells, as `learn` takes them.

    Returns
    -------
    pandas.DataFrame
    """
    raw = from_python(data)
    if categories is not None and has_numbered_columns(data):
        names = numbered_names(range(raw.values.shape[1]))
        categories = [names[k] for k in column_positions(names, categories, option="categories")]
    return clean_table(
        raw,
        categories=categories,
        drop_incomplete=drop_incomplete,
        keep_incomplete=keep_incomplete,
        codes=missing_codes(missing),
        checked=is_checked(data),
        features=marked_features(data),
        marked=marked_categories(data),
        from_file=False,
    )


def text_columns(data: Any, among: Selection) -> list[str]:
    """Those of some columns that hold labels. Names that `data` lack are passed over."""
    raw, asked = from_python(data), names_in(among)
    if raw.words is None or not raw.names:
        return []
    asked |= {tidy(raw.names[k]) for x in asked if "*" in x for k in matching(x, raw.names)}
    return [
        tidy(name)
        for name, values, words in zip(raw.names, raw.values.T, raw.words.T, strict=True)
        if tidy(name) in asked and np.isnan(values).all()
        if any(word and word.lower() not in TRUTH for word in words)
    ]


def feature_names(data: Any, table: pd.DataFrame) -> list[str]:
    """The names of `table`, which was made of `data`. They know of any labels 0, 1, 2, …."""
    return (NumberedNames if has_numbered_columns(data) else list)(table.columns)


@contextmanager
def raw_like(source: Any, names: Sequence[str], options: ReadOptions) -> Iterator[RawTable]:
    """A file or data in memory, to be matched by name with a table of these columns.

    The user has no options for reading it, so errors, also those of the body, advise none.
    """
    title = f"{os.fspath(source)}: " if isinstance(source, str | os.PathLike) else ""
    try:
        raw = _read_or_explain(Path(source), options) if title else from_python(source)
        if raw.values.size and not any(raw.names or ()) and raw.values.shape[1] != len(names):
            raise PlomError("The columns have no names, so they cannot be matched. Name them.")
        yield raw
    except PlomError as error:
        cause = _ADVICE.sub(" Mend the table, or read it with read_table first.", str(error))
        raise PlomError(title + cause) from error.__cause__


def table_like(
    source: Any, names: Sequence[str], categories: Sequence[str], *, incomplete: bool = False
) -> pd.DataFrame:
    """`source` may be short, so its own values cannot tell categories from counters and notes."""
    with raw_like(source, names, ReadOptions(categories=list(categories) or None)) as raw:
        return clean_table(
            raw,
            checked=True,
            features=names,
            marked=categories,
            from_file=False,
            keep_incomplete=incomplete,
        )
