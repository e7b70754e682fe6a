"""Blocks of rows regrouped for the formats that store by column."""

from collections.abc import Iterable, Iterator

import numpy as np

BATCH_CELLS = 8_000_000


def batch_rows(width: int) -> int:
    return max(1, BATCH_CELLS // width)


def column_batches(blocks: Iterable[np.ndarray], width: int, n_rows: int) -> Iterator[np.ndarray]:
    """The rows in batches of a fixed size, transposed. Each is valid until the next is taken."""
    batch = np.empty((width, min(n_rows, batch_rows(width))))
    filled = 0
    for block in blocks:
        while len(block):
            part, block = np.split(block, [batch.shape[1] - filled])
            batch[:, filled : filled + len(part)] = part.T
            filled += len(part)
            if filled == batch.shape[1]:
                yield batch
                filled = 0
    if filled:
        yield batch[:, :filled]
