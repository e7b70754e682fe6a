"""Cuts a table into folds, and runs the chains of a Model that was fitted on some of them."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from plom_dist.chains.block import Block, all_states
from plom_dist.chains.geometry import Geometry
from plom_dist.chains.seeds import Purpose, generator
from plom_dist.method.arrays import Array, Matrix
from plom_dist.method.dynamics import Dynamics, with_step_size
from plom_dist.method.model import Model
from plom_dist.method.relations import row_groups
from plom_dist.parallel.graph import Job
from plom_dist.parallel.rounds import Rounds
from plom_dist.runs.planning import isde_for

FOLDS = 5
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


def run_chains(
    part: Model,
    orders: Iterable[int],
    horizons: tuple[int, ...],
    *,
    chains: int,
    dynamics: Dynamics,
    seed: int,
    place: dict[str, Any],
) -> dict[tuple[int, int], Array]:
    """The points (chains, N, nu) for each order and horizon, before any finish."""
    found: dict[int, list[Array]] = {m: [] for m in orders}
    sampler = isde_for(part, with_step_size(dynamics, part.s_hat))
    job = Job(shape=(len(horizons), *part.eta.shape), produce=_points)
    with Rounds(Geometry.of(part, *found), job, label="", **place | {"progress": False}) as rounds:
        for m in found:
            rounds.add(Block(range(chains), m, horizons, sampler, seed, Purpose.FOLDS))
        for block, points in rounds:
            found[block.m].append(points)
    stacks = {m: np.concatenate(parts) for m, parts in found.items()}
    return {(m, steps): stacks[m][:, k] for m in stacks for k, steps in enumerate(horizons)}


def _points(geometry: Geometry, block: Block) -> Array:
    return geometry.expand(all_states(geometry, block))
