"""Cuts the work that a run wants into blocks and rounds, and hands back the results in order.

Every size here affects speed only, and never a result.
"""

from collections import deque
from collections.abc import Iterator
from typing import Any, Protocol, Self

from plom_dist.chains.geometry import Shared
from plom_dist.parallel.backend import open_backend
from plom_dist.parallel.graph import Call
from plom_dist.progress import Meter

_ROUND_SECONDS = 8.0  # for each worker; short, since only results in order can be committed
LONGEST_BLOCK_SECONDS = 30.0
_ROUND_BLOCKS = 10_000  # larger graphs are slow to start


class Divisible(Protocol):
    """A kind of work. Its units, such as ranges of chains or of items, are opaque to a run."""

    def seconds(self, shared: Any, unit: Any, /) -> float:
        """The rough cost of `unit`: 0 if, and only if, it is empty."""

    def cut(self, shared: Any, unit: Any, seconds: float, /) -> tuple[Any, Any]:
        """A first block of about `seconds`, which is never empty, and the rest."""

    def run(self, shared: Any, unit: Any, /) -> Any:
        """On a worker: what the master needs of `unit`."""


def block_seconds(workers: int) -> float:
    """Long enough that the master keeps up, at 1 to 4 ms a task; short enough to commit."""
    return min(max(1.0, 0.005 * workers), LONGEST_BLOCK_SECONDS)


class Rounds:
    """A run. `add` units to it, also while iterating over its (block, result) pairs.

    The blocks of one unit come back in their order.
    """

    def __init__(
        self, shared: Shared, job: Divisible, *, workers: int | None, label: str, progress: bool
    ) -> None:
        self._shared, self._job = shared, job
        self._backend = open_backend(shared, workers=workers)
        self.meter = Meter(label, shown=progress)
        self.foreseen_seconds = 0.0  # of work that the caller expects to add
        self._wanted: deque[Any] = deque()
        self._started: dict[int, Any] = {}
        self._results: dict[int, Any] = {}
        self._delivered = 0
        self._added_seconds = self._wanted_seconds = self._done_seconds = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._backend.close()
        self.meter.close()

    @property
    def expected_seconds(self) -> float:
        return self._added_seconds + self.foreseen_seconds

    @property
    def has_room(self) -> bool:
        """Whether too few units are yet to be handed back to keep every worker busy."""
        return len(self._wanted) + len(self._started) < 2 * self._backend.workers + 2

    def seconds(self, unit: Any) -> float:
        return self._job.seconds(self._shared, unit)

    def add(self, unit: Any) -> None:
        if not (self._wanted or self._started):
            self._added_seconds = self._wanted_seconds = self._done_seconds = 0.0
        if seconds := self.seconds(unit):
            self._wanted.append(unit)
            self._added_seconds += seconds
            self._wanted_seconds += seconds

    def clear(self) -> None:
        """Forget all that has not been handed back."""
        self._delivered += len(self._started)
        self._wanted, self._started, self._results = deque(), {}, {}

    def __iter__(self) -> Iterator[tuple[Any, Any]]:
        while self._wanted or self._started:
            self._feed()
            for number, result in self._backend.finished(timeout=0.2):
                if number in self._started:
                    self._results[number] = result
                    self._done_seconds += self.seconds(self._started[number])
            self.meter.update(self._done_seconds, self.expected_seconds)
            self._feed()
            while self._delivered in self._results:
                number, self._delivered = self._delivered, self._delivered + 1
                yield self._started.pop(number), self._results.pop(number)

    def _feed(self) -> None:
        """Start the next round while the last still runs, so that no worker runs dry.

        An idle cluster would also drop its copies of what is shared.
        """
        workers = max(1, self._backend.workers)
        while (
            self._wanted
            and len(self._started) - len(self._results) <= 2 * workers + 2
            and len(self._results) <= 64 * workers  # a straggler must not fill the memory
        ):
            blocks = dict(
                enumerate(self._next_round(workers), self._delivered + len(self._started))
            )
            self._started.update(blocks)
            self._backend.start({k: Call(self._job.run, block) for k, block in blocks.items()})
            # With nothing left to send, the blocks were the small last ones, and no measure.
            mean = sum(map(self.seconds, blocks.values())) / len(blocks)
            if not self._wanted:
                mean = max(mean, block_seconds(workers))
            self._backend.foresee(round((self._wanted_seconds + self.foreseen_seconds) / mean))

    def _next_round(self, workers: int) -> Iterator[Any]:
        """The next block of each wanted unit in turn."""
        longest = block_seconds(workers)
        shortest = min(max(longest / 16, 0.002 * workers), self._added_seconds / workers)
        budget = workers * max(_ROUND_SECONDS, longest)
        for _ in range(min(_ROUND_BLOCKS, 16 * workers)):
            if not self._wanted or budget <= 0:
                return
            # Blocks shrink towards the end of the run, so that the workers finish together.
            seconds = min(max(self._wanted_seconds / (2 * workers), shortest), longest)
            block, rest = self._job.cut(self._shared, self._wanted.popleft(), seconds)
            if self.seconds(rest):
                self._wanted.append(rest)
            self._wanted_seconds -= self.seconds(block)
            budget -= self.seconds(block)
            yield block
