"""A factor of low rank for a Gaussian kernel, by pivoted Cholesky: no N by N array is formed."""

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpstrf
from scipy.spatial.distance import cdist

from plom_dist.arrays import Array, Matrix, slabs

# A pivot far below the largest of its batch repeats another, and would magnify rounding errors.
_LEAST_SHARE = 1e-3


class KernelFactor:
    """L, with L^T L near exp(-|x_i - x_j|² / 2). The caller picks the pivots, up to `most`.

    What L leaves out of the kernel is positive semi-definite, and `left` is its diagonal.
    """

    def __init__(self, x: Matrix, most: int) -> None:
        self._x, self._room = x, np.empty((most, len(x)))
        self.left, self.rank = np.ones(len(x)), 0

    @property
    def rows(self) -> Matrix:
        return self._room[: self.rank]

    def kernel(self, rows: Array, columns: Array | slice) -> Matrix:
        """A part of the true kernel."""
        values = cdist(self._x[rows], self._x[columns], "sqeuclidean")
        values *= -0.5
        # The floor is far below rounding, and keeps slow subnormal numbers out of BLAS.
        return np.exp(np.maximum(values, -100.0, out=values), out=values)

    def add(self, points: Array) -> Matrix:
        """Take as pivots those of `points` that tell something new, and return L's new rows."""
        known = self.rows[:, points].T
        among = self.kernel(points, points) - known @ known.T
        triangle, order, count, _ = dpstrf(among, tol=_LEAST_SHARE * among.diagonal().max())
        taken = order[: min(count, len(self._room) - self.rank)] - 1
        new = self._room[self.rank : self.rank + len(taken)]
        if len(taken):
            points, known, triangle = points[taken], known[taken], triangle[: len(new), : len(new)]
            for slab in slabs(len(self._x)):
                rest = self.kernel(points, slab) - known @ self.rows[:, slab]
                new[:, slab] = part = dtrsm(1.0, triangle, rest.T, side=1, overwrite_b=True).T
                self.left[slab] -= np.einsum("ij,ij->j", part, part)
        self.left[points] = 0.0
        self.rank += len(new)
        return new
