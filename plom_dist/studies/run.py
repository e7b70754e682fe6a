"""`study`: the Monte Carlo estimate of d²(m), in rounds that can be resumed and extended."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from plom_dist.atomic import PathLike
from plom_dist.chains.block import distances
from plom_dist.errors import warn
from plom_dist.method.dynamics import Dynamics, step_size_warnings
from plom_dist.method.model import Model
from plom_dist.parallel.backend import worker_count
from plom_dist.parallel.graph import Job
from plom_dist.parallel.rounds import Rounds
from plom_dist.runs.commits import committing
from plom_dist.runs.options import Numbers, chosen_seed, geometry_for, log
from plom_dist.stores.existing import existing_store
from plom_dist.stores.folder import Store
from plom_dist.stores.lock import locked
from plom_dist.studies.curve import curve_of
from plom_dist.studies.plan import PURPOSES, StudyPlan, plan_study
from plom_dist.studies.record import (
    StudyRecord,
    commit_tally,
    new_record,
    read_record,
    study_differences,
    write_record,
)
from plom_dist.studies.sizes import check_subsets, measure_sizes
from plom_dist.studies.tally import segment_totals


def study(
    model: Model,
    *,
    realizations: int | None = None,
    m: Numbers | None = "auto",
    steps: Numbers | None = None,
    dynamics: Dynamics | None = None,
    seed: int | None = None,
    target_error: float | None = None,
    check_stationarity: bool = False,
    sizes: Numbers | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Estimate d²(m) with its standard error, beside the paper's theory and a verdict.

    realizations: chains for each m; 100, or with `target_error` at most a million.
    m: one order or several, a text such as "1-20,50", "all", or None for the model's. The
        default is all of them, or for a constrained model its own.
    steps: one horizon or several, all measured in one pass of each chain.
    seed: None takes the store's, or draws one.
    target_error: stop each m once its standard error is below this.
    check_stationarity: add 3 and 10 times the last horizon, and the other start.
    sizes: also refit on nested subsets of these sizes, to show convergence in N.
    out: a Zarr store to commit to. The same call resumes it, and a larger one extends it.
    overwrite: replace an `out` that is not of this same run.
    workers: this many local threads, instead of the active Client or all the cores.
    progress: show a progress bar.
    """
    plan = plan_study(
        model,
        realizations=realizations,
        m=m,
        steps=steps,
        dynamics=dynamics,
        target_error=target_error,
        check_stationarity=check_stationarity,
        sizes=sizes,
    )
    if workers is not None:
        worker_count(workers)
    where: dict[str, Any] = {"workers": workers, "progress": progress}
    early = step_size_warnings(plan.settings.dynamics, model.s_hat)
    for message in early:
        warn(message)

    with ExitStack() as stack:
        store = None
        if out is None:
            record = _fresh(plan, seed)
        else:
            stack.enter_context(locked(path := Path(out).resolve()))
            store, record = _open(plan, seed, path, overwrite)
        _run_chains(
            record, plan.orders, lambda: commit_tally(store, record) if store else None, where
        )
        for _ in measure_sizes(record.model, record.settings, record.size_table, where):
            if store:
                store.commit("size_table", record.size_table)

    curve = curve_of(replace(record, tally=record.tally.only(plan.orders)))
    for message in curve.attrs["warnings"]:
        if message not in early:
            warn(message)
    return curve


def _fresh(plan: StudyPlan, seed: int | None) -> StudyRecord:
    record = new_record(plan, chosen_seed(seed))
    check_subsets(record.model, record.settings)
    record.tally.ask(plan.orders, plan.realizations, plan.target_error)
    return record


def _open(
    plan: StudyPlan, seed: int | None, path: Path, overwrite: bool
) -> tuple[Store, StudyRecord]:
    """The store to commit to, and its record. A resumed run goes on with the stored Model."""

    def compare(store: Store) -> list[str]:
        settings = replace(plan.settings, seed=chosen_seed(seed, store.attrs["settings"]["seed"]))
        found = study_differences(store, plan.model, settings)
        tally = read_record(store).tally
        beyond = set(tally.orders) - set(plan.orders) or tally.asked.max() > plan.realizations
        return found or (["it holds more than is asked for"] if overwrite and beyond else [])

    store = existing_store(path, "study", compare, overwrite=overwrite)
    if store is None:
        record = _fresh(plan, seed)
        return write_record(path, record), record
    record = read_record(store)
    log.info("%s has %d chains already.", path.name, record.tally.sums(0).count.sum())
    record.tally.ask(plan.orders, plan.realizations, plan.target_error)
    store.sweep()
    commit_tally(store, record)
    return store, record


def _run_chains(
    record: StudyRecord, orders: tuple[int, ...], commit: Callable[[], Any], where: dict[str, Any]
) -> None:
    model, settings, tally = record.model, record.settings, record.tally
    series = [(start, m) for m in orders for start in range(len(settings.starts))]
    series = [(start, m) for start, m in series if not tally.is_finished(start, m)]
    if not series:
        return
    job = Job(shape=(len(settings.horizons),), produce=distances, reduce=segment_totals)
    goals: dict[tuple[int, int], int] = {}
    foreseen: dict[tuple[int, int], float] = {}

    def extend(start: int, m: int) -> None:
        goals[start, m] = goal = tally.next_goal(start, m)
        rounds.add(settings.block(model, start, m, range(tally.count(start, m), goal)))
        later = settings.block(model, start, m, range(goal, tally.expected_count(start, m)))
        rounds.foreseen_seconds += rounds.seconds(later) - foreseen.get((start, m), 0.0)
        foreseen[start, m] = rounds.seconds(later)

    with (
        committing(commit) as advanced,
        Rounds(geometry_for(model, *orders), job, label="Study", **where) as rounds,
    ):
        for start, m in series:
            extend(start, m)
        for block, segments in rounds:
            start = PURPOSES.index(block.purpose)
            tally.absorb(start, block.m, segments)
            advanced()
            if block.chains.stop == goals[start, block.m]:
                extend(start, block.m)
