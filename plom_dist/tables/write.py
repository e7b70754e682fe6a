"""Learned samples as one flat table, written a block at a time."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from importlib import import_module
from pathlib import Path

import numpy as np

from plom_dist.atomic import PathLike, check_new_file, replacing
from plom_dist.errors import PlomError
from plom_dist.tables.batches import batch_rows
from plom_dist.tables.columns import Column, Labels, decoded, described
from plom_dist.tables.formats import numpy as npy
from plom_dist.tables.names import quote

_MODULES = {
    ".csv": "delimited",
    ".npy": "numpy",
    ".parquet": "parquet",
    ".mat": "matlab",
    ".xlsx": "xlsx",
    ".nc": "netcdf",
}
TABLE_SUFFIXES = tuple(_MODULES)
ONLY_NUMBERS = (".npy", ".mat")
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")

_EXCEL_ROWS, _EXCEL_COLUMNS, _EXCEL_CHARACTERS = (
    2**20 - 1,
    2**14,
    2**15 - 1,
)  # the header takes a row
_MATLAB_CELLS = (2**31 - 64) // 8
_NETCDF_VARIABLES = 8192  # older NetCDF libraries open no more
_PARQUET_CHUNKS = 1_000_000  # each stays in memory until the footer is written


def most_rows(suffix: str, width: int) -> int | None:
    return {
        ".xlsx": _EXCEL_ROWS,
        ".mat": _MATLAB_CELLS // width,
        ".parquet": _PARQUET_CHUNKS // width * batch_rows(width),
    }.get(suffix)


def _check_texts(path: Path, suffix: str, columns: Sequence[Column]) -> None:
    for column in columns:
        for text in column.texts:
            if suffix in ONLY_NUMBERS:
                able = ", ".join(other for other in TABLE_SUFFIXES if other not in ONLY_NUMBERS)
                raise PlomError(
                    f"Cannot write {path}: {suffix} holds only numbers, and {quote(column.name)} "
                    f"has labels of text, such as {quote(text)}. End the name in one of {able}."
                )
            if suffix == ".xlsx" and (len(text) > _EXCEL_CHARACTERS or _NOT_IN_XML.search(text)):
                raise PlomError(
                    f"Cannot write {path}: the label {quote(text)} of {quote(column.name)} is too "
                    "long for Excel, or holds a control character. Write .csv or .parquet."
                )


def check_table_output(
    path: PathLike,
    *,
    columns: Sequence[str],
    realizations: int,
    n_samples: int,
    overwrite: bool,
    labels: Labels | None = None,
    integers: Collection[str] = (),
) -> None:
    """Fail now, before any sampling, if `write_table` with these arguments would."""
    path = Path(path)
    suffix, width = path.suffix.lower(), len(columns)
    if suffix not in TABLE_SUFFIXES:
        raise PlomError(f"Cannot write {path}: a table's name ends in {', '.join(TABLE_SUFFIXES)}.")
    if min(realizations, n_samples, width) < 1:
        raise PlomError(f"Cannot write {path}: the table would be empty.")
    if suffix == ".xlsx" and (width > _EXCEL_COLUMNS or max(map(len, columns)) > _EXCEL_CHARACTERS):
        raise PlomError(
            f"Cannot write {path}: Excel holds {_EXCEL_COLUMNS:,} columns, with names of up to "
            f"{_EXCEL_CHARACTERS:,} characters, and there are {width:,}. Write .npy or .csv."
        )
    if suffix == ".nc" and width > _NETCDF_VARIABLES:
        raise PlomError(
            f"Cannot write {path}: .nc holds {_NETCDF_VARIABLES:,} features, and there are "
            f"{width:,}. Write .npy or .csv."
        )
    _check_texts(path, suffix, described(columns, labels, integers))
    most = most_rows(suffix, width)
    if most is not None and realizations * n_samples > most:
        raise PlomError(
            f"Cannot write {path}: {suffix} holds {most:,} rows of {width:,} features, and the "
            f"result has {realizations * n_samples:,}. Write .npy, .csv or .zarr, or ask for at "
            f"most {most // n_samples:,} with `{'count' if n_samples == 1 else 'realizations'}`."
        )
    check_new_file(path, overwrite=overwrite)
    if suffix == ".npy":
        # The names of an array that has since been deleted are not worth an objection.
        check_new_file(
            npy.names_path(path), overwrite=overwrite or npy.load_names(path) is not None
        )


def _flat(blocks: Iterable[np.ndarray], shape: tuple[int, int, int]) -> Iterator[np.ndarray]:
    """Each block as rows. The formats state their size first, so the blocks must add up to it."""
    count = 0
    for block in blocks:
        count += len(block)
        if block.shape[1:] != shape[1:] or count > shape[0]:
            raise ValueError(f"A block of shape {block.shape} does not fit a result of {shape}.")
        if len(block):
            yield np.asarray(block, dtype=np.float64).reshape(-1, shape[2])
    if count < shape[0]:
        raise ValueError(f"The blocks hold {count} of {shape[0]} realizations.")


def write_table(
    path: PathLike,
    blocks: Iterable[np.ndarray],
    *,
    columns: Sequence[str],
    realizations: int,
    n_samples: int,
    overwrite: bool,
    labels: Labels | None = None,
    integers: Collection[str] = (),
) -> None:
    """Write `blocks` as one table, whole or not at all.

    Parameters
    ----------
    path : str or path
        The file. Its ending chooses the format.
    blocks : iterable of numpy.ndarray
        Floats, each of shape (k, n_samples, n_features).
    columns : sequence of str
        The features' names.
    realizations, n_samples : int
        How many realizations the blocks hold in all, and how many rows each has.
    overwrite : bool
        Whether a file at `path` may be replaced.
    labels : mapping, optional
        For a column that holds the codes 0 to k - 1, its k labels: text or numbers.
    integers : collection of str
        The columns that hold whole numbers, and are to be written as integers.
    """
    path, columns = Path(path), list(columns)
    check_table_output(
        path,
        columns=columns,
        realizations=realizations,
        n_samples=n_samples,
        overwrite=overwrite,
        labels=labels,
        integers=integers,
    )
    suffix = path.suffix.lower()
    module = import_module(f"{__package__}.formats.{_MODULES[suffix]}")
    kinds = described(columns, labels, integers)
    rows = _flat(blocks, (realizations, n_samples, len(columns)))
    if labels or len(integers):
        rows = (decoded(block, kinds) for block in rows)
    with replacing(path) as scratch:
        module.write(scratch, rows, kinds, int(realizations * n_samples))
        if suffix == ".npy":
            npy.write_names(path, scratch, columns)
