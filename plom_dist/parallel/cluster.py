"""Rounds on a Dask cluster, whose workers may come late, leave or die."""

import logging
import queue
import threading
import time
import uuid
import warnings
from collections import Counter
from contextlib import suppress
from typing import Any

from distributed import Client, KilledWorker, as_completed

from plom_dist.chains.block import Block
from plom_dist.chains.geometry import Geometry
from plom_dist.errors import PlomError
from plom_dist.parallel.graph import Job, round_graph
from plom_dist.parallel.installs import check_scheduler, check_workers

log = logging.getLogger("plom_dist")

_TRIES_WITHOUT_PROGRESS = 4  # of one block; Dask itself bears three deaths in each try
_WATCH_SECONDS = 0.5
_REMINDER_SECONDS = 60.0


def _identity(geometry: Geometry) -> Geometry:
    return geometry


class ClusterBackend:
    """Holds one future of the geometry throughout the run.

    Unlike scattered data, a future can be made before there are workers, and is computed again
    after they have all died.
    """

    def __init__(self, geometry: Geometry, job: Job, client: Client) -> None:
        check_scheduler(client)
        check_workers(client)
        self._geometry, self._job, self._client = geometry, job, client
        self._name = f"plom-{uuid.uuid4().hex}"
        self._source = self._send_geometry()
        self._running: dict[Any, tuple[int, Block]] = {}
        self._completed = as_completed(loop=client.loop, with_results=True, raise_errors=False)
        self._keys_used = 0
        self._tries: Counter[int] = Counter()
        self._fault: PlomError | None = None
        self._closed = threading.Event()
        threads = client.nthreads()
        self.workers = sum(threads.values())
        threading.Thread(target=self._watch, args=(set(threads),), daemon=True).start()

    def start(self, blocks: dict[int, Block]) -> None:
        # A block that is tried again gets a new key, free of the blame that Dask put on the old.
        keys = [(self._name, self._keys_used + offset) for offset in range(len(blocks))]
        self._keys_used += len(keys)
        keyed = dict(zip(keys, blocks.values(), strict=True))
        graph = round_graph(self._job, keyed, self._source.key)
        futures = self._client.get(graph, keys, sync=False)
        self._running.update(zip(keys, blocks.items(), strict=True))
        self._completed.update(futures)

    def finished(self, timeout: float) -> list[tuple[int, Any]]:
        if self._fault:
            raise self._fault
        results: list[tuple[int, Any]] = []
        lost: dict[int, Block] = {}
        with suppress(queue.Empty):
            while True:
                future, result = self._completed.queue.get(not (results or lost), timeout)
                number, block = self._running.pop(future.key)
                if isinstance(result, BaseException) or future.status in ("error", "cancelled"):
                    self._explain(result)
                    lost[number] = block
                else:
                    results.append((number, result))
                future.release()
        if results:
            self._tries.clear()
        if lost:
            self._try_again(lost)
        return results

    def close(self) -> None:
        self._closed.set()
        unfinished = list(self._completed.futures)
        self._completed.clear()
        for future in [*unfinished, self._source]:
            future.release()

    def _send_geometry(self) -> Any:
        with warnings.catch_warnings():
            # Dask's advice on a large graph is to scatter, which would not survive the workers.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(
                _identity, self._geometry, key=f"geometry-{uuid.uuid4().hex}"
            )

    def _explain(self, failure: Any) -> None:
        """Raise the cause of a block's failure, unless it is a death that is worth another try."""
        if isinstance(failure, BaseException):
            raise PlomError(
                "The Dask scheduler went away, or the run was cancelled there. With --out, the "
                "same command goes on from the last commit."
            ) from failure
        _, error, traceback = failure
        if not isinstance(error, KilledWorker):
            check_workers(self._client)
            raise error.with_traceback(traceback)

    def _try_again(self, lost: dict[int, Block]) -> None:
        self._tries.update(list(lost))
        if max(self._tries.values()) >= _TRIES_WITHOUT_PROGRESS:
            raise PlomError(
                "Workers keep dying without finishing a block. Their logs will say why; "
                "too little memory is the usual cause."
            )
        if self._source.status == "error":
            self._source = self._send_geometry()
        self.start(lost)

    def _watch(self, checked: set[str]) -> None:
        """Count the workers, check the new ones, and say so while there are none."""
        reminder = 0.0
        while not self._closed.is_set():
            try:
                threads = self._client.nthreads()
                self.workers = sum(threads.values())
                if new := threads.keys() - checked:
                    check_workers(self._client, new)
                checked = set(threads)
            except PlomError as fault:
                self._fault = fault
                return
            except Exception as error:  # the futures report a lost scheduler
                log.debug("Cannot list the workers: %r", error)
            if self.workers:
                reminder = 0.0
            elif time.monotonic() >= reminder:
                log.warning("Waiting for workers to join the scheduler.")
                reminder = time.monotonic() + _REMINDER_SECONDS
            self._closed.wait(_WATCH_SECONDS + self.workers / 2000)
