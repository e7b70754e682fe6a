"""NetCDF 3 and 4. xarray unpacks the values, and the dimensions' names tell the sample axis."""

import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import xarray as xr

from plom_dist.errors import PlomError, warn
from plom_dist.tables import limits
from plom_dist.tables.batches import column_batches
from plom_dist.tables.cells import plain_cell
from plom_dist.tables.columns import Column
from plom_dist.tables.counters import counts_up
from plom_dist.tables.formats import netcdf_process
from plom_dist.tables.formats.children import child_environment
from plom_dist.tables.names import quote
from plom_dist.tables.raw import RawTable, ReadOptions
from plom_dist.tables.selection import names_in
from plom_dist.tables.source import peek, size_of
from plom_dist.tables.variables import (
    Variable,
    array_variables,
    chosen_variables,
    is_field,
    read_variables,
)

_SAMPLES = re.compile(
    r"(?:n|num|ens|ensemble)?_?(?:sample|member|reali[sz]ation|run|case|draw|obs|observation|"
    r"sim|simulation|design|trial|experiment|ens|ensemble)s?(?:_?(?:id|index|dim|number))?",
    re.IGNORECASE,
)
_COLUMN_NAME = "column_name"  # the attribute for a name that NetCDF does not allow
# The default fill values. Bytes have too few values to spare one, so theirs is no gap.
_NEVER_WRITTEN = {
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
    "i2": -32767,
    "i4": -2147483647,
    "i8": -9223372036854775806,
    "u2": 65535,
    "u4": 4294967295,
    "u8": 18446744073709551614,
}
# Times stay the numbers that the file holds.
_AS_NUMBERS: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}


def _is_gap(stored: np.ndarray, attrs: dict[Any, Any]) -> np.ndarray:
    """The gaps that the conventions know and xarray does not: values not written, or not valid."""
    gap = np.zeros(stored.shape, dtype=bool)
    # `_Unsigned` gives the stored bits the other sign, which puts the fill value amid real ones.
    kind = {"true": "u", "false": "i"}.get(str(attrs.get("_Unsigned")), stored.dtype.kind)
    meant = stored if stored.dtype.kind == "f" else stored.astype(f"{kind}{stored.itemsize}")
    code = stored.dtype.str[1:]
    if "_FillValue" not in attrs and code in _NEVER_WRITTEN and code == meant.dtype.str[1:]:
        gap |= stored == _NEVER_WRITTEN[code]
    valid = np.ravel(attrs.get("valid_range", []))
    low, high = valid if len(valid) == 2 else (attrs.get("valid_min"), attrs.get("valid_max"))
    for bound, outside in [(low, np.less), (high, np.greater)]:
        # A bound of another kind than the stored values is often meant for the unpacked ones.
        if np.asarray(bound).dtype.kind == stored.dtype.kind:
            gap |= outside(meant, np.asarray(bound).astype(meant.dtype))
    return gap


def _load(variable: xr.Variable) -> np.ndarray:
    limits.check_bytes(variable.nbytes)
    stored = variable.to_numpy()
    if stored.dtype.kind not in "iuf":
        return stored
    plain = xr.Dataset({"x": (list(map(str, range(stored.ndim))), stored, variable.attrs)})
    values = xr.decode_cf(plain, **_AS_NUMBERS, decode_coords=False)["x"].to_numpy()
    gap = _is_gap(stored, variable.attrs)
    return np.where(gap, np.nan, values) if gap.any() else values  # long codes stay exact


def _is_text(variable: xr.Variable) -> bool:
    return variable.dtype.kind in "OSUT"


def _variables(group: xr.Dataset, prefix: str, asked: set[str]) -> Iterator[Variable]:
    for key, variable in group.variables.items():
        name, shape, load = prefix + str(key), variable.shape, partial(_load, variable)
        dims = tuple(str(dim) for dim, size in variable.sizes.items() if size != 1)
        if key in group.dims and name not in asked:
            if not _is_text(variable) and not counts_up(load().astype(float)):
                yield Variable(name, shape, "the labels of an axis")
            continue
        names = (str(variable.attrs[_COLUMN_NAME]),) if _COLUMN_NAME in variable.attrs else ()
        found = [Variable(name, shape, "text", load)]
        if not _is_text(variable):
            found = array_variables(name, shape, variable.dtype, load)
        yield from (replace(one, dims=dims, names=names) for one in found)


def _named_as_samples(variables: Iterable[Variable]) -> set[str]:
    return {dim for v in variables for dim in v.dims if _SAMPLES.fullmatch(dim)}


def _beside_fields(variables: list[Variable]) -> list[Variable]:
    """Where fields alone run along the samples, the rest describes their grid, and is no data."""
    numbers = [v for v in variables if v.kind == "numbers"]
    named = _named_as_samples(filter(is_field, numbers))
    if len(named) != 1 or _named_as_samples(v for v in numbers if not is_field(v)):
        return variables
    (dim,) = named
    return [
        replace(v, kind=f"not along {dim}") if v.kind == "numbers" and dim not in v.dims else v
        for v in variables
    ]


def _sample_dimension(data: list[Variable], stated: str | None) -> str | None:
    """The dimension that runs over the samples, or None if only the lengths can tell."""
    shared = [dim for dim in data[0].dims if all(dim in v.dims for v in data)]
    matrices = [v for v in data if len(v.dims) >= 2]
    if stated and matrices:
        dim = matrices[0].dims[-1 if stated == "columns" else 0]
        return dim if dim in shared else None
    if len(named := _named_as_samples(data)) == 1:
        return named.pop()
    if len(shared) >= 2:
        warn(
            f"Read the dimension {quote(shared[0])} as the samples. If they run along "
            f"{quote(shared[-1])}, give `samples_in='columns'`."
        )
    return shared[0] if shared else None


def _along(variable: Variable, dim: str, labels: dict[str, list[str]], alone: bool) -> Variable:
    """`variable` with its samples on the first axis, and its columns named by their labels."""
    if dim not in variable.dims or not 2 <= len(variable.dims) == len(variable.axes):
        return variable
    axes, axis, load = variable.axes, variable.dims.index(dim), variable.load
    order = [axis, *(k for k in range(len(axes)) if k != axis)]
    others = tuple(labels.get(variable.dims[k], ()) for k in order[1:])
    prefix = "" if alone else variable.name + "_"
    return replace(
        variable,
        shape=tuple(axes[k] for k in order),
        names=tuple(prefix + label for label in others[0]) if len(others) == 1 else (),
        labels=others,
        load=lambda: load().reshape(axes).transpose(order),
    )


def _table(groups: dict[str, xr.Dataset], settings: ReadOptions) -> RawTable:
    asked = names_in(settings.variable) | names_in(settings.categories)
    variables = [
        variable
        for path, group in groups.items()
        for variable in _variables(group, (path + "/").lstrip("/"), asked)
    ]
    if settings.variable is None:
        variables = _beside_fields(variables)
    data = chosen_variables(variables, settings)
    dim = _sample_dimension(data, settings.samples_in)
    if dim is None:
        return read_variables(variables, settings, default="rows")
    labels = {
        str(key): [str(plain_cell(label)) for label in variable.to_numpy()]
        for group in groups.values()
        for key, variable in group.variables.items()
        if key in group.dims and _is_text(variable)
    }
    apart = {v.name for v in data if dim not in v.dims}
    if apart and settings.variable is not None:
        raise PlomError(f"`variable`: {quote(min(apart))} does not run along {quote(dim)}.")
    variables = [
        replace(v, kind=f"not along {dim}")
        if v.name in apart
        else _along(v, dim, labels, alone=len(data) - len(apart) == 1)
        for v in variables
    ]
    return read_variables(variables, replace(settings, samples_in="rows"), default="rows")


def read(file: BinaryIO, settings: ReadOptions) -> RawTable:
    options = {**_AS_NUMBERS, "mask_and_scale": False, "decode_coords": False}
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)  # of two fill values, both used
        if peek(file, 3) == b"CDF":
            limits.check_bytes(size_of(file))
            groups = {"": xr.open_dataset(file, engine="scipy", **options)}
        else:
            groups = xr.open_groups(file, engine="h5netcdf", phony_dims="access", **options)
        for group in groups.values():
            stack.callback(group.close)
        return _table(groups, settings)


def _allowed_names(names: Sequence[str]) -> list[str]:
    """`names` as NetCDF allows them, each once, and none that of the dimension."""
    allowed = {"sample": None}  # a set that keeps its order
    for name in names:
        name = re.sub(r"^\W|[/\x00-\x1f\x7f]|\s$", "_", unicodedata.normalize("NFC", name)[:60])
        while not name or name in allowed:
            name += "_"
        allowed[name] = None
    return list(allowed)[1:]


def write(path: Path, blocks: Iterable[np.ndarray], columns: Sequence[Column], n_rows: int) -> None:
    """A variable for each column, along the dimension ``sample``."""
    layout = [
        (name, column.texts, column.integer, {_COLUMN_NAME: column.name})
        for column, name in zip(columns, _allowed_names([c.name for c in columns]), strict=True)
    ]
    values = chain.from_iterable(column_batches(blocks, len(columns), n_rows))
    netcdf_process.feed(path, chain([(n_rows, layout)], values), child_environment())
