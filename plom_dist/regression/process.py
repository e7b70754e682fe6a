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
from plom_dist.regression.designs import designs_of, has_levels, is_factorial
from plom_dist.regression.kernels import Kernel
from plom_dist.regression.posterior import Posterior
from plom_dist.regression.regressor import Fit, Regressor

_SHORT = 0.4  # squared lengths from a row to the nearest, at which the kernel is down to 0.8
_ITERATIONS = 30  # the error hardly falls after 25
_NOISY = 0.5  # the least share of noise in the errors, for a bend to be told from the trend's own
_NO_SERIES = -60.0  # a log variance. Between a design's few levels, a series would swing freely.
# The spread of the prior on a log steepness, beyond that at which all inputs together span a length
# or two. Without it, a few rows are fitted by spikes in an input that does nothing.
_STEEPER = 2.0


@dataclass(frozen=True, eq=False)
class ProcessFit(Fit):
    x: Matrix
    theta: Vector
    trend: Expansion  # with a bend, its two terms follow as more columns
    bend: Bend | None
    posterior: Posterior | None = None
    sizes: Vector | None = None  # its `error_sizes`, if repeated runs were held out together
    # Between a factorial's levels, which no held-out row has seen, the likelihood's own variance
    # holds. That is larger than theirs by the square of this.
    between_levels: float = 1.0

    @property
    def error_sizes(self) -> Vector:
        return super().error_sizes if self.sizes is None else self.sizes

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
        return self._bent(values), self.between_levels**2 * variance[:, None]

    def plausible(self, rng: np.random.Generator, size: float) -> "ProcessFit":
        assert self.posterior
        trend = self.posterior.draw(rng, self.between_levels * size)
        if not self.bend:
            return replace(self, trend=trend)
        return replace(self, trend=self.bend.beside(trend), bend=self.bend.plausible(rng, size))

    def _bent(self, values: Matrix) -> Matrix:
        return self.bend.applied(values) if self.bend else values


class GaussianProcess(Regressor):
    def __init__(self, kernel: Kernel, *, series: bool = True) -> None:
        self.kernel, self.series, self.name = kernel, series, f"{kernel.name} process"

    def fit(self, x: Matrix, y: Matrix, settings: Vector) -> ProcessFit:
        theta = Hyperparameters.of(settings, x.shape[1])
        polynomials = theta.polynomials(x)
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
        fit = ProcessFit(errors, residuals, x, settings, trend, bend)
        if is_factorial(x) and residuals.any():
            own = np.exp(theta.noise) * np.vdot(y, errors * precision) / np.square(residuals).sum()
            fit = replace(fit, between_levels=float(np.sqrt(max(own, 1.0))))
        if (designs := designs_of(x)).max() + 1 == len(x):
            return fit
        apart, variances = _without_design(inverse, errors * precision, designs)
        return replace(fit, errors=apart, sizes=np.sqrt(variances / np.exp(theta.noise)))

    def tune(self, x: Matrix, y: Matrix) -> tuple[Vector, float]:
        (n, p), polynomials, count = x.shape, polynomials_at(x, series=self.series), y.shape[1]
        if count > 1:  # only y y^T counts, and a curve's has few components
            left, sizes, _ = np.linalg.svd(y, full_matrices=False)
            y = (left * sizes)[:, sizes > 1e-6 * sizes[0]] / np.sqrt(count)
        usual, levels = np.log(1 / max(p, 1)), has_levels(x)

        def loss(settings: Vector) -> tuple[float, Vector]:
            """With the overall variance at its best value."""
            theta = Hyperparameters.of(settings, p)
            covariance, by_length = theta.covariance(self.kernel, x, polynomials)
            inverse, half_log_det = inverted(covariance)
            weights = inverse @ y
            misfit = max(float((y * weights).sum()), 1e-300)
            slope = (inverse - weights @ weights.T * (n / misfit)) / 2  # by the covariance
            by_prior = ((slope @ polynomials) * polynomials).sum(axis=0) * theta.priors
            by_series, pulls = by_prior[p + 1 :].reshape(-1, len(POWERS)), by_length * slope
            by_steepness = ((pulls @ x) * x).sum(axis=0) - pulls.sum(axis=0) @ np.square(x)
            excess = (theta.steepness - usual).clip(0) / _STEEPER * (not self.series)
            gradient = [
                [np.exp(theta.noise) * slope.trace(), by_prior[: p + 1].sum()],
                np.exp(theta.steepness) * by_steepness + excess / _STEEPER,
                by_series.sum(axis=1),
                by_series @ POWERS,
            ]
            return (n * np.log(misfit) + excess @ excess) / 2 + half_log_det, np.concatenate(
                gradient
            )

        def search(noise: float, steepest: float) -> tuple[Vector, float]:
            # For each hyperparameter: the start, and bounds beyond which nothing changes any more.
            table: list[tuple[float, ...]] = [(noise, -21, 7), (-1, -8, 6)]
            table += [(np.log(2 / p), -16, steepest)] * p
            if self.series:
                table += [(_NO_SERIES,) * 3 if few else (-2, -14, 6) for few in levels]
                table += [(-1, -6, 0)] * p
            start, *bounds = np.transpose(table)
            limits = {"maxiter": _ITERATIONS, "maxfun": 2 * _ITERATIONS, "ftol": 1e-5}
            best = minimize(loss, start, jac=True, bounds=np.transpose(bounds), options=limits)
            return best.x, float(best.fun)

        best = search(-4, 7)
        if n < 2:
            return best
        scaled = x * Hyperparameters.of(best[0], p).scales
        if np.median(np.sort(cdist(scaled, scaled, "sqeuclidean"))[:, 1]) < _SHORT:
            return best
        # So short a kernel may only stand in for noise. Then chance gains it about 1 an input.
        smooth = search(0, np.log(4 / p))
        return smooth if smooth[1] < best[1] + p else best


def _without_design(inverse: Matrix, weights: Matrix, designs: Array) -> tuple[Matrix, Vector]:
    """Each row's errors and their variance, when all the runs of its design are left out."""
    variances = 1 / np.diag(inverse)
    errors = weights * variances[:, None]
    for design in np.flatnonzero(np.bincount(designs) > 1):
        rows = np.flatnonzero(designs == design)
        covariance = np.linalg.inv(inverse[np.ix_(rows, rows)])
        errors[rows], variances[rows] = covariance @ weights[rows], np.diag(covariance)
    return errors, variances
