"""Gives each input its own distribution, by a fixed map from normal scores to the data's values.

A row keeps its original's subgroup: its level, label or shared value, its side of a gap, and the
label by which the column's law differs. Each subgroup has a map of its own.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from plom_dist.arrays import Array, Frozen, Matrix, Vector
from plom_dist.law.table import Table

_MOSTLY_DISTINCT = 0.9  # with more repeats than that leaves, clumps are no chance
_LAST_GAPS = 3  # a range goes on by the mean of so many: as far as one more row would be expected


@dataclass(frozen=True, eq=False)
class Margins(Frozen):
    """The arrays have a row for each original, and a column for each input."""

    scores: Matrix  # the normal score of each value within its subgroup
    starts: Array  # of that subgroup's knots,
    counts: Array  # and its rows
    knots: Vector  # for each subgroup: a lower end, its values in order, and an upper end

    @classmethod
    def of(cls, table: Table, inputs: Array, lone: Array) -> "Margins":
        """The maps of `lone` inputs are smoothed. Others must stay in step with their partners."""
        data, knots, first = table.data, [], 0
        scores, starts, counts = np.zeros((3, len(data), len(inputs)))
        for place, k in enumerate(inputs):
            gaps, sides, subgroups = table.gaps_of(k), table.sides(k, data), table.subgroups(k)
            walls = np.concatenate([[table.rules[k].low], gaps.ravel(), [table.rules[k].high]])
            for rows in (np.flatnonzero(subgroups == g) for g in range(subgroups.max() + 1)):
                values, side = data[rows, k], sides[rows[0]]
                scores[rows, place] = ndtri((rankdata(values) - 0.5) / len(rows))
                starts[rows, place], counts[rows, place] = first, len(rows)
                ordered = _smoothed(np.sort(values)) if lone[place] else np.sort(values)
                knots.append(_with_ends(ordered, *walls[2 * side : 2 * side + 2]))
                first += len(rows) + 2
        return cls(scores, starts.astype(np.intp), counts.astype(np.intp), np.concatenate(knots))

    def values(self, scores: Matrix, originals: Array) -> Matrix:
        """`originals` are those whose subgroups count, for each row and input."""
        at = originals, np.arange(scores.shape[1])
        counts = self.counts[at]
        places = (
            ndtr(scores) * counts + 0.5
        )  # the k-th value stands at k, and an end half a step on
        places += np.minimum(places - 1, 0) + np.maximum(places - counts, 0)
        below = np.minimum(places.astype(np.intp), counts)
        low, high = (self.knots[self.starts[at] + below + step] for step in (0, 1))
        return low + (places - below) * (high - low)


def _smoothed(values: Vector) -> Vector:
    """Evens out the chance clumps among sorted values, over √n places, and fewer at the ends."""
    places = np.arange(count := len(values))
    if len(np.unique(values)) < _MOSTLY_DISTINCT * count:
        return values
    half = np.minimum(np.minimum(places, places[::-1]) // 2, round(count**0.5))
    for _ in range(2):
        sums = np.append(0, np.cumsum(values - values[0]))
        values = values[0] + (sums[places + half + 1] - sums[places - half]) / (2 * half + 1)
    return values


def _with_ends(values: Vector, low: float, high: float) -> Vector:
    """An end goes half of the way to a bound at most, and to zero if the values keep one sign."""
    count = min(_LAST_GAPS, len(values) - 1)
    below, above = (
        np.diff(values[[0, count]]) / max(count, 1),
        np.diff(values[[-1 - count, -1]]) / max(count, 1),
    )
    low, high = max(low, 0) if values[0] > 0 else low, min(high, 0) if values[-1] < 0 else high
    first = values[0] - np.clip((values[0] - low) / 2, 0, below)
    return np.concatenate([first, values, values[-1] + np.clip((high - values[-1]) / 2, 0, above)])
