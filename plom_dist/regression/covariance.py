"""The covariance of a Gaussian process, and the functions that it spans.

It is the sum of a kernel with a length for each input, a plane, a series of Chebyshev polynomials
in each input alone, and noise. The series carry what one input does by itself, so the kernel's
lengths need only suit the interactions.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from plom_dist.arrays import Frozen, Matrix, Vector, slabs
from plom_dist.regression.kernels import Kernel

_DEGREE = 12  # follows three waves across the range
POWERS = np.arange(_DEGREE)
_JITTER = 1e-11  # of the mean variance: the least noise at which the factorization keeps 4 digits


class Hyperparameters(NamedTuple):
    """Natural logarithms. Variances are relative to the kernel's."""

    noise: float
    plane: float
    steepness: Vector  # 1 / length², for each input
    series: Vector  # the variance of each input's first polynomial,
    decay: Vector  # and the factor from one to the next

    @classmethod
    def of(cls, theta: Vector) -> "Hyperparameters":
        return cls(theta[0], theta[1], *np.reshape(theta[2:], (3, -1)))

    @property
    def scales(self) -> Vector:
        return np.exp(self.steepness / 2)

    @property
    def priors(self) -> Vector:
        """The variances of the coefficients of `polynomials_at`."""
        series = np.exp(self.series[:, None] + self.decay[:, None] * POWERS)
        return np.concatenate([np.full(len(series) + 1, np.exp(self.plane)), series.ravel()])

    def covariance(self, kernel: Kernel, x: Matrix, polynomials: Matrix) -> tuple[Matrix, Matrix]:
        """Among some rows: the whole, and the slopes of `Kernel.among`."""
        values, slopes = kernel.among(x * self.scales)
        whole = (polynomials * self.priors) @ polynomials.T
        whole += values
        whole.flat[:: len(x) + 1] += np.exp(self.noise) + _JITTER * whole.trace() / len(x)
        return whole, slopes


@dataclass(frozen=True, eq=False)
class Expansion(Frozen):
    """Sums of kernels and polynomials, one for each column of the weights."""

    kernel: Kernel
    scales: Vector  # 1 / length
    centres: Matrix  # points, times those
    weights: Matrix  # of the kernel at each
    coefficients: Matrix  # of the polynomials

    def at(self, x: Matrix) -> Matrix:
        values = np.empty((len(x), self.weights.shape[1]))
        for some in slabs(len(x), 2048):
            values[some] = polynomials_at(x[some]) @ self.coefficients
        for some in slabs(len(x), 256):
            values[some] += self.kernels_at(x[some]) @ self.weights
        return values

    def kernels_at(self, x: Matrix) -> Matrix:
        """(points, centres)"""
        return self.kernel.between(x * self.scales, self.centres)


def polynomials_at(x: Matrix) -> Matrix:
    """1, the inputs, and their series, which level off beyond the range and do not soar."""
    count, p = x.shape
    values = np.empty((1 + p * (1 + _DEGREE), count))
    series = values[1 + p :].reshape(p, _DEGREE, count)
    values[0], values[1 : 1 + p], series[:, 0] = 1, x.T, x.T.clip(-1, 1)
    twice = 2 * series[:, 0]
    for k in range(1, _DEGREE):
        np.subtract(twice * series[:, k - 1], series[:, k - 2] if k > 1 else 1, out=series[:, k])
    return values.T


def inverted(covariance: Matrix) -> tuple[Matrix, float]:
    """The inverse, and half of the log determinant."""
    factor = np.linalg.cholesky(covariance)
    lower, _ = lapack.dpotri(factor, lower=True)
    inverse = np.add(lower, lower.T, order="F")
    np.fill_diagonal(inverse, lower.diagonal())
    return inverse, float(np.log(np.diag(factor)).sum())
