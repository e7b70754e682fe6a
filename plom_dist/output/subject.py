"""What a figure or a page is about: a study or a Model, given as itself or as a store's path."""

import os
from pathlib import Path

import xarray as xr

from plom_dist.atomic import PathLike
from plom_dist.errors import PlomError
from plom_dist.model import Model
from plom_dist.output.saving import load
from plom_dist.stores.existing import describe
from plom_dist.stores.folder import Store
from plom_dist.studies.edited import as_given

Study = xr.Dataset | PathLike
Subject = Model | Study


def opened(subject: Subject) -> Model | xr.Dataset:
    return load(subject) if isinstance(subject, str | os.PathLike) else subject


def study_of(subject: Subject) -> xr.Dataset:
    """The study with the values that it was given with, and its verdicts made anew."""
    if isinstance(subject, str | os.PathLike) and (store := Store(Path(subject))).kind != "study":
        raise PlomError(f"{subject} holds {describe(store)}. Run a study with `out='run.zarr'`.")
    if isinstance(found := opened(subject), Model):
        raise PlomError("Expected a study, and got a Model. Run plom.study on it first.")
    return as_given(found)
