"""d² over N and m: fits random subsets of the table, and runs their chains, all as tasks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from plom_dist.arrays import Array
from plom_dist.chains.block import Block, distances
from plom_dist.chains.geometry import Geometry, Shared
from plom_dist.chains.seeds import SEED_LIMIT, Purpose, generator
from plom_dist.generators.base import generator_of, geometry_of
from plom_dist.model import Model, without_basis
from plom_dist.parallel.graph import Job
from plom_dist.parallel.rounds import Rounds
from plom_dist.parallel.tasks import Tasks
from plom_dist.run_options import DEFAULTS
from plom_dist.runs.commits import committing
from plom_dist.studies.plan import StudySettings
from plom_dist.studies.record import StudyRecord
from plom_dist.studies.subset_table import FIT, subset_rows
from plom_dist.studies.tally import totals_of

Unit = tuple[int, Block]  # a subset, and some of its chains


class _Request(NamedTuple):
    model: Model
    settings: StudySettings
    size: int
    orders: list[int]
    options: dict[str, Any]


class _SubsetFit(NamedTuple):
    figures: tuple[float, ...]  # as in FIT
    geometry: Geometry
    block: Block  # but for its m and its chains


@dataclass(frozen=True, eq=False)
class _Geometries(Shared):
    by_subset: tuple[Geometry | None, ...]


@dataclass(frozen=True)
class _SubsetJob:
    """The `Divisible` that gives each block the Geometry of its subset."""

    job: Job

    def seconds(self, shared: _Geometries, unit: Unit) -> float:
        return self.job.seconds(shared.by_subset[unit[0]], unit[1])

    def cut(self, shared: _Geometries, unit: Unit, seconds: float) -> tuple[Unit, Unit]:
        first, rest = self.job.cut(shared.by_subset[unit[0]], unit[1], seconds)
        return (unit[0], first), (unit[0], rest)

    def run(self, shared: _Geometries, unit: Unit) -> Array:
        return totals_of(self.job.run(shared.by_subset[unit[0]], unit[1]))


def run_subsets(
    record: StudyRecord, orders: tuple[int, ...], commit: Callable[[], Any], where: dict[str, Any]
) -> None:
    """One size after another, so that the bases of few subsets are held at once."""
    table = record.subset_table
    goals = table.goals(record.tally) * np.isin(table.orders, orders)
    with committing(commit) as advanced:
        for place, size in enumerate(table.sizes):
            counts, wanted = table.counts[place], {}
            for subset, row in np.argwhere(counts < goals[place]).tolist():
                wanted[subset, table.orders[row]] = range(counts[subset, row], goals[place, 0, row])
            for subset, m, figures, totals in _measured(record, size, wanted, where):
                cell = table.values[place, subset, table.orders.index(m)]
                cell[:] = np.append(figures, cell[len(FIT) :] + totals)
                advanced()


def _measured(
    record: StudyRecord, size: int, wanted: dict[tuple[int, int], range], where: dict[str, Any]
) -> Iterator[tuple[int, int, tuple[float, ...], Array]]:
    if not wanted:
        return
    settings, model = record.settings, generator_of(record.model).of_chains(record.model)
    subsets, orders = (sorted(set(x)) for x in zip(*wanted, strict=True))
    request = _Request(model, settings, size, orders, DEFAULTS | where)
    if len(orders) == 1 and not generator_of(model).follows_theory:
        # Constraints hold for the one m that they are solved for, and a solve is a run of its own.
        request = request._replace(options=request.options | {"m": orders[0]})
        fits = {subset: _fit(request, subset) for subset in subsets}
    else:
        request = request._replace(model=without_basis(model))
        with Tasks(request, label=f"Fitting N = {size}", **where) as tasks:
            fits = dict(zip(subsets, tasks.map(_fit, subsets, None), strict=True))
    geometries = (fits[x].geometry if x in fits else None for x in range(settings.subsets))
    shared = _Geometries(tuple(geometries))
    job = _SubsetJob(Job(shape=(len(settings.horizons),), produce=distances))
    with Rounds(shared, job, label=f"N = {size}", **where) as rounds:
        for (subset, m), chains in wanted.items():
            rounds.add((subset, replace(fits[subset].block, m=m, chains=chains)))
        for (subset, block), totals in rounds:
            yield subset, block.m, fits[subset].figures, totals


def _fit(request: _Request, subset: int) -> _SubsetFit:
    model, settings, size, orders, options = request
    part = generator_of(model).refit(model, subset_rows(model, settings, size, subset), options)
    seed = int(generator(settings.seed, Purpose.SUBSETS, size, subset, 0).integers(SEED_LIMIT))
    block = replace(settings.block(part, 0, part.m, range(0)), seed=seed)
    return _SubsetFit((part.nu, part.m, part.epsilon), geometry_of(part, *orders), block)
