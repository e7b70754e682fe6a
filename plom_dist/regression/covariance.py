"""The covariance of a Gaussian process, and the functions that it spans.

It is the sum of a kernel with a length for each input, a plane, a series of Chebyshev polynomials
in each input alone, and noise. The series carry what one input does by itself, so the kernel's
lengths need only suit the interactions. A process may do without them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from plom_dist.arrays import Frozen, Matrix, Vector, slabs
from plom_dist.regression.kernels import Kernel

_DEGREE = 12  # follows three waves across the range
POWERS = np.arange(_DEGREE)
# Beyond the range, a series follows its tangent this far, where new rows still fall. Then it levels
# off, since the rows hardly fix its slope at the ends.
TANGENT = 0.5
_JITTER = 1e-11  # of the mean variance: the least noise at which the factorization keeps 4 digits


class Hyperparameters(NamedTuple):
    """Natural logarithms. Variances are relative to the kernel's."""

    noise: float
    plane: float
    steepness: Vector  # 1 / length², for each input
    series: Vector  # the variance of each input's first polynomial,
    decay: Vector  # and the factor from one to the next

    @classmethod
    def of(cls, theta: Vector, inputs: int) -> "Hyperparameters":
        """Without series, `theta` ends after the steepness."""
        return cls(theta[0], theta[1], theta[2 : 2 + inputs], *np.split(theta[2 + inputs :], 2))

    def polynomials(self, x: Matrix) -> Matrix:
        return polynomials_at(x, series=bool(len(self.series)))

    @property
    def scales(self) -> Vector:
        return np.exp(self.steepness / 2)

    @property
    def priors(self) -> Vector:
        """The variances of the coefficients of `polynomials_at`."""
        series = np.exp(self.series[:, None] + self.decay[:, None] * POWERS)
        return np.append(np.full(len(self.steepness) + 1, np.exp(self.plane)), series)

    def covariance(self, kernel: Kernel, x: Matrix, polynomials: Matrix) -> tuple[Matrix, Matrix]:
        """Among some rows: the whole, and the slopes of `Kernel.among`."""
        values, slopes = kernel.among(x * self.scales)
        whole = (polynomials * self.priors) @ polynomials.T
        whole += values
        whole.flat[:: len(x) + 1] += self.nugget(whole.trace(), len(x))
        return whole, slopes

    def nugget(self, trace: float, count: int) -> float:
        """What is added to each variance, if those of `count` rows add up to `trace`."""
        return np.exp(self.noise) + _JITTER * trace / count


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
            values[some] = self.polynomials_at(x[some]) @ self.coefficients
        for some in slabs(len(x), 256):
            values[some] += self.kernels_at(x[some]) @ self.weights
        return values

    def polynomials_at(self, x: Matrix) -> Matrix:
        return polynomials_at(x, series=len(self.coefficients) > 1 + x.shape[1])

    def kernels_at(self, x: Matrix) -> Matrix:
        """(points, centres)"""
        return self.kernel.between(x * self.scales, self.centres)


def polynomials_at(x: Matrix, *, series: bool) -> Matrix:
    """1, the inputs, and their series, which do not soar beyond the range."""
    count, p = x.shape
    if not series:
        return np.insert(x, 0, 1, axis=1)
    values = np.empty((1 + p * (1 + _DEGREE), count))
    terms = values[1 + p :].reshape(p, _DEGREE, count)
    values[0], values[1 : 1 + p], terms[:, 0] = 1, x.T, x.T.clip(-1, 1)
    twice = 2 * terms[:, 0]
    for k in range(1, _DEGREE):
        np.subtract(twice * terms[:, k - 1], terms[:, k - 2] if k > 1 else 1, out=terms[:, k])
    inputs, points = np.nonzero(np.abs(x.T) > 1)
    ends, slopes = terms[inputs, :, points], np.square(POWERS + 1)
    beyond = np.minimum(np.abs(x[points, inputs]) - 1, TANGENT)
    terms[inputs, :, points] = ends * (1 + slopes * beyond[:, None])
    return values.T


def inverted(covariance: Matrix) -> tuple[Matrix, float]:
    """The inverse, and half of the log determinant."""
    factor = np.linalg.cholesky(covariance)
    lower, _ = lapack.dpotri(factor, lower=True)
    inverse = np.add(lower, lower.T, order="F")
    np.fill_diagonal(inverse, lower.diagonal())
    return inverse, float(np.log(np.diag(factor)).sum())
