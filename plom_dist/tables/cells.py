"""Cells of any Python type, gathered compactly and then read as numbers."""

import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from plom_dist.tables.numbers import Place, read_numbers
from plom_dist.tables.raw import RawTable

_BATCH = 200_000
_LONGEST = 1000


def plain_cell(cell: object) -> str | float:
    """A number as a float, a gap as "", and anything else (a date, a list) as its text."""
    if isinstance(cell, float):
        return cell
    if cell is None or cell is pd.NA or cell is pd.NaT or cell is np.ma.masked:
        return ""
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool | np.timedelta64):
        try:
            return float(cell)
        except (OverflowError, ValueError):
            return math.inf
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
    text = text if len(text) <= _LONGEST else text[:_LONGEST] + "..."
    return text if text.isascii() else text.encode(errors="replace").decode()


class Cells:
    """Rows of one width. With `typed`, a cell may be a float as well as text."""

    def __init__(self, width: int, *, typed: bool) -> None:
        self._width = width
        self._typed = typed
        self._pending: list[str | float] = []
        self._text: list[pa.Array] = []
        self._numbers: list[np.ndarray] = []

    def add(self, row: Sequence[str | float]) -> None:
        self._pending += row
        if len(self._pending) >= _BATCH:
            self._pack()

    def _pack(self) -> None:
        cells, self._pending = self._pending, []
        if self._typed:
            self._numbers.append(np.array([math.nan if isinstance(c, str) else c for c in cells]))
            cells = [c if isinstance(c, str) else "" for c in cells]
        self._text.append(pa.array(cells, pa.string()))

    def read(self, *, decimal: str | None, place: Place, european: bool = False) -> RawTable:
        """The cells as a table without names."""
        self._pack()
        text = pa.chunked_array(self._text)
        values, words = read_numbers(
            text, self._width, decimal=decimal, place=place, european=european
        )
        if self._typed:
            numbers = np.concatenate(self._numbers).reshape(values.shape)
            values = np.where(np.isnan(numbers), values, numbers)
        width = self._width

        def spelled(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            return pc.utf8_trim_whitespace(text.take(rows * width + columns)).to_numpy()

        return RawTable(values, None, words, text=spelled, typed=self._typed)


def read_objects(
    rows: Iterable[Iterable[object]], width: int, *, decimal: str | None, place: Place
) -> RawTable:
    """Rows of arbitrary objects as a table without names."""
    cells = Cells(width, typed=True)
    for row in rows:
        cells.add([plain_cell(cell) for cell in row])
    return cells.read(decimal=decimal, place=place)
