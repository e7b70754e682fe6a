"""How the size of a response's residuals changes with the inputs."""

from dataclasses import dataclass, replace

import numpy as np

from plom_dist.arrays import Array, Frozen, Matrix, Vector
from plom_dist.regression.linear import ridge_fit
from plom_dist.regression.regressor import Fit

_ROUNDS, _LONGEST_STEP = 4, 3.0  # of the size's fit; the cap keeps one far residual from ruling it
_FARTHER = 0.3  # a log size may pass those of the rows by so much


@dataclass(frozen=True, eq=False)
class NoiseSize(Frozen):
    """The size of a residual, whose logarithm is linear in `size_features`."""

    centre: Vector
    slopes: Vector
    root: Matrix  # of the slopes' covariance
    limit: Vector  # the least and the greatest logarithm

    @classmethod
    def of(cls, features: Matrix, sizes: Vector) -> "NoiseSize":
        """A gamma regression, by repeated ridge fits."""
        centre, logs = features.mean(axis=0), np.zeros(len(sizes))
        for _ in range(_ROUNDS):
            ratios = sizes / np.exp(logs)
            steps = np.minimum(ratios / (ratios.mean() or 1.0) - 1, _LONGEST_STEP)
            slopes, root = ridge_fit(features, logs + steps)
            logs = (features - centre) @ slopes
        return cls(centre, slopes, root, np.array([logs.min() - _FARTHER, logs.max() + _FARTHER]))

    def at(self, features: Matrix) -> Matrix:
        return np.exp(((features - self.centre) @ self.slopes).clip(*self.limit))[:, None]

    def plausible(self, rng: np.random.Generator, size: float) -> "NoiseSize":
        change = size * self.root @ rng.standard_normal(self.root.shape[1])
        return replace(self, slopes=self.slopes + change)


def size_features(x: Matrix, trend: Matrix) -> Matrix:
    """A standardized trend is cut off at 3, so that no lone row sets its slope."""
    return np.column_stack([x, np.square(x), trend.mean(axis=1).clip(-3, 3)])


def sized_residuals(
    x: Matrix, y: Matrix, fit: Fit, kept: Array
) -> tuple[NoiseSize, Matrix, Matrix]:
    """By the rows `kept`: the residuals' size; what it is at each row; and theirs over that."""
    features, residuals = size_features(x, y - fit.errors), fit.residuals[kept]
    size = NoiseSize.of(features[kept], np.sqrt(np.square(residuals).mean(axis=1)))
    return size, (at_rows := size.at(features)), residuals / at_rows[kept]
