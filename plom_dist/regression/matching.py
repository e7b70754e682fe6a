"""Predictive mean matching: a new row borrows from a random one of the rows that are like it."""

from dataclasses import dataclass

import numpy as np

from plom_dist.arrays import Array, Frozen, Matrix, Vector

_RIDGES = 10.0 ** np.arange(1, -2.5, -0.5)  # per row: from hardly any slope to hardly any shrinking


@dataclass(frozen=True, eq=False)
class Matching(Frozen):
    """Rows are alike if some prediction is. That of a known row was made without it."""

    order: Array  # of the known rows, by their predictions
    predictions: Vector  # ascending
    reach: int  # so many of them on either side may lend

    @classmethod
    def of(cls, predictions: Vector, reach: int) -> "Matching":
        order = np.argsort(predictions, kind="stable")
        return cls(order, predictions[order], min(reach, len(order) // 2))

    def lenders(self, predictions: Vector, rng: np.random.Generator) -> Array:
        """Places beyond an end are mirrored, so that every row lends equally often."""
        places = np.searchsorted(self.predictions, predictions)
        places += rng.integers(-self.reach, self.reach, len(places))
        places = np.maximum(places, -1 - places)
        return self.order[np.minimum(places, 2 * len(self.order) - 1 - places)]


def ridge_fit(x: Matrix, y: Vector) -> tuple[Vector, Matrix]:
    """The slopes that best predict rows left out, and a square root of their covariance."""
    left, sizes, right = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)
    along, losses = left.T @ (y - y.mean()), []
    for ridge in _RIDGES * len(y):
        gains = sizes**2 / (sizes**2 + ridge)
        errors = y - y.mean() - left @ (gains * along)
        losses.append(np.square(errors / (1 - 1 / len(y) - np.square(left) @ gains)).sum())
    precisions = sizes**2 + _RIDGES[np.argmin(losses)] * len(y)
    root = right.T * np.sqrt(min(losses) / len(y) / precisions)
    return right.T @ (along * sizes / precisions), root
