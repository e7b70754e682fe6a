"""How a result's Dataset carries the Model that it came from."""

from typing import Any, Self

import xarray as xr

from plom_dist.errors import PlomError
from plom_dist.method.model import Model


class Origin(str):
    """The attribute `model` of a result. xarray passes it on, and a file gets its text alone.

    A study's also has the running sums, which `save` stores so that the study can be extended.
    """

    kind: str
    model: Model
    record: Any

    def __deepcopy__(self, memo: Any) -> Self:
        return self


def with_origin(result: xr.Dataset, kind: str, model: Model, record: Any = None) -> xr.Dataset:
    result.attrs["model"] = result.encoding["plom_dist"] = origin = Origin(repr(model))
    origin.kind, origin.model, origin.record = kind, model, record
    return result


def origin_of(result: object, kind: str | None = None) -> Origin:
    if isinstance(result, xr.Dataset):
        for found in (result.attrs.get("model"), result.encoding.get("plom_dist")):
            if isinstance(found, Origin) and kind in (None, found.kind):
                return found
    raise PlomError(
        f"Expected a {kind or 'result'} as plom-dist returns it. A Dataset that xarray opened, or "
        "whose attributes were dropped, lacks the model."
    )
