"""Surrogates or declarations as two arrays for a store: all their numbers, and a JSON text.

The names and the fields of the classes below are therefore part of format 4.
"""

import json
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from plom_dist.arrays import Array, Vector
from plom_dist.columns.logarithms import Logarithms
from plom_dist.errors import PlomError
from plom_dist.law.branch import Branch
from plom_dist.law.classifier import Classifier
from plom_dist.law.declared import Declarations
from plom_dist.law.limits import Limit
from plom_dist.law.marginal import Marginal
from plom_dist.law.noise import NoiseSize
from plom_dist.law.response import Design, Response, Scale
from plom_dist.law.surrogate import Regression, Surrogate
from plom_dist.law.table import Coordinates
from plom_dist.regression.bend import Bend
from plom_dist.regression.covariance import Expansion
from plom_dist.regression.kernels import Kernel
from plom_dist.regression.regressor import Fit

_RECORDS = (Surrogate, Response, Regression, Classifier, NoiseSize, Design, Coordinates, Scale)
_RECORDS += (Logarithms, Expansion, Bend, Branch, Declarations, Marginal, Limit)  # type: ignore[assignment]


def _classes(*more: type) -> dict[str, Any]:
    """All that a store can name. They only hold numbers, so reading one runs none of its code."""
    return {x.__name__: x for x in (*_RECORDS, *more, *_kinds(Fit), *_kinds(Kernel))}


def _kinds(base: Any) -> list[type]:
    return [kind for child in base.__subclasses__() for kind in (child, *_kinds(child))]


def packed(records: tuple[Any, ...], *more: type) -> tuple[Array, Vector]:
    """`more` are any classes from above this layer."""
    parts, classes = [np.empty(0)], _classes(*more).values()

    def layout(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            parts.append(value.ravel())
            return {"array": len(parts) - 2, "shape": value.shape, "type": value.dtype.kind}
        if type(value) in classes:
            names = [x.name for x in fields(value)] if is_dataclass(value) else value._fields
            return {"class": type(value).__name__} | {x: layout(getattr(value, x)) for x in names}
        if is_dataclass(value):
            raise PlomError(f"A Model whose trends hold a {type(value).__name__} cannot be saved.")
        return list(map(layout, value)) if isinstance(value, tuple) else np.array(value).item()

    text = json.dumps({"surrogates": layout(records), "sizes": list(map(len, parts[1:]))})
    return np.frombuffer(text.encode(), np.uint8), np.concatenate(parts)


def unpacked(text: Array, numbers: Vector, *more: type) -> tuple[Any, ...]:
    saved, classes = json.loads(text.tobytes()), _classes(*more)
    parts = np.split(numbers, np.cumsum(saved["sizes"]))

    def value(layout: Any) -> Any:
        if not isinstance(layout, dict):
            return tuple(map(value, layout)) if isinstance(layout, list) else layout
        if "class" in layout:
            return classes[layout.pop("class")](**{x: value(y) for x, y in layout.items()})
        kind = {"f": float, "i": int, "b": bool}[layout["type"]]
        return parts[layout["array"]].astype(kind).reshape(layout["shape"])

    return value(saved["surrogates"])
