"""A study without its Model, as xarray opens it from a file, in the shape that figures expect."""

import re
from typing import Any

import numpy as np
import xarray as xr

from plom_dist.errors import PlomError
from plom_dist.runs.origin import Origin
from plom_dist.studies.diagnostics import best_orders
from plom_dist.studies.edited import AXES, check_variables, in_order
from plom_dist.studies.subset_table import best_by_size

_ATTRIBUTES = ("m_opt", "model_m", "start")
# The variables that figures draw, by their dimensions. A study has all of one part, or none.
_PARTS: tuple[dict[str, str], ...] = (
    {
        "m steps": "d2 stderr realizations",
        "m steps checkpoint": "trace_d2 trace_stderr",
        "m": "d2_sup d2_app projection_error",
    },
    {"m": "target_error"},
    {"m steps": "d2_other_start stderr_other_start"},
    {"m": "d2_stationary stderr_stationary d2_data_phase log_mass log_mass_data_phase"},
    {"m": "phase_verdict"},
    {
        "size": "size_nu size_m",
        "size steps": "size_d2 size_stderr",
        "size feature": "size_mean size_std",
        "size probability feature": "size_quantiles",
    },
    {"size m steps": "d2_by_size spread_by_size", "size subset m steps": "d2_by_subset"},
)


def has_model(curve: xr.Dataset) -> bool:
    places = curve.attrs.get("model"), curve.encoding.get("plom_dist")
    return any(isinstance(place, Origin) for place in places)


def model_facts(curve: xr.Dataset) -> dict[str, str]:
    """What a file keeps of the Model: its `repr`. A word such as "constrained" has no value."""
    text = "".join(np.ravel(curve.attrs.get("model", "")))
    return dict(re.findall(r"(?<=[( ])(\w+)=?([^,)]*)", text))


def as_opened(opened: xr.Dataset) -> xr.Dataset:
    """With the dimensions that selecting took away, and `best_m` anew. Other variables stay."""
    for name in (name for name in _ATTRIBUTES if name not in opened.attrs):
        raise PlomError(
            f"Expected a study. This Dataset lacks the model, and also the attribute {name!r}, "
            "which a study keeps in a file."
        )
    check_variables(opened, AXES)
    if not opened.d2.size:
        raise PlomError("A study needs a horizon and an m. Select at least one of each.")
    selected = [name for name in AXES if name in opened.coords and name not in opened.dims]
    curve = opened.drop_vars(selected).assign_coords({x: opened[x].values[None] for x in selected})
    for part in _PARTS:
        shapes = {name: dims.split() for dims, names in part.items() for name in names.split()}
        if any(name in curve for name in shapes):
            curve = curve.assign({name: _over(curve, name, dims) for name, dims in shapes.items()})
    curve = in_order(curve, [name for name in AXES if name in curve.indexes])
    curve["realizations"] = curve.realizations.fillna(0).astype(np.int64)
    best, _ = best_orders(curve.d2.values, curve.stderr.values)
    curve["best_m"] = ("steps", np.where(curve.d2.notnull().any("m"), curve.m.values[best], 0))
    return curve.assign(best_by_size(curve)) if "d2_by_size" in curve else curve


def _over(curve: xr.Dataset, name: str, dims: list[str]) -> Any:
    """The variable with just these dimensions. One that was dropped is not a number."""
    variable = curve.variables.get(name, xr.Variable((), np.nan))
    if variable.dtype.kind in "OU":
        variable = variable.astype(object).fillna("")
    # `where` spreads a variable over the dimensions of its condition.
    if spread := [axis for axis in variable.dims if axis not in dims]:
        variable = variable.max(spread, skipna=variable.dtype.kind == "f")
    return variable.set_dims({axis: curve.sizes.get(axis, 0) for axis in dims})
