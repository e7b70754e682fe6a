"""A trend's bend: a multiple of its own square and cube, as in Tukey's test of additivity.

With noise, a few hundred rows cannot show each interaction of the inputs, so a process leaves them
out. Those of a product all push one way, and the trend then falls short where the response is
largest, which is where a risk is decided. One more term, which the rows can show, takes that up.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from plom_dist.arrays import Frozen, Matrix, Vector
from plom_dist.regression.covariance import Expansion

_USUAL = np.array([0.3, 0.025])  # sizes of the two coefficients, for a standardized response
_FARTHER = 1.5  # spreads beyond the rows' trends, where the bend levels off


@dataclass(frozen=True, eq=False)
class Bend(Frozen):
    """Only what the process could not have fitted of each term is added."""

    fits: Expansion  # of the two terms
    ends: Vector
    slopes: Vector  # the best guess, which leaves out the cube
    mean: Vector  # of the posterior of both,
    root: Matrix  # and a square root of its covariance

    @classmethod
    def of(
        cls, fitted: Callable[[Matrix], Expansion], trend: Matrix, y: Matrix, variance: float
    ) -> "Bend":
        """For one response `y`, its trend at the same rows, and its kernel's variance.

        `fitted` gives the process's trend of any values at those rows.
        """
        fits = fitted(terms := trend ** [2, 3])
        precision = terms.T @ fits.weights / variance + np.diag(_USUAL**-2)
        pull = fits.weights.T @ y[:, 0] / variance
        ends = np.array([trend.min() - _FARTHER, trend.max() + _FARTHER])
        covariance, slopes = np.linalg.inv(precision), np.array([pull[0] / precision[0, 0], 0])
        root = np.linalg.cholesky(covariance)
        return cls(fits, ends, slopes, covariance @ pull, root)

    def plausible(self, rng: np.random.Generator, size: float) -> "Bend":
        return replace(self, slopes=self.mean + size * self.root @ rng.standard_normal(2))

    def beside(self, trend: Expansion) -> Expansion:
        """`trend`, whose first centres are the rows, with the two terms' fits as more columns."""
        weights = np.zeros((len(trend.weights), 2))
        weights[: len(self.fits.weights)] = self.fits.weights
        coefficients = np.hstack([trend.coefficients, self.fits.coefficients])
        return replace(
            trend, weights=np.hstack([trend.weights, weights]), coefficients=coefficients
        )

    def applied(self, values: Matrix) -> Matrix:
        """The bent trend, from the values of such an expansion."""
        trend, fits = values[:, :1], values[:, 1:]
        square = np.square(within := trend.clip(*self.ends))
        return trend + (np.hstack([square, square * within]) - fits) @ self.slopes[:, None]
