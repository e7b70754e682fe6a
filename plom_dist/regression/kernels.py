"""Kernels of a Gaussian process. Points come divided by their lengths, and k(0) is 1."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.spatial.distance import cdist, pdist, squareform

from plom_dist.arrays import Frozen, Matrix
from plom_dist.regression.exponential import exponentiate


@dataclass(frozen=True)
class Kernel(Frozen, ABC):
    name: ClassVar[str]

    @abstractmethod
    def of_squares(self, squares: Matrix) -> tuple[Matrix, Matrix]:
        """At squared distances r²: the kernel k, and -2 dk/dr², which its lengths are tuned by."""

    def among(self, points: Matrix) -> tuple[Matrix, Matrix]:
        """`of_squares` for all pairs of the points, each of which is computed once."""
        pairs = self.of_squares(pdist(points, "sqeuclidean"))
        values = squareform(pairs[0], checks=False)
        slopes = values if pairs[1] is pairs[0] else squareform(pairs[1], checks=False)
        for matrix, at_zero in zip((values, slopes), self.of_squares(np.zeros(1)), strict=True):
            np.fill_diagonal(matrix, at_zero)
        return values, slopes

    def between(self, points: Matrix, centres: Matrix) -> Matrix:
        return self.of_squares(cdist(points, centres, "sqeuclidean"))[0]


class GaussianKernel(Kernel):
    name = "gaussian"

    def of_squares(self, squares: Matrix) -> tuple[Matrix, Matrix]:
        values = np.exp(-0.5 * squares.clip(max=200))
        return values, values

    def between(self, points: Matrix, centres: Matrix) -> Matrix:
        halves = (np.vecdot(x, x) / 2 for x in (points, centres))
        return exponentiate(points @ centres.T, *halves)
