"""Planes: by least squares for exact relations, and with a ridge for what is mostly noise."""

from dataclasses import dataclass

import numpy as np

from plom_dist.arrays import Array, Matrix, Vector
from plom_dist.regression.regressor import Fit

_RIDGES = 10.0 ** np.arange(1, -2.5, -0.5)  # per row: from hardly any slope to hardly any shrinking


@dataclass(frozen=True, eq=False)
class Plane(Fit):
    """It keeps exact relations among the responses, and is used only where it leaves no doubt."""

    coefficients: Matrix

    @classmethod
    def of(cls, x: Matrix, y: Matrix) -> "Plane":
        terms = np.column_stack([np.ones(len(x)), x])
        coefficients = np.linalg.lstsq(terms, y)[0]
        residuals = y - terms @ coefficients
        return cls(residuals, residuals, coefficients)

    def mean(self, x: Matrix) -> Matrix:
        return self.coefficients[0] + x @ self.coefficients[1:]

    def with_variance(self, x: Matrix) -> tuple[Matrix, Array]:
        return self.mean(x), np.zeros(1)

    def plausible(self, rng: np.random.Generator, size: float) -> "Plane":
        return self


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
