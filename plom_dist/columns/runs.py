"""Runs of neighbouring columns that rise or fall in every row, as a fragility curve does."""

from collections.abc import Iterable
from itertools import groupby

import numpy as np

from plom_dist.arrays import Array, Matrix

Pair = tuple[int, int]  # the first column is at most the second
# That rows dealt at random would keep a pair's order. Above it, their ranges explain that.
_CHANCE = 1e-6


def find_runs(data: Matrix, allowed: Array) -> list[Pair]:
    """The pairs of each run. One pair alone is too often an accident of the units."""
    steps = np.diff(data, axis=1)
    ways = (
        ((steps >= 0).all(axis=0).astype(int) - (steps <= 0).all(axis=0))
        * allowed[1:]
        * allowed[:-1]
    )
    found: list[Pair] = []
    for way, places in groupby(range(len(ways)), ways.__getitem__):
        pairs = [(k, k + 1) if way > 0 else (k + 1, k) for k in places if way]
        telling = np.flatnonzero([_chance(data[:, a], data[:, b]) < _CHANCE for a, b in pairs])
        found += pairs[telling[0] : telling[-1] + 1] if len(telling) > 1 else []
    return found


def as_runs(pairs: Iterable[Pair]) -> list[list[int]]:
    """The same pairs, joined where one begins with the end of another."""
    runs: list[list[int]] = []
    for a, b in pairs:
        if runs and runs[-1][-1] == a:
            runs[-1].append(b)
        elif runs and runs[-1][0] == b:
            runs[-1].insert(0, a)
        else:
            runs.append([a, b])
    return runs


def is_ordered(low: Array, high: Array, chance: float) -> bool:
    """In every row, which their ranges alone would bring about with less than this chance."""
    return bool((low <= high).all() and _chance(low, high) < chance)


def _chance(low: Array, high: Array) -> float:
    in_order = np.searchsorted(np.sort(low), high, side="right").mean() / len(low)
    return float(in_order ** len(low))
