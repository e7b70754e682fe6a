"""Array types, and what makes linear algebra reproducible: fixed signs and one BLAS thread."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import fields
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist
from threadpoolctl import ThreadpoolController

Array = NDArray[Any]
Vector = NDArray[np.floating[Any]]
Matrix = NDArray[np.floating[Any]]


class Frozen:
    """Base of frozen dataclasses whose arrays are read-only too, also after pickling."""

    def __post_init__(self: Any) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, np.ndarray):
                value = np.ascontiguousarray(value).view()
                value.flags.writeable = False
                object.__setattr__(self, field.name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        Frozen.__post_init__(self)


def leaves(record: Any) -> Iterator[Any]:
    """The values of a record's fields, with those of nested records and tuples in their place."""
    for value in (getattr(record, field.name) for field in fields(record)):
        yield from _leaves(value)


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, Frozen):
        yield from (type(value).__name__, *leaves(value))
    elif type(value) is tuple and value and not isinstance(value[0], str):  # names stay as one
        yield from (leaf for item in value for leaf in _leaves(item))
    else:
        yield value


def slabs(count: int, size: int = 1024) -> Iterator[slice]:
    """Cuts work on many rows into parts that stay in the cache."""
    return (slice(first, first + size) for first in range(0, count, size))


def some_of(count: int, most: int) -> Array:
    """At most `most` of `count` places, always the same, and in no step that a design may have."""
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


def nearest_distances(points: Matrix, known: Matrix) -> Vector:
    """From each point to the nearest of `known`, with no array of all the pairs."""
    return np.concatenate([cdist(points[x], known).min(axis=1) for x in slabs(len(points), 64)])


def spreads(values: Array, of_constant: float = 1.0) -> Vector:
    """Each column's standard deviation, also where its square would overflow."""
    span = np.where(np.ptp(values, axis=0) > 0, np.ptp(values, axis=0), 1.0)
    found = span * ((values - values[0]) / span).std(axis=0)
    return np.where(found > 0, found, of_constant)


def leading_signs(columns: Matrix) -> Vector:
    """The sign of each column's largest entry (the first, among those equal to rounding)."""
    size = np.abs(columns)
    leader = np.argmax(size >= (1 - 1e-9) * size.max(axis=0), axis=0)
    return np.where(columns[leader, np.arange(columns.shape[1])] < 0, -1.0, 1.0)


@cache
def _blas_libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  SciPy's wheels load a BLAS of their own.

    return ThreadpoolController()


class _BlasLimit:
    """The limit is process-wide, so the first thread in sets it and the last one out lifts it."""

    lock = threading.Lock()
    users = 0
    restore = ExitStack()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS on one thread, since its rounding depends on the thread count."""
    with _BlasLimit.lock:
        if not _BlasLimit.users:
            _BlasLimit.restore.enter_context(_blas_libraries().limit(limits=1, user_api="blas"))
        _BlasLimit.users += 1
    try:
        yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.users -= 1
            if not _BlasLimit.users:
                _BlasLimit.restore.close()
