"""Any function of each of some items, on the usual back ends."""

import math
import pickle
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Self, TypeVar

import cloudpickle

from plom_dist.arrays import one_blas_thread
from plom_dist.chains.geometry import Shared
from plom_dist.chains.stopping import check_wanted
from plom_dist.parallel.outcome import Outcome
from plom_dist.parallel.rounds import LONGEST_BLOCK_SECONDS, Rounds

Work = Callable[[Any, Any], Any]  # of what is shared, and one item
Value = TypeVar("Value")


@dataclass(frozen=True)
class Parcel(Generic[Value]):
    """A part of an item that goes with its task alone, although it holds something `Shared`."""

    value: Value

    def __reduce__(self) -> tuple[Any, ...]:
        return _opened, (cloudpickle.dumps(self.value),)


def _opened(packed: bytes) -> Parcel[Any]:
    return Parcel(pickle.loads(packed))


@dataclass(frozen=True, eq=False)
class _Wrapped(Shared):
    value: Any
    digest: str = field(default_factory=lambda: uuid.uuid4().hex)


@dataclass(frozen=True)
class _Items:
    work: Work
    items: Sequence[Any]
    item_seconds: float
    stop_at_failure: bool


class _ItemJob:
    """The `Divisible` whose units are `_Items`."""

    def seconds(self, shared: _Wrapped, unit: _Items) -> float:
        return len(unit.items) * unit.item_seconds

    def cut(self, shared: _Wrapped, unit: _Items, seconds: float) -> tuple[_Items, _Items]:
        size = math.ceil(seconds / unit.item_seconds)
        return replace(unit, items=unit.items[:size]), replace(unit, items=unit.items[size:])

    def run(self, shared: _Wrapped, unit: _Items) -> list[Outcome]:
        outcomes = []
        with one_blas_thread():
            for item in unit.items:
                check_wanted()
                outcomes.append(Outcome.of(unit.work, shared.value, item))
                if unit.stop_at_failure and outcomes[-1].failure is not None:
                    break
        return outcomes


class Tasks:
    """`shared` must pickle plainly. It travels once to each worker, for all the calls."""

    def __init__(self, shared: Any, *, label: str, workers: int | None, progress: bool) -> None:
        wrapped = _Wrapped(shared)
        self.rounds = Rounds(wrapped, _ItemJob(), label=label, workers=workers, progress=progress)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.rounds.__exit__()

    def run(self, works: Sequence[Callable[[Any], Any]]) -> list[Any]:
        """`work(shared)` for each work, as a task of its own."""
        return self.map(_applied, works, None)

    def outcomes(self, work: Work, items: Sequence[Any], seconds: float | None) -> list[Outcome]:
        """What came of `work(shared, item)` for each item, in order. One takes roughly `seconds`.

        With None, each is a task of its own. `work` goes with every task, so it should be small.
        It and the items may hold lambdas.
        """
        return list(self._each(work, items, seconds, stop_at_failure=False))

    def map(self, work: Work, items: Sequence[Any], seconds: float | None) -> list[Any]:
        """The values of `outcomes`. The first item that fails raises, and the rest are dropped."""
        return [x.result() for x in self._each(work, items, seconds, stop_at_failure=True)]

    def stream(self, work: Work, items: Sequence[Any], seconds: float) -> Iterator[Any]:
        """The values of `map` one by one. The workers wait for a slow reader, so few are held."""
        waiting = deque(items)

        def add_more() -> None:
            while waiting and self.rounds.has_room:
                self.rounds.add(_Items(work, [waiting.popleft()], seconds, stop_at_failure=True))
            self.rounds.foreseen_seconds = len(waiting) * seconds

        self.rounds.clear()
        add_more()
        for _, (outcome,) in self.rounds:
            add_more()
            yield outcome.result()

    def _each(
        self, work: Work, items: Sequence[Any], seconds: float | None, *, stop_at_failure: bool
    ) -> Iterator[Outcome]:
        self.rounds.clear()  # of what a failed call has left
        each = LONGEST_BLOCK_SECONDS if seconds is None else max(seconds, 1e-6)
        self.rounds.add(_Items(work, items, each, stop_at_failure))
        return (outcome for _, outcomes in self.rounds for outcome in outcomes)


def _applied(shared: Any, work: Callable[[Any], Any]) -> Any:
    return work(shared)
