"""What a study would cost, for `dry_run`."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from plom_dist.arrays import Array
from plom_dist.chains.block import Block, chain_seconds
from plom_dist.chains.gibbs.sampler import FIELDS
from plom_dist.generators.base import geometry_of
from plom_dist.runs.cost import estimate, model_bytes
from plom_dist.studies.chains import LONG_SECONDS, hints
from plom_dist.studies.coupled.batches import batch_sizes
from plom_dist.studies.coupled.run import piloted_orders, run_coupled
from plom_dist.studies.coupled.tally import CoupledTally
from plom_dist.studies.plan import StudyPlan
from plom_dist.studies.record import StudyRecord, new_record
from plom_dist.studies.tally import CHECKPOINTS
from plom_dist.studies.variates import PILOT, STAGES, controlled

# What coupling gains is known only from chains: so many for each m, and in each pilot.
_TRIAL, _TRIAL_PILOT = int(CHECKPOINTS[0]), STAGES[-2]
_LONGEST_TRIAL_SECONDS = 120.0  # of one core, which a dry run may take


def price(plan: StudyPlan, constrain: bool, where: dict[str, Any]) -> xr.Dataset:
    model, settings, notes = plan.model, plan.settings, []
    record = new_record(plan, 0).asking(plan)
    counts = record.tally.asked.astype(np.int64)
    if record.tally.has_target.any():
        tried = _after_a_trial(record, plan, where) if settings.coupled else None
        counts = counts if tried is None else tried
        notes.append(
            "That is the most: each m stops as soon as it meets its target."
            if tried is None
            else f"That rests on a trial of {_TRIAL} chains for each m, and may be a third off."
        )
    blocks = _blocks(plan, counts)
    sums = 3 * (1 + np.greater_equal.outer(counts, CHECKPOINTS).sum(axis=-1)).sum()
    sums += np.count_nonzero(batch_sizes(counts.ravel())) if settings.coupled else 0
    size = model_bytes(model) + 8 * int(sums) * len(settings.horizons)
    if plan.sweeps:
        blocks += [plan.sweep_block(m, range(plan.stationary_chains), 0) for m in plan.orders]
        size += 8 * len(plan.orders) * plan.stationary_chains * (1 + FIELDS)
    if settings.subsets:
        blocks += _subset_blocks(record)
        size += record.subset_table.values.nbytes
        notes.append("A subset's chains count as fewer of the whole table's, by their flops.")
    if constrain or settings.sizes:
        notes.append("Solves for constraints, and fits and statistics by size, are not counted.")
    cost = estimate(model, blocks, size, notes)
    if counts.max() > PILOT and 3600 * cost.attrs["core_hours"] > LONG_SECONDS:
        cost.attrs["notes"] += hints(settings, plan.orders)
    return cost


def _blocks(plan: StudyPlan, counts: Array) -> list[Block]:
    blocks = [
        plan.settings.block(plan.model, start, plan.orders[row], range(count))
        for (start, row), count in np.ndenumerate(counts)
    ]
    return list(map(controlled, blocks)) if plan.settings.control_variates else blocks


def _after_a_trial(record: StudyRecord, plan: StudyPlan, where: dict[str, Any]) -> Array | None:
    """The counts at which coupled chains will probably stop, unless finding out takes too long."""
    piloted = np.isin(plan.orders, piloted_orders(record)) & plan.settings.control_variates
    trial_counts = np.where(piloted, _TRIAL_PILOT, _TRIAL) * np.ones_like(record.tally.asked, int)
    geometry = geometry_of(plan.model, *plan.orders)
    seconds = sum(len(x.chains) * chain_seconds(geometry, x) for x in _blocks(plan, trial_counts))
    if seconds > _LONGEST_TRIAL_SECONDS or plan.realizations <= _TRIAL_PILOT:
        return None
    trial = record.asking(replace(plan, realizations=_TRIAL, target_error=None, effective=None))
    assert isinstance(trial.tally, CoupledTally)
    run_coupled(trial, trial.tally, lambda: None, where, _TRIAL_PILOT)
    tally = trial.tally.asking(plan.orders, plan.realizations, plan.target_error, plan.effective)
    planned = [tally.planned(x, tally.estimates(x)) for x in range(len(tally.values))]
    return np.maximum(planned, piloted * min(PILOT, plan.realizations)).astype(np.int64)


def _subset_blocks(record: StudyRecord) -> list[Block]:
    """Chains of the whole table that cost as much, since a step's flops go as N²."""
    model, settings, table = record.model, record.settings, record.subset_table
    shares = np.square(np.array(table.sizes) / model.n_samples)
    counts = settings.subsets * shares @ table.goals(record.tally)[:, 0]
    return [
        settings.block(model, 0, m, range(int(np.ceil(count))))
        for m, count in zip(table.orders, counts, strict=True)
        if count
    ]
