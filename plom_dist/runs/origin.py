"""How a result carries its kind, and the Model that it came from."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import xarray as xr

from plom_dist.errors import PlomError
from plom_dist.model import Model
from plom_dist.tables.attributes import SharedList

Result = TypeVar("Result")


class ResultKind(NamedTuple):
    """How `summarize`, `to_dict` and `save` show a result. Its functions must pickle plainly."""

    name: str
    lines: Callable[[Any], list[str]]  # the answer
    as_object: Callable[[Any], dict[str, Any]]
    as_table: Callable[[Any], Any] | None = None  # unless it is a DataFrame already
    # Its line on the run. With None no chain runs for it, and the Model's settings are not shown.
    settings: Callable[[Any], str] | None = None
    with_score: bool = False  # whether to repeat the Model's verdict


class Origin(SharedList):
    """The attribute `model` of a result. xarray passes it on, and a file gets its text alone.

    It is a list of one line because h5py writes no subclass of str.
    A study's `record` has the running sums, which `save` stores so that the study can be extended.
    That of conditional statistics says whether the user named their features.
    """

    kind: ResultKind
    model: Model
    record: Any
    call: str = ""  # that gave an answer, as it would be typed,
    asked: Mapping[str, str] = {}  # and its keywords
    dims: dict[Any, tuple[Any, ...]]  # of each variable, as it was returned


def with_origin(result: Result, kind: ResultKind, model: Model, record: Any = None) -> Result:
    """`result` is a Dataset, or anything else with `attrs`."""
    result.attrs["model"] = origin = Origin([repr(model)])  # type: ignore[attr-defined]
    origin.kind, origin.model, origin.record = kind, model, record
    if isinstance(result, xr.Dataset):
        result.encoding["plom_dist"] = origin
        origin.dims = {name: variable.dims for name, variable in result.variables.items()}
    return result


def origin_of(result: object, kind: str | None = None) -> Origin:
    if isinstance(attrs := getattr(result, "attrs", None), dict):
        encoding = result.encoding if isinstance(result, xr.Dataset) else {}
        for found in (attrs.get("model"), encoding.get("plom_dist")):
            if isinstance(found, Origin) and kind in (None, found.kind.name):
                return found
            if isinstance(found, Origin):
                raise PlomError(
                    f"Expected a {kind}, and got another kind of result: {found.kind.name}."
                )
    raise PlomError(
        f"Expected a {kind or 'result'} as plom-dist returns it. A Dataset that xarray opened, or "
        "whose attributes were dropped, lacks the model."
    )


def in_shape(result: xr.Dataset) -> xr.Dataset:
    """`result`, after the user's selecting or masking, with the dimensions that it had at first."""
    dims, restored = origin_of(result).dims, {}
    if lost := [name for name in dims if name not in result.variables]:
        raise PlomError(f"This result has lost {lost[0]!r}. Select from it, and keep that.")
    for name, own in dims.items():
        variable = result.variables[name]
        # `where` spreads a variable over the dimensions of its condition.
        if extra := [axis for axis in variable.dims if axis not in own]:
            if foreign := [axis for axis in extra if axis not in dims]:
                raise PlomError(f"This result has no dimension {foreign[0]!r}. Select along it.")
            variable = variable.max(extra)
        restored[name] = variable.set_dims(own).to_base_variable()
    coords = {name: restored.pop(name) for name in result.coords if name in restored}
    return xr.Dataset(restored, coords, result.attrs | {"model": origin_of(result)})


class NamedByUser(xr.Dataset):
    """A result whose coordinates are named after the user's columns."""

    __slots__ = ()

    def to_netcdf(self, *arguments: Any, **options: Any) -> Any:
        """As xarray's. A name that NetCDF does not allow moves to the attribute `long_name`."""
        plain = xr.Dataset(self.data_vars, self.coords, self.attrs).copy()
        for name in map(str, self.coords):
            allowed = re.sub(r"^\W|/" if name in self.dims else r"^\W|[/\s]", "_", name)
            while allowed != name and allowed in plain.variables:
                allowed += "_"
            if allowed != name:
                plain[name].attrs["long_name"] = name
                plain = plain.rename({name: allowed})
        return plain.to_netcdf(*arguments, **options)


NamedByUser.__name__ = "Dataset"  # which xarray prints. Pickling goes by __qualname__.
