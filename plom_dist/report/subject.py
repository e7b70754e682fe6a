"""What a figure or a page is about: a study or a Model, given as itself or as a store's path."""

import os
from dataclasses import replace

import numpy as np
import xarray as xr

from plom_dist.atomic import PathLike
from plom_dist.errors import PlomError
from plom_dist.method.model import Model
from plom_dist.saving import load
from plom_dist.studies.curve import curve_of, record_of
from plom_dist.studies.findings import lossy_winners

Study = xr.Dataset | PathLike
Subject = Model | Study


def opened(subject: Subject) -> Model | xr.Dataset:
    return load(subject) if isinstance(subject, str | os.PathLike) else subject


def model_of(subject: Subject) -> Model:
    found = opened(subject)
    return found if isinstance(found, Model) else record_of(found).model


def study_of(subject: Subject) -> xr.Dataset:
    """The study as its record has it. A selection of m is kept, and its verdicts made anew."""
    found = opened(subject)
    if isinstance(found, Model):
        raise PlomError("Expected a study, and got a Model. Run plom.study on it first.")
    record = record_of(found)
    orders = np.atleast_1d(found.coords.get("m", []))
    horizons = np.atleast_1d(found.coords.get("steps", []))
    known = len(orders) and np.isin(orders, record.tally.orders).all()
    if not known or tuple(horizons) != record.settings.horizons:
        raise PlomError("Give the whole study, or a selection of its m with all of its horizons.")
    return curve_of(replace(record, tally=record.tally.only(tuple(orders))))


def leading_order(curve: xr.Dataset) -> int:
    """The best m at the first horizon, or the model's where that is lossy or unknown."""
    best, own = int(curve.best_m[0]), int(curve.attrs["model_m"])
    return own if not best or (best in lossy_winners(curve) and own in curve.m.values) else best
