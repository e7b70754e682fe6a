"""Any function of each of some items, as the blocks of a run on the usual back ends."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from plom_dist.arrays import Array, one_blas_thread
from plom_dist.chains.block import Block
from plom_dist.chains.geometry import Shared
from plom_dist.parallel.graph import Job
from plom_dist.parallel.rounds import LONGEST_BLOCK_SECONDS, Rounds

Work = Callable[[Any, Any], Any]  # of what is shared, and one item


@dataclass(frozen=True, eq=False)
class _Wrapped(Shared):
    value: Any
    name: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def digest(self) -> str:
        return self.name


@dataclass(frozen=True)
class _Items:
    """A Sampler whose chains are the items' numbers."""

    work: Work
    items: Sequence[Any]
    first: int
    seconds: float
    grain: ClassVar[int] = 1

    def batches(self, geometry: Any, block: Block) -> Iterator[Array]:
        yield np.reshape(block.chains, (-1, 1, 1))

    def chain_seconds(self, geometry: Any, block: Block) -> float:
        return self.seconds

    def settings(self) -> dict[str, Any]:
        return {}


class Tasks:
    """`shared` must pickle plainly. It travels once to each worker, for all calls of `map`."""

    def __init__(self, shared: Any, *, label: str, workers: int | None, progress: bool) -> None:
        job = Job(shape=(1,), reduce=_worked)
        self._open = partial(
            Rounds, _Wrapped(shared), job, label=label, workers=workers, progress=progress
        )

    def __enter__(self) -> Self:
        self.rounds, self._count = self._open(), 0
        return self

    def __exit__(self, *_: object) -> None:
        self.rounds.__exit__()

    def map(self, work: Work, items: Sequence[Any], seconds: float | None) -> list[Any]:
        """`work(shared, item)` for each item, in order. One takes roughly `seconds`.

        With None, each is a task of its own. `work` and the items go with every task, so
        they should be small. They may hold lambdas.
        """
        first, self._count = self._count, self._count + len(items)
        sampler = _Items(
            work, items, first, LONGEST_BLOCK_SECONDS if seconds is None else max(seconds, 1e-6)
        )
        self.rounds.add(Block(range(first, self._count), 1, (1,), sampler, seed=0))
        return [result for _, results in self.rounds for result in results]


def _worked(numbers: Array, shared: _Wrapped, block: Any) -> list[Any]:
    own = block.sampler
    with one_blas_thread():
        return [own.work(shared.value, own.items[k - own.first]) for k in numbers.ravel()]
