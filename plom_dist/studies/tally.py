"""The running sums of a study, in one array: all that a resume needs.

Its axes are (start, m, slot, field). Slot 0 holds the totals so far, and slot k the totals as
they were at the k-th checkpoint. The fields are the realizations asked for, the target error, the
count, and for each horizon the sums of d, of d², and of d times d at the last horizon.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from plom_dist.arrays import Array, Matrix
from plom_dist.chains.block import Block
from plom_dist.chains.geometry import Geometry
from plom_dist.runs.planning import MAX_REALIZATIONS

_ASKED, _TARGET, _COUNT = range(3)


def _checkpoints() -> Array:
    counts = [64]
    while counts[-1] < MAX_REALIZATIONS:
        counts.append(math.ceil(counts[-1] * 1.25))
    return np.array(counts)


# Fixed counts of chains, so that traces and stopping do not depend on how a run is cut up.
CHECKPOINTS = _checkpoints()


class Estimates(Protocol):
    """d² by row and horizon, as `Sums` has it."""

    @property
    def count(self) -> Array: ...
    @property
    def realizations(self) -> Array: ...
    @property
    def mean(self) -> Array: ...
    @property
    def stderr(self) -> Array: ...
    @property
    def drift(self) -> Array: ...
    @property
    def drift_stderr(self) -> Array: ...


@dataclass(frozen=True)
class Sums:
    """Estimates from totals whose last axis is the count and the sums. NaN where undefined."""

    totals: Array

    @property
    def count(self) -> Array:
        return self.totals[..., :1]

    @property
    def realizations(self) -> Array:
        """The count as whole numbers, for each horizon."""
        return np.broadcast_to(self.count, self.mean.shape).astype(np.int64)

    @property
    def mean(self) -> Array:
        return self._means()[0]

    @property
    def stderr(self) -> Array:
        mean, square, _ = self._means()
        return self._error(square - mean**2)

    @property
    def drift(self) -> Array:
        """The mean at the last horizon less that at each one."""
        return self.mean[..., -1:] - self.mean

    @property
    def drift_stderr(self) -> Array:
        """Its error, paired by chain."""
        _, square, product = self._means()
        return self._error(square[..., -1:] - 2 * product + square - self.drift**2)

    def _means(self) -> list[Array]:
        return np.split(self.totals[..., 1:] / np.where(self.count > 0, self.count, np.nan), 3, -1)

    def _error(self, variance: Array) -> Array:
        return np.sqrt(np.maximum(variance, 0) / np.where(self.count > 1, self.count - 1, np.nan))


def totals_of(distances: Matrix) -> Array:
    """The count and the sums of some chains' distances."""
    parts = (distances, distances**2, distances * distances[:, -1:])
    return np.concatenate([[len(distances)], *(part.sum(axis=0) for part in parts)])


def segment_totals(distances: Array, geometry: Geometry, block: Block) -> Array:
    """Chains with control variates yield two distances for each horizon. The first counts."""
    return segments_of(np.atleast_3d(distances)[..., 0], block.chains)


def segments_of(distances: Matrix, chains: range) -> Array:
    """The totals of some chains, cut at the checkpoints among them."""
    start, stop = chains.start, chains.stop
    cuts = CHECKPOINTS[(start < CHECKPOINTS) & (stop > CHECKPOINTS)] - start
    return np.array([totals_of(part) for part in np.split(distances, cuts)])


@dataclass(frozen=True)
class Tally:
    """`values` has a row for each of `orders`, which ascend: the m that have been asked for."""

    values: Array
    orders: tuple[int, ...] = ()

    MORE_FIELDS: ClassVar[int] = 0  # that a subclass has for each horizon

    @classmethod
    def empty(cls, *, starts: int, horizons: int, **more: Any) -> Self:
        fields = 3 + (3 + cls.MORE_FIELDS) * horizons
        return cls(np.zeros((starts, 0, 1 + len(CHECKPOINTS), fields)), **more)

    @property
    def horizons(self) -> int:
        return (self.values.shape[-1] - 3) // (3 + self.MORE_FIELDS)

    @property
    def summed(self) -> slice:
        """The fields of the count and the sums."""
        return slice(_COUNT, 3 + 3 * self.horizons)

    @property
    def counts(self) -> Array:
        """The chains so far, by start and row."""
        return self.values[:, :, 0, _COUNT]

    @property
    def asked(self) -> Array:
        """The realizations asked for, by start and row."""
        return self.values[:, :, 0, _ASKED]

    @property
    def target(self) -> Array:
        """The target error, by start and row; 0 for none."""
        return self.values[:, :, 0, _TARGET]

    @property
    def has_target(self) -> Array:
        return self.target > 0

    @property
    def finished(self) -> bool:
        return all(self.is_finished(x, m) for x in range(len(self.values)) for m in self.orders)

    def targets(self, start: int) -> Matrix:
        """The errors that are asked for, by row and horizon; 0 for none."""
        return np.repeat(self.target[start, :, None], self.horizons, axis=1)

    def sums(self, start: int) -> Sums:
        return Sums(self.values[start, :, 0, self.summed])

    def estimates(self, start: int) -> Estimates:
        return self.sums(start)

    def trace(self, start: int) -> Sums:
        return Sums(self.values[start, :, 1:, self.summed])

    def count(self, start: int, m: int) -> int:
        return int(self._row(start, m)[0, _COUNT])

    def asking(self, orders: tuple[int, ...], realizations: int, target: float | None) -> Self:
        tally = self.only(tuple(sorted({*self.orders, *orders})))
        rows = np.searchsorted(tally.orders, orders)
        tally.asked[:, rows], tally.target[:, rows] = realizations, target or 0.0
        return tally

    def only(self, orders: tuple[int, ...]) -> Self:
        """A copy with the rows of `orders`. Those of an m that was never asked for are 0."""
        values = np.zeros((len(self.values), len(orders), *self.values.shape[2:]))
        values[:, np.isin(orders, self.orders)] = self.values[:, np.isin(self.orders, orders)]
        return replace(self, values=values, orders=orders)

    def _row(self, start: int, m: int) -> Array:
        return self.values[start, bisect_left(self.orders, m)]

    def absorb(self, start: int, m: int, segments: Array, *, anew: bool = False) -> None:
        """Add the next chains of one m, up to the first checkpoint that meets the target.

        `anew` takes them for its first chains, in place of those that it has.
        """
        row = self._row(start, m).copy()
        row[:, _COUNT:] *= not anew
        for segment in segments:
            if _has_met_target(row):
                break
            self._add_segment(row, segment)
        self._row(start, m)[:] = row  # in one step, so that an interruption cannot halve it

    def _add_segment(self, row: Array, segment: Array) -> None:
        row[0, self.summed] += segment
        row[1 + np.flatnonzero(row[0, _COUNT] == CHECKPOINTS), self.summed] = row[0, self.summed]

    def is_finished(self, start: int, m: int) -> bool:
        row = self._row(start, m)
        return bool(row[0, _COUNT] >= row[0, _ASKED]) or _has_met_target(row)

    def expected_count(self, start: int, m: int) -> int:
        """Where this m will probably stop."""
        asked, target, count = self._row(start, m)[0, :3]
        if self.is_finished(start, m):
            return int(count)
        if not target:
            return int(asked)
        error = Sums(self._row(start, m)[0, _COUNT:]).stderr.max() if count > 1 else 0.0
        return int(min(asked, max(count * min(error / target, 1e6) ** 2, CHECKPOINTS[0])))

    def next_goal(self, start: int, m: int) -> int:
        """The count to run to before looking again. Overshooting only wastes work."""
        asked, target, count = self._row(start, m)[0, :3]
        if self.is_finished(start, m) or not target:
            return self.expected_count(start, m)
        ahead = CHECKPOINTS[count < CHECKPOINTS]
        safe = ahead[ahead <= min(0.8 * self.expected_count(start, m), 16 * count)]
        return int(min(asked, safe[-1] if len(safe) else ahead[0]))

    def next_stage(self, start: int, m: int, stages: tuple[int, ...]) -> int:
        """The same for a pilot, which looks only at `stages`, and ends with the last."""
        asked, target, count = self._row(start, m)[0, :3]
        return int(min(asked, stages[-1], *(x for x in stages if target and x > count)))


def _has_met_target(row: Array) -> bool:
    target = row[0, _TARGET]
    return bool(target and (Sums(row[1:, _COUNT:]).stderr <= target).all(axis=-1).any())
