"""The law that agrees with some measurements, as `calibrate` finds it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from plom_dist.arrays import Array, Frozen, Matrix, Vector, slabs

_SLAB_VALUES = 2**18  # 2 MB of weights at a time


@dataclass(frozen=True, eq=False, kw_only=True)
class CalibratedLaw(Frozen):
    """A Gaussian about each whitened original, changed in two ways.

    Some features' law is given. A measurement of them is one of `points`, plus a normal vector
    times `root`. It picks an original that agrees with it, and pulls the draw onto itself as far as
    its `noise` warrants. A mean alone is met by a tilt: the Gaussians are reweighted and moved.
    """

    bandwidth: float
    level_directions: Matrix  # (any, nu): orthonormal; along them the Gaussians have no width
    # (r, nu). They are orthogonal, and so scaled that a measurement's deviation from a centre has a
    # variance of 1 along each.
    directions: Matrix
    points: Matrix  # (count, r)
    root: Matrix  # (any, r)
    noise: Matrix  # (r, r): a root of the errors' covariance
    level_indicators: Matrix  # (N, q): which original has which level or shared value
    level_log_weights: Matrix  # (count, q): what each of those adds to its log weight
    given: Array  # the positions of the measured features that have no levels,
    values: Matrix  # and each measurement's values of them; NaN if they are not exact
    log_weights: Vector  # (N,)
    shift: Vector  # (nu,)

    def free(self, moves: Matrix) -> Matrix:
        return moves - moves @ self.level_directions.T @ self.level_directions

    def centres(self, eta: Matrix) -> Matrix:
        """Drawn in, so that with their Gaussians they have the variance of the data."""
        shrink = np.sqrt((1 - self.bandwidth**2) * len(eta) / (len(eta) - 1))
        return eta - (1 - shrink) * self.free(eta)

    @property
    def gain(self) -> Matrix:
        """How a draw follows a measurement (Kalman's gain)."""
        return self.bandwidth**2 * self.free(self.directions)

    def measured(self, rng: np.random.Generator, which: Array) -> Matrix:
        return self.points[which] + rng.standard_normal((len(which), len(self.root))) @ self.root

    def exponents(self, eta: Matrix, which: Array, measured: Matrix) -> Iterator[Matrix]:
        """The log weight of each data row, for each measurement: a few of those at a time."""
        along = self.centres(eta) @ self.directions.T
        levels = self.log_weights - np.square(along).sum(axis=1) / 2
        for some in slabs(len(which), max(1, _SLAB_VALUES // len(eta))):
            yield (
                measured[some] @ along.T
                + self.level_log_weights[which[some]] @ self.level_indicators.T
                + levels
            )

    def draw(self, eta: Matrix, rng: np.random.Generator, which: Array) -> tuple[Matrix, Array]:
        """A point for each of the measurements `which`, and the original that it is drawn about."""
        count, measured = len(which), self.measured(rng, which)
        first, places = np.unique(which, return_index=True, return_inverse=True)[1:]
        if len(self.root):  # no two are alike
            first = places = np.arange(count)
        uniforms, picks, done = rng.random(count), np.empty(count, np.intp), 0
        for exponents in self.exponents(eta, which[first], measured[first]):
            # Row k of the sums runs from k to k + 1, so one search serves them all.
            sums = softmax(exponents, axis=1).cumsum(axis=1).clip(0, 1)
            sums += np.arange(len(sums))[:, None]
            own = (done <= places) & (places < done + len(sums))
            rows = places[own] - done
            found = np.searchsorted(sums.ravel(), rows + uniforms[own], side="right")
            picks[own] = np.minimum(found - rows * len(eta), len(eta) - 1)
            done += len(sums)
        moves = self.bandwidth * self.free(rng.standard_normal((count, eta.shape[1])))
        points = self.centres(eta)[picks] + moves
        errors = rng.standard_normal(measured.shape) @ self.noise
        gaps = measured + errors - points @ self.directions.T
        return points + gaps @ self.gain + self.shift, picks
