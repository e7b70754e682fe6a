"""Puts features of any size on one footing before the PCA, and takes them back."""

from dataclasses import dataclass

import numpy as np

from plom_dist.arrays import Array, Frozen, Matrix, Vector
from plom_dist.columns.logarithms import Logarithms
from plom_dist.errors import PlomError

SCALINGS = ("minmax", "standard", "none")


@dataclass(frozen=True, eq=False)
class Scaling(Frozen):
    """x = offset + scale * scaled, less any logarithms. A constant feature has scale 0."""

    method: str
    offset: Vector
    scale: Vector
    logarithms: Logarithms

    @property
    def varying(self) -> Array:
        return self.scale > 0

    def apply(self, data: Matrix) -> Matrix:
        """The scaled features; constant ones are 0."""
        scaled = self.logarithms.apply(data)
        scaled -= self.offset
        scaled /= np.where(self.varying, self.scale, 1.0)
        scaled[..., ~self.varying] = 0.0
        return scaled


def with_labels(scaling: Scaling, rows: Matrix, known: Matrix) -> Matrix:
    """The scaled `rows`, and for each label of the table `known` a column that marks its rows.

    A category is a feature that varies but has no scale. A mark is as wide as the widest feature.
    """
    categories = _categories(scaling, known)
    width = len(categories) and (np.ptp(scaling.apply(known), axis=0).max() or 1.0)
    marks = [width * (rows[:, k, None] == np.unique(known[:, k])) for k in categories]
    return np.hstack([scaling.apply(rows), *marks]) if marks else scaling.apply(rows)


def source_columns(scaling: Scaling, known: Matrix) -> Array:
    """The table's column behind each column of `with_labels`."""
    marks = [np.full(len(np.unique(known[:, k])), k) for k in _categories(scaling, known)]
    return np.concatenate([np.arange(known.shape[1]), *marks])


def _categories(scaling: Scaling, known: Matrix) -> Array:
    return np.flatnonzero(~scaling.varying & (np.ptp(known, axis=0) > 0))


def fit_scaling(data: Matrix, *, method: str, logarithms: Logarithms) -> Scaling:
    values = logarithms.apply(data)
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
        return Scaling(method, low, span, logarithms)
    if method == "none":
        if span.max() < 1e-150:  # the PCA's variances would be 0
            raise PlomError(
                "No column spans as much as 1e-150, which is too little for `scaling='none'`. "
                "Change their unit, or choose another scaling."
            )
        return Scaling(method, np.where(varying, 0.0, low), varying.astype(np.float64), logarithms)
    unit = (values - low) / np.where(varying, span, 1.0)
    return Scaling(
        method, low + span * unit.mean(axis=0), span * unit.std(axis=0, ddof=1), logarithms
    )
