"""Realizations under the names of their axes, their columns and their labels, as a store has."""

from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from plom_dist.generators.base import law_of
from plom_dist.law.curves import with_axis
from plom_dist.model import Model, column_rules


def with_names(values: da.Array, model: Model, settings: dict[str, Any]) -> xr.DataArray:
    named = xr.DataArray(
        values,
        dims=("realization", "sample", "feature"),
        coords={"feature": np.array(model.columns, dtype=object)},
        name="samples",
        attrs=settings | label_attributes(model),
    )
    return with_axis(named, law_of(model).axis)


def label_attributes(model: Model) -> dict[str, list[str]]:
    """For each column of text, the labels whose positions stand in the array."""
    rules = zip(model.columns, column_rules(model), strict=True)
    return {f"labels of {name}": list(rule.labels) for name, rule in rules if rule.labels}
