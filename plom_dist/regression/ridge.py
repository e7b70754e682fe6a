"""Kernel ridge regression, with each response's lengths and ridge chosen by held-out error.

It is on the inputs themselves and on a Gaussian kernel of them, which has a length for each input
or leaves that one out. Being linear in the responses, it gives the error of leaving each row out in
closed form, for many responses and ridges at once.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

from plom_dist.arrays import Array, Frozen, Matrix, Vector, slabs, some_of, spreads
from plom_dist.regression.regressor import Fit, Regressor

Lengths = tuple[float, ...]  # in standard deviations; infinite for an input that is left out

_SHORTEST, _LONGEST = 0.125, 64.0  # from a tenth of the spread to as good as a plane
# From no trend at all to an exact one. The loss is flat among the smallest, so those are coarser.
_RIDGES = np.array([np.inf, *10.0 ** np.arange(2.5, -3, -0.5), *10.0 ** np.arange(-3, -10, -1)])
_RANK, _RANK_TOLERANCE = 200, 1e-11  # a fit's cost is then linear in the rows
_SEARCHED, _WINNERS = 24, 8  # responses that steer the search; its lengths that all choose from
_MOST_TRIED = 150  # lengths
# In log likelihood, so that chance alone seldom brings in an input or a wiggle.
_INPUT_COST, _FREEDOM_COST = 1.0, 0.08
# A ridge is chosen on the rows that it fits, so its own variance is too small. A random trend has
# that of a ridge smaller by this factor, and of 1 at most.
_DOUBT = 30.0
_FEWEST_DESIGNS = 5  # distinct inputs, of which one can be held out and still leave a trend


@dataclass(frozen=True, eq=False)
class Features(Frozen):
    """Those of one choice of lengths, turned so that they are orthogonal on the rows."""

    unit: Vector  # 1 / spread of each input, or 0 if it is left out
    scales: Vector  # 1 / length
    centres: Matrix
    triangle: Matrix
    left_out: float  # of the kernel's variance at a row, at most
    centre: Vector
    turn: Matrix
    rows: Matrix  # their values there,
    sizes: Vector  # and the sums of the squares

    @classmethod
    def of(cls, x: Matrix, lengths: Lengths) -> "Features":
        unit = np.isfinite(lengths) / spreads(x)
        factor, pivots, left_out = _pivoted_cholesky(x * (scales := unit / lengths))
        raw = np.hstack([x * unit, factor])
        centred = raw - (centre := raw.mean(axis=0))
        sizes, turn = np.linalg.eigh(centred.T @ centred)
        kernel = scales, x[pivots] * scales, factor[pivots], left_out
        return cls(unit, *kernel, centre, turn, centred @ turn, sizes.clip(0))

    def at(self, x: Matrix) -> tuple[Matrix, Matrix]:
        """At new points, and the kernel's variance there that they leave out."""
        kernel = np.exp(-0.5 * cdist(self.centres, x * self.scales, "sqeuclidean"))
        factor = solve_triangular(self.triangle, kernel, lower=True, check_finite=False).T
        unseen = 1 - np.square(factor).sum(axis=1, keepdims=True) - self.left_out - 1e-12
        return (np.hstack([x * self.unit, factor]) - self.centre) @ self.turn, unseen.clip(0)

    def fits(self, y: Matrix, ridges: Vector) -> tuple[Matrix, Matrix, Matrix]:
        """With a ridge for each response, or one for all: slopes, residuals and leverages."""
        gains = 1 / (self.sizes[:, None] + ridges)
        slopes = gains * (self.rows.T @ y)
        leverages = np.square(self.rows) @ gains + 1 / len(y)
        return slopes, y - y.mean(axis=0) - self.rows @ slopes, leverages.clip(max=1 - 1e-12)

    def losses(self, y: Matrix, designs: Array) -> Matrix:
        """Minus the log likelihood of held-out rows: (ridges, responses)."""
        repeats, losses = np.bincount(designs)[designs, None], []
        sums = np.zeros((designs.max() + 1, y.shape[1]))
        np.add.at(sums, designs, y)
        within = y - sums[designs] / repeats
        for ridge in _RIDGES:
            _, residuals, leverages = self.fits(y, np.array([ridge]))
            errors = within + (residuals - within) / (1 - repeats * leverages).clip(1e-12)
            squares = ((1 - leverages) * np.square(errors)).sum(axis=0) + 1e-24
            cost = _INPUT_COST * np.count_nonzero(self.unit) * (ridge < np.inf)
            cost += _FREEDOM_COST * (leverages.sum() - 1) - np.log1p(-leverages).sum() / 2
            losses.append(len(y) / 2 * np.log(squares) + cost)
        return np.array(losses)


@dataclass(frozen=True, eq=False)
class RidgeTrend(Frozen):
    """Of the responses that share their lengths."""

    features: Features
    responses: Array
    ridges: Vector
    offsets: Vector
    slopes: Matrix
    strays: Vector  # in a random trend, the multiple of what the features leave out

    def at(self, x: Matrix) -> tuple[Matrix, Matrix]:
        (features, unseen), known = self.features.at(x), self.features
        unseen = unseen / self.ridges
        variance = np.square(features) @ (1 / (known.sizes[:, None] + self.ridges))
        values = self.offsets + features @ self.slopes + np.sqrt(unseen) * self.strays
        return values, variance + unseen + 1 / len(known.rows)

    def plausible(self, residuals: Matrix, signs: Vector, common: Matrix) -> "RidgeTrend":
        """By the wild bootstrap, which follows noise of any size, plus what the ridge hides."""
        known, sizes = self.features, self.features.sizes[:, None]
        noise = known.rows.T @ (signs[:, None] * residuals[:, self.responses])
        noise /= sizes + np.minimum(self.ridges / _DOUBT, 1)
        offsets, strays = common[:2, self.responses]
        hidden = common[2 : 2 + len(sizes), self.responses]
        hidden /= np.sqrt((sizes + self.ridges) * (1 + sizes / self.ridges))
        offsets = self.offsets + offsets / np.sqrt(len(signs))
        return replace(self, offsets=offsets, slopes=self.slopes + noise + hidden, strays=strays)


@dataclass(frozen=True, eq=False)
class RidgeFit(Fit):
    trends: tuple[RidgeTrend, ...]

    def mean(self, x: Matrix) -> Matrix:
        return self.with_variance(x)[0]

    def with_variance(self, x: Matrix) -> tuple[Matrix, Array]:
        both = np.empty((2, len(x), self.errors.shape[1]))
        for some in slabs(len(x), 512):
            for trend in self.trends:
                both[:, some, trend.responses] = trend.at(x[some])
        return both[0], both[1]

    def plausible(self, rng: np.random.Generator, size: float) -> "RidgeFit":
        """Random signs have the variance of normal numbers, and fewer draws show it."""
        residuals, most = size * self.residuals, max(len(x.slopes) for x in self.trends)
        mixing = np.linalg.qr(residuals).R / np.sqrt(len(residuals))
        signs = rng.choice([-1.0, 1.0], len(residuals))
        common = rng.choice([-1.0, 1.0], (2 + most, len(mixing))) @ mixing
        trends = tuple(trend.plausible(residuals, signs, common) for trend in self.trends)
        return replace(self, trends=trends)


class KernelRidge(Regressor):
    def __init__(self, *, by_design: bool = False) -> None:
        """`by_design` holds out rows with the same inputs together, so no trend swings between."""
        self.by_design, self.name = by_design, "kernel ridge" + " by design" * by_design

    def tune(self, x: Matrix, y: Matrix) -> tuple[Vector, float]:
        """The lengths that are best for some response: from equal ones, a step at a time."""
        y, designs = y[:, some_of(y.shape[1], _SEARCHED)], self._designs(x)
        losses: dict[Lengths, Vector] = {}
        todo, opened = [(length,) * x.shape[1] for length in (2.0, 1.0, 4.0, 0.5, 16.0)], set()
        while todo:
            for lengths in todo:
                if lengths not in losses and len(losses) < _MOST_TRIED:
                    losses[lengths] = Features.of(x, lengths).losses(y, designs).min(axis=0)
            tried, table = list(losses), np.array(list(losses.values()))
            winners = [tried[k] for k, _ in Counter(table.argmin(axis=0)).most_common()]
            fresh = [lengths for lengths in winners if lengths not in opened][:1]
            opened.update(fresh)
            todo = [other for lengths in fresh for other in _neighbours(lengths)]
        return np.ravel(winners[:_WINNERS]), float(table.min(axis=0).mean())

    def fit(self, x: Matrix, y: Matrix, settings: Vector) -> RidgeFit:
        winners = settings.reshape(-1, x.shape[1]) if x.size else [()]
        rivals, designs = [Features.of(x, tuple(lengths)) for lengths in winners], self._designs(x)
        best = np.concatenate([rival.losses(y, designs) for rival in rivals]).argmin(axis=0)
        chosen, ridges = best // len(_RIDGES), _RIDGES[best % len(_RIDGES)]
        (misses, rest), trends = np.empty((2, *y.shape)), []
        for k in np.unique(chosen):
            responses = np.flatnonzero(chosen == k)
            slopes, misses[:, responses], leverages = rivals[k].fits(
                y[:, responses], ridges[responses]
            )
            rest[:, responses], means = 1 - leverages, y[:, responses].mean(axis=0)
            trends.append(
                RidgeTrend(rivals[k], responses, ridges[responses], means, slopes, 0 * means)
            )
        return RidgeFit(misses / rest, misses / np.sqrt(rest), tuple(trends))

    def _designs(self, x: Matrix) -> Array:
        """Numbers the rows, alike where they are held out together."""
        designs = np.unique(x, axis=0, return_inverse=True)[1].ravel() if self.by_design else 0
        return np.ravel(designs) if np.max(designs) + 1 >= _FEWEST_DESIGNS else np.arange(len(x))


def _neighbours(lengths: Lengths) -> Iterator[Lengths]:
    """One input left out or brought in; or one length, or all, doubled or halved."""
    old, each = np.array(lengths), np.eye(len(lengths), dtype=bool)
    others = [np.where(one, np.where(old < np.inf, np.inf, 4.0), old) for one in each]
    others += [np.where(which, factor * old, old) for factor in (2, 0.5) for which in (True, *each)]
    for new in others:
        if (((new >= _SHORTEST) & (new <= _LONGEST)) | (new == np.inf)).all():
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
