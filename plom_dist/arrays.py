"""Array types, and what makes linear algebra reproducible: fixed signs and one BLAS thread."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from functools import cache
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist
from threadpoolctl import LibController, ThreadpoolController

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


def magnitude(values: Array, axis: int | None = None) -> Any:
    """A power of 2 near the largest size: an exact unit, which keeps squares in range."""
    return np.ldexp(0.5, np.frexp(np.abs(values).max(axis=axis, initial=0.0))[1])


def std(values: Array, axis: int | None = None, ddof: int = 0) -> Any:
    """NumPy's to the last bit, but also for values whose squares would vanish or overflow."""
    unit = magnitude(values, axis)
    return unit * (values / np.expand_dims(unit, () if axis is None else axis)).std(axis, ddof=ddof)


def root_mean_square(values: Array) -> Any:
    """Along the first axis, and as safe as `std`."""
    unit = magnitude(values, axis=0)
    return unit * np.sqrt(np.square(values / unit).mean(axis=0))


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
def _thread_pools() -> list[LibController]:
    """Each BLAS. One that is built on OpenMP obeys its runtime, so then those come first."""
    import scipy.linalg  # noqa: F401  SciPy's wheels load a BLAS of their own.

    loaded = ThreadpoolController()
    blas = loaded.select(user_api="blas")
    on_openmp = any(info.get("threading_layer") == "openmp" for info in blas.info())
    runtimes = loaded.select(user_api="openmp").lib_controllers if on_openmp else []
    return [*runtimes, *blas.lib_controllers]


def _set_threads(pool: LibController, count: int) -> None:
    """From 3.8 on, threadpoolctl heeds only the first thread that sets OpenBLAS, until told."""
    release = getattr(pool, "clear_controlling_thread", lambda force: None)
    release(force=True)
    pool.set_num_threads(count)
    release(force=True)


@cache
def _is_process_wide(pool: LibController) -> bool:
    """Whether one thread's limit binds the others. It is tried, on a pool of several threads,
    since it depends on the library, its build, the system and the release of threadpoolctl."""
    other = threading.Thread(target=_set_threads, args=(pool, 1))
    other.start()
    other.join()
    return pool.num_threads == 1


class _BlasLimit:
    """The counts of the process-wide pools, which the last thread to leave gives back."""

    lock = threading.Lock()
    users = 0
    counts: ClassVar[dict[LibController, int]] = {}


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS on one thread, since its rounding depends on the thread count."""
    own: dict[LibController, int] = {}  # the counts that hold for this thread alone
    with _BlasLimit.lock:
        for pool in _thread_pools():
            if (count := pool.num_threads or 1) > 1:
                (_BlasLimit.counts if _is_process_wide(pool) else own).setdefault(pool, count)
                _set_threads(pool, 1)
        _BlasLimit.users += 1
    try:
        yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.users -= 1
            while _BlasLimit.counts and not _BlasLimit.users:
                _set_threads(*_BlasLimit.counts.popitem())
            while own:
                _set_threads(*own.popitem())
