"""The chance of a yes: a Gaussian process under a probit link, by expectation propagation.

Unlike a regression of the marks, it grows sure of a clean edge, and stays unsure where no row is.
See Rasmussen and Williams (2006), section 3.6.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import log_ndtr, ndtr

from plom_dist.arrays import Array, Frozen, Matrix, Vector, slabs
from plom_dist.regression.covariance import Hyperparameters
from plom_dist.regression.kernels import GaussianKernel
from plom_dist.regression.regressors import ROUGH

# The kernel's spread, from a faint hint to a clean edge; and its steepest input's 1 / length, from
# nearly a plane to a spot of a fifth of the range.
_SIZES, _STEEPNESS = (1.0, 5.0, 50.0, 1000.0), (0.05, 0.35, 0.7, 1.4, 2.8)
OFFSET = 2.0  # the spread of a constant beside it, which allows any share that a table can show
_FOR_CONSTANT = 3.0  # in log evidence, so that chance seldom seems to have a cause
_ITERATIONS, _DAMPING, _SETTLED = 60, 0.6, 0.01
_KERNEL = GaussianKernel()


@dataclass(frozen=True, eq=False)
class Probit(Frozen):
    scales: Vector  # 1 / length
    size: float
    centres: Matrix
    weights: Vector
    whitener: Matrix  # W, for which k' W' W k is what the rows tell of the variance at a point
    evidence: float  # its logarithm
    stray: float | None = None  # of a plausible one from the mean, in its spreads

    @classmethod
    def tuned(cls, x: Matrix, marks: Array) -> "Probit":
        """A regression of the marks tells how the inputs' lengths compare."""
        settings, _ = ROUGH.tune(x, marks[:, None] - marks.mean())
        scales = Hyperparameters.of(settings, x.shape[1]).scales
        rivals = [
            cls.of(x, marks, steepness * scales / scales.max(), size)
            for size, steepness in product(_SIZES, _STEEPNESS)
        ]
        best, constant = max(rivals, key=lambda x: x.evidence), cls.of(x, marks, scales, 0.0)
        return best if best.evidence > constant.evidence + _FOR_CONSTANT else constant

    @classmethod
    def of(cls, x: Matrix, marks: Array, scales: Vector, size: float) -> "Probit":
        prior = size**2 * _KERNEL.between(centres := x * scales, centres) + OFFSET**2
        signs, (precisions, pulls) = 2.0 * marks - 1, np.zeros((2, len(x)))
        for _ in range(_ITERATIONS):
            roots = np.sqrt(precisions)
            factor = np.linalg.cholesky(np.eye(len(x)) + roots[:, None] * prior * roots)
            whitener = solve_triangular(factor, np.diag(roots), lower=True)
            seen = whitener @ prior
            weights = pulls - whitener.T @ (seen @ pulls)
            means, variances = prior @ weights, np.diag(prior) - np.vecdot(seen.T, seen.T)
            # Each row's law without its own mark, and then the moments that the mark gives it.
            spread = 1 / (1 / variances - precisions)
            centre = spread * (means / variances - pulls)
            z = signs * centre / np.sqrt(1 + spread)
            ratios = np.exp(-(z**2) / 2 - np.log(2 * np.pi) / 2 - log_ndtr(z))
            new_means = centre + signs * spread * ratios / np.sqrt(1 + spread)
            new_variances = spread - spread**2 * ratios * (z + ratios) / (1 + spread)
            if (np.abs(new_means - means) < _SETTLED * np.sqrt(variances)).all():
                break
            precisions += _DAMPING * ((1 / new_variances - 1 / spread).clip(0) - precisions)
            pulls += _DAMPING * (new_means / new_variances - centre / spread - pulls)
        shrinks = 1 + precisions * spread
        each = centre**2 * precisions - 2 * centre * pulls - pulls**2 * spread
        evidence = (log_ndtr(z) + (np.log(shrinks) + each / shrinks) / 2).sum()
        evidence += pulls @ means / 2 - np.log(np.diag(factor)).sum()
        return cls(scales, size, centres, weights, whitener, float(evidence))

    def plausible(self, rng: np.random.Generator) -> "Probit":
        """It strays the same way everywhere, so the doubt about a share is on the safe side."""
        return replace(self, stray=rng.standard_normal())

    def chances(self, x: Matrix) -> Vector:
        chances = np.empty(len(x))
        for some in slabs(len(x), 512):
            prior = self.size**2 * _KERNEL.between(x[some] * self.scales, self.centres) + OFFSET**2
            mean, seen = prior @ self.weights, prior @ self.whitener.T
            variance = (self.size**2 + OFFSET**2 - np.vecdot(seen, seen)).clip(0)
            if self.stray is None:
                chances[some] = ndtr(mean / np.sqrt(1 + variance))
            else:
                chances[some] = ndtr(mean + self.stray * np.sqrt(variance))
        return chances
