"""The paper's kernel density as a law of residuals, in which rows near a given point count most."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri, softmax

from plom_dist.arrays import Array, Frozen, Matrix, Vector, some_of, spreads
from plom_dist.law.inputs import bootstrap_weights
from plom_dist.law.table import Coordinates, Positions, Table
from plom_dist.method.density import bandwidths

_BLUR = 0.4  # of s_hat: a wider kernel would blur the residuals' shape
_MOST_DIRECTIONS = 30  # that are blurred; along the others a row keeps its original's place
_WIDTHS = (np.inf, 2.0, 1.0, 0.5, 0.25, 0.1)  # of the nearness, in standard deviations
_WORTHWHILE = 0.01  # a narrower one must lower the score by this share
_NEIGHBOURS = 10  # it always reaches so many rows
_JUDGED_ROWS = 600  # that choose it


@dataclass(frozen=True, eq=False)
class KernelDensity(Frozen):
    """Its Gaussians are drawn in, so that it has the mean and the covariance of its rows."""

    centres: Matrix
    root: Matrix  # of the Gaussians' covariance
    blur: float
    coordinates: Coordinates  # of the given columns,
    unit: Vector  # and what turns those into widths of the nearness
    places: Matrix  # of the rows, in those
    weights: Vector

    @classmethod
    def of(cls, residuals: Matrix, table: Table, given: Positions) -> "KernelDensity":
        """`residuals` are those of the table's rows, and have the mean 0."""
        table, count = table.subset(given), len(residuals)
        coordinates = Coordinates.of(table, tuple(range(len(given))), table.logarithms(False))
        x = coordinates.at(table.data)
        unit = (np.ptp(x, axis=0) > 0) / spreads(x)
        blur = _BLUR * bandwidths(count, len(given) + 1)[1]
        _, sizes, axes = np.linalg.svd(residuals, full_matrices=False)
        sizes, axes = sizes[:_MOST_DIRECTIONS, None], axes[:_MOST_DIRECTIONS]
        centres = residuals - (1 - np.sqrt(1 - blur**2)) * residuals @ axes.T @ axes
        root, unit = blur * sizes * axes / np.sqrt(count), unit / _best_width(x * unit, residuals)
        return cls(centres, root, blur, coordinates, unit, x * unit, np.full(count, 1 / count))

    @property
    def dimension(self) -> int:
        return 1 + len(self.root)

    @property
    def mean(self) -> Vector:
        return self.weights @ self.centres

    def plausible(self, rng: np.random.Generator | None, row_weight: float) -> "KernelDensity":
        return replace(self, weights=bootstrap_weights(rng, row_weight, len(self.centres)))

    def values(self, u: Matrix, given: Matrix | None = None) -> Array:
        weights = self.weights[None]
        if given is not None and self.unit.any():
            squares = cdist(self.coordinates.at(given) * self.unit, self.places, "sqeuclidean")
            weights = softmax(_log_nearness(squares) + np.log(weights), axis=1)
        picks = np.array([np.searchsorted(x.cumsum()[:-1], u[:, 0]) for x in weights])
        return self.centres[picks] + ndtri(u[:, 1:]) @ self.root


def _log_nearness(squares: Matrix) -> Matrix:
    reach = np.partition(squares, k := min(_NEIGHBOURS, squares.shape[1] - 1), axis=1)[:, [k]]
    return -0.5 * squares / np.maximum(1, reach / 2)


def _best_width(x: Matrix, residuals: Matrix) -> float:
    """By the energy score of each row's residuals, under the weighted ones of the others."""
    some, scores = some_of(len(x), _JUDGED_ROWS), []
    squares, gaps = cdist(x[some], x[some], "sqeuclidean"), cdist(residuals[some], residuals[some])
    for width in _WIDTHS:
        exponents = _log_nearness(squares / width**2)
        np.fill_diagonal(exponents, -np.inf)
        weights = softmax(exponents, axis=1)
        scores.append((weights * (gaps - weights @ gaps / 2)).sum())
    return _WIDTHS[np.argmin(scores) if min(scores) < (1 - _WORTHWHILE) * scores[0] else 0]
