"""Runs a study's chains into its tally: any pilots, and then each m to its goal."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from plom_dist.arrays import Array, Matrix
from plom_dist.chains.block import Block, all_states, distances
from plom_dist.errors import log
from plom_dist.generators.base import geometry_of
from plom_dist.parallel.graph import Job
from plom_dist.parallel.rounds import Rounds
from plom_dist.runs.commits import committing
from plom_dist.studies.plan import PURPOSES
from plom_dist.studies.record import StudyRecord
from plom_dist.studies.tally import segment_totals, segments_of
from plom_dist.studies.variates import PILOT, STAGES, Controlled, cross_fitted, weights_of

Series = tuple[int, int]  # a start, and an m
LONG_SECONDS = 600.0  # of one core, from which a plain study is worth a hint
HINT = "`control_variates` would give the same error from several times fewer chains."


def controlled(block: Block, weights: Matrix | None = None) -> Block:
    return replace(block, sampler=Controlled(block.sampler, weights))  # type: ignore[arg-type]


def run_chains(
    record: StudyRecord, orders: tuple[int, ...], commit: Callable[[], Any], where: dict[str, Any]
) -> None:
    def unfinished() -> list[Series]:
        series = [(start, m) for m in orders for start in range(len(record.settings.starts))]
        return [own for own in series if not record.tally.is_finished(*own)]

    weights = {}
    with committing(commit) as advanced:
        if record.settings.control_variates and (series := unfinished()):
            weights = _run_pilots(record, series, advanced, where)
        if series := unfinished():
            _run_to_goals(record, series, weights, advanced, where)


def _run_pilots(
    record: StudyRecord, series: list[Series], advanced: Callable[[], None], where: dict[str, Any]
) -> dict[Series, Matrix]:
    """A store keeps no weights. A pilot is run again for them, and gives the same."""
    model, settings, tally = record.model, record.settings, record.tally
    job = Job(shape=(len(settings.horizons), 64), produce=all_states)  # at most so many sums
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
            found[own := (PURPOSES.index(block.purpose), block.m)].append(rows)
            if block.chains.stop < goals[own]:
                continue
            pilot = np.concatenate(found[own])
            if tally.count(*own) < len(pilot):
                tally.absorb(*own, segments_of(cross_fitted(pilot), range(len(pilot))), anew=True)
                advanced()
            if len(pilot) < PILOT and not tally.is_finished(*own):
                extend(*own)
            else:
                weights[own] = weights_of(pilot)
                del found[own]
    return weights


def _run_to_goals(
    record: StudyRecord,
    series: list[Series],
    weights: dict[Series, Matrix],
    advanced: Callable[[], None],
    where: dict[str, Any],
) -> None:
    model, settings, tally = record.model, record.settings, record.tally
    produce = all_states if weights else distances
    job = Job(shape=(len(settings.horizons),), produce=produce, reduce=segment_totals)
    goals: dict[Series, int] = {}
    foreseen: dict[Series, float] = {}
    hinted = bool(weights)

    def extend(start: int, m: int) -> None:
        nonlocal hinted
        goals[start, m] = goal = tally.next_goal(start, m)
        block = settings.block(model, start, m, range(tally.count(start, m), goal))
        rounds.add(controlled(block, weights[start, m]) if weights else block)
        later = replace(block, chains=range(goal, tally.expected_count(start, m)))
        rounds.foreseen_seconds += rounds.seconds(later) - foreseen.get((start, m), 0.0)
        foreseen[start, m] = rounds.seconds(later)
        if not hinted and later.chains.stop > PILOT and rounds.expected_seconds > LONG_SECONDS:
            log.info("This study is long. %s", HINT)
            hinted = True

    geometry = geometry_of(model, *(m for _, m in series))
    with Rounds(geometry, job, label="Study", **where) as rounds:
        for start, m in series:
            extend(start, m)
        for block, segments in rounds:
            start = PURPOSES.index(block.purpose)
            tally.absorb(start, block.m, segments)
            advanced()
            if block.chains.stop == goals[start, block.m]:
                extend(start, block.m)
