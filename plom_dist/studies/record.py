"""A study's whole state, and its place in a Zarr store."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from plom_dist.method.arrays import Array, Matrix
from plom_dist.method.model import Model
from plom_dist.stores.folder import Store, building, put
from plom_dist.stores.models import model_differences, read_model, write_model
from plom_dist.stores.settings import differences, read_dynamics
from plom_dist.studies.plan import StudyPlan, StudySettings
from plom_dist.studies.sizes import empty_size_table
from plom_dist.studies.sweeps import SweepTable
from plom_dist.studies.tally import Tally
from plom_dist.version import library_versions


@dataclass(frozen=True)
class StudyRecord:
    """`tally`, `size_table` and `sweep_table` fill up in place as the study runs."""

    model: Model
    settings: StudySettings
    tally: Tally
    size_table: Matrix
    versions: dict[str, str]
    sweep_table: SweepTable = field(default_factory=SweepTable)

    def only(self, orders: tuple[int, ...], *, stationary: bool = True) -> "StudyRecord":
        table = self.sweep_table.only(orders if stationary else ())
        return replace(self, tally=self.tally.only(orders), sweep_table=table)

    def asking(self, plan: StudyPlan) -> "StudyRecord":
        """The record with the goals of `plan`, and room for its Gibbs chains."""
        self.tally.ask(plan.orders, plan.realizations, plan.target_error)
        table = self.sweep_table.with_room(plan.orders, plan.stationary_chains, plan.sweeps)
        return replace(self, sweep_table=table)


def new_record(plan: StudyPlan, seed: int) -> StudyRecord:
    model, settings = plan.model, replace(plan.settings, seed=seed)
    tally = Tally.empty(
        starts=len(settings.starts), n_samples=model.n_samples, horizons=len(settings.horizons)
    )
    return StudyRecord(
        model, settings, tally, empty_size_table(model, settings), library_versions()
    )


def write_record(path: Path, record: StudyRecord) -> Store:
    """A new store at `path`."""
    attributes: dict[str, Any] = {
        "settings": record.settings.as_dict(),
        "versions": record.versions,
    }
    if record.sweep_table:
        attributes["stationary"] = {"sweeps": record.sweep_table.sweeps}
    with building(path, "study", attributes) as root:
        write_model(root.create_group("model"), record.model)
        put(root, "m", np.arange(1, record.model.n_samples + 1), "m")
        put(root, "steps", np.array(record.settings.horizons), "steps")
        put(root, "tally", record.tally.values, "start", "m", "slot", "field", single_chunk=True)
        for name, values in _curve(record).items():
            put(root, name, values, "m", "steps", single_chunk=True)
        if record.settings.sizes:
            put(root, "size", np.array(record.settings.sizes), "size")
            put(root, "size_table", record.size_table, "size", "size_field", single_chunk=True)
        if table := record.sweep_table:
            put(root, "sweep_table", table.values, "sweep_row", "sweep_field", single_chunk=True)
    return Store(path)


def commit_tally(store: Store, record: StudyRecord) -> None:
    """Replacing the tally is the commit. The curve follows it, for readers other than `load`."""
    store.commit("tally", record.tally.values)
    for name, values in _curve(record).items():
        store.commit(name, values)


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
        )
        table = store.read("size_table") if settings.sizes else np.empty((0, 0))
        tally = Tally(store.read("tally"))
        swept = SweepTable()
        if "stationary" in store.attrs:
            swept = SweepTable(store.read("sweep_table"), store.attrs["stationary"]["sweeps"])
        return StudyRecord(model, settings, tally, table, store.attrs["versions"], swept)


def study_differences(store: Store, model: Model, settings: StudySettings) -> list[str]:
    """How the study in `store` differs from one of `model` with `settings`."""
    found = model_differences(read_model(store), model)
    return found or differences(store.attrs["settings"], settings.as_dict())


def _curve(record: StudyRecord) -> dict[str, Array]:
    sums = record.tally.sums(0)
    return {"d2": sums.mean, "stderr": sums.stderr, "realizations": sums.realizations}
