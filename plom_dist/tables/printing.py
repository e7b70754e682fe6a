"""Rows as text: labels, integers, and floats in the fewest digits that read back exactly."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plom_dist.tables.columns import Column

_CHARACTERS_AT_ONCE = 8_000_000
_CHARACTERS_IN_A_NUMBER = 32


def _join(text: pa.Array, count: int, separator: str) -> pa.Array:
    """Each `count` strings as one."""
    offsets = pa.array(np.arange(0, len(text) + 1, count, dtype=np.int32))
    return pc.binary_join(pa.ListArray.from_arrays(offsets, text), separator)


def _printed(numbers: np.ndarray, around: tuple[str, str] | None) -> pa.Array:
    text = pa.array(numbers.ravel()).cast(pa.string())
    return pc.binary_join_element_wise(around[0], text, around[1], "") if around else text


def print_rows(
    blocks: Iterable[np.ndarray],
    columns: Sequence[Column],
    *,
    start: str,
    between: str,
    end: str,
    label: Callable[[str], str],
    around: tuple[str, str] | None = None,
) -> Iterator[bytes]:
    """Pieces of text in which each row is `start`, its cells with `between` them, and `end`.

    A cell is what `label` makes of a text, or a number with the strings `around` it.
    """
    labels = [label(text) for column in columns for text in column.texts]
    spelled, gap = pa.array(labels, pa.string()), label("") if around else ""
    counts = np.array([len(column.texts) for column in columns])
    is_text, is_integer = counts > 0, np.array([column.integer for column in columns])
    first_label = (counts.cumsum() - counts)[is_text]

    def cells(part: np.ndarray) -> pa.Array:
        floats = _printed(part, around)
        if np.isnan(part).any():
            floats = pc.if_else(np.isnan(part).ravel(), gap, floats)
        if not labels and not is_integer.any():
            return floats
        integers = _printed(part[:, is_integer].astype(np.int64), around)
        at = np.arange(part.size).reshape(part.shape)
        at[:, is_integer] = part.size + np.arange(len(integers)).reshape(len(part), -1)
        at[:, is_text] = part.size + len(integers) + first_label + part[:, is_text]
        return pa.concat_arrays([floats, integers, spelled]).take(at.ravel())

    longest = max([_CHARACTERS_IN_A_NUMBER, *map(len, labels)])
    step = max(1, _CHARACTERS_AT_ONCE // (longest * len(columns)))
    for block in blocks:
        for first in range(0, len(block), step):
            rows = _join(cells(block[first : first + step]), len(columns), between)
            yield start.encode()
            yield _join(rows, len(rows), end + start)[0].as_buffer().to_pybytes()
            yield end.encode()
