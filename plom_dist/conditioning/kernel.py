"""The estimator that `bandwidth` asks for: learned samples, weighted by their nearness."""

from dataclasses import dataclass

import numpy as np

from plom_dist.arrays import Array, Matrix, Vector
from plom_dist.chains.geometry import Geometry
from plom_dist.encoding import Encoding


@dataclass(frozen=True)
class Kernel:
    """Points and widths are in logarithms for a column that is learned in them."""

    encoding: Encoding
    given: Array  # positions of the given features
    points: Matrix  # (points, given)
    widths: Vector

    @property
    def n_points(self) -> int:
        return len(self.points)

    def log_weights(self, rows: Matrix) -> Matrix:
        values = self.encoding.warp(rows[:, self.given], self.given) / self.widths
        parts = zip(values.T, (self.points / self.widths).T, strict=True)
        return -0.5 * sum((np.subtract.outer(*pair) ** 2 for pair in parts), start=np.zeros(1))

    def rows(self, learned: Array, geometry: Geometry) -> tuple[Matrix, Matrix]:
        rows = learned.reshape(-1, learned.shape[-1])
        return rows, self.log_weights(rows)
