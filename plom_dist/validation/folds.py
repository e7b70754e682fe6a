"""Cuts a table into folds, and runs the chains of a Model that was fitted on some of them."""

from dataclasses import replace

import numpy as np

from plom_dist.arrays import Array, Matrix, some_of
from plom_dist.chains.block import Block, all_states
from plom_dist.chains.geometry import Geometry
from plom_dist.chains.seeds import Purpose, generator
from plom_dist.columns.repeats import families

FOLDS = 5  # each fit keeps 80% of the rows, so it is much like the whole
FEWEST_ROWS = 20  # distinct ones, below which none can be spared


def fold_generator(seed: int, *use: int) -> np.random.Generator:
    return generator(seed, Purpose.FOLDS, 0, *use)  # no chain has the order 0


def folds_of(data: Matrix, seed: int) -> Array | None:
    """Each row's fold, the same for the runs of one design. None if the rows are too few."""
    groups = families(data)
    if (count := groups.max() + 1) < FEWEST_ROWS:
        return None
    return fold_generator(seed, 0).permutation(count)[groups] % FOLDS


def chains_for(n_samples: int, points: int) -> int:
    """An even number, which gives about so many points."""
    return 2 * max(1, round(points / 2 / n_samples))


def thinned(folds: Array, most: int) -> Array:
    """The folds of at most so many rows. The others are in none, which is -1."""
    return np.where(np.isin(np.arange(len(folds)), some_of(len(folds), most)), folds, -1)


def rows_without(folds: Array, *left_out: int) -> Array:
    return np.flatnonzero(~np.isin(folds, (-1, *left_out)))


def run_chains(geometry: Geometry, block: Block) -> Array:
    """In this task, with the folds' own random numbers: (chains, horizons, ...)."""
    return all_states(geometry, replace(block, purpose=Purpose.FOLDS))
