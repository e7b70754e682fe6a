"""A study's whole state, and its place in a Zarr store."""

from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from plom_dist.arrays import Array, Matrix
from plom_dist.model import Model, maps_of
from plom_dist.runs.origin import origin_of
from plom_dist.stored_settings import differences, read_dynamics, stored
from plom_dist.stores.differences import model_differences
from plom_dist.stores.folder import Store, building, put
from plom_dist.stores.models import read_model, write_model
from plom_dist.studies.coupled.tally import CoupledTally
from plom_dist.studies.plan import StudyPlan, StudySettings
from plom_dist.studies.sizes import empty_size_table
from plom_dist.studies.subset_table import SubsetTable
from plom_dist.studies.sweeps import SweepTable
from plom_dist.studies.tally import Tally
from plom_dist.version import library_versions

_SUBSET_AXES = "subset_size", "subset", "m", "subset_field"


@dataclass(frozen=True)
class StudyRecord:
    """The tally and the tables fill up in place as the study runs."""

    model: Model
    settings: StudySettings
    tally: Tally
    size_table: Matrix
    subset_table: SubsetTable
    versions: dict[str, str]
    sweep_table: SweepTable = field(default_factory=SweepTable)
    selected: tuple[int, ...] = ()  # of the tally's orders, if not all

    @property
    def orders(self) -> tuple[int, ...]:
        return self.selected or self.tally.orders

    def only(self, orders: tuple[int, ...], *, stationary: bool = True) -> "StudyRecord":
        """Coupled orders lean on each other, so their record keeps the chains of all."""
        record = replace(self, sweep_table=self.sweep_table.only(orders if stationary else ()))
        if self.settings.coupled:
            return replace(record, selected=orders)
        subset_table = self.subset_table.only(orders)
        return replace(record, tally=self.tally.only(orders), subset_table=subset_table)

    def asking(self, plan: StudyPlan) -> "StudyRecord":
        """The record with the goals of `plan`, its basis vectors, and room for its Gibbs chains."""
        maps_of(self.model, *plan.orders)
        tally = self.tally.asking(plan.orders, plan.realizations, plan.target_error)
        if isinstance(self.tally, CoupledTally):
            request = plan.realizations, plan.target_error, plan.effective
            tally = self.tally.asking(plan.orders, *request)
        table = self.sweep_table.with_room(plan.orders, plan.stationary_chains, plan.sweeps)
        subset_table = self.subset_table.only(tally.orders)
        return replace(self, tally=tally, sweep_table=table, subset_table=subset_table)


def new_record(plan: StudyPlan, seed: int) -> StudyRecord:
    model, settings = plan.model, replace(plan.settings, seed=seed)
    tables = empty_size_table(model, settings), SubsetTable.empty(settings)
    return StudyRecord(model, settings, _empty_tally(model, settings), *tables, library_versions())


def _empty_tally(model: Model, settings: StudySettings) -> Tally:
    shape = {"starts": len(settings.starts), "horizons": len(settings.horizons)}
    if settings.coupled:
        return CoupledTally.empty(**shape, n_samples=model.n_samples)
    return Tally.empty(**shape)


def write_record(path: Path, record: StudyRecord) -> Store:
    """A new store at `path`."""
    attributes: dict[str, Any] = {
        "settings": record.settings.as_dict(),
        "versions": record.versions,
    }
    if record.sweep_table:
        attributes["stationary"] = {"sweeps": record.sweep_table.sweeps}
    tally = _stored_tally(record)
    with building(path, "study", attributes) as root:
        write_model(root.create_group("model"), record.model)
        put(root, "m", np.array(tally.orders), "m")
        put(root, "steps", np.array(record.settings.horizons), "steps")
        put(root, "tally", tally.values, "start", "m", "slot", "field", single_chunk=True)
        for name, values in _curve(tally).items():
            put(root, name, values, "m", "steps", single_chunk=True)
        if record.settings.sizes:
            put(root, "size", np.array(record.settings.sizes), "size")
            put(root, "size_table", record.size_table, "size", "size_field", single_chunk=True)
        if record.settings.subsets:
            values, axes = record.subset_table.only(tally.orders).values, _SUBSET_AXES
            put(root, "subset_table", values, *axes, single_chunk=True)
        if table := record.sweep_table:
            put(root, "sweep_table", table.values, "sweep_row", "sweep_field", single_chunk=True)
    return Store(path)


def has_room(store: Store, record: StudyRecord) -> bool:
    """Whether `record` can be committed to `store`, in which no array changes its shape."""
    shapes = {name: array.shape for name, array in store.root.arrays()}
    basis: Any = store.root["model/basis"]
    return (
        basis.shape == maps_of(record.model).basis.shape
        and set(record.tally.orders) <= set(_stored_orders(store))
        and len(record.sweep_table) <= shapes.get("sweep_table", (0,))[0]
    )


def commit_tally(store: Store, record: StudyRecord) -> None:
    """Replacing the tally is the commit. The curve follows it, for readers other than `load`."""
    tally = record.tally.only(_stored_orders(store))
    store.commit("tally", tally.values)
    for name, values in _curve(tally).items():
        store.commit(name, values)


def commit_subsets(store: Store, record: StudyRecord) -> None:
    store.commit("subset_table", record.subset_table.only(_stored_orders(store)).values)


def read_record(store: Store) -> StudyRecord:
    model = read_model(store)
    with store.reading():
        saved = store.attrs["settings"]
        settings = StudySettings(
            horizons=tuple(saved["steps"]),
            dynamics=read_dynamics(saved),
            check_stationarity=saved["check_stationarity"],
            sizes=tuple(saved["sizes"]),
            seed=saved["seed"],
            control_variates=bool(stored(saved, "control_variates")),
            coupled=bool(stored(saved, "coupled")),
            subsets=stored(saved, "subsets") or 0,
        )
        table = store.read("size_table") if settings.sizes else np.empty((0, 0))
        orders, subsets = _stored_orders(store), SubsetTable.empty(settings)
        tally = replace(_empty_tally(model, settings), values=store.read("tally"), orders=orders)
        tally = tally.only(tuple(compress(orders, tally.asked[0])))
        if settings.subsets:
            subsets = replace(subsets, values=store.read("subset_table"), orders=orders)
        subsets = subsets.only(tally.orders)
        swept = SweepTable()
        if "stationary" in store.attrs:
            swept = SweepTable(store.read("sweep_table"), store.attrs["stationary"]["sweeps"])
        return StudyRecord(model, settings, tally, table, subsets, store.attrs["versions"], swept)


def study_differences(store: Store, model: Model, settings: StudySettings) -> list[str]:
    """How the study in `store` differs from one of `model` with `settings`."""
    found = model_differences(read_model(store), model)
    return found or differences(store.attrs["settings"], settings.as_dict())


def _stored_tally(record: StudyRecord) -> Tally:
    """Release 1.0.0 reads a store that has the whole basis, and expects a row for every m."""
    if maps_of(record.model).is_whole and not record.settings.coupled:
        return record.tally.only(tuple(range(1, record.model.n_samples + 1)))
    return record.tally


def _stored_orders(store: Store) -> tuple[int, ...]:
    return tuple(store.read("m").tolist())


def _curve(tally: Tally) -> dict[str, Array]:
    sums = tally.estimates(0)
    return {"d2": sums.mean, "stderr": sums.stderr, "realizations": sums.realizations}


def record_of(curve: object) -> StudyRecord:
    """The run behind a study: its Model and settings, and the sums that `save` stores."""
    return origin_of(curve, "study").record
