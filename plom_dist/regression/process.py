"""A Gaussian process, with its settings chosen by the marginal likelihood.

Its covariance is the sum of a Gaussian kernel with a length for each input, a plane, a series of
Chebyshev polynomials in each input alone, and noise. The series carry what one input does by
itself, so the kernel's lengths need only suit the interactions. Several responses may share the
settings, as the points of a curve do. Inputs lie within -1 and 1, and responses are standardized.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from plom_dist.arrays import Frozen, Matrix, Vector, slabs
from plom_dist.regression.exponential import exponentiate

_DEGREE = 12  # follows three waves across the range
_POWERS = np.arange(_DEGREE)
_JITTER = 1e-11  # of the mean variance: the least noise at which the factorization keeps 4 digits
_SHORT = 0.4  # squared lengths from a row to the nearest, at which the kernel is down to 0.8
_ITERATIONS = 30  # the error hardly falls after 25


class Settings(NamedTuple):
    """Natural logarithms. Variances are relative to the kernel's."""

    noise: float
    plane: float
    steepness: Vector  # 1 / length², for each input
    series: Vector  # the variance of each input's first polynomial,
    decay: Vector  # and the factor from one to the next

    @classmethod
    def of(cls, theta: Vector) -> "Settings":
        return cls(theta[0], theta[1], *np.split(np.asarray(theta[2:]), 3))

    @property
    def priors(self) -> Vector:
        """The variances of the coefficients of `regressors_at`."""
        series = np.exp(self.series[:, None] + self.decay[:, None] * _POWERS)
        return np.append(np.full(len(series) + 1, np.exp(self.plane)), series)


@dataclass(frozen=True, eq=False)
class Process(Frozen):
    """The arrays of responses have a row for each row that was fitted."""

    scales: Vector  # 1 / length
    centres: Matrix  # the rows' inputs, times those
    weights: Matrix  # of the kernel at each row
    coefficients: Matrix  # of the regressors
    errors: Matrix  # of predicting each row from the others
    residuals: Matrix  # the part of those errors that is noise, at the noise's own size

    def at(self, x: Matrix) -> Matrix:
        if not len(self.centres):
            return self.coefficients[0] + x @ self.coefficients[1:]
        found = np.empty((len(x), self.weights.shape[1]))
        for some in slabs(len(x), 2048):
            found[some] = regressors_at(x[some]) @ self.coefficients
        for some in slabs(len(x), 256):
            found[some] += self.kernel(x[some]) @ self.weights
        return found

    def kernel(self, x: Matrix) -> Matrix:
        """(points, centres)"""
        scaled = x * self.scales
        halves = (np.vecdot(points, points) / 2 for points in (scaled, self.centres))
        return exponentiate(scaled @ self.centres.T, *halves)


def fit_process(x: Matrix, y: Matrix, theta: Vector) -> Process:
    settings, regressors = Settings.of(theta), regressors_at(x)
    _, covariance = covariances(x, regressors, settings)
    inverse, _ = inverted(covariance)
    weights, precision = inverse @ y, np.diag(inverse)[:, None]
    # An inverse this near to singular misses the rows by up to 1e-4, which `errors` would not show.
    weights += inverse @ (y - covariance @ weights)
    coefficients = settings.priors[:, None] * (regressors.T @ weights)
    scales, residuals = (
        np.exp(settings.steepness / 2),
        weights * np.sqrt(np.exp(settings.noise) / precision),
    )
    return Process(scales, x * scales, weights, coefficients, weights / precision, residuals)


def fit_plane(x: Matrix, y: Matrix) -> Process:
    """Least squares, as a process with no kernel. It keeps exact relations among the responses."""
    plane = np.column_stack([np.ones(len(x)), x])
    coefficients = np.linalg.lstsq(plane, y)[0]
    residuals = y - plane @ coefficients
    return Process(np.zeros(x.shape[1]), x[:0], y[:0], coefficients, residuals, residuals)


def best_settings(x: Matrix, y: Matrix) -> tuple[Vector, float]:
    """The `theta` for `fit_process`, and minus the log likelihood of an average response."""
    (n, p), regressors, count = x.shape, regressors_at(x), y.shape[1]
    if count > 1:  # only y y^T counts, and a curve's has few components
        left, sizes, _ = np.linalg.svd(y, full_matrices=False)
        y = (left * sizes)[:, sizes > 1e-6 * sizes[0]] / np.sqrt(count)

    def loss(theta: Vector) -> tuple[float, Vector]:
        """With the overall variance at its best value."""
        settings = Settings.of(theta)
        kernel, covariance = covariances(x, regressors, settings)
        inverse, half_log_det = inverted(covariance)
        weights = inverse @ y
        misfit = max(float((y * weights).sum()), 1e-300)
        slope = (inverse - weights @ weights.T * (n / misfit)) / 2  # by the covariance
        by_prior = ((slope @ regressors) * regressors).sum(axis=0) * settings.priors
        by_series, kernel = by_prior[p + 1 :].reshape(p, -1), kernel * slope
        by_steepness = ((kernel @ x) * x).sum(axis=0) - kernel.sum(axis=0) @ np.square(x)
        gradient = [
            [np.exp(settings.noise) * slope.trace(), by_prior[: p + 1].sum()],
            np.exp(settings.steepness) * by_steepness,
            by_series.sum(axis=1),
            by_series @ _POWERS,
        ]
        return n / 2 * np.log(misfit) + half_log_det, np.concatenate(gradient)

    def search(noise: float, steepest: float) -> tuple[Vector, float]:
        # For each field of Settings: the start, and bounds beyond which nothing changes any more.
        table = [(noise, -21, 7), (-1, -8, 6), (np.log(2 / p), -16, steepest)]
        start, *bounds = np.repeat([*table, (-2, -14, 6), (-1, -6, 0)], [1, 1, p, p, p], axis=0).T
        limits = {"maxiter": _ITERATIONS, "maxfun": 2 * _ITERATIONS, "ftol": 1e-5}
        best = minimize(loss, start, jac=True, bounds=np.transpose(bounds), options=limits)
        return best.x, float(best.fun)

    best = search(-4, 7)
    scaled = x * np.exp(Settings.of(best[0]).steepness / 2)
    if np.median(np.sort(cdist(scaled, scaled, "sqeuclidean"))[:, 1]) < _SHORT:
        return best
    # So short a kernel may only be standing in for noise. Then chance gains it about 1 an input.
    smooth = search(0, np.log(4 / p))
    return smooth if smooth[1] < best[1] + p else best


def regressors_at(x: Matrix) -> Matrix:
    """1, the inputs, and their polynomials, which level off beyond the range and do not soar."""
    count, p = x.shape
    found = np.empty((1 + p * (1 + _DEGREE), count))
    series = found[1 + p :].reshape(p, _DEGREE, count)
    found[0], found[1 : 1 + p], series[:, 0] = 1, x.T, x.T.clip(-1, 1)
    twice = 2 * series[:, 0]
    for k in range(1, _DEGREE):
        np.subtract(twice * series[:, k - 1], series[:, k - 2] if k > 1 else 1, out=series[:, k])
    return found.T


def covariances(x: Matrix, regressors: Matrix, settings: Settings) -> tuple[Matrix, Matrix]:
    """Among some rows: the kernel alone, and the whole."""
    scaled = x * np.exp(settings.steepness / 2)
    kernel = np.exp(-0.5 * cdist(scaled, scaled, "sqeuclidean").clip(max=200))
    covariance = kernel + (regressors * settings.priors) @ regressors.T
    covariance.flat[:: len(x) + 1] += np.exp(settings.noise) + _JITTER * covariance.trace() / len(x)
    return kernel, covariance


def inverted(covariance: Matrix) -> tuple[Matrix, float]:
    """The inverse, and half of the log determinant."""
    factor = np.linalg.cholesky(covariance)
    lower, _ = lapack.dpotri(factor, lower=True)
    return lower + np.tril(lower, -1).T, float(np.log(np.diag(factor)).sum())
