"""Rows weighted by their nearness to a point: for `bandwidth`, and to count those behind it."""

from dataclasses import dataclass

import numpy as np

from plom_dist.arrays import Array, Matrix, Vector, std
from plom_dist.chains.geometry import Geometry
from plom_dist.encoding import Encoding
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.table import Positions
from plom_dist.model import encoding_of


@dataclass(frozen=True)
class NearnessKernel:
    """Points and widths are in logarithms for a column that is learned in them."""

    encoding: Encoding
    given: Array  # positions of the given features
    points: Matrix  # (points, given)
    widths: Array  # (given,), or as the points

    @classmethod
    def of(
        cls, law: FittedLaw, given: Positions, points: Matrix, bandwidth: float
    ) -> "NearnessKernel":
        """A category's width is so narrow that it selects the rows of one label."""
        encoding, columns = encoding_of(law.model).subset(), np.array(given)
        widths = bandwidth * std(encoding.warp(law.model.data[:, given], columns), axis=0, ddof=1)
        for k, rule in enumerate(law.types[position] for position in given):
            if rule.kind == "category":
                widths[k] = 1e-3 * np.diff(rule.values).min()
        return cls(encoding, columns, encoding.warp(points, columns), widths)

    @property
    def n_points(self) -> int:
        return len(self.points)

    def log_weights(self, rows: Matrix) -> Matrix:
        values = self.encoding.warp(rows[:, self.given], self.given)
        parts = zip(values.T, self.points.T, self.widths.T, strict=True)
        return -0.5 * sum(
            (np.square((x[:, None] - y) / width) for x, y, width in parts), np.zeros(1)
        )

    def support(self, law: FittedLaw) -> Vector:
        """How many originals carry the weight at each point."""
        exponents = self.log_weights(law.originals)
        weights = np.exp(exponents - exponents.max(axis=0))
        return law.row_weight * weights.sum(axis=0) ** 2 / np.square(weights).sum(axis=0)

    def rows(self, learned: Array, geometry: Geometry) -> tuple[Matrix, Matrix]:
        rows = learned.reshape(-1, learned.shape[-1])
        return rows, self.log_weights(rows)
