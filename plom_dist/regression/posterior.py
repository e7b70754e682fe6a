"""How far a Gaussian process's trend may be off: its variance at any point, and random trends.

A random trend is one from the prior, less what the process would make of that one's values at the
rows (Matheron's rule). The prior's kernel is spanned by the rows and as many other points. Sizes
come from the errors of rows that are each left out, so they do not rest on the prior being true.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from plom_dist.arrays import Frozen, Matrix, Vector, slabs
from plom_dist.regression.covariance import Expansion, Hyperparameters

_OTHERS, _STRETCH = 300, 1.15  # points besides the rows, at most; they reach a little further out
_RESOLVED = 1e-13  # of the kernel's largest eigenvalue: rounding rules below that


@dataclass(frozen=True, eq=False)
class Posterior(Frozen):
    """Variances are relative to the kernel's."""

    trend: Expansion
    priors: Vector
    noise: float
    polynomials: Matrix  # at the rows
    whitener: Matrix  # W, for which W^T W is the inverse of the rows' covariance
    mixing: Matrix  # a root of the covariance of the responses, in place of the kernel's variance
    centres: Matrix  # the rows, and then the other points
    basis: Matrix  # weights at those, of orthonormal functions of the kernel,
    at_rows: Matrix  # and their values at the rows

    @classmethod
    def of(cls, trend: Expansion, x: Matrix, settings: Vector, residuals: Matrix) -> "Posterior":
        theta, polynomials = Hyperparameters.of(settings, x.shape[1]), trend.polynomials_at(x)
        factor = np.linalg.cholesky(theta.covariance(trend.kernel, x, polynomials)[0])
        whitener, noise = solve_triangular(factor, np.eye(len(x)), lower=True), np.exp(theta.noise)
        mixing = np.linalg.qr(residuals).R / np.sqrt(noise * len(x))
        others = np.random.default_rng(0).permuted(x, axis=0)[:_OTHERS]
        centres = np.vstack([x, _STRETCH * others]) * trend.scales
        sizes, axes = np.linalg.eigh(kernel := trend.kernel.between(centres, centres))
        basis = (axes / np.sqrt(sizes.clip(1e-300)))[:, sizes > _RESOLVED * sizes[-1]]
        prior = centres, basis, kernel[: len(x)] @ basis
        return cls(trend, theta.priors, float(noise), polynomials, whitener, mixing, *prior)

    def with_variance(self, trend: Expansion, x: Matrix) -> tuple[Matrix, Vector]:
        """A trend whose first centres are the rows, and its variance over that of the noise."""
        values, variance = [], []
        by_polynomial = (self.whitener @ (self.polynomials * self.priors)).T
        for some in slabs(len(x), 512):
            kernels, polynomials = trend.kernels_at(x[some]), trend.polynomials_at(x[some])
            values.append(polynomials @ trend.coefficients + kernels @ trend.weights)
            seen = kernels[:, : len(self.whitener)] @ self.whitener.T + polynomials @ by_polynomial
            variance.append(1 + np.square(polynomials) @ self.priors - np.vecdot(seen, seen))
        return np.concatenate(values), np.concatenate(variance).clip(0) / self.noise

    def draw(self, rng: np.random.Generator, size: float) -> Expansion:
        """A trend that the rows allow. Several responses stray together as their errors do."""
        count, trend = len(self.whitener), self.trend
        of_kernel, coefficients, of_noise = (
            rng.standard_normal((rows, len(self.mixing))) @ (size * self.mixing)
            for rows in (self.basis.shape[1], len(self.priors), count)
        )
        coefficients *= np.sqrt(self.priors)[:, None]
        values = self.at_rows @ of_kernel + self.polynomials @ coefficients
        seen = self.whitener.T @ (self.whitener @ (values + np.sqrt(self.noise) * of_noise))
        weights = self.basis @ of_kernel
        weights[:count] += trend.weights - seen
        coefficients += trend.coefficients - self.priors[:, None] * (self.polynomials.T @ seen)
        return replace(trend, centres=self.centres, weights=weights, coefficients=coefficients)
