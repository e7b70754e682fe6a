"""A polynomial chaos to and from a file of JSON or NetCDF."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from plom_dist.answers.summary import plain_attrs
from plom_dist.atomic import check_new_file, replacing
from plom_dist.errors import PlomError
from plom_dist.handover.expansion import (
    FORMAT,
    NOISE,
    VERSION,
    as_dataset,
    as_whole,
    chaos_object,
    germs_of,
)
from plom_dist.handover.germs import Germ

ENDINGS = (".json", ".nc")


def check_chaos_path(path: Path, *, overwrite: bool) -> None:
    if path.suffix.lower() not in ENDINGS:
        raise PlomError(f"Cannot write {path}: the name of a chaos ends in .json or .nc.")
    check_new_file(path, overwrite=overwrite)


def write_chaos(expansion: xr.Dataset, path: Path, overwrite: bool) -> None:
    check_chaos_path(path, overwrite=overwrite)
    if path.suffix.lower() == ".json":
        content: Any = json.dumps(chaos_object(expansion), allow_nan=False).encode()
    else:  # made in memory, since HDF5 may crash on a full disk
        attrs = {"attributes": json.dumps(plain_attrs(expansion)), FORMAT: VERSION}
        whole = as_whole(expansion)
        xr.Dataset(whole.data_vars, whole.coords, attrs).to_netcdf(
            buffer := io.BytesIO(), engine="h5netcdf"
        )
        content = buffer.getvalue()
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def read_chaos(path: Path) -> xr.Dataset:
    if not path.is_file():
        raise PlomError(f"There is no file {path}.")
    try:
        if path.suffix.lower() == ".nc":
            opened = xr.load_dataset(path, engine="h5netcdf")
            saved = json.loads(opened.attrs["attributes"]) | {FORMAT: opened.attrs[FORMAT]}
        else:
            saved = json.loads(path.read_bytes())
        if (version := saved[FORMAT]) == VERSION:
            expansion = opened if path.suffix.lower() == ".nc" else _of_object(saved)
            _check(expansion)
            attrs = {"seed": saved.get("seed")} | {
                x: [*saved.get(x, ())] for x in ("notes", "warnings")
            }
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise PlomError(f"{path} is no polynomial chaos of plom-dist, or is damaged.") from error
    if version != VERSION:
        raise PlomError(f"{path} is from a later release of plom-dist. Install that one.")
    expansion.attrs = attrs
    return expansion


def _of_object(saved: dict[str, Any]) -> xr.Dataset:
    responses, germs = saved["responses"], list(map(Germ.restored, saved["germs"]))
    coefficients, *errors = (
        np.array([x[name] for x in responses.values()], float).T
        for name in ("coefficients", "error", "trend_error")
    )
    return as_dataset(germs, np.array(saved["terms"]), coefficients, [*responses], *errors)


def _check(expansion: xr.Dataset) -> None:
    """Raises for parts that do not go together."""
    germs, terms = germs_of(as_whole(expansion)), expansion.terms.values
    sound = terms.dtype.kind == "i" and germs[-1].variables[0]["column"] == NOISE
    for germ, numbers in zip(germs, terms.T, strict=True):
        count, own = len(germ.powers), germ.variables
        centres, scales = np.array([[x["centre"] + 0, x["scale"] + 0] for x in own]).T
        sound &= germ.coefficients.shape + germ.powers.shape[1:] == (count, count, len(own))
        sound &= np.isfinite([*centres, *scales, *germ.coefficients.flat]).all() and scales.all()
        sound &= germ.powers.min() == numbers.min() == 0 and numbers.max() < count
        sound &= all(isinstance(x["column"], str) for x in own)
    if not sound:
        raise ValueError("its parts do not go together")
