"""Writes a DataFrame in any of the formats that learned samples have."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from plom_dist.arrays import slabs
from plom_dist.errors import PlomError, warn
from plom_dist.tables.batches import batch_rows
from plom_dist.tables.names import quote
from plom_dist.tables.objects import from_columns
from plom_dist.tables.write import ONLY_NUMBERS, most_rows, write_table


class Streamed(NamedTuple):
    """Further columns of a frame, which come some rows at a time to save memory."""

    names: Sequence[str]
    levels: Mapping[str, Any]  # all the values of a column that is not of floats
    blocks: Iterable[np.ndarray]  # (rows, names). Such a column has places among its levels.


class _Encoded(NamedTuple):
    """As `write_table` takes them."""

    values: np.ndarray
    labels: dict[str, list[Any]]
    integers: list[str]


def _with_numbers(frame: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Text such as 2.50 as numbers, in the columns where that loses nothing but the spelling."""
    frame = frame.copy(deep=False)
    for name in frame.columns[
        [dtype.kind == "O" and dtype != "category" for dtype in frame.dtypes]
    ]:
        texts = frame[name].astype(str)
        numbers = from_columns(None, [texts.tolist()], ".").values[:, 0]
        too_long = texts.str.fullmatch(r"-?[0-9]{16,}").any()  # for a float to hold every digit
        if np.isfinite(numbers).all() and len(set(numbers)) == texts.nunique() and not too_long:
            warn(f"{path.suffix} holds only numbers, so {quote(str(name))} loses its spelling.")
            frame[name] = numbers
    return frame


def _encoded(frame: pd.DataFrame, path: Path) -> _Encoded:
    if path.suffix.lower() in ONLY_NUMBERS:
        frame = _with_numbers(frame, path)
    values, labels, integers = np.empty(frame.shape), {}, []
    for own, (name, column) in zip(values.T, frame.items(), strict=True):
        whole = column.dtype.kind in "biu" and not column.isna().any()
        if column.dtype.kind == "f" or (whole and (column.astype(float).abs() < 2**53).all()):
            own[:] = column.to_numpy(float, na_value=np.nan)
            integers += [str(name)] * whole
        else:
            own[:], texts = pd.factorize(column.astype(object).where(column.notna(), ""))
            labels[str(name)] = [x if isinstance(x, float) else str(x) for x in texts]
    return _Encoded(values, labels, integers)


def _joined(values: np.ndarray, more: Streamed, levels: dict[int, Any]) -> Iterator[np.ndarray]:
    """`levels` has, by a column's place in the whole table, the number for each of its codes."""
    first = 0
    for block in more.blocks:
        rows = np.hstack([values[first : first + len(block)], block])
        for k, numbers in levels.items():
            rows[:, k] = numbers[rows[:, k].astype(int)]
        first += len(block)
        yield rows


def write_frame(
    path: Path, frame: pd.DataFrame, *, overwrite: bool, more: Streamed | None = None
) -> None:
    """An index that has a name becomes a column. True and false become 1 and 0."""
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    names, count = [*map(str, frame.columns), *(more.names if more else ())], len(frame)
    if len(set(names)) < len(names):
        raise PlomError(f"Cannot write {path}: two columns have the same name.")
    if count > (most := most_rows(path.suffix.lower(), len(names) or 1) or count):
        raise PlomError(
            f"Cannot write {path}: {path.suffix} holds {most:,} rows of {len(names):,} columns, "
            f"and there are {count:,}. Write .npy or .csv."
        )
    values, labels, integers = _encoded(frame, path)
    blocks: Iterable[np.ndarray] = (
        values[some] for some in slabs(count, batch_rows(len(names) or 1))
    )
    if more:
        levels = {}
        for k, name in enumerate(names):
            if name in more.levels:
                own = _encoded(pd.DataFrame({name: more.levels[name]}), path)
                levels[k] = own.values[:, 0]
                labels, integers = labels | own.labels, integers + own.integers
        blocks = _joined(values, more, levels)
    shape = {"realizations": count, "n_samples": 1}
    rows = (block[:, None] for block in blocks)
    write_table(
        path, rows, columns=names, overwrite=overwrite, labels=labels, integers=integers, **shape
    )
