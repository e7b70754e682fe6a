"""NumPy's .npy and .npz, never with pickle. The names of a .npy file's columns lie beside it."""

import hashlib
import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from math import prod
from pathlib import Path
from typing import IO, Any, BinaryIO
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from plom_dist.atomic import replacing
from plom_dist.errors import PlomError, warn
from plom_dist.tables import limits
from plom_dist.tables.columns import Column
from plom_dist.tables.objects import from_array
from plom_dist.tables.raw import RawTable, ReadOptions
from plom_dist.tables.variables import Variable, array_variables, read_variables

_PICKLED = "Python objects, which are never unpickled: save them with .astype(float)"


def names_path(path: Path) -> Path:
    return path.with_name(path.name + ".columns.json")


def load_names(path: Path) -> dict[str, Any] | None:
    """What the names file of `path` holds, or None if it is not one of ours."""
    try:
        with names_path(path).open("rb") as file:
            record = json.loads(file.read(limits.MAX_LINE_BYTES))
        valid = isinstance(record["columns"], list) and "first_row_sha256" in record
        return record if valid and all(isinstance(n, str) for n in record["columns"]) else None
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None


def _digest(row: np.ndarray) -> str:
    """Ties the names to the array, so that they are not taken for those of a later one."""
    return hashlib.sha256(row.astype("<f8").tobytes()).hexdigest()


def with_saved_names(table: RawTable, path: Path) -> RawTable:
    if table.names is not None or not table.values.size or not os.path.lexists(names_path(path)):
        return table
    record = load_names(path)
    if (
        record
        and len(record["columns"]) == table.values.shape[1]
        and record["first_row_sha256"] == _digest(table.values[0])
    ):
        return replace(table, names=record["columns"])
    warn(f"Ignored {names_path(path)}: it does not hold the names of this array.")
    return table


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    old = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
    shape, _, dtype = read_header(file, max_header_size=limits.MIB)
    return shape, dtype


def _load(file: IO[bytes]) -> np.ndarray:
    shape, dtype = _header(file)
    if dtype.hasobject:
        raise PlomError(f"The array holds {_PICKLED}.")
    limits.check_shape(shape)
    limits.check_bytes(prod(shape) * dtype.itemsize)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False, max_header_size=limits.MIB)


def read(file: BinaryIO, settings: ReadOptions) -> RawTable:
    return from_array(_load(file), settings.decimal)


def read_archive(file: BinaryIO, settings: ReadOptions) -> RawTable:
    with ZipFile(file) as archive:

        @lru_cache(maxsize=1)  # the fields of records come from one array
        def load(member: str) -> np.ndarray:
            with archive.open(member) as opened:
                return _load(opened)

        variables = []
        for member in archive.namelist():
            name = member.removesuffix(".npy")
            with archive.open(member) as opened:
                shape, dtype = _header(opened)
            if dtype.hasobject:
                variables.append(Variable(name, shape, _PICKLED))
            else:
                variables += array_variables(name, shape, dtype, partial(load, member))
        return read_variables(variables, settings, default="rows")


def write(path: Path, blocks: Iterable[np.ndarray], columns: Sequence[Column], n_rows: int) -> None:
    header = {"descr": "<f8", "fortran_order": False, "shape": (n_rows, len(columns))}
    with path.open("wb") as file:
        npy.write_array_header_1_0(file, header)
        for block in blocks:
            file.write(np.ascontiguousarray(block, dtype="<f8").data)


def write_names(path: Path, written: Path, columns: Sequence[str]) -> None:
    """Save the names for `path`, whose array is still at `written`."""
    with written.open("rb") as file:
        _header(file)
        first_row = np.frombuffer(file.read(8 * len(columns)), dtype="<f8")
    record = {"columns": list(columns), "first_row_sha256": _digest(first_row)}
    with replacing(names_path(path)) as scratch:
        scratch.write_text(json.dumps(record) + "\n", encoding="ascii")
