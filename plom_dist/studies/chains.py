"""Runs a study's chains into its tally: any pilots, and then each m to its goal."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from plom_dist.arrays import Array
from plom_dist.chains.block import all_states, distances
from plom_dist.errors import log
from plom_dist.generators.base import geometry_of
from plom_dist.parallel.graph import Job
from plom_dist.parallel.rounds import Rounds
from plom_dist.runs.commits import committing
from plom_dist.studies.coupled.run import run_coupled
from plom_dist.studies.coupled.tally import CoupledTally
from plom_dist.studies.plan import StudySettings
from plom_dist.studies.record import StudyRecord
from plom_dist.studies.tally import segment_totals, segments_of
from plom_dist.studies.variates import (
    MOST_SUMS,
    PILOT,
    STAGES,
    controlled,
    cross_fitted,
    weights_of,
)

Series = tuple[int, int]  # a start, and an m
LONG_SECONDS = 600.0  # of one core, from which a plain study is worth a hint
# An order is a close neighbour of one this near, and from so many of those coupling gains twice.
_NEAR_RATIO, _MANY_NEAR = 1.15, 20


def hints(settings: StudySettings, orders: tuple[int, ...]) -> list[str]:
    """What would make a long study much shorter."""
    near = sum(b < _NEAR_RATIO * a for a, b in pairwise(orders))
    variates = "`control_variates` would give the same error from several times fewer chains."
    coupling = (
        "With so many m, `coupled` would give the same errors from several times fewer chains. "
        "Ask for those by `target_error` or `effective_realizations`."
    )
    worth = {variates: not settings.control_variates}
    worth[coupling] = not settings.coupled and near >= _MANY_NEAR
    return [hint for hint, helps in worth.items() if helps]


def run_chains(
    record: StudyRecord, orders: tuple[int, ...], commit: Callable[[], Any], where: dict[str, Any]
) -> None:
    def unfinished() -> list[Series]:
        series = [(start, m) for m in orders for start in range(len(record.settings.starts))]
        return [own for own in series if not record.tally.is_finished(*own)]

    weights = {}
    with committing(commit) as advanced:
        if isinstance(record.tally, CoupledTally):
            return run_coupled(record, record.tally, advanced, where)
        if record.settings.control_variates and (series := unfinished()):
            weights = _run_pilots(record, series, advanced, where)
        if series := unfinished():
            _run_to_goals(record, series, weights, advanced, where)


def _run_pilots(
    record: StudyRecord, series: list[Series], advanced: Callable[[], None], where: dict[str, Any]
) -> dict[Series, Array]:
    """A store keeps no weights. A pilot is run again for them, and gives the same."""
    model, settings, tally = record.model, record.settings, record.tally
    job = Job(shape=(len(settings.horizons), MOST_SUMS), produce=all_states)
    found: dict[Series, list[Array]] = defaultdict(list)
    goals: dict[Series, int] = {}
    weights = {}

    def extend(start: int, m: int) -> None:
        done = goals.get((start, m), 0)
        goals[start, m] = goal = tally.next_stage(start, m, STAGES)
        rounds.add(controlled(settings.block(model, start, m, range(done, goal))))

    geometry = geometry_of(model, *(m for _, m in series))
    with Rounds(geometry, job, label="Pilot", **where) as rounds:
        for start, m in series:
            extend(start, m)
        for block, rows in rounds:
            found[own := (settings.start_of(block), block.m)].append(rows)
            if block.chains.stop < goals[own]:
                continue
            pilot = np.concatenate(found[own])
            fitted = weights_of(pilot)
            if tally.count(*own) < len(pilot):
                segments = segments_of(cross_fitted(pilot, fitted), range(len(pilot)))
                tally.absorb(*own, segments, anew=True)
                advanced()
            if len(pilot) < PILOT and not tally.is_finished(*own):
                extend(*own)
            else:
                weights[own] = fitted
                del found[own]
    return weights


def _run_to_goals(
    record: StudyRecord,
    series: list[Series],
    weights: dict[Series, Array],
    advanced: Callable[[], None],
    where: dict[str, Any],
) -> None:
    model, settings, tally = record.model, record.settings, record.tally
    produce = all_states if weights else distances
    job = Job(shape=(len(settings.horizons), 2), produce=produce, reduce=segment_totals)
    goals: dict[Series, int] = {}
    foreseen: dict[Series, float] = {}
    untold = hints(settings, tuple(sorted({m for _, m in series})))

    def extend(start: int, m: int) -> None:
        goals[start, m] = goal = tally.next_goal(start, m)
        block = settings.block(model, start, m, range(tally.count(start, m), goal))
        rounds.add(controlled(block, weights[start, m]) if weights else block)
        later = replace(block, chains=range(goal, tally.expected_count(start, m)))
        rounds.foreseen_seconds += rounds.seconds(later) - foreseen.get((start, m), 0.0)
        foreseen[start, m] = rounds.seconds(later)
        if untold and later.chains.stop > PILOT and rounds.expected_seconds > LONG_SECONDS:
            log.info("This study is long. %s", " ".join(untold))
            untold.clear()

    geometry = geometry_of(model, *(m for _, m in series))
    with Rounds(geometry, job, label="Study", **where) as rounds:
        for start, m in series:
            extend(start, m)
        for block, segments in rounds:
            start = settings.start_of(block)
            tally.absorb(start, block.m, segments)
            advanced()
            if block.chains.stop == goals[start, block.m]:
                extend(start, block.m)
