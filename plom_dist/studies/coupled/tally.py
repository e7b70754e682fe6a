"""The tally of coupled chains, which has more fields: the sums of each batch, for each horizon.

Slot k has the batches that end by the k-th checkpoint. In their place, slot 0 has the goal of the
stage that is running, the effective realizations asked for, and for each horizon the sums of d and
of d² before control variates.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from plom_dist.arrays import Array, Matrix, Vector
from plom_dist.studies.coupled import batches, goals
from plom_dist.studies.coupled.estimates import Leaning, leaning
from plom_dist.studies.coupled.tree import tree_of
from plom_dist.studies.tally import Tally, segments_of

_GOAL, _EFFECTIVE, _PLAIN = range(3)


class BlockSums(NamedTuple):
    """What the master needs of some consecutive chains of one m."""

    segments: Array
    batches: Array
    sums: Matrix  # (batches, horizons)
    plain: Vector


def block_sums(distances: Matrix, plain: Matrix, chains: range) -> BlockSums:
    """`plain` are the same distances before control variates."""
    moments = np.concatenate([plain.sum(axis=0), np.square(plain).sum(axis=0)])
    return BlockSums(
        segments_of(distances, chains), *batches.batch_sums(distances, chains), moments
    )


@dataclass(frozen=True)
class CoupledTally(Tally):
    n_samples: int = 0

    MORE_FIELDS: ClassVar[int] = batches.PER_CHECKPOINT

    @property
    def goals(self) -> Array:
        """The counts at which the stage that is running ends, by start and row."""
        return self._notes[..., _GOAL]

    @property
    def effective(self) -> Array:
        """The plain chains whose error is asked for, by start and row; 0 for none."""
        return self._notes[..., _EFFECTIVE]

    @property
    def has_target(self) -> Array:
        return super().has_target | (self.effective > 0)

    @property
    def finished(self) -> bool:
        starts = range(len(self.values))
        return not any((self.next_goals(x) > self.counts[x]).any() for x in starts)

    def asking(
        self,
        orders: tuple[int, ...],
        realizations: int,
        target: float | None,
        effective: int | None = None,
    ) -> Self:
        """A stage goes on only under the request that planned it."""
        tally = super().asking(orders, realizations, target)
        tally.effective[:, np.isin(tally.orders, orders)] = effective or 0
        before, after = (np.stack([x.asked, x.target, x.effective]) for x in (self, tally))
        tally.goals[:] *= np.array_equal(before, after)
        return tally

    def clear(self) -> None:
        """Forget the chains, and keep the request."""
        empty = np.zeros_like(self.values)
        empty[:, :, 0, : self.summed.start] = self.values[:, :, 0, : self.summed.start]
        empty[:, :, 0, self.summed.stop + _EFFECTIVE] = self.effective
        self.values[:] = empty

    def add(self, start: int, m: int, sums: BlockSums) -> None:
        """Take in the next chains of one m."""
        row = self._row(start, m).copy()
        for segment in sums.segments:
            self._add_segment(row, segment)
        more = row[:, self.summed.stop :]
        more[0, _PLAIN : _PLAIN + len(sums.plain)] += sums.plain
        places = batches.PLACES[sums.batches, None] * self.horizons + np.arange(self.horizons)
        more[1 + batches.SLOTS[sums.batches, None], places] += sums.sums
        self._row(start, m)[:] = row  # in one step, so that an interruption cannot halve it

    def estimates(self, start: int) -> Leaning:
        counts = self.counts[start].astype(np.int64)
        used = slice(batches.batch_sizes(counts).shape[1])
        more = self.values[start, :, 1:, self.summed.stop :]
        by_place = more.reshape(*more.shape[:2], -1, self.horizons)
        sums = by_place[:, batches.SLOTS[used], batches.PLACES[used]].mT
        tree = tree_of(np.array(self.orders), counts, self.n_samples)
        return leaning(self.sums(start), sums, tree)

    def plain_variance(self, start: int) -> Matrix:
        """Of one chain without control variates, by row and horizon."""
        counts = np.where(self.counts[start] > 1, self.counts[start], np.nan)[:, None]
        moments = self._notes[start, :, _PLAIN : _PLAIN + 2 * self.horizons] / counts
        mean, square = np.split(moments, 2, axis=1)
        return np.maximum(square - mean**2, 0) * counts / (counts - 1)

    def targets(self, start: int) -> Matrix:
        effective = self.effective[start, :, None]
        relative = np.sqrt(self.plain_variance(start) / np.maximum(effective, 1))
        return np.where(effective > 0, relative, super().targets(start))

    def planned(self, start: int, estimates: Leaning) -> Vector:
        """Where each m will probably stop. Each must have some chains."""
        asked, has_target = self.asked[start], self.has_target[start]
        costs = 1 + np.array(self.orders) % self.n_samples / self.n_samples  # as a step's flops
        planned = goals.planned_counts(estimates, self.targets(start), asked, costs)
        return np.maximum(planned, np.where(has_target, np.minimum(goals.FEWEST, asked), asked))

    def next_goals(self, start: int) -> Array:
        """Those of the stage that is running, or else of the next. At the end, no new ones."""
        counts, asked = self.counts[start], self.asked[start]
        if (self.goals[start] > counts).any():
            return self.goals[start]
        least = np.where(self.has_target[start], np.minimum(goals.FEWEST, asked), asked)
        if (counts < least).any() or (counts >= asked).all():
            return least
        estimates = self.estimates(start)
        unmet = (estimates.stderr > self.targets(start)).any(axis=1) & (counts < asked)
        if not unmet.any():
            return least
        return goals.next_goals(estimates, self.planned(start, estimates), unmet, asked)

    @property
    def _notes(self) -> Array:
        return self.values[:, :, 0, self.summed.stop :]
