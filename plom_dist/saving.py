"""`save` and `load`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from plom_dist.atomic import PathLike
from plom_dist.errors import PlomError
from plom_dist.method.model import Model
from plom_dist.stores import samples as sample_store
from plom_dist.stores.existing import existing_store
from plom_dist.stores.folder import Store, building
from plom_dist.stores.lock import locked
from plom_dist.stores.models import differences, model_differences, read_model, write_model
from plom_dist.studies.curve import curve_of, record_of
from plom_dist.studies.record import (
    StudyRecord,
    read_record,
    study_differences,
    write_record,
)


def save(result: Model | xr.Dataset, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a Model or a study to a Zarr store. Saving the same one again changes nothing."""
    path = Path(path).resolve()
    if isinstance(result, Model):
        with locked(path):
            if not existing_store(path, "model", _model_comparer(result), overwrite=overwrite):
                with building(path, "model", {}) as root:
                    write_model(root, result)
        return

    record = _unchanged_record(result)

    def compare(store: Store) -> list[str]:
        found = study_differences(store, record.model, record.settings)
        same = found or np.array_equal(store.read("tally"), record.tally.values)
        return found if same else ["it has other values of m, or other realizations"]

    with locked(path):
        if not existing_store(path, "study", compare, overwrite=overwrite):
            write_record(path, record)


def load(path: PathLike) -> Any:
    """Open a store: a Model, a study (also an unfinished one), or a Dataset of `samples`."""
    path = Path(path)
    if not path.exists() and (unfinished := sample_store.partial_path(path)).exists():
        raise PlomError(f"{path} is unfinished ({unfinished.name}). Run the same command again.")
    store = Store(path)
    if store.kind == "model":
        return read_model(store)
    if store.kind == "study":
        return curve_of(read_record(store))
    with store.reading():
        sample_store.check_whole(store)
        samples = xr.open_zarr(path.resolve())[["samples"]]
        samples.attrs = dict(store.attrs["settings"])
    return samples


def _model_comparer(model: Model) -> Any:
    def compare(store: Store) -> list[str]:
        stored = read_model(store)
        options = [{"m": x.m, "kappa": x.kappa} for x in (stored, model)]
        return model_differences(stored, model) or differences(*options)

    return compare


def _unchanged_record(curve: xr.Dataset) -> StudyRecord:
    """A store holds the run behind a study, so edits to the Dataset would be lost in silence."""
    record = record_of(curve)
    whole = curve_of(record)
    if curve.identical(whole):
        return record
    orders = np.atleast_1d(curve.coords.get("m", []))
    if len(orders) and np.isin(orders, whole.m).all() and curve.identical(whole.sel(m=orders)):
        return replace(record, tally=record.tally.only(tuple(orders)))
    raise PlomError(
        "This study was changed after it was computed, and save would lose the changes. Save the "
        "original, or write this Dataset with xarray's to_zarr."
    )
