"""Rows of floats as text, in the fewest digits that read back exactly."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_CELLS_AT_ONCE = 250_000


def _join(text: pa.Array, count: int, separator: str) -> pa.Array:
    """Each `count` strings as one."""
    offsets = pa.array(np.arange(0, len(text) + 1, count, dtype=np.int32))
    return pc.binary_join(pa.ListArray.from_arrays(offsets, text), separator)


def print_rows(block: np.ndarray, *, start: str, between: str, end: str) -> Iterator[bytes]:
    """Pieces of text in which each row is `start`, its numbers with `between` them, and `end`."""
    width = block.shape[1]
    step = max(1, _CELLS_AT_ONCE // width)
    for first in range(0, len(block), step):
        numbers = pa.array(block[first : first + step].ravel()).cast(pa.string())
        rows = _join(numbers, width, between)
        yield start.encode()
        yield _join(rows, len(rows), end + start)[0].as_buffer().to_pybytes()
        yield end.encode()
