"""Where a run's graphs go: to MPI ranks, to the active Dask Client, or to local threads."""

from contextlib import suppress
from typing import Any, Protocol

import dask
from dask.base import get_scheduler
from dask.local import get_sync
from dask.system import CPU_COUNT

from plom_dist import checks
from plom_dist.chains.geometry import Shared
from plom_dist.errors import PlomError, warn
from plom_dist.parallel.graph import Call
from plom_dist.parallel.local import LocalBackend, Pool
from plom_dist.parallel.world import warn_of_separate_copies

_ASYNCHRONOUS = object()


class Backend(Protocol):
    """Runs rounds of calls, and gives each call what they all share."""

    @property
    def workers(self) -> int:
        """How many blocks can run at once just now; possibly none."""

    def start(self, calls: dict[int, Call]) -> None:
        """Begin a round, without waiting. The numbers are unique in the run."""

    def foresee(self, blocks: int) -> None:
        """Hear that about this many blocks are still to come, beyond those begun."""

    def finished(self, timeout: float) -> list[tuple[int, Any]]:
        """The results that have come in, waiting up to `timeout` seconds for one."""

    def close(self) -> None:
        """Drop whatever is unfinished."""


def _scheduler() -> Any:
    """Dask's scheduler, or `_ASYNCHRONOUS` inside the event loop of its Client."""
    try:
        return get_scheduler()
    except RuntimeError:
        from distributed import get_client

        with suppress(ValueError):  # there is no Client
            if get_client().asynchronous:
                return _ASYNCHRONOUS
        raise


def active_client() -> Any:
    """The Client that Dask would compute on, or None."""
    owner = getattr(_scheduler(), "__self__", None)
    return owner if hasattr(owner, "run_on_scheduler") else None


def worker_count(workers: int | None = None) -> int:
    """How many blocks would run at once, and at least 1. Warns if each MPI rank would run them."""
    scheduler, client = _scheduler(), active_client()
    if client is None:
        warn_of_separate_copies()
    if workers is not None:
        return checks.count(workers, "workers", most=4096)
    if isinstance(scheduler, Pool):
        return scheduler.size
    if client:
        return max(1, sum(client.nthreads().values()))
    return 1 if scheduler is get_sync else int(dask.config.get("num_workers", None) or CPU_COUNT)


def is_local(workers: int | None) -> bool:
    """Whether a run would use this process's own threads."""
    return not isinstance(_scheduler(), Pool) and (workers is not None or active_client() is None)


def open_backend(shared: Shared, *, workers: int | None) -> Backend:
    """The active back end. Giving `workers` asks for that many local threads instead."""
    scheduler = _scheduler()
    if isinstance(scheduler, Pool):
        if workers is not None:
            raise PlomError("`workers` counts local threads. Under MPI the ranks work: omit it.")
        return LocalBackend(shared, scheduler)
    if workers is None and (client := active_client()):
        from plom_dist.parallel.cluster import ClusterBackend

        return ClusterBackend(shared, client)
    if workers is None and scheduler is _ASYNCHRONOUS:
        warn(
            "This run uses local threads: it blocks the event loop that the asynchronous Client "
            "needs. To use the cluster, call it through asyncio.to_thread. To stay local, give "
            "`workers`."
        )
    return LocalBackend(shared, worker_count(workers))
