"""Gets each geometry to every MPI rank once, although every task names it.

Dask's local scheduler pickles a task's inputs with the task. Here a geometry pickles as its
digest, which the worker looks up in a table that a broadcast has filled.
"""

import io
import pickle
import pkgutil
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Executor, as_completed
from typing import Any

import cloudpickle

from plom_dist.chains.geometry import Shared
from plom_dist.parallel.installs import check_versions
from plom_dist.version import __version__

# A later run often needs what an earlier one did, so a rank keeps what was used last. With a rank
# on each core, this is a small part of the 2 GB or so that a core has.
_IDLE_BYTES = 128 * 2**20
_LEAST_BYTES = 2**20  # each counts for this at least, so that their number is bounded too
_received: dict[str, Shared] = {}  # on a worker


class Broadcaster:
    """On the master. Its `dumps` broadcasts each geometry when a task first needs it."""

    def __init__(self, executor: Executor, workers: int) -> None:
        self._executor, self._workers = executor, workers
        self._lock = threading.RLock()
        self._in_use: weakref.WeakSet[Shared] = weakref.WeakSet()
        self._sent: dict[str, int] = {}  # the bytes that the ranks hold, the latest used last
        # Another release may not even unpickle our tasks. The first ones go to each rank in turn.
        ask = pkgutil.resolve_name, "plom_dist.version:__version__"
        self._versions = [executor.submit(*ask) for _ in range(workers)]

    def __reduce__(self) -> tuple[Any, ...]:
        # Dask sends `dumps` along with each task, for the result. A worker needs only this much.
        return _Worker, ()

    def dumps(self, value: Any) -> bytes:
        return _DigestPickler(self._share).dumps(value)

    def _share(self, geometry: Shared) -> int:
        with self._lock:
            self._in_use.add(geometry)
            size = self._sent.pop(geometry.digest, None) or self._broadcast(geometry)
            self._sent[geometry.digest] = size
            return size

    def _broadcast(self, geometry: Shared) -> int:
        for version in self._versions:
            check_versions(worker=version.result(), master=__version__)
        pickler = _DigestPickler(self._share, whole=geometry)  # it may hold another, sent apart
        carried = pickler.dumps(geometry)
        in_use = {alive.digest for alive in self._in_use}
        idle = [digest for digest in self._sent if digest not in in_use]
        while sum(self._sent[digest] for digest in idle) > _IDLE_BYTES:
            del self._sent[idle.pop(0)]
        # Each worker takes exactly one of these tasks, since it then waits for the others.
        parts, keep = [pickle.PickleBuffer(carried), *[None] * (self._workers - 1)], set(self._sent)
        for joined in as_completed([self._executor.submit(_join, part, keep) for part in parts]):
            joined.result()
        return max(len(carried) + pickler.shared_bytes, _LEAST_BYTES)


class _DigestPickler(cloudpickle.Pickler):
    def __init__(self, share: Callable[[Shared], int], whole: Shared | None = None) -> None:
        self._file, self._share, self._whole, self.shared_bytes = io.BytesIO(), share, whole, 0
        super().__init__(self._file, protocol=pickle.HIGHEST_PROTOCOL)

    def dumps(self, value: Any) -> bytes:
        self.dump(value)
        return self._file.getvalue()

    def reducer_override(self, part: Any) -> Any:
        if isinstance(part, Shared) and part is not self._whole:
            self.shared_bytes += self._share(part)
            return _look_up, (part.digest,)
        return super().reducer_override(part)


class _Worker:
    dumps = staticmethod(cloudpickle.dumps)


def _look_up(digest: str) -> Shared:
    return _received[digest]


def _join(carried: Any, keep: set[str]) -> None:
    from mpi4py import MPI
    from mpi4py.futures import get_comm_workers
    from mpi4py.util import pkl5

    for digest in _received.keys() - keep:
        del _received[digest]
    workers = pkl5.Intracomm(get_comm_workers())
    root = workers.allreduce(-1 if carried is None else workers.rank, op=MPI.MAX)
    # As a PickleBuffer it is sent from where it lies, with no copy.
    geometry = pickle.loads(workers.bcast(carried and pickle.PickleBuffer(carried), root=root))
    _received[geometry.digest] = geometry
