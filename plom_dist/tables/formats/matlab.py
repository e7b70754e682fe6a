"""MATLAB's formats up to version 7, all of which it calls Level 5 or Level 4 MAT-files."""

import struct
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.io
import scipy.sparse

from plom_dist.tables.batches import column_batches
from plom_dist.tables.columns import Column
from plom_dist.tables.formats import matlab_elements as elements
from plom_dist.tables.raw import RawTable, ReadOptions
from plom_dist.tables.variables import MATLAB_OBJECT, NAMES_VARIABLE, Variable, read_variables


def _variables(name: str, value: Any) -> Iterator[Variable]:
    if scipy.sparse.issparse(value):
        if value.format == "csc":
            value.check_format()  # toarray trusts the indices
        yield Variable(name, value.shape, "numbers", value.toarray)
    elif type(value) is not np.ndarray:
        yield Variable(name, (), MATLAB_OBJECT)
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _variables(f"{name}.{field}", value[field].item())
    elif value.dtype.names and all(_is_scalar(cell) for item in value.flat for cell in item):
        for field in value.dtype.names:  # a struct for each sample
            yield from _variables(
                f"{name}.{field}", np.array([c.item() for c in value[field].flat])
            )
    elif value.dtype.kind in "biufcU":
        yield Variable(
            name, value.shape, "text" if value.dtype.kind == "U" else "numbers", lambda: value
        )
    elif value.dtype == object and all(_is_scalar(cell, "U") for cell in value.flat):
        yield Variable(
            name,
            value.shape,
            "text",
            lambda: np.array([c.item() for c in value.flat], dtype=object),
        )
    else:
        yield Variable(name, value.shape, "a cell or struct array")


def _is_scalar(cell: Any, kinds: str = "biufU") -> bool:
    return type(cell) is np.ndarray and cell.size == 1 and cell.dtype.kind in kinds


def read(file: BinaryIO, settings: ReadOptions) -> RawTable:
    elements.check_elements(file)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of objects, which are reported below
        content = scipy.io.loadmat(file)
    variables = [
        variable
        for name, value in content.items()
        if not name.startswith("__")
        for variable in _variables(name, value)
    ]
    return read_variables(variables, settings, default=None)


def _matrix_header(n_rows: int, width: int) -> bytes:
    """All of the variable `samples` but its values, which follow column by column."""
    size = 8 * n_rows * width
    parts = (
        struct.pack("=4I", elements.UINT32, 8, elements.DOUBLE_CLASS, 0)
        + struct.pack("=4I", elements.INT32, 8, n_rows, width)
        + struct.pack("=2I8s", elements.INT8, len("samples"), b"samples")
        + struct.pack("=2I", elements.DOUBLE, size)
    )
    return struct.pack("=2I", elements.MATRIX, len(parts) + size) + parts


def write(path: Path, blocks: Iterable[np.ndarray], columns: Sequence[Column], n_rows: int) -> None:
    """SciPy writes the names. The matrix is appended here, as SciPy needs it whole in memory."""
    with path.open("wb") as file:
        scipy.io.savemat(file, {NAMES_VARIABLE: np.array([c.name for c in columns], dtype=object)})
        file.write(_matrix_header(n_rows, len(columns)))
        position = file.tell()
        for batch in column_batches(blocks, len(columns), n_rows):
            for k, column in enumerate(batch):
                file.seek(position + 8 * n_rows * k)
                file.write(column.data)
            position += 8 * batch.shape[1]
