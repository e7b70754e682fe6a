"""A Model's calibration in its store: the facts as JSON, and the law and the figures as arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from plom_dist.method.calibration import CalibratedLaw, Calibration
from plom_dist.stores.folder import put

_DIMENSIONS = {
    "held": ("held_direction", "component"),
    "directions": ("direction", "component"),
    "points": ("measurement", "direction"),
    "root": ("scatter", "direction"),
    "noise": ("other_direction", "direction"),
    "marks": ("sample", "mark"),
    "wants": ("measurement", "mark"),
    "given": ("given_feature",),
    "values": ("measurement", "given_feature"),
    "log_weights": ("sample",),
    "shift": ("component",),
}


def write_calibration(group: Any, calibration: Calibration) -> dict[str, Any]:
    """Returns the rest, for the attributes. An array with no values is kept as its shape."""
    empty = {}
    for name, dimensions in _DIMENSIONS.items():
        if (values := getattr(calibration.law, name)).size:
            put(group, f"calibration_{name}", values, *dimensions)
        else:
            empty[name] = values.shape
    put(group, "calibration_figures", calibration.figures, "feature", "figure")
    return {"facts": calibration.facts, "empty": empty}


def read_calibration(saved: dict[str, Any], read: Callable[..., list[Any]]) -> Calibration:
    arrays = {name: np.empty(shape) for name, shape in saved["empty"].items()}
    for name in _DIMENSIONS.keys() - arrays.keys():
        (arrays[name],) = read(f"calibration_{name}")
    arrays["given"] = arrays["given"].astype(np.intp)
    law = CalibratedLaw(bandwidth=saved["facts"]["bandwidth"], **arrays)
    return Calibration(law, read("calibration_figures")[0], saved["facts"])
