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


class MaternKernel(Kernel):
    """A polynomial in the distance, times its exponential. A trend may then bend sharply."""

    rate: ClassVar[float]  # the square of the exponent, at a distance of one length

    @abstractmethod
    def factors(self, r: Matrix) -> Matrix: ...

    @abstractmethod
    def slope_factors(self, r: Matrix) -> Matrix | float: ...

    def of_squares(self, squares: Matrix) -> tuple[Matrix, Matrix]:
        decay = np.exp(-(r := np.sqrt(self.rate * squares)).clip(max=100))
        return self.factors(r) * decay, self.slope_factors(r) * decay

    def between(self, points: Matrix, centres: Matrix) -> Matrix:
        r = points @ (-2 * self.rate * centres.T)
        r += self.rate * np.vecdot(points, points)[:, None]
        r += self.rate * np.vecdot(centres, centres)
        np.sqrt(np.abs(r, out=r), out=r)  # rounding may leave a square just below 0
        values = exponentiate(-r, np.zeros(len(points)), np.zeros(len(centres)))
        values *= self.factors(r)
        return values


class Matern52Kernel(MaternKernel):
    name, rate = "matern 5/2", 5.0

    def factors(self, r: Matrix) -> Matrix:
        return 1 + r * (1 + r / 3)

    def slope_factors(self, r: Matrix) -> Matrix:
        return 5 / 3 * (1 + r)


class Matern32Kernel(MaternKernel):
    name, rate = "matern 3/2", 3.0

    def factors(self, r: Matrix) -> Matrix:
        return 1 + r

    def slope_factors(self, r: Matrix) -> float:
        return 3.0
