"""Cuts the chains that a run wants into blocks and rounds, and hands back the results in order.

Every size here affects speed only, and never a result.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

from plom_dist.chains.block import Block, chain_seconds
from plom_dist.chains.geometry import Shared
from plom_dist.parallel.backend import open_backend
from plom_dist.parallel.graph import Job
from plom_dist.progress import Meter

_ROUND_SECONDS = 8.0  # for each worker; short, since only results in order can be committed
LONGEST_BLOCK_SECONDS = 30.0
_ROUND_BLOCKS = 10_000  # larger graphs are slow to start
_CHUNK_BYTES = 8 * 2**20


def block_seconds(workers: int) -> float:
    """Long enough that the master keeps up, at 1 to 4 ms a task; short enough to commit."""
    return min(max(1.0, 0.005 * workers), LONGEST_BLOCK_SECONDS)


class Rounds:
    """A run. `add` chains to it, also while iterating over its (block, result) pairs.

    The blocks of one added range come back in the order of their chains.
    """

    def __init__(
        self, geometry: Shared, job: Job, *, workers: int | None, label: str, progress: bool
    ) -> None:
        self._geometry: Any = geometry  # of the kind that the blocks' sampler takes
        self._job = job
        self._backend = open_backend(geometry, job, workers=workers)
        self.meter = Meter(label, shown=progress)
        self.foreseen_seconds = 0.0  # of chains that the caller expects to add
        self._wanted: deque[Block] = deque()
        self._started: dict[int, Block] = {}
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

    def seconds(self, block: Block) -> float:
        """The rough cost of `block`."""
        return len(block.chains) * (chain_seconds(self._geometry, block) + self._job.extra_seconds)

    def add(self, block: Block) -> None:
        if not (self._wanted or self._started):
            self._added_seconds = self._wanted_seconds = self._done_seconds = 0.0
        if block.chains:
            self._wanted.append(block)
            self._added_seconds += self.seconds(block)
            self._wanted_seconds += self.seconds(block)

    def __iter__(self) -> Iterator[tuple[Block, Any]]:
        while self._wanted or self._started:
            self._feed()
            for number, result in self._backend.finished(timeout=0.2):
                self._results[number] = result
                self._done_seconds += self.seconds(self._started[number])
            self.meter.update(self._done_seconds, self.expected_seconds)
            self._feed()
            while self._delivered in self._results:
                number, self._delivered = self._delivered, self._delivered + 1
                yield self._started.pop(number), self._results.pop(number)

    def _feed(self) -> None:
        """Start the next round while the last still runs, so that no worker runs dry.

        An idle cluster would also drop its copies of the geometry.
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
            self._backend.start(blocks)
            # With nothing left to send, the blocks were the small last ones, and no measure.
            mean = sum(map(self.seconds, blocks.values())) / len(blocks)
            if not self._wanted:
                mean = max(mean, block_seconds(workers))
            self._backend.foresee(round((self._wanted_seconds + self.foreseen_seconds) / mean))

    def _next_round(self, workers: int) -> Iterator[Block]:
        """The next chains of each wanted range in turn."""
        longest = block_seconds(workers)
        shortest = min(max(longest / 16, 0.002 * workers), self._added_seconds / workers)
        most_chains = _CHUNK_BYTES // (8 * math.prod(self._job.shape))
        budget = workers * max(_ROUND_SECONDS, longest)
        for _ in range(min(_ROUND_BLOCKS, 16 * workers)):
            if not self._wanted or budget <= 0:
                return
            wanted = self._wanted.popleft()
            # Blocks shrink towards the end of the run, so that the workers finish together.
            seconds = min(max(self._wanted_seconds / (2 * workers), shortest), longest)
            size = min(math.ceil(len(wanted.chains) * seconds / self.seconds(wanted)), most_chains)
            grain = math.lcm(self._job.grain, wanted.sampler.grain)
            size = max(size // grain, 1) * grain - wanted.chains.start % grain
            block = replace(wanted, chains=wanted.chains[:size])
            if rest := wanted.chains[size:]:
                self._wanted.append(replace(wanted, chains=rest))
            self._wanted_seconds -= self.seconds(block)
            budget -= self.seconds(block)
            yield block
