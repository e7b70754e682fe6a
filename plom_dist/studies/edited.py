"""A study as the user hands it back: selected, masked or edited with xarray."""

from collections.abc import Collection, Hashable

import numpy as np
import xarray as xr

from plom_dist.errors import PlomError
from plom_dist.studies.curve import curve_of, judged
from plom_dist.studies.diagnostics import UNSETTLED
from plom_dist.studies.record import record_of

AXES = ("m", "steps", "size", "subset", "checkpoint", "probability", "feature")


def as_given(found: xr.Dataset) -> xr.Dataset:
    """The values of `found` in a study's own shape, with the verdicts on them made anew."""
    record = record_of(found)
    whole = curve_of(record)
    check_variables(found, whole.dims)
    if not found.d2.size or not found.m.isin(range(1, record.model.n_samples + 1)).all():
        raise PlomError(f"A study needs a horizon, and m within 1..{record.model.n_samples}.")
    axes = [name for name in AXES if name in found.coords and name in whole.dims]
    found = in_order(found.expand_dims([name for name in axes if name not in found.dims]), axes)
    computed = whole.reindex({name: found[name].values for name in axes})

    curve = computed.copy()
    for name, own in computed.data_vars.items():
        if own.dtype.kind in "fi":
            given = found.get(name, own if name == "realizations" else own * np.nan)
            # `where` spreads a variable over the dimensions of its condition.
            given = given.max([axis for axis in given.dims if axis not in own.dims])
            curve[name] = given.broadcast_like(own).transpose(*own.dims)
    curve["realizations"] = curve.realizations.fillna(0).astype(np.int64)
    # Stationarity was judged at the last horizon, on the values as they were computed.
    same = curve.d2 == computed.d2
    stands = same.all("steps") & (curve.steps[-1].item() == whole.steps[-1].item())
    stands &= curve.sizes["steps"] >= min(2, whole.sizes["steps"])
    curve["stationarity"] = computed.stationarity.where(stands, "unchecked")
    if "phase_verdict" in curve:
        stands = curve.d2_stationary == computed.d2_stationary
        curve["phase_verdict"] = computed.phase_verdict.where(stands, UNSETTLED)
        for name in ("phases", "chains_stationary"):
            curve[name] = curve[name].fillna(0).astype(np.int64)
    if not (same | curve.d2.isnull()).all():
        edited = "d² was changed after the study. The settings describe the study as it ran."
        curve.attrs["warnings"] = [*whole.attrs["warnings"], edited]
    return judged(curve)


def check_variables(curve: xr.Dataset, dims: Collection[Hashable]) -> None:
    """That it still has its d², over no other than these dimensions."""
    if lacking := [name for name in ("d2", "m", "steps") if name not in curve.variables]:
        raise PlomError(f"This study has lost {lacking[0]!r}. Select from it, and keep that.")
    if foreign := [name for name in curve.d2.dims if name not in dims]:
        raise PlomError(f"A study has no dimension {foreign[0]!r}. Select one place along it.")


def in_order(curve: xr.Dataset, axes: list[str]) -> xr.Dataset:
    """Sorted, with each place once, and without the horizons that are masked."""
    curve = curve.drop_duplicates(axes).sortby([name for name in axes if name != "feature"])
    return curve.dropna("steps", how="all", subset=["d2"]) if curve.d2.notnull().any() else curve
