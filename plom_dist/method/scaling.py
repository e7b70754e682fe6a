"""Puts features of any size on one footing before the PCA, and takes them back."""

from dataclasses import dataclass

import numpy as np

from plom_dist.errors import PlomError
from plom_dist.method.arrays import Array, Frozen, Matrix, Vector

SCALINGS = ("minmax", "standard", "none")


@dataclass(frozen=True, eq=False)
class Scaling(Frozen):
    """x = offset + scale * scaled, then exp where `logged`. A constant feature has scale 0."""

    method: str
    offset: Vector
    scale: Vector
    logged: Array

    @property
    def varying(self) -> Array:
        return self.scale > 0

    def apply(self, data: Matrix) -> Matrix:
        """The scaled features; constant ones are 0."""
        shifted = take_logarithms(data, self.logged) - self.offset
        return np.divide(shifted, self.scale, out=np.zeros_like(shifted), where=self.varying)


def take_logarithms(values: Array, logged: Array) -> Array:
    """A copy of `values`, with the logarithms of the `logged` features (the last axis)."""
    return np.log(values, out=np.array(values, dtype=np.float64), where=logged)


def fit_scaling(data: Matrix, *, method: str, logged: Array) -> Scaling:
    """The scaling of `data`, whose `logged` features must be positive."""
    logged = logged & (data.min(axis=0) < data.max(axis=0))  # a constant comes back exactly
    values = take_logarithms(data, logged)
    low = values.min(axis=0)
    with np.errstate(over="ignore"):
        span = values.max(axis=0) - low
    # Variances of the features, and the PCA of unscaled ones, need their squares.
    if (too_wide := ~(span < 1e150)).any():
        raise PlomError(
            f"Column {np.argmax(too_wide) + 1} spans more than 1e150. Change its unit, or "
            "remove the rows in which a huge number stands for a missing value."
        )
    varying = span > 0
    if not varying.any():
        raise PlomError(
            "No feature varies: every column is constant, so there is nothing to learn."
        )
    if method == "minmax":
        return Scaling(method, low, span, logged)
    if method == "none":
        return Scaling(method, np.where(varying, 0.0, low), varying.astype(np.float64), logged)
    unit = (values - low) / np.where(varying, span, 1.0)
    return Scaling(method, low + span * unit.mean(axis=0), span * unit.std(axis=0, ddof=1), logged)
