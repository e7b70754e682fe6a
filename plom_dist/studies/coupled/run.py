"""Runs coupled chains in stages. Each stage is planned from all the chains before it.

Its goals are committed with the tally, so no count depends on the back end, or on a kill.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from plom_dist.arrays import Array
from plom_dist.chains.block import Block, all_states, distances
from plom_dist.chains.geometry import Geometry
from plom_dist.generators.base import geometry_of
from plom_dist.method.theory import m_opt
from plom_dist.model import maps_of
from plom_dist.parallel.graph import Job
from plom_dist.parallel.rounds import Rounds
from plom_dist.studies.coupled.tally import BlockSums, CoupledTally, block_sums
from plom_dist.studies.coupled.tree import piloted
from plom_dist.studies.record import StudyRecord
from plom_dist.studies.variates import (
    MOST_SUMS,
    PILOT,
    controlled,
    cross_fitted,
    weights_of,
)

Weights = dict[tuple[int, int], Array]  # by start and m


def run_coupled(
    record: StudyRecord,
    tally: CoupledTally,
    advanced: Callable[[], None],
    where: dict[str, Any],
    pilot: int | None = None,
) -> None:
    """Every m of `tally`, which is the record's, since any may be a parent of another."""
    if tally.finished:
        return
    weights = {}
    if record.settings.control_variates:
        pilot = pilot or int(min(PILOT, max(tally.asked.max(), tally.counts.max())))
        if tally.counts.max() < pilot:
            tally.clear()  # of a few chains with poorer weights
        weights = _run_pilots(record, tally, pilot, advanced, where)
    if not tally.finished:
        _run_stages(record, tally, weights, advanced, where)


def piloted_orders(record: StudyRecord) -> list[int]:
    model = record.model
    return piloted(record.tally.orders, m_opt(model.eta, maps_of(model)), model.n_samples)


def _run_pilots(
    record: StudyRecord,
    tally: CoupledTally,
    pilot: int,
    advanced: Callable[[], None],
    where: dict[str, Any],
) -> Weights:
    """A chain's weights leave out its fold at every m, and so do those that are interpolated."""
    model, settings, orders = record.model, record.settings, piloted_orders(record)
    starts = range(len(settings.starts))
    parts: dict[tuple[int, int], list[Array]] = {(x, m): [] for x in starts for m in orders}
    fitted: Weights = {}
    job = Job(shape=(len(settings.horizons), MOST_SUMS), produce=all_states)
    with Rounds(geometry_of(model, *orders), job, label="Pilot", **where) as rounds:
        for start, m in parts:
            rounds.add(controlled(settings.block(model, start, m, range(pilot))))
        for block, rows in rounds:
            parts[series := (settings.start_of(block), block.m)].append(rows)
            if block.chains.stop < pilot:
                continue
            chains = np.concatenate(parts.pop(series))
            fitted[series] = weights_of(chains)
            if new := range(tally.count(*series), pilot):
                rest = cross_fitted(chains, fitted[series])[new.start :]
                tally.add(*series, block_sums(rest, chains[new.start :, :, 0], new))
                advanced()
    shares = np.array([np.interp(tally.orders, orders, x) for x in np.eye(len(orders))]).T
    stacks = [np.array([fitted[start, m] for m in orders]) for start in starts]
    return {
        (start, m): np.einsum("p,p...", row, stack)
        for start, stack in enumerate(stacks)
        for m, row in zip(tally.orders, shares, strict=True)
    }


def _run_stages(
    record: StudyRecord,
    tally: CoupledTally,
    weights: Weights,
    advanced: Callable[[], None],
    where: dict[str, Any],
) -> None:
    model, settings, horizons = record.model, record.settings, len(record.settings.horizons)
    job = Job(shape=(horizons, 2), produce=all_states if weights else _twice, reduce=_reduced)
    foreseen: dict[int, float] = {}

    def begin_stage(start: int) -> None:
        tally.goals[start] = goals = tally.next_goals(start)
        planned = goals
        if tally.counts[start].all() and tally.has_target[start].any():
            planned = tally.planned(start, tally.estimates(start))
        foreseen[start] = 0.0
        for m, goal, end in zip(tally.orders, goals.astype(int), planned.astype(int), strict=True):
            block = settings.block(model, start, m, range(tally.count(start, m), goal))
            rounds.add(controlled(block, weights[start, m]) if weights else block)
            later = range(max(block.chains.start, goal), end)
            foreseen[start] += rounds.seconds(replace(block, chains=later))
        rounds.foreseen_seconds = sum(foreseen.values())

    with Rounds(geometry_of(model, *tally.orders), job, label="Study", **where) as rounds:
        for start in range(len(settings.starts)):
            begin_stage(start)
        for block, sums in rounds:
            tally.add(start := settings.start_of(block), block.m, sums)
            if (tally.counts[start] >= tally.goals[start]).all():
                begin_stage(start)
            advanced()


def _twice(geometry: Geometry, block: Block) -> Array:
    """As chains with control variates yield them: with those, and without."""
    return distances(geometry, block)[..., None].repeat(2, axis=-1)


def _reduced(chunk: Array, geometry: Geometry, block: Block) -> BlockSums:
    return block_sums(chunk[..., 0], chunk[..., 1], block.chains)
