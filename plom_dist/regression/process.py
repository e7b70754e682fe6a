"""A Gaussian process, with its settings chosen by the marginal likelihood.

Several responses may share the settings, as the points of a curve do.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from plom_dist.arrays import Array, Matrix, Vector
from plom_dist.regression.bend import Bend
from plom_dist.regression.covariance import (
    POWERS,
    Expansion,
    Hyperparameters,
    inverted,
    polynomials_at,
)
from plom_dist.regression.kernels import Kernel
from plom_dist.regression.posterior import Posterior
from plom_dist.regression.regressor import Fit, Regressor

_SHORT = 0.4  # squared lengths from a row to the nearest, at which the kernel is down to 0.8
_ITERATIONS = 30  # the error hardly falls after 25
_NOISY = 0.5  # the least share of noise in the errors, for a bend to be told from the trend's own


@dataclass(frozen=True, eq=False)
class ProcessFit(Fit):
    x: Matrix
    theta: Vector
    trend: Expansion  # with a bend, its two terms follow as more columns
    bend: Bend | None
    posterior: Posterior | None = None

    def mean(self, x: Matrix) -> Matrix:
        return self._bent(self.trend.at(x))

    def with_posterior(self) -> "ProcessFit":
        columns = slice(self.errors.shape[1])
        weights, coefficients = self.trend.weights[:, columns], self.trend.coefficients[:, columns]
        unbent = replace(self.trend, weights=weights, coefficients=coefficients)
        return replace(self, posterior=Posterior.of(unbent, self.x, self.theta, self.residuals))

    def with_variance(self, x: Matrix) -> tuple[Matrix, Array]:
        assert self.posterior
        values, variance = self.posterior.with_variance(self.trend, x)
        return self._bent(values), variance[:, None]

    def plausible(self, rng: np.random.Generator, size: float) -> "ProcessFit":
        assert self.posterior
        trend = self.posterior.draw(rng, size)
        if not self.bend:
            return replace(self, trend=trend)
        return replace(self, trend=self.bend.beside(trend), bend=self.bend.plausible(rng, size))

    def _bent(self, values: Matrix) -> Matrix:
        return self.bend.applied(values) if self.bend else values


class GaussianProcess(Regressor):
    def __init__(self, kernel: Kernel) -> None:
        self.kernel, self.name = kernel, f"{kernel.name} process"

    def fit(self, x: Matrix, y: Matrix, settings: Vector) -> ProcessFit:
        theta, polynomials = Hyperparameters.of(settings), polynomials_at(x)
        covariance, _ = theta.covariance(self.kernel, x, polynomials)
        inverse, _ = inverted(covariance)

        def fitted(values: Matrix) -> Expansion:
            weights = inverse @ values
            # An inverse this near to singular misses the rows by up to 1e-4, which `errors` hide.
            weights += inverse @ (values - covariance @ weights)
            coefficients = theta.priors[:, None] * (polynomials.T @ weights)
            return Expansion(self.kernel, theta.scales, x * theta.scales, weights, coefficients)

        trend, precision, bend = fitted(y), np.diag(inverse)[:, None], None
        errors = trend.weights / precision
        residuals = trend.weights * np.sqrt(np.exp(theta.noise) / precision)
        if y.shape[1] == 1 and residuals.var() > _NOISY * errors.var():
            variance = np.square(residuals).mean() / np.exp(theta.noise)
            bend = Bend.of(fitted, trend.at(x), y, variance)
            trend = bend.beside(trend)
        return ProcessFit(errors, residuals, x, settings, trend, bend)

    def tune(self, x: Matrix, y: Matrix) -> tuple[Vector, float]:
        (n, p), polynomials, count = x.shape, polynomials_at(x), y.shape[1]
        if count > 1:  # only y y^T counts, and a curve's has few components
            left, sizes, _ = np.linalg.svd(y, full_matrices=False)
            y = (left * sizes)[:, sizes > 1e-6 * sizes[0]] / np.sqrt(count)

        def loss(settings: Vector) -> tuple[float, Vector]:
            """With the overall variance at its best value."""
            theta = Hyperparameters.of(settings)
            covariance, by_length = theta.covariance(self.kernel, x, polynomials)
            inverse, half_log_det = inverted(covariance)
            weights = inverse @ y
            misfit = max(float((y * weights).sum()), 1e-300)
            slope = (inverse - weights @ weights.T * (n / misfit)) / 2  # by the covariance
            by_prior = ((slope @ polynomials) * polynomials).sum(axis=0) * theta.priors
            by_series, pulls = by_prior[p + 1 :].reshape(p, len(POWERS)), by_length * slope
            by_steepness = ((pulls @ x) * x).sum(axis=0) - pulls.sum(axis=0) @ np.square(x)
            gradient = [
                [np.exp(theta.noise) * slope.trace(), by_prior[: p + 1].sum()],
                np.exp(theta.steepness) * by_steepness,
                by_series.sum(axis=1),
                by_series @ POWERS,
            ]
            return n / 2 * np.log(misfit) + half_log_det, np.concatenate(gradient)

        def search(noise: float, steepest: float) -> tuple[Vector, float]:
            # For each hyperparameter: the start, and bounds beyond which nothing changes any more.
            table = [(noise, -21, 7), (-1, -8, 6), (np.log(2 / p), -16, steepest)]
            table += [(-2, -14, 6), (-1, -6, 0)]
            start, *bounds = np.repeat(table, [1, 1, p, p, p], axis=0).T
            limits = {"maxiter": _ITERATIONS, "maxfun": 2 * _ITERATIONS, "ftol": 1e-5}
            best = minimize(loss, start, jac=True, bounds=np.transpose(bounds), options=limits)
            return best.x, float(best.fun)

        best = search(-4, 7)
        scaled = x * Hyperparameters.of(best[0]).scales
        if np.median(np.sort(cdist(scaled, scaled, "sqeuclidean"))[:, 1]) < _SHORT:
            return best
        # So short a kernel may only stand in for noise. Then chance gains it about 1 an input.
        smooth = search(0, np.log(4 / p))
        return smooth if smooth[1] < best[1] + p else best
