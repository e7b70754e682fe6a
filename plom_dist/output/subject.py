"""What a figure or a page is about: a study or a Model, given as itself or as a file's path."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from plom_dist.atomic import PathLike
from plom_dist.errors import PlomError
from plom_dist.model import Model
from plom_dist.output.saving import load, model_of
from plom_dist.stores.existing import describe
from plom_dist.stores.folder import Store
from plom_dist.studies.differences import names_of
from plom_dist.studies.edited import as_given
from plom_dist.studies.without_model import as_opened, has_model

Study = xr.Dataset | PathLike
Studies = Study | Sequence[Study] | Mapping[Any, Study]
Subject = Model | Study


def opened(subject: Subject) -> Model | xr.Dataset:
    _check_has_model(subject)
    return load(subject) if isinstance(subject, str | os.PathLike) else subject


def model_in(subject: Subject) -> Model:
    _check_has_model(subject)
    return model_of(subject)


def study_of(subject: Subject) -> xr.Dataset:
    """The study with the values that it was given with, and its verdicts made anew."""
    _check_has_model(subject)
    if isinstance(subject, str | os.PathLike) and (store := Store(Path(subject))).kind != "study":
        raise PlomError(f"{subject} holds {describe(store)}. Run a study with `out='run.zarr'`.")
    if isinstance(found := opened(subject), Model):
        raise PlomError("Expected a study, and got a Model. Run plom.study on it first.")
    return as_given(found)


def studies_of(studies: Studies) -> dict[str, xr.Dataset]:
    """By name, and with or without their Models. One that is not compared has the name ""."""
    if not _is_several(studies):
        return {"": _values_of(studies)}
    given: Any = studies
    if not len(given):
        raise PlomError("There is no study to draw. Give one, or a list of several.")
    if not isinstance(given, Mapping):
        curves = [_values_of(study) for study in given]
        return dict(zip(names_of(curves) if len(curves) > 1 else [""], curves, strict=True))
    if len({str(name) for name in given} - {""}) < len(given):
        raise PlomError("Each study needs a name of its own.")
    return {str(name): _values_of(study) for name, study in given.items()}


def _values_of(study: Any) -> xr.Dataset:
    if _is_netcdf(study):
        try:
            study = xr.load_dataset(path := Path(study).expanduser())
        except (OSError, ValueError) as error:
            cause = "xarray cannot open it as NetCDF" if path.exists() else "there is no such file"
            raise PlomError(f"Cannot read {study}: {cause}.") from error
    if isinstance(study, xr.Dataset) and not has_model(study):
        return as_opened(study)
    return study_of(study)


def _check_has_model(subject: Any) -> None:
    if _is_several(subject):
        raise PlomError(
            "Expected one Model or study, and got several. Only the figures distance, traces, "
            "phases and sizes compare studies, in a list or a dict."
        )
    if _is_netcdf(subject) or (isinstance(subject, xr.Dataset) and not has_model(subject)):
        raise PlomError(
            "This needs the Model. A NetCDF file, or a Dataset that xarray opened or whose "
            "attributes were dropped, lacks the model: give the Model, or the study's Zarr store."
        )


def _is_several(subject: Any) -> bool:
    return isinstance(subject, Sequence | Mapping) and not isinstance(subject, str | xr.Dataset)


def _is_netcdf(subject: Any) -> bool:
    return isinstance(subject, str | os.PathLike) and Path(subject).suffix.lower() == ".nc"
