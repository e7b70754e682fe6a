"""Tables that are already Python objects: frames, arrays, dicts of columns, nested lists."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.extensions import ExtensionArray

from plom_dist.errors import PlomError
from plom_dist.tables import limits
from plom_dist.tables.cells import plain_cell, read_objects
from plom_dist.tables.names import counted, quote
from plom_dist.tables.other_frames import as_pandas, is_too_wide
from plom_dist.tables.raw import RawTable, no_text
from plom_dist.tables.spelling import Kind, kind_of

NUMERIC = "biuf"
_EXACT = 2**53  # beyond it, a float does not hold every whole number


def is_list(data: object) -> bool:
    if isinstance(data, np.ndarray):
        return data.ndim > 0
    return isinstance(data, Sequence | pd.Series | pd.Index | ExtensionArray) and not isinstance(
        data, str | bytes
    )


def _objects(column: Any) -> np.ndarray:
    """A column as a 1-D array of objects, whatever its cells are."""
    if isinstance(column, np.ndarray) and column.ndim == 2 and column.shape[1] == 1:
        column = np.ravel(column)
    return np.fromiter(column, dtype=object, count=len(column))


def _filled(array: np.ndarray) -> np.ndarray:
    """A numeric array as float64, NaN where it is masked."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(np.ma.filled(array.astype(np.float64, copy=False), np.nan))


def _assemble(
    values: np.ndarray, others: dict[int, Any], names: list[str] | None, decimal: str | None
) -> RawTable:
    """Complete `values` with the columns in `others`, which are not of a numeric type."""
    if not others or not values.size:
        return RawTable(values, names)
    at = list(others)

    def place(row: int, column: int) -> str:
        return f"row {row + 1}, column {quote(names[at[column]]) if names else at[column] + 1}"

    rows = zip(*map(_objects, others.values()), strict=True)
    found = read_objects(rows, len(at), decimal=decimal, place=place)
    values[:, at], words = found.values, None
    if found.words is not None:
        words = np.full(values.shape, "", dtype=object)
        words[:, at] = found.words

    def text(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        cells, known = no_text(rows, columns), np.isin(columns, at)
        cells[known] = found.text(rows[known], np.searchsorted(at, columns[known]))
        return cells

    return RawTable(values, names, words, text=text)


def _with_given(table: RawTable, given: Callable[[int], Any]) -> RawTable:
    """`table` with its columns as `given`. Integers that it rounded are spelled as text."""

    def text(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        cells, long = table.text(rows, columns), np.abs(table.values[rows, columns]) >= _EXACT
        for column in np.unique(columns[long]).tolist():
            own = _objects(given(column))
            for k in np.flatnonzero(long & (columns == column)):
                if isinstance(cell := own[rows[k]], Integral | Decimal) and abs(cell) != _EXACT:
                    cells[k] = str(cell)
        return cells

    return replace(table, given=given, text=text)


def _label(key: Any) -> str:
    if isinstance(key, str):
        return key
    if isinstance(key, tuple):
        return " ".join(map(_label, key))
    return "" if pd.isna(key) is True else str(key)


def _are_numbered(keys: Iterable[Any]) -> bool:
    return all(isinstance(key, int | np.integer) and key == k for k, key in enumerate(keys))


def has_numbered_columns(data: Any) -> bool:
    """Whether the columns have the labels 0, 1, 2, … that pandas makes up."""
    return isinstance(data, pd.DataFrame | Mapping) and _are_numbered(data)


def _labels(keys: Sequence[Any]) -> list[str] | None:
    """Keys as names. The 0, 1, 2, … that pandas makes up are none."""
    return None if _are_numbered(keys) else [_label(key) for key in keys]


def from_frame(frame: pd.DataFrame, decimal: str | None = None) -> RawTable:
    def given(column: int) -> pd.Series:
        series = frame.iloc[:, column]
        if isinstance(series.dtype, pd.ArrowDtype) and pa.types.is_dictionary(
            series.dtype.pyarrow_dtype
        ):
            return pa.array(series).to_pandas()
        return series

    return _with_given(_frame_cells(frame, decimal), given)


def _frame_cells(frame: pd.DataFrame, decimal: str | None) -> RawTable:
    names = _labels(frame.columns.tolist())
    numeric = np.array([dtype.kind in NUMERIC for dtype in frame.dtypes], dtype=bool)
    if numeric.all():
        return RawTable(frame.to_numpy(dtype=np.float64, na_value=np.nan), names)
    values = np.empty(frame.shape)
    values[:, numeric] = frame.iloc[:, numeric].to_numpy(dtype=np.float64, na_value=np.nan)
    rest = frame.iloc[:, ~numeric].to_numpy(dtype=object).T
    others = dict(zip(np.flatnonzero(~numeric).tolist(), rest, strict=True))
    return _assemble(values, others, names, decimal)


def from_columns(
    names: list[str] | None, columns: Sequence[Any], decimal: str | None = None
) -> RawTable:
    """A table from lists or 1-D arrays of one length."""
    length = len(columns[0]) if len(columns) and is_list(columns[0]) else 0
    limits.check_shape((length, len(columns)))
    values = np.empty((length, len(columns)), order="F")
    others = {}
    for k, column in enumerate(columns):
        if not is_list(column) or len(column) != length:
            first, label = (quote(names[j]) if names else j + 1 for j in (0, k))
            if not is_list(column):
                raise PlomError(f"Column {label} is not a list of values.")
            raise PlomError(
                f"Column {label} has {counted(len(column), 'value')}, but {first} has {length:,}."
            )
        if isinstance(column, np.ndarray) and column.ndim == 1 and column.dtype.kind in NUMERIC:
            values[:, k] = _filled(column)
        elif set(map(type, column)) <= {float, np.float64}:
            values[:, k] = column
        else:
            others[k] = column
    return _with_given(_assemble(values, others, names, decimal), columns.__getitem__)


def from_array(array: np.ndarray, decimal: str | None = None) -> RawTable:
    if array.dtype.names and array.squeeze().ndim <= 1:
        fields = list(array.dtype.names)
        return from_columns(fields, [array.ravel()[field] for field in fields], decimal)
    if array.ndim not in (1, 2):
        raise PlomError(
            f"The array has the shape {array.shape}. A table has two axes: samples and features."
        )
    if isinstance(array, np.matrix):
        array = np.asarray(array)
    matrix = array[:, None] if array.ndim == 1 else array
    if array.dtype.kind in NUMERIC:
        return _with_given(RawTable(_filled(matrix)), lambda column: matrix[:, column])
    return from_columns(None, list(matrix.T), decimal)


def _flat_record(record: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    flat = {}
    for key, value in record.items():
        if isinstance(value, Mapping):
            flat.update(_flat_record(value, f"{prefix}{key}."))
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def _from_records(rows: Sequence[Mapping[Any, Any]], decimal: str | None) -> RawTable:
    records = [_flat_record(row) for row in rows]
    names = list(dict.fromkeys(key for record in records for key in record))
    limits.check_shape((len(records), len(names)))
    return from_columns(names, [[r.get(name) for r in records] for name in names], decimal)


def from_rows(rows: Sequence[Any], decimal: str | None = None) -> RawTable:
    """A table from records, from lists (the first may be names), or from single values."""
    if len(rows) and all(isinstance(row, Mapping) for row in rows):
        return _from_records(rows, decimal)
    if not any(map(is_list, rows)):
        return from_columns(None, [rows], decimal)
    for number, row in enumerate(rows, 1):
        if not is_list(row):
            raise PlomError(f"Row {number} is not a list of values.")
        if len(row) != len(rows[0]):
            raise PlomError(
                f"Row {number} has {counted(len(row), 'value')}, but row 1 has {len(rows[0]):,}."
            )
    names = getattr(rows[0], "_fields", None)
    if all(isinstance(cell, str) and kind_of(plain_cell(cell)) is Kind.WORD for cell in rows[0]):
        names, rows = rows[0], rows[1:]
    return from_columns(
        None if names is None else list(names), list(zip(*rows, strict=True)), decimal
    )


def _is_pandas(column: Any) -> bool:
    """Whether it has a type of pandas' own, which an array would lose."""
    return isinstance(getattr(column, "dtype", None), pd.api.extensions.ExtensionDtype)


def _as_column(column: Any) -> Any:
    if isinstance(column, np.ndarray) or _is_pandas(column) or not hasattr(column, "__array__"):
        return column
    return column.to_list() if is_too_wide(column) else np.asanyarray(column)


def _from_mapping(data: Mapping[Any, Any]) -> RawTable:
    if data and all(isinstance(column, pd.Series | Mapping) for column in data.values()):
        try:
            frame = pd.DataFrame(dict(data))
        except ValueError as error:
            raise PlomError(f"The columns cannot be aligned by their labels: {error}.") from error
        return from_frame(frame)
    return from_columns(_labels(list(data)), list(map(_as_column, data.values())))


def from_python(data: Any) -> RawTable:
    """The table in any of the supported objects."""
    if isinstance(data, pd.Series):
        data = data.to_frame()
    if isinstance(data, pd.DataFrame):
        return from_frame(data)
    if isinstance(data, Mapping):
        return _from_mapping(data)
    if isinstance(data, Sequence) and is_list(data):
        return from_rows(data)
    if not isinstance(data, np.ndarray) and (frame := as_pandas(data)) is not None:
        return from_frame(frame)
    if hasattr(data, "__array__"):
        table = from_array(np.asanyarray(data))
        names = getattr(data, "column_names", getattr(data, "columns", None))
        return replace(table, names=_labels(names)) if isinstance(names, list) else table
    hint = (
        " Read a file with read_table."
        if isinstance(data, str) or hasattr(data, "__fspath__")
        else ""
    )
    raise PlomError(
        "The data must be a DataFrame, an array, a dict of columns or a list of rows, "
        f"not {type(data).__name__}.{hint}"
    )
