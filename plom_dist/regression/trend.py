"""The trend of each response in the given features, with its form chosen by leave-one-out error.

A form is a ridge regression on the features themselves and on a Gaussian kernel of them, which has
a length for each feature or leaves that one out. Being linear in the responses, it gives the error
of leaving each row out in closed form, for many responses and ridges at once.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

from plom_dist.arrays import Array, Matrix, Vector, spreads

Lengths = tuple[float, ...]  # in standard deviations; infinite for a feature that is left out

_SHORTEST, _LONGEST = 0.125, 64.0  # from a tenth of the spread to as good as a plane
# From no trend at all to an exact one. The loss is flat among the smallest, so those are coarser.
_RIDGES = np.array([np.inf, *10.0 ** np.arange(2.5, -3, -0.5), *10.0 ** np.arange(-3, -10, -1)])
_GENTLE_RIDGE = 0.1  # the noise is taken to be a tenth of the signal at least
_RANK, _RANK_TOLERANCE = 200, 1e-11  # a fit's cost is then linear in the rows
_SEARCHED = 24  # responses that steer the search; the others choose among its winners
_MOST_FORMS, _MOST_ROWS = 150, 60_000  # forms that are tried, and those times the rows
# In log likelihood, so that chance alone seldom brings in a feature or a wiggle.
_FEATURE_COST, _FREEDOM_COST = 1.0, 0.08
# A form is chosen on the rows that it fits, so its own variance is too small. We take the larger of
# that of a plane in all the features, and that of the form with a ridge smaller by this factor.
_DOUBT = 30.0
_SLAB = 512  # points, whose weights stay in the cache


class Coordinates(NamedTuple):
    """Standardized given features. A category has a column for each label."""

    values: Matrix
    features: Array  # for each column, the given feature that it belongs to

    def of(self, rows: Array | slice, features: Array) -> "Coordinates":
        kept = np.isin(self.features, features)
        return Coordinates(self.values[rows][:, kept], self.features[kept])


class _Form:
    """The regressors of one choice of lengths, turned so that they are orthogonal on the rows."""

    def __init__(self, x: Coordinates, lengths: Lengths) -> None:
        each = np.array(lengths)[np.unique(x.features, return_inverse=True)[1]]
        self.relevance = 1 / each
        self._used, self._lengths = np.isfinite(each), each[np.isfinite(each)]
        scaled = x.values[:, self._used] / self._lengths
        factor, pivots, self._left = _pivoted_cholesky(scaled)
        self._centres, self._triangle = scaled[pivots], factor[pivots]
        raw = np.hstack([x.values[:, self._used], factor])
        self._mean = raw.mean(axis=0)
        sizes, self._turn = np.linalg.eigh((raw - self._mean).T @ (raw - self._mean))
        self.sizes, self.rows = np.maximum(sizes, 0), (raw - self._mean) @ self._turn

    def at(self, x: Matrix) -> tuple[Matrix, Vector]:
        """The regressors at new points, and the kernel's variance there that they leave out."""
        x = x[:, self._used]
        kernel = np.exp(-0.5 * cdist(self._centres, x / self._lengths, "sqeuclidean"))
        factor = solve_triangular(self._triangle, kernel, lower=True).T
        unseen = np.maximum(1 - np.square(factor).sum(axis=1) - self._left - 1e-12, 0)
        return (np.hstack([x, factor]) - self._mean) @ self._turn, unseen

    def weights(self, regressors: Matrix, ridge: float) -> Matrix:
        """With which each row's response enters the fit at each point: (points, rows)."""
        return (regressors / (self.sizes + ridge)) @ self.rows.T + 1 / len(self.rows)

    def fits(self, y: Matrix, ridges: Vector) -> Iterator[tuple[Matrix, Vector]]:
        """For each ridge, the residuals of the centred `y`, and 1 less each row's leverage."""
        along, squares = self.rows.T @ y, np.square(self.rows)
        for ridge in ridges:
            gain = 1 / (self.sizes + ridge)
            rest = np.maximum(1 - 1 / len(y) - squares @ gain, 1e-12)
            yield y - self.rows @ (gain[:, None] * along), rest

    def losses(self, y: Matrix, ridges: Vector) -> Matrix:
        """Minus the log likelihood of the rows, each left out in turn: (ridges, responses)."""
        found = [
            len(y) / 2 * np.log((1 / rest) @ np.square(residuals) + 1e-24) - np.log(rest).sum() / 2
            for residuals, rest in self.fits(y, ridges)
        ]
        freedom = (self.sizes / (self.sizes + ridges[:, None])).sum(axis=1)
        costs = _FEATURE_COST * self._used.sum() * np.isfinite(ridges) + _FREEDOM_COST * freedom
        return np.array(found) + costs[:, None]


@dataclass(frozen=True)
class Trend:
    """A fit of several responses. The arrays have a row for each row, and a column for each."""

    y: Matrix
    errors: Matrix  # of predicting each row from the others
    widening: Matrix  # their standard deviation, over that of the noise
    groups: list[tuple[_Form, float, Array]]  # a form, a ridge, and the responses that use them
    plane: _Form

    @property
    def relevance(self) -> Vector:
        """How quickly any response turns along each coordinate, with 1 for the quickest."""
        found = np.max(
            [form.relevance * (ridge < np.inf) for form, ridge, _ in self.groups], axis=0
        )
        return found / found.max() if found.any() else found + 1

    def at(self, x: Matrix) -> Array:
        """At new points, stacked: the trend; and, to tell how far off it may be, the variance
        that the rows' noise gives it, its whole variance in units of the noise's, and the part of
        that which the rows cannot see."""
        found, mean = np.empty((4, len(x), self.y.shape[1])), self.y.mean(axis=0)
        noise = np.square(self.errors / self.widening)
        for first in range(0, len(x), _SLAB):
            points, slab = x[first : first + _SLAB], found[:, first : first + _SLAB]
            for form, ridge, which in self.groups:
                regressors, unseen = form.at(points)
                weights = form.weights(regressors, ridge)
                whole = np.square(regressors) @ (1 / (form.sizes + ridge)) + unseen / ridge
                whole += 1 / len(self.y)
                bias = np.maximum(whole - np.square(weights).sum(axis=1), 0)
                bolder = form.weights(regressors, ridge / _DOUBT)
                slab[0][:, which] = mean[which] + weights @ (self.y - mean)[:, which]
                slab[1][:, which] = np.square(bolder) @ noise[:, which]
                slab[2][:, which], slab[3][:, which] = whole[:, None], bias[:, None]
            flat = self.plane.weights(self.plane.at(points)[0], 1.0)
            slab[1] = np.maximum(slab[1], np.square(flat) @ noise)
        return found


def fit_trend(x: Coordinates, y: Matrix, *, gentle: bool = False) -> Trend:
    """`gentle` is for responses that are mostly noise, whose trend must not swing."""
    shortest, ridges = (1.0, _RIDGES[_RIDGES >= _GENTLE_RIDGE]) if gentle else (_SHORTEST, _RIDGES)
    centred = y - y.mean(axis=0)
    standard = (np.ptp(y, axis=0) > 0) * centred / spreads(y)
    steering = np.unique(np.linspace(0, y.shape[1] - 1, _SEARCHED).round().astype(int))
    forms = [_Form(x, lengths) for lengths in _search(x, standard[:, steering], shortest, ridges)]
    best = np.concatenate([form.losses(standard, ridges) for form in forms]).argmin(axis=0)
    errors, widening, groups = np.empty(y.shape), np.empty(y.shape), []
    for choice in np.unique(best):
        form, ridge = forms[choice // len(ridges)], ridges[choice % len(ridges)]
        which = np.flatnonzero(best == choice)
        ((residuals, rest),) = form.fits(centred[:, which], np.array([ridge]))
        errors[:, which], widening[:, which] = residuals / rest[:, None], rest[:, None] ** -0.5
        groups.append((form, ridge, which))
    plane = _Form(x, (_LONGEST,) * len(np.unique(x.features)))
    return Trend(y, errors, widening, groups, plane)


def _search(x: Coordinates, y: Matrix, shortest: float, ridges: Vector) -> list[Lengths]:
    """The lengths that are best for some response: from equal ones, a step at a time."""
    count = len(np.unique(x.features))
    losses: dict[Lengths, Vector] = {}
    most, opened = min(_MOST_FORMS, max(_MOST_ROWS // len(y), 12)), set()
    todo = [(length,) * count for length in (2.0, 1.0, 4.0, 0.5, 16.0) if length >= shortest]
    while True:
        for lengths in todo:
            if lengths not in losses and len(losses) < most:
                losses[lengths] = _Form(x, lengths).losses(y, ridges).min(axis=0)
        tried = list(losses)
        winners = Counter(tried[k] for k in np.argmin(list(losses.values()), axis=0))
        fresh = [lengths for lengths, _ in winners.most_common() if lengths not in opened]
        if not fresh or len(losses) >= most:
            return [lengths for lengths, _ in winners.most_common(8)]
        opened.add(fresh[0])
        todo = list(_neighbours(fresh[0], shortest))


def _neighbours(lengths: Lengths, shortest: float) -> Iterator[Lengths]:
    """One feature left out or brought in; or one length, or all, doubled or halved."""
    old, each = np.array(lengths), np.eye(len(lengths), dtype=bool)
    found = [np.where(one, np.where(old < np.inf, np.inf, 4.0), old) for one in each]
    found += [np.where(which, factor * old, old) for factor in (2, 0.5) for which in (True, *each)]
    for new in found:
        if (((shortest <= new) & (new <= _LONGEST)) | (new == np.inf)).all():
            yield tuple(new.tolist())


def _pivoted_cholesky(x: Matrix) -> tuple[Matrix, list[int], float]:
    """L with L L^T near the Gaussian kernel of `x`; its pivots; and the most that it leaves out."""
    factor, left, pivots = np.zeros((min(_RANK, len(x)), len(x))), np.ones(len(x)), []
    for k, row in enumerate(factor):
        if left[pivot := int(left.argmax())] < _RANK_TOLERANCE:
            break
        kernel = np.exp(-0.5 * cdist(x[pivot : pivot + 1], x, "sqeuclidean")[0])
        row[:] = (kernel - factor[:k, pivot] @ factor[:k]) / np.sqrt(left[pivot])
        left -= np.square(row)
        pivots.append(pivot)
    return factor[: len(pivots)].T, pivots, max(float(left.max()), 0.0)
