"""What the law of some columns offers, wherever it came from."""

from typing import Protocol

import numpy as np
from scipy.stats import qmc

from plom_dist.arrays import Array, Matrix, Vector

_FOR_THE_MEAN = 1024  # points


class Distribution(Protocol):
    @property
    def mean(self) -> Vector: ...

    def values(self, u: Matrix, given: Matrix | None = None) -> Array:
        """A row for each point of the unit cube. If they vary with `given`, for each of those."""


class InputLaw(Protocol):
    """Of inputs that depend on each other, or of the residuals."""

    @property
    def dimension(self) -> int:
        """How many uniform numbers a row takes."""

    @property
    def blur(self) -> float:
        """How far new rows leave the known ones, as a share of their spread. 0 only copies them."""

    def plausible(self, rng: np.random.Generator | None, row_weight: float) -> Distribution:
        """One that the rows allow. Without `rng`, the best guess."""


def mean_of(law: Distribution, dimension: int) -> Vector:
    u = qmc.Sobol(dimension, scramble=False).random(_FOR_THE_MEAN)
    return law.values(u + 0.5 / _FOR_THE_MEAN).mean(axis=0)


def bootstrap_weights(rng: np.random.Generator | None, row_weight: float, count: int) -> Vector:
    """Those of a Bayesian bootstrap, none of which is 0. Without `rng`, equal ones."""
    weights = rng.gamma(row_weight, size=count) if rng else np.ones(count)
    return np.maximum(weights / weights.sum(), 1e-10)
