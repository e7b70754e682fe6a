"""HDF5, and MATLAB's version 7.3, which is HDF5 with the axes reversed."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, BinaryIO

import h5py
import numpy as np

from plom_dist.errors import PlomError, warn
from plom_dist.tables import limits
from plom_dist.tables.raw import RawTable, ReadOptions
from plom_dist.tables.variables import MATLAB_OBJECT, Variable, array_variables, read_variables

with suppress(ImportError):
    import hdf5plugin  # noqa: F401  (it adds the filters for Zstandard, Blosc, bzip2 and others)

_MATLAB_NUMBERS = re.compile(r"double|single|logical|u?int\d+|")
_NETCDF_MARKS = {"_NCProperties", "_Netcdf4Dimid", "_Netcdf4Coordinates", "_nc3_strict"}
_PACKING = {"scale_factor", "add_offset", "_FillValue", "missing_value"}


def _matlab_class(node: Any) -> str:
    value = node.attrs.get("MATLAB_class", "")
    return value.decode() if isinstance(value, bytes) else str(value)


def _natural(name: str) -> list[Any]:
    """A key that sorts x2 before x10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"([0-9]+)", name))]


def _nodes(group: Any, prefix: str, mark: str, seen: set[Any]) -> Iterator[tuple[str, Any]]:
    """The datasets below `group`, in the order of their creation if the file keeps it."""
    if "pandas_type" in group.attrs:
        raise PlomError("This is a pandas HDFStore. Save the frame with to_parquet or to_csv.")
    tracked = group.id.get_create_plist().get_link_creation_order()
    for name in group if tracked else sorted(group, key=_natural):
        if name in ("#refs#", "#subsystem#") or not isinstance(
            group.get(name, getlink=True), h5py.HardLink
        ):
            continue
        node = group[name]
        if node.id in seen:
            continue
        seen.add(node.id)
        if isinstance(node, h5py.Group) and _matlab_class(node) in ("", "struct"):
            yield from _nodes(node, prefix + name + mark, mark, seen)
        elif not isinstance(node, h5py.Datatype):
            yield prefix + name, node


def _check_is_here(dataset: Any) -> None:
    if dataset.external or dataset.is_virtual:
        raise PlomError(f"The values of {dataset.name} lie in other files. Save them in this one.")


@contextmanager
def _naming_missing_filters(nodes: Iterable[Any]) -> Iterator[None]:
    """HDF5 fails alike on damaged values, and on sound ones that it has no filter to unpack."""
    try:
        yield
    except OSError as error:
        for node in (node for node in nodes if isinstance(node, h5py.Dataset)):
            pipeline = node.id.get_create_plist()
            for number, *_ in map(pipeline.get_filter, range(pipeline.get_nfilters())):
                if not h5py.h5z.filter_avail(number):
                    raise PlomError(
                        f"The values of {node.name} are compressed with the HDF5 filter {number}, "
                        "which is not installed. Install the package hdf5plugin, which has the "
                        "usual ones, or save the file with zlib compression or none."
                    ) from error
        raise


def _load(dataset: Any) -> np.ndarray:
    limits.check_bytes(dataset.size * dataset.dtype.itemsize)
    _check_is_here(dataset)
    if packing := sorted(_PACKING.intersection(dataset.attrs)):
        warn(
            f"Read {dataset.name} as it is stored, without its {' and '.join(packing)}: "
            "only NetCDF fixes what that means. `missing` names a value that marks gaps."
        )
    return np.asarray(dataset[()])


def _plain_variables(name: str, dataset: Any) -> list[Variable]:
    shape = dataset.shape or ()
    if h5py.check_string_dtype(dataset.dtype):
        return [Variable(name, shape, "text", partial(_load, dataset))]
    if dataset.is_scale:
        return [Variable(name, shape, "the labels of an axis")]
    return array_variables(name, shape, dataset.dtype, partial(_load, dataset))


def _matlab_numbers(dataset: Any) -> np.ndarray:
    array = _load(dataset).T
    return array["real"] + 1j * array["imag"] if array.dtype.names else array


def _matlab_strings(cell: Any) -> np.ndarray:
    items = [cell.file[reference] for reference in _load(cell).ravel()]
    return np.array(
        [
            _load(item).astype("<u2").tobytes().decode("utf-16-le", errors="replace")
            if _matlab_class(item) == "char" and "MATLAB_empty" not in item.attrs
            else ""
            for item in items
        ]
    )


def _matlab_variable(name: str, node: Any) -> Variable:
    kind = _matlab_class(node)
    if "MATLAB_sparse" in node.attrs:
        return Variable(name, (), "sparse: save full() of it")
    if "MATLAB_object_decode" in node.attrs or isinstance(node, h5py.Group):
        return Variable(name, (), MATLAB_OBJECT)
    if "MATLAB_empty" in node.attrs:  # its values are its dimensions
        return Variable(name, (), "empty")
    if h5py.check_ref_dtype(node.dtype):
        texts = kind == "cell" and _matlab_class(node.file[node[(0,) * node.ndim]]) == "char"
        kind = "text" if texts else "a cell or struct array"
        return Variable(name, node.shape[::-1], kind, partial(_matlab_strings, node))
    if _MATLAB_NUMBERS.fullmatch(kind):
        return Variable(name, node.shape[::-1], "numbers", partial(_matlab_numbers, node))
    return Variable(name, (), kind)


def _read_netcdf(file: BinaryIO, nodes: Iterable[Any], settings: ReadOptions) -> RawTable:
    from plom_dist.tables.formats import netcdf  # xarray is slow to import

    for node in nodes:
        _check_is_here(node)
        if node.is_scale:  # xarray loads the labels of an axis at once
            limits.check_shape(node.shape)
    return netcdf.read(file, settings)


def read(file: BinaryIO, settings: ReadOptions) -> RawTable:
    with h5py.File(file, "r") as root:
        nodes = dict(_nodes(root["/"], "", "/", {root["/"].id}))
        with _naming_missing_filters(nodes.values()):
            if any(_NETCDF_MARKS.intersection(node.attrs) for node in [root, *nodes.values()]):
                return _read_netcdf(file, nodes.values(), settings)
            variables = [v for name, node in nodes.items() for v in _plain_variables(name, node)]
            return read_variables(variables, settings, default="rows")


def read_matlab(file: BinaryIO, settings: ReadOptions) -> RawTable:
    with h5py.File(file, "r") as root:
        nodes = _nodes(root["/"], "", ".", {root["/"].id})
        return read_variables([_matlab_variable(*node) for node in nodes], settings, default=None)
