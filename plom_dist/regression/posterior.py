"""How far a Gaussian process's trend may be off: its variance at any point, and random trends.

A random trend is one from the prior, less what the process would make of that one's values at the
rows (Matheron's rule). The prior's kernel is spanned by the rows and as many other points. Sizes
come from the errors of rows that are each left out, so they do not rest on the prior being true.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from plom_dist.arrays import Frozen, Matrix, Vector, slabs
from plom_dist.regression.process import Process, Settings, covariances, regressors_at

_OTHERS, _STRETCH = 300, 1.15  # points besides the rows, at most; they reach a little further out
_RESOLVED = 1e-13  # of the kernel's largest eigenvalue: rounding rules below that


@dataclass(frozen=True, eq=False)
class Posterior(Frozen):
    """Variances are relative to the kernel's. `errors` turn them into those of the responses."""

    process: Process
    priors: Vector
    noise: float
    regressors: Matrix  # at the rows
    whitener: Matrix  # W, for which W^T W is the inverse of the rows' covariance
    errors: Matrix  # of each row from the others, over the root of its predicted variance
    centres: Matrix  # the rows, and then the other points
    basis: Matrix  # weights at those, of orthonormal functions of the kernel,
    at_rows: Matrix  # and their values at the rows

    @classmethod
    def of(cls, process: Process, x: Matrix, theta: Vector) -> "Posterior":
        settings, regressors = Settings.of(theta), regressors_at(x)
        factor = np.linalg.cholesky(covariances(x, regressors, settings)[1])
        whitener = solve_triangular(factor, np.eye(len(x)), lower=True)
        errors = process.errors * np.linalg.norm(whitener, axis=0)[:, None]
        others = np.random.default_rng(0).permuted(x, axis=0)[:_OTHERS]
        points = np.vstack([x, _STRETCH * others])
        wide = replace(process, centres=points * process.scales)
        sizes, axes = np.linalg.eigh(kernel := wide.kernel(points))
        basis = (axes / np.sqrt(sizes.clip(1e-300)))[:, sizes > _RESOLVED * sizes[-1]]
        own = settings.priors, float(np.exp(settings.noise)), regressors, whitener, errors
        return cls(process, *own, wide.centres, basis, kernel[: len(x)] @ basis)

    def fitted(self, values: Matrix) -> Process:
        """The trend that the process would give to other values at the rows."""
        weights = self.whitener.T @ (self.whitener @ values)
        coefficients = self.priors[:, None] * (self.regressors.T @ weights)
        return replace(self.process, weights=weights, coefficients=coefficients)

    def with_variance(self, process: Process, x: Matrix) -> tuple[Matrix, Vector]:
        """A trend whose centres are the rows, at some points, and its posterior variance."""
        trend, variance = [], []
        by_regressor = (self.whitener @ (self.regressors * self.priors)).T
        for some in slabs(len(x), 512):
            kernel, regressors = process.kernel(x[some]), regressors_at(x[some])
            trend.append(regressors @ process.coefficients + kernel @ process.weights)
            seen = kernel @ self.whitener.T + regressors @ by_regressor
            variance.append(1 + np.square(regressors) @ self.priors - np.vecdot(seen, seen))
        return np.concatenate(trend), np.concatenate(variance).clip(0)

    def draw(self, rng: np.random.Generator, size: float) -> Process:
        """A trend that the rows allow. Several responses stray together as their errors do."""
        count, process = len(self.errors), self.process
        mixing = size * np.linalg.qr(self.errors).R / np.sqrt(count)
        of_kernel, of_regressors, of_noise = (
            rng.standard_normal((rows, len(mixing))) @ mixing
            for rows in (self.basis.shape[1], len(self.priors), count)
        )
        of_regressors *= np.sqrt(self.priors)[:, None]
        values = self.at_rows @ of_kernel + self.regressors @ of_regressors
        seen = self.fitted(values + np.sqrt(self.noise) * of_noise)
        weights = self.basis @ of_kernel
        weights[:count] += process.weights - seen.weights
        of_regressors += process.coefficients - seen.coefficients
        return replace(process, centres=self.centres, weights=weights, coefficients=of_regressors)
