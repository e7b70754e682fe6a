"""Batches of consecutive chains, the same at every m. Their sums stand in for the chains.

Batches are independent, so their sums give the covariance between any two m, whenever each was run.
They grow with the count, so that there are few of them and yet every chain has its say.
"""

import numpy as np

from plom_dist.arrays import Array, Matrix
from plom_dist.studies.tally import CHECKPOINTS

# From one checkpoint to the next. An error is then known to 3%. Stores rely on this number.
PER_CHECKPOINT = 64

_BOUNDS = np.append(0, CHECKPOINTS)
_STARTS = (
    _BOUNDS[:-1, None] + np.diff(_BOUNDS)[:, None] * np.arange(PER_CHECKPOINT) // PER_CHECKPOINT
).ravel()
_SIZES = np.diff(_STARTS, append=_BOUNDS[-1])
# The first checkpoints lie too close to fill all of their places.
_FILLED = np.flatnonzero(_SIZES)
EDGES = np.append(_STARTS[_FILLED], _BOUNDS[-1])
SLOTS, PLACES = np.divmod(_FILLED, PER_CHECKPOINT)  # of each batch, in a tally


def batch_sizes(counts: Array) -> Array:
    """(counts, batches): how many of its first so many chains each batch has."""
    edges = EDGES[: np.searchsorted(EDGES, counts.max()) + 1]
    return np.diff(np.minimum(edges, counts[:, None]), axis=1)


def batch_sums(distances: Matrix, chains: range) -> tuple[Array, Matrix]:
    """The batches that these chains fall in, and each one's sums by horizon."""
    first, last = np.searchsorted(EDGES, [chains[0], chains[-1]], side="right") - 1
    batches = np.arange(first, last + 1)
    return batches, np.add.reduceat(distances, np.maximum(EDGES[batches] - chains.start, 0))


def whole_batches(counts: Array) -> Array:
    """`counts`, rounded up to where a batch ends."""
    return EDGES[np.searchsorted(EDGES, counts)]
