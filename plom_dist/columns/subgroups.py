"""Subgroups of the rows within which a column has a law of its own: by a gap, or by a label."""

import numpy as np

from plom_dist.arrays import Array, Matrix, Vector, spreads

_FEWEST_ROWS = 8  # in which a spread can be told
_SIDE_SHARE = 0.05  # of the rows, on either side of a gap: fewer are outliers
# A gap is so many times the mean spacing of the 10 values on either side. By chance, 200 values
# have such a one in under 1 column of 1,000.
_WIDER, _BESIDE = 25.0, 10
_WIDE = 0.25  # standard deviations; filling a narrower one does no harm


def find_gaps(column: Vector) -> list[tuple[float, float]]:
    """The values at the two ends of each wide stretch in which there are none."""
    values, counts = np.unique(column, return_counts=True)
    widths, below, found = np.diff(values), counts.cumsum(), []
    fewest = max(_FEWEST_ROWS, _SIDE_SHARE * len(column))
    for k in np.flatnonzero(widths > _WIDE * spreads(column[:, None])):
        sides = widths[max(0, k - _BESIDE) : k], widths[k + 1 : k + 1 + _BESIDE]
        if min(below[k], len(column) - below[k]) < fewest or min(map(len, sides)) < _BESIDE / 2:
            continue
        if widths[k] > _WIDER * max(side.mean() for side in sides):
            found.append((float(values[k]), float(values[k + 1])))
    return found


def by_label(labels: Vector) -> tuple[Vector, Array]:
    """The labels that enough rows have, and each row's place among them. Rare ones come last."""
    values, counts = np.unique(labels, return_counts=True)
    common = values[counts >= _FEWEST_ROWS]
    return common, places_among(labels, common)


def places_among(labels: Vector, common: Vector) -> Array:
    return np.where(np.isin(labels, common), np.searchsorted(common, labels), len(common))


def telling_label(column: Vector, labels: Matrix) -> int | None:
    """The column of `labels` by which the mean and the spread of `column` differ most, if they do.

    That is by Schwarz's criterion, for a normal law in each subgroup.
    """
    standard, gains = (column - column.mean()) / spreads(column[:, None]), [0.0]
    for common, places in map(by_label, labels.T):
        variances = [standard[places == k].var() + 1e-6 for k in range(len(common))]
        counts = np.bincount(places, minlength=len(common))[: len(common)]
        gains.append(-counts @ np.log(variances) / 2 - len(common) * np.log(len(column)))
    return int(np.argmax(gains)) - 1 if max(gains) > 0 else None
