"""Rounds on a Dask cluster, whose workers may come late, leave or die."""

import itertools
import logging
import operator
import pickle
import queue
import threading
import time
import uuid
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import cloudpickle
from dask.task_spec import Task, TaskRef
from distributed import Client, Future, KilledWorker, get_worker, worker_client

from plom_dist.chains.geometry import Shared
from plom_dist.errors import PlomError
from plom_dist.parallel.backlog import NEVER, Backlog
from plom_dist.parallel.graph import Call
from plom_dist.parallel.installs import check_workers

log = logging.getLogger("plom_dist")

_TRIES_WITHOUT_PROGRESS = 4  # of one block; Dask itself bears three deaths in each try
_PREFIX = "plom"
_BACKLOG_BLOCKS = 10_000  # each costs the scheduler a little whenever a worker joins
_BACKLOG_BLOCKS_IN_A_TASK = 200  # there may be hundreds of such runs at once
_WATCH_SECONDS = 0.5
_REMINDER_SECONDS = 60.0
_GONE = (
    "The Dask scheduler went away, or the run was cancelled there. With `out`, the same command "
    "goes on from the last commit."
)


class _SharedGeometry:
    """The geometry on the cluster, as one future.

    Unlike scattered data, a future can be made before there are workers, and is computed again
    after they have all died.
    """

    def __init__(self, geometry: Shared, client: Client) -> None:
        self._client, self._token = client, uuid.uuid4().hex
        self.key = f"geometry-{self._token}"
        self.future = client.submit(pickle.loads, pickle.dumps(geometry), key=self.key)
        self._gate = client.submit(int, key=f"gate-{self._token}", resources=NEVER)
        self._pins: list[Future] = []

    def pin(self, copies: int) -> None:
        """Keep this many copies, also while a run pauses to look at its results.

        Dask's memory manager leaves one copy for each task that waits for it. These wait for
        ever, behind a task that no worker can run.
        """
        if keys := [(f"pin-{self._token}", n) for n in range(len(self._pins), copies)]:
            needs = TaskRef(self.key), TaskRef(self._gate.key)
            graph = {key: Task(key, operator.is_, *needs) for key in keys}
            self._pins += self._client.get(graph, keys, sync=False)

    def release(self) -> None:
        for future in [*self._pins, self._gate, self.future]:
            future.release()


class ClusterBackend:
    """Submits each round as a graph, and the blocks that Dask gives up on once more."""

    def __init__(self, geometry: Shared, client: Client) -> None:
        self._geometry, self._client = geometry, client
        self._loop: Any = client.loop
        with self._submitting():
            threads = client.nthreads()
            check_workers(client)
            self._source = _SharedGeometry(geometry, client)
        self.workers, self._processes = sum(threads.values()), len(threads)
        self._name = f"{_PREFIX}-{uuid.uuid4().hex}"
        self._outside_the_pool = ExitStack()
        if in_a_task := _in_a_task():
            # Give the worker's thread back, or runs that fill all the threads wait for ever.
            self._outside_the_pool.enter_context(worker_client())
        most = _BACKLOG_BLOCKS_IN_A_TASK if in_a_task else _BACKLOG_BLOCKS
        self._backlog = Backlog(client, _PREFIX, most)
        self._running: dict[Future, tuple[int, Call]] = {}
        self._outcomes: queue.SimpleQueue[tuple[Future, Any]] = queue.SimpleQueue()
        self._key_numbers = itertools.count()
        self._tries: Counter[int] = Counter()
        self._fault: PlomError | None = None
        self._closed = threading.Event()
        threading.Thread(target=self._watch, args=(set(threads),), daemon=True).start()

    def start(self, calls: dict[int, Call]) -> None:
        # A block that is tried again gets a new key, free of the blame that Dask put on the old.
        keys = [(self._name, next(self._key_numbers)) for _ in calls]
        sealed = {key: self._sealed(key, x) for key, x in zip(keys, calls.values(), strict=True)}
        # Only results in order can be committed, and Dask would start with the last.
        priorities = {key: -number for key, number in zip(keys, calls, strict=True)}
        with self._submitting():
            futures = self._client.get(sealed, keys, sync=False, priority=priorities.get)
            self._running.update(zip(futures, calls.items(), strict=True))
            for future in futures:
                self._loop.add_callback(self._fetch, future)

    def foresee(self, blocks: int) -> None:
        with self._submitting():
            self._backlog.resize(blocks)

    def finished(self, timeout: float) -> list[tuple[int, Any]]:
        if self._fault:
            raise self._fault
        with self._submitting():
            self._source.pin(self._processes)
        results: list[tuple[int, Any]] = []
        lost: dict[int, Call] = {}
        with suppress(queue.Empty):
            while True:
                future, outcome = self._outcomes.get(not (results or lost), timeout)
                number, call = self._running.pop(future)
                if isinstance(outcome, KilledWorker):
                    lost[number] = call
                elif isinstance(outcome, BaseException):
                    raise self._cause(future, outcome)
                else:
                    results.append((number, outcome))
                future.release()
        if results:
            self._tries.clear()
        if lost:
            self._try_again(lost)
        return results

    def close(self) -> None:
        self._closed.set()
        with self._outside_the_pool:
            if self._client.status == "running":
                for future in self._running:
                    future.release()
                self._backlog.resize(0)
                self._source.release()

    @contextmanager
    def _submitting(self) -> Iterator[None]:
        """Talk to the scheduler, which may go away at any moment."""
        if self._client.status != "running":
            raise PlomError(_GONE)
        try:
            with warnings.catch_warnings():
                # Dask's advice on a large graph is to scatter, which would not outlive a worker.
                warnings.filterwarnings("ignore", "Sending large graph")
                yield
        except Exception as error:
            if isinstance(error, OSError) or self._client.status != "running":
                raise PlomError(_GONE) from error
            raise

    def _sealed(self, key: Any, call: Call) -> Task:
        """`call`, in a form that unpickles anywhere and imports this package only when it runs.

        A worker that cannot unpickle a task shuts down, before it can be asked what it lacks.
        """
        unsealed = Task(None, pickle.loads, cloudpickle.dumps(call))
        return Task(key, operator.call, unsealed, TaskRef(self._source.key))

    async def _fetch(self, future: Future) -> None:
        # Dask's as_completed never reports a future that fails while its result is fetched.
        try:
            outcome = await self._client.gather(future, asynchronous=True)
        except BaseException as error:
            outcome = error
        self._outcomes.put((future, outcome))

    def _cause(self, future: Future, error: BaseException) -> BaseException:
        """What to tell the user of a block that failed."""
        if future.status != "error":
            return PlomError(_GONE)
        with self._submitting():
            check_workers(self._client)
        return error

    def _try_again(self, lost: dict[int, Call]) -> None:
        self._tries.update(list(lost))
        if max(self._tries.values()) >= _TRIES_WITHOUT_PROGRESS:
            raise PlomError(
                "Workers keep dying without finishing a block. Their logs will say why; "
                "too little memory is the usual cause."
            )
        if self._source.future.status == "error":
            self._source.release()
            with self._submitting():
                self._source = _SharedGeometry(self._geometry, self._client)
        self.start(lost)

    def _watch(self, checked: set[str]) -> None:
        """Count the workers, check the new ones, and say so while there are none."""
        reminder = 0.0
        while not self._closed.is_set():
            try:
                threads = self._client.nthreads()
                self.workers, self._processes = sum(threads.values()), len(threads)
                if new := threads.keys() - checked:
                    check_workers(self._client, new)
                checked = set(threads)
            except PlomError as fault:
                self._fault = fault
                return
            except Exception as error:  # `finished` reports a lost scheduler
                log.debug("Cannot list the workers: %r", error)
            if self.workers:
                reminder = 0.0
            elif time.monotonic() >= reminder and not self._closed.is_set():
                log.warning("Waiting for workers to join the scheduler.")
                reminder = time.monotonic() + _REMINDER_SECONDS
            self._closed.wait(_WATCH_SECONDS + self.workers / 2000)


def _in_a_task() -> bool:
    try:
        get_worker()
    except ValueError:
        return False
    return True
