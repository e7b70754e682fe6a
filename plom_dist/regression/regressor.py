"""What every regressor offers. Inputs lie within -1 and 1, and responses are standardized."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from plom_dist.arrays import Array, Frozen, Matrix, Vector


@dataclass(frozen=True, eq=False)
class Fit(Frozen, ABC):
    """A trend of several responses. A store keeps its fields, and rows are made from `mean` alone.

    The two arrays have a row for each row that was fitted, and a column for each response.
    """

    errors: Matrix  # of predicting each row from the others
    residuals: Matrix  # the part of those errors that is noise, at the noise's own size

    @abstractmethod
    def mean(self, x: Matrix) -> Matrix:
        """The trend at some points."""

    @abstractmethod
    def with_variance(self, x: Matrix) -> tuple[Matrix, Array]:
        """The trend, and the variance of its own error over that of the noise."""

    @abstractmethod
    def plausible(self, rng: np.random.Generator, size: float) -> "Fit":
        """A random trend that the rows allow, if they leave `size` times the usual doubt."""

    def with_posterior(self) -> Self:
        """With whatever the last two methods need that is too large for a store."""
        return self

    @property
    def error_sizes(self) -> Vector:
        """The spread that it expected of each row's errors, over that of the noise."""
        sizes, noise = (np.linalg.norm(x, axis=1) for x in (self.errors, self.residuals))
        return np.divide(sizes, noise, out=np.ones(len(noise)), where=noise > 0)

    @property
    def optimism(self) -> float | None:
        """How much larger new rows' errors are, since its settings have seen every row, if that
        was measured."""
        return None

    @property
    def error(self) -> float:
        """Of a held-out row, in spreads."""
        return float(np.sqrt(np.square(self.errors).mean())) * (self.optimism or 1.0)


class Regressor(ABC):
    """Settings are tuned once, on a few hundred rows, and then serve for any fold of the table."""

    name: str  # by which a store knows it

    @property
    def quick(self) -> "Regressor":
        """What stands in for it where errors are sized by other means, as for classes."""
        return self

    @abstractmethod
    def tune(self, x: Matrix, y: Matrix) -> tuple[Vector, float]:
        """Its settings, and minus the log likelihood of an average response."""

    @abstractmethod
    def fit(self, x: Matrix, y: Matrix, settings: Vector) -> Fit: ...
