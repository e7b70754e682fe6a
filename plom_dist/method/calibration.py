"""What `calibrate` adds to a Model: the law that agrees with the measurements, and how well."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from plom_dist.method.arrays import Array, Frozen, Matrix, Vector, one_blas_thread

_SLAB_VALUES = 2**18
# For each feature, in its own units. The last three are in the data's standard deviations.
FIGURES = (
    *("data_mean", "target_mean", "mean", "data_std", "target_std", "std"),
    *("moved", "miss", "unexpressed"),
)


def shrunk(eta: Matrix, bandwidth: float) -> Matrix:
    """The centres about which Gaussians of this width have a variance of 1 in all."""
    return eta * np.sqrt((1 - bandwidth**2) * len(eta) / (len(eta) - 1))


@dataclass(frozen=True, eq=False, kw_only=True)
class CalibratedLaw(Frozen):
    """A Gaussian about each original, changed in two ways. All is in the whitened space.

    Along `directions` the law is given: a measurement is one of `points`, plus a normal vector
    times `root`. It picks an original that agrees with it, and pulls the draw onto itself, as far
    as its `noise` warrants. A mean alone is met by a tilt: the Gaussians are reweighted and moved.
    """

    bandwidth: float
    directions: Matrix  # (r, nu), orthonormal
    points: Matrix  # (count, r)
    root: Matrix  # (any, r)
    noise: Vector  # (r,): the variance of the measurement error
    log_weights: Vector  # (N,)
    shift: Vector  # (nu,)

    @property
    def gain(self) -> Vector:
        return self.bandwidth**2 / (self.bandwidth**2 + self.noise)

    def measurements(self, rng: np.random.Generator, count: int) -> tuple[Matrix, Array]:
        """The distinct ones among `count`, and for each of those `count` its place there."""
        picks = rng.integers(len(self.points), size=count)
        if len(self.root):
            scatter = rng.standard_normal((count, len(self.root))) @ self.root
            return self.points[picks] + scatter, np.arange(count)
        picked, places = np.unique(picks, return_inverse=True)
        return self.points[picked], places

    def exponents(self, eta: Matrix, measured: Matrix) -> Iterator[Matrix]:
        """Those of each original's chance, for a few measurements at a time."""
        along = shrunk(eta, self.bandwidth) @ self.directions.T
        slopes = along / (self.bandwidth**2 + self.noise)
        levels = self.log_weights - (along * slopes).sum(axis=1) / 2
        size = max(1, _SLAB_VALUES // len(eta))
        for first in range(0, len(measured), size):
            yield measured[first : first + size] @ slopes.T + levels

    def draw(self, eta: Matrix, rng: np.random.Generator, count: int) -> Matrix:
        """Independent points."""
        with one_blas_thread():
            measured, places = self.measurements(rng, count)
            uniforms, picks, first = rng.random(count), np.empty(count, np.intp), 0
            for exponents in self.exponents(eta, measured):
                # Row k of the sums runs from k to k + 1, so one search serves them all.
                sums = softmax(exponents, axis=1).cumsum(axis=1).clip(0, 1)
                sums += np.arange(len(sums))[:, None]
                own = (first <= places) & (places < first + len(sums))
                rows = places[own] - first
                found = np.searchsorted(sums.ravel(), rows + uniforms[own], side="right")
                picks[own] = np.minimum(found - rows * len(eta), len(eta) - 1)
                first += len(sums)
            points = shrunk(eta, self.bandwidth)[picks]
            points += self.bandwidth * rng.standard_normal(points.shape)
            errors = np.sqrt(self.noise) * rng.standard_normal((count, len(self.noise)))
            gaps = measured[places] + errors - points @ self.directions.T
            return points + (self.gain * gaps) @ self.directions + self.shift


class Calibration(NamedTuple):
    law: CalibratedLaw
    figures: Matrix  # (features, FIGURES)
    facts: dict[str, Any]  # in JSON's types: see `Model.calibration`
