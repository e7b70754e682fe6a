"""The law of the responses over some rows: a trend, a scale, and the residuals about them.

    response at w = trend(w) + scale(w) × residual,

where the residuals of rows near w count most. A level or a zero has no residual: it is copied from
a row whose trend is like that at w. Everything is on the scale that is learned.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from plom_dist.arrays import Array, Matrix, Vector
from plom_dist.method.density import bandwidths
from plom_dist.regression.trend import Coordinates, Trend, fit_trend

_WIDTHS = (10.0, 2.0, 1.0, 0.5, 0.25, 0.1)  # of the residuals' kernel, in standard deviations
_LIKENESSES = (np.inf, 1.0, 0.5, 0.25, 0.1, 0.03)  # its width along the trends of such responses
_WORTHWHILE = 0.01  # a narrower kernel must lower the loss by this share
_LEAST_RELEVANCE = 0.2  # a feature that no trend needs may still shape the noise
_NEIGHBOURS = 10  # the kernel always reaches so many rows
_SCALE_FLOOR = 0.1  # of the mean size, so that a residual near 0 cannot rule the logarithms
_PROBES, _PROBED_PAIRS, _PROBED_RESPONSES = 300, 3e7, 12  # samples that bound a search's time
_BLUR = 0.7  # how far the short chains move a residual, in units of s_hat
BAND = (0.05, 0.95)  # the 90% band, whose tails a few hundred rows can check


class Responses(NamedTuple):
    values: Matrix
    pinned: Array  # where a row keeps its own value: a level, a label or a shared value
    low: Vector
    high: Vector


class Prediction(NamedTuple):
    """Each is (points, responses)."""

    location: Matrix
    scale: Matrix  # includes the doubt about the location
    error: Matrix  # of the location


@dataclass(frozen=True, kw_only=True)
class SubgroupFit:
    rows: Array  # among all the distinct rows
    x: Coordinates  # of those rows, in the given features that did not select them
    y: Responses
    trend: Trend
    pooled: Trend | None  # that of all rows,
    borrowed: Array  # and the responses for which it predicts these rows better
    log_scale: Trend
    unit: Vector  # turns the exponential of `log_scale` into a standard deviation
    location: Matrix  # of each row, from the others,
    scale: Matrix  # and its scale
    width: float = _WIDTHS[0]
    likeness: float = _LIKENESSES[0]

    @property
    def residuals(self) -> Matrix:
        errors = self.y.values - self.location
        z = np.divide(errors, self.scale, out=np.zeros(errors.shape), where=self.scale > 0)
        return z - z.mean(axis=0)

    @property
    def guides(self) -> Array:
        """The responses whose trend tells which rows may lend their pinned values."""
        varies = np.ptp(self.y.values, axis=0) > 0
        return np.flatnonzero(self.y.pinned.any(axis=0) & varies & bool(self.x.values.shape[1]))

    def nearness(self, x: Matrix | None = None, location: Matrix | None = None) -> Matrix:
        """Coordinates in which the kernel has width 1: of some points, or else of the rows."""
        x, location = (
            (self.x.values, self.location) if x is None or location is None else (x, location)
        )
        spread = self.likeness * self.y.values[:, self.guides].std(axis=0)
        relevance = np.maximum(self.trend.relevance, _LEAST_RELEVANCE)
        return np.hstack([x * relevance / self.width, location[:, self.guides] / spread])

    def at(self, points: Coordinates) -> Prediction:
        """`points` has all the given features."""
        own = points.of(slice(None), self.x.features).values
        found = self.trend.at(own)
        if self.pooled and self.borrowed.any():
            found = np.where(self.borrowed, self.pooled.at(points.values), found)
        location, from_noise, whole, unseen = found
        seen = _left_out_fit(self.log_scale)
        noise = self.unit * np.exp(np.clip(self.log_scale.at(own)[0], seen.min(0), seen.max(0)))
        error = np.sqrt(from_noise + unseen * noise**2)
        return Prediction(location, noise * np.sqrt(1 + whole), error)

    def left_out(self, probes: Array) -> tuple[Matrix, Matrix]:
        """For some rows, each predicted from the others: the error of the mean, and whether the
        90% band holds the row."""
        errors, covered = np.empty((2, len(probes), self.y.values.shape[1]))
        others = some_of(len(self.rows), int(max(_PROBED_PAIRS / errors.size, 100)))
        weights = self._weights_without(probes, others)
        blur = _BLUR * bandwidths(len(self.rows), self.x.values.shape[1] + 1)[1]
        for f, values in self._laws(probes, others, np.arange(errors.shape[1]), blur):
            gaps = self.y.values[probes, f, None] - values
            errors[:, f] = (weights * gaps).sum(axis=1)
            # The chains blur each residual: here evenly, over a range of the same variance.
            reach = 12**0.5 * blur * np.outer(self.scale[probes, f], ~self.y.pinned[others, f])
            below = np.clip(0.5 + gaps / np.maximum(reach, 1e-150), 0, 1)
            rank, ties = (weights * below).sum(axis=1), (weights * (gaps == 0)).sum(axis=1) / 2
            covered[:, f] = (rank + ties >= BAND[0]) & (rank - ties <= BAND[1])
        return errors, covered

    def with_best_kernel(self) -> "SubgroupFit":
        if not self.x.values.shape[1]:
            return self
        likenesses = _LIKENESSES if len(self.guides) else _LIKENESSES[:1]
        best = self._best_of([replace(self, likeness=x) for x in likenesses])
        return self._best_of([replace(best, width=x) for x in _WIDTHS])

    def _best_of(self, rivals: list["SubgroupFit"]) -> "SubgroupFit":
        """By the ranked probability score of rows left out. The first is the widest kernel."""
        if len(rivals) == 1:
            return rivals[0]
        probes, others = some_of(len(self.rows), _PROBES), some_of(len(self.rows), 1000)
        kernels = [rival._weights_without(probes, others) for rival in rivals]
        some = some_of(self.y.values.shape[1], _PROBED_RESPONSES)
        some = np.union1d(some, self.guides[some_of(len(self.guides), _PROBED_RESPONSES)])
        losses = np.zeros(len(rivals))
        for f, values in self._laws(probes, others, some, blur=0.0):
            order = values.argsort(axis=1)
            gaps = np.take_along_axis(values, order, axis=1) - self.y.values[probes, f, None]
            own = []
            for kernel in kernels:
                weights = np.take_along_axis(kernel, order, axis=1)
                own.append((weights * gaps * ((gaps > 0) - weights.cumsum(1) + weights / 2)).sum())
            losses += np.log(np.maximum(np.divide(own, own[0]), 0.01)) if own[0] > 0 else 0.0
        return rivals[losses.argmin() if losses.min() < -_WORTHWHILE * len(some) else 0]

    def _laws(
        self, probes: Array, others: Array, responses: Array, blur: float
    ) -> Iterator[tuple[int, Matrix]]:
        """Each response's values at each probe's place, one for each of the other rows."""
        z, y = self.residuals[others] / np.hypot(1, blur), self.y
        for f in responses:
            values = self.location[probes, f, None] + np.outer(self.scale[probes, f], z[:, f])
            values = np.clip(values, y.low[f], y.high[f])
            yield f, np.where(y.pinned[others, f], y.values[others, f], values)

    def _weights_without(self, probes: Array, others: Array) -> Matrix:
        exponents = log_weights(self.nearness()[others], self.nearness()[probes])
        return normalized(np.where(others[:, None] == probes, -np.inf, exponents)).T


def fit_subgroup(
    rows: Array, x: Coordinates, y: Responses, pooled: Trend | None, own: Trend
) -> SubgroupFit:
    """`own` is the trend of these rows alone, and `pooled` that of all rows, as a rival."""
    errors, widening, borrowed = own.errors, own.widening, np.zeros(y.values.shape[1], bool)
    if pooled:
        borrowed = np.abs(pooled.errors[rows]).sum(axis=0) < np.abs(errors).sum(axis=0)
        errors = np.where(borrowed, pooled.errors[rows], errors)
        widening = np.where(borrowed, pooled.widening[rows], widening)
    sizes = np.abs(errors) / widening
    usual = sizes.mean(axis=0)
    log_scale = fit_trend(
        x, np.log(sizes / np.where(usual > 0, usual, 1) + _SCALE_FLOOR), gentle=True
    )
    shape = np.exp(_left_out_fit(log_scale))
    unit = np.sqrt(np.square(sizes / shape).mean(axis=0))
    return SubgroupFit(
        rows=rows,
        x=x,
        y=y,
        trend=own,
        pooled=pooled,
        borrowed=borrowed,
        log_scale=log_scale,
        unit=unit,
        location=y.values - errors,
        scale=unit * shape * widening,
    ).with_best_kernel()


def _left_out_fit(trend: Trend) -> Matrix:
    """Each row's value from the others, within the range of all. A constant stays the same."""
    found = (trend.y - trend.errors).clip(trend.y.min(axis=0), trend.y.max(axis=0))
    for _, ridge, which in trend.groups:
        if ridge == np.inf:
            found[:, which] = trend.y[:, which].mean(axis=0)
    return found


def log_weights(rows: Matrix, points: Matrix) -> Matrix:
    """Of the residuals' kernel: (rows, points)."""
    squares = cdist(rows, points, "sqeuclidean")
    reach = np.partition(squares, k := min(_NEIGHBOURS, len(rows) - 1), axis=0)[k]
    return -0.5 * squares / np.maximum(1, reach / 2)


def normalized(exponents: Matrix) -> Matrix:
    weights = np.exp(exponents - exponents.max(axis=0))
    return weights / weights.sum(axis=0)


def some_of(count: int, most: int) -> Array:
    """At most `most` of `count` places, always the same, and in no step that a design may have."""
    return np.sort(np.random.default_rng(0).permutation(count)[:most])
