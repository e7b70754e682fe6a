"""Rounds on Dask's local scheduler, over a pool of threads or of MPI ranks."""

import queue
import threading
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from dask.local import get_async
from dask.task_spec import Task

from plom_dist.chains.geometry import Shared
from plom_dist.chains.stopping import Abandoned, stop_when
from plom_dist.parallel.graph import Call


@dataclass(frozen=True, eq=False)
class Pool:
    """An executor as a Dask scheduler. `options` go to `dask.local.get_async`."""

    executor: Executor
    size: int
    options: dict[str, Any] = field(default_factory=dict)

    def __call__(self, graph: Any, keys: Any, **options: Any) -> Any:
        options.pop("num_workers", None)
        options = {"chunksize": 1, **self.options, **options}
        return get_async(self.executor.submit, self.size, graph, keys, **options)


class LocalBackend:
    """Each round's scheduler runs in a thread of its own, so that rounds can overlap.

    `pool` is one that outlives the run, or a number of threads to start for it.
    """

    def __init__(self, shared: Shared, pool: Pool | int) -> None:
        self._closed, self._owned = threading.Event(), isinstance(pool, int)
        if isinstance(pool, int):
            pool = Pool(ThreadPoolExecutor(pool, "plom-dist", stop_when, (self._closed,)), pool)
        self.workers, self._shared, self._pool = pool.size, shared, pool
        self._results: queue.SimpleQueue[tuple[int, Any] | BaseException] = queue.SimpleQueue()

    def start(self, calls: dict[int, Call]) -> None:
        graph = {("block", k): Task(("block", k), call, self._shared) for k, call in calls.items()}
        threading.Thread(target=self._run, args=(graph,), daemon=True).start()

    def foresee(self, blocks: int) -> None:
        """A pool has a fixed size."""

    def finished(self, timeout: float) -> list[tuple[int, Any]]:
        results: list[tuple[int, Any]] = []
        with suppress(queue.Empty):
            while True:
                result = self._results.get(block=not results, timeout=timeout)
                if isinstance(result, BaseException):
                    raise result
                results.append(result)
        return results

    def close(self) -> None:
        self._closed.set()
        if self._owned:
            self._pool.executor.shutdown(wait=False, cancel_futures=True)

    def _run(self, graph: dict[Any, Task]) -> None:
        def earliest_first(_: Any, state: dict[str, Any]) -> None:
            # Only results in order can be committed, and Dask would start with the last.
            state["ready"].sort(reverse=True)

        def hand_over(key: Any, result: Any, _: Any, state: dict[str, Any], worker: Any) -> None:
            if self._closed.is_set():
                raise Abandoned
            self._results.put((key[1], result))
            state["cache"][key] = None  # or the round would hold all its results to the end

        try:
            self._pool(graph, [*graph], callbacks=[(None, earliest_first, None, hand_over, None)])
        except BaseException as error:
            self._results.put(error)
