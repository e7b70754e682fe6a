"""`save`, `load` and `model_of`."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from plom_dist.atomic import PathLike, check_new_file, replacing
from plom_dist.errors import PlomError
from plom_dist.handover.chaos_files import ENDINGS as CHAOS_ENDINGS, read_chaos, write_chaos
from plom_dist.handover.expansion import is_chaos
from plom_dist.model import Model
from plom_dist.runs.origin import origin_of
from plom_dist.sampling.labelled import label_attributes
from plom_dist.stores import samples as sample_store
from plom_dist.stores.existing import Output, existing_store, partial_path
from plom_dist.stores.folder import Store
from plom_dist.stores.lock import locked
from plom_dist.stores.models import read_model, save_model
from plom_dist.studies.curve import curve_of
from plom_dist.studies.record import (
    StudyRecord,
    read_record,
    record_of,
    study_differences,
    write_record,
)
from plom_dist.tables.frames import write_frame

_PICTURES = (".png", ".pdf", ".svg")


def save(result: Any, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a Model, a study, a table or a figure, whole or not at all.

    Parameters
    ----------
    result : Model, xarray.Dataset, pandas.DataFrame, Optimum or matplotlib.figure.Figure
        Saving the same Model or study again changes nothing. The results of `predict`, `estimate`,
        `sensitivity`, `optimize` and `conditional` are written as tables.
    path : path
        A Zarr store: a folder, or with .zip one file. For a table .csv, .xlsx, .parquet, .nc, .mat
        or .npy, for a figure .png, .pdf or .svg, and for a `chaos` .json or .nc.
    overwrite : bool
        Replace something else that is there.

    Examples
    --------
    >>> plom.save(model, "model.zarr")
    """
    if isinstance(result, Model):
        return save_model(result, Path(path), overwrite=overwrite)
    if hasattr(type(result), "savefig"):
        check_figure_path(Path(path), overwrite=overwrite)
        with replacing(Path(path)) as scratch:
            return result.savefig(scratch)
    if isinstance(result, pd.DataFrame):
        return write_frame(Path(path), result, overwrite=overwrite)
    if is_chaos(result):
        return write_chaos(result, Path(path), overwrite)
    kind = getattr(getattr(result, "attrs", {}).get("model"), "kind", None)
    if kind and kind.as_table:
        return write_frame(Path(path), kind.as_table(result), overwrite=overwrite)
    record = _unchanged_record(result)

    def compare(store: Store) -> list[str]:
        if found := study_differences(store, record.model, record.settings):
            return found
        stored = read_record(store)
        same = (
            stored.tally.orders == record.tally.orders
            and np.array_equal(stored.tally.values, record.tally.values)
            and np.array_equal(stored.subset_table.values, record.subset_table.values)
            and np.array_equal(stored.sweep_table.values, record.sweep_table.values, equal_nan=True)
        )
        return [] if same else ["it has other values of m, or other realizations"]

    with locked(path := Path(path).resolve()):
        if not existing_store(Output(path, "study", overwrite), compare):
            write_record(path, record)


def load(path: PathLike) -> Any:
    """Open a store.

    Parameters
    ----------
    path : path
        What `save` or a run's `out` wrote, with this release or an earlier one.

    Returns
    -------
    Model or xarray.Dataset
        A Model, a study (also an unfinished one), a Dataset of `samples`, or a `chaos`.

    Examples
    --------
    >>> plom.save(model, "model.zarr")
    >>> plom.load("model.zarr").n_samples
    60
    """
    path = Path(path)
    if not path.exists() and (unfinished := partial_path(path)).exists():
        raise PlomError(f"{path} is unfinished ({unfinished.name}). Run the same command again.")
    if path.suffix.lower() in CHAOS_ENDINGS and path.is_file():
        return read_chaos(path)
    store = Store(path)
    if store.kind == "model":
        return read_model(store)
    if store.kind == "study":
        return curve_of(read_record(store))
    with store.reading():
        sample_store.check_whole(store)
        samples = xr.open_zarr(path.resolve())[["samples"]]
        # Before 2026, xarray cannot write Zarr's type of string to NetCDF.
        samples["feature"] = samples.feature.values.astype(object)
        samples.attrs = dict(store.attrs["settings"])
    if store.attrs["plom_dist_format"] > 1:
        samples.attrs |= label_attributes(read_model(store))
    return samples


def model_of(result: Model | xr.Dataset | PathLike) -> Model:
    """Get the Model that a result came from, with any constraints that its run solved for.

    Parameters
    ----------
    result : xarray.Dataset, path or Model
        What a run returned, or a store of any kind.

    Returns
    -------
    Model

    Examples
    --------
    >>> plom.model_of(plom.compare(model, constrain=True, seed=0)).constraint["seed"]
    0
    """
    if isinstance(result, str | os.PathLike):
        return read_model(Store(Path(result)))
    return result if isinstance(result, Model) else origin_of(result).model


def check_figure_path(path: Path, *, overwrite: bool) -> None:
    if path.suffix.lower() not in _PICTURES:
        raise PlomError(f"Cannot write {path}: a figure's name ends in {', '.join(_PICTURES)}.")
    check_new_file(path, overwrite=overwrite)


def _unchanged_record(curve: xr.Dataset) -> StudyRecord:
    """A store holds the run behind a study, so edits to the Dataset would be lost in silence."""
    record = record_of(curve)
    whole = curve_of(record)
    if curve.identical(whole):
        return record
    orders = np.atleast_1d(curve.coords.get("m", []))
    if len(orders) and np.isin(orders, whole.m).all() and curve.identical(whole.sel(m=orders)):
        return record.only(tuple(orders))
    raise PlomError(
        "This study was changed after it was computed, and save would lose the changes. Save the "
        "original, or write this Dataset with xarray's to_zarr."
    )
