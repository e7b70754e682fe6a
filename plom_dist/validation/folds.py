"""Cuts a table into folds, and runs the chains of a Model that was fitted on some of them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from plom_dist.arrays import Array, Matrix
from plom_dist.chains.block import Block, all_states
from plom_dist.chains.geometry import Geometry
from plom_dist.chains.seeds import Purpose, generator
from plom_dist.columns.relations import row_groups
from plom_dist.parallel.graph import Job
from plom_dist.parallel.rounds import Rounds

FOLDS = 5  # each fit keeps 80% of the rows, so it is much like the whole
FEWEST_ROWS = 20  # distinct ones, below which none can be spared


def fold_generator(seed: int, *use: int) -> np.random.Generator:
    return generator(seed, Purpose.FOLDS, 0, *use)  # no chain has the order 0


def folds_of(data: Matrix, seed: int) -> Array | None:
    """Each row's fold, the same for rows that are equal. None if the rows are too few."""
    groups = row_groups(data)
    if (count := groups.max() + 1) < FEWEST_ROWS:
        return None
    return fold_generator(seed, 0).permutation(count)[groups] % FOLDS


def chains_for(n_samples: int, points: int) -> int:
    """An even number, which gives about so many points."""
    return 2 * max(1, round(points / 2 / n_samples))


def run_chains(geometry: Geometry, blocks: list[Block], place: Mapping[str, Any]) -> list[Array]:
    """Each block's states, (chains, horizons, ...), with the folds' own random numbers."""
    found: dict[int, list[Array]] = {block.m: [] for block in blocks}
    job = Job(shape=(), produce=all_states)
    with Rounds(geometry, job, label="", workers=place["workers"], progress=False) as rounds:
        for block in blocks:
            rounds.add(replace(block, purpose=Purpose.FOLDS))
        for block, states in rounds:
            found[block.m].append(states)
    return [np.concatenate(parts) for parts in found.values()]
