"""The trends of a store of format 3, which keeps only their settings. This file must never change.

It fits them and draws from them as release 1.2.0 did, so that such a Model gives the same rows. It
shares nothing with law/ and regression/, which are free to improve.
"""

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from plom_dist.arrays import Array, Matrix, Vector, some_of, spreads
from plom_dist.columns.enforce import reflected
from plom_dist.columns.logarithms import Logarithms, one_sided, skewed
from plom_dist.columns.relations import distinct_rows
from plom_dist.columns.rules import Rule
from plom_dist.columns.subgroups import by_label, places_among
from plom_dist.law.rows import Drawn
from plom_dist.law.structure import Structure


class _Process:
    """A Gaussian kernel, a plane and 12 Chebyshev polynomials; without `theta`, least squares."""

    def __init__(self, x: Matrix, y: Matrix, theta: tuple[float, ...]) -> None:
        self.scales = np.exp(np.array(theta[2 : 2 + x.shape[1]]) / 2)
        self.centres, self.weights = x * self.scales if theta else x[:0], y[:0]
        if not theta:
            self.coefficients = np.linalg.lstsq(self._terms(x), y)[0]
            self.errors = self.residuals = y - self._terms(x) @ self.coefficients
            return
        terms, (_, series, decay) = self._terms(x), np.split(np.array(theta[2:]), 3)
        series = series[:, None] + decay[:, None] * np.arange(12)
        priors = np.exp(np.append(np.full(len(series) + 1, theta[1]), series))
        covariance = self._kernel(x) + (terms * priors) @ terms.T
        covariance.flat[:: len(x) + 1] += np.exp(theta[0]) + 1e-11 * covariance.trace() / len(x)
        lower, _ = lapack.dpotri(np.linalg.cholesky(covariance), lower=True)
        inverse = lower + np.tril(lower, -1).T
        self.weights, precision = inverse @ y, np.diag(inverse)[:, None]
        self.weights += inverse @ (y - covariance @ self.weights)
        self.coefficients = priors[:, None] * (terms.T @ self.weights)
        self.errors = self.weights / precision
        self.residuals = self.weights * np.sqrt(np.exp(theta[0]) / precision)

    def _terms(self, x: Matrix) -> Matrix:
        series = np.polynomial.chebyshev.chebvander(x.clip(-1, 1), 12 * bool(len(self.centres)))
        return np.column_stack([np.ones(len(x)), x, series[..., 1:].reshape(len(x), -1)])

    def _kernel(self, x: Matrix) -> Matrix:
        return np.exp(-0.5 * cdist(x * self.scales, self.centres, "sqeuclidean").clip(max=200))

    def at(self, x: Matrix) -> Matrix:
        values = self._terms(x) @ self.coefficients
        for first in range(0, len(x) if len(self.centres) else 0, 256):
            values[first : first + 256] += self._kernel(x[first : first + 256]) @ self.weights
        return values


def _donors(known: Vector, reach: int, asked: Vector, rng: np.random.Generator) -> Array:
    """For each, a random row among those `reach` on either side. Ends are mirrored."""
    order, reach = np.argsort(known, kind="stable"), min(reach, len(known) // 2)
    places = np.searchsorted(known[order], asked) + rng.integers(-reach, reach, len(asked))
    places = np.maximum(places, -1 - places)
    return order[np.minimum(places, 2 * len(order) - 1 - places)]


def _size_features(x: Matrix, trend: Matrix) -> Matrix:
    return np.column_stack([x, np.square(x), trend.mean(axis=1).clip(-3, 3)])


def _ridge_slopes(x: Matrix, y: Vector) -> Vector:
    left, sizes, right = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)
    along, ridges = left.T @ (y - y.mean()), 10.0 ** np.arange(1, -2.5, -0.5) * len(y)
    gains = sizes[:, None] ** 2 / (sizes[:, None] ** 2 + ridges)
    errors = (y - y.mean())[:, None] - left @ (gains * along[:, None])
    losses = np.square(errors / (1 - 1 / len(y) - np.square(left) @ gains)).sum(axis=0)
    return right.T @ (along * sizes / (sizes**2 + ridges[losses.argmin()]))


class Format3Trend:
    """Of one response: a trend, plus the residual of a row whose predicted noise is alike."""

    def __init__(self, data: Matrix, rules: tuple[Rule, ...], found: Structure, k: int) -> None:
        rows = np.setdiff1d(distinct_rows(data), found.outliers)
        self.data = data = data[rows[some_of(len(rows), 1000)]]
        self.response = columns, predictors, form, theta, side_theta = found.responses[k][:5]
        self.columns, self.rules, single = list(columns), rules, len(columns) == 1
        gaps = () if form == "linear" else found.gaps
        self.gaps = {j: np.array([x[1:] for x in gaps if x[0] == j]) for j, *_ in gaps}
        self.own_gaps = self.gaps.get(columns[0], np.empty((0, 2)))[: None if single else 0]
        self.label = dict(found.labels).get(columns[0]) if form == "labelled" else None
        numbers = np.array([rule.kind != "category" and form != "linear" for rule in rules])
        logs = Logarithms.of(data, numbers & (one_sided if "log" in form else skewed)(data))
        self.numbers = np.array([j for j in predictors if rules[j].kind != "category"], int)
        self.marks = [(j, x) for j in predictors if j not in self.numbers for x in rules[j].values]
        self.x_logs, self.y_logs = logs.subset(self.numbers), logs.subset(np.array(columns))
        self.y_logs = self.y_logs.where(np.array(form == "log"))
        low, high = np.sort(self._unscaled(data), axis=0)[[0, -1]]
        self.middle, self.half = (low + high) / 2, np.where(low < high, 1.1 * (high - low) / 2, 1)

        self.sides = np.searchsorted(self.own_gaps.mean(axis=1), data[:, columns[0]])
        x, groups = self._at(data, self.sides)
        warped = self.y_logs.apply(data[:, columns])
        parts = [warped[groups == g] for g in range(groups.max() + 2 * len(self.own_gaps) + 2)]
        self.centre = np.array([(part if len(part) else warped).mean(axis=0) for part in parts])
        spread = [spreads(part, 0.0) if len(part) > 1 else 0.0 * warped[0] for part in parts]
        self.spread = np.where(spread, spread, spreads(warped))
        y = (warped - self.centre[groups]) / self.spread[groups]
        self.process = process = _Process(x, y, theta)
        self.of_sides = _Process(x[:, :-1], x[:, -1:], side_theta) if len(self.own_gaps) else None
        self.side_scores = (x[:, -1:] - self.of_sides.errors)[:, 0] if self.of_sides else None
        self.bounds = np.array([(rules[j].low, rules[j].high) for j in columns]).T
        self.held_out = self._in_units(y - process.errors, groups).clip(*self.bounds)[:, 0]
        self.pinned = np.isin(data[:, columns[0]], rules[columns[0]].values)
        self.pinned &= single and form != "linear"
        sizes = np.sqrt(np.square(process.residuals).mean(axis=1))
        features = _size_features(x, y - process.errors)
        self.size_slopes = _ridge_slopes(features, np.log(sizes / (sizes.mean() or 1.0) + 0.1))
        self.sizes = features @ self.size_slopes
        noise, whole = (np.square(part).mean() for part in (process.residuals, process.errors))
        excess = whole / noise - 1 if noise else 0.0
        self.residuals = process.residuals * np.sqrt(1 - np.clip(excess / 2, 0, 0.3))
        tied = not single and any(rules[j].relation == "exact" for j in columns)
        self.exact = form == "linear" or tied

    def __repr__(self) -> str:
        """It goes into the digest of a run."""
        return repr((self.response, self.gaps, self.label, len(self.data)))

    def _unscaled(self, rows: Matrix) -> Matrix:
        """The predictors. One with gaps has its place on its side, and later that side."""
        logs, known, sides = self.x_logs, self.data[:, self.numbers], []
        values = logs.apply(logs.within(rows[:, self.numbers], known))
        for place, j in ((place, j) for place, j in enumerate(self.numbers) if j in self.gaps):
            own, new = (
                np.searchsorted(self.gaps[j].mean(axis=1), x[:, j]) for x in (self.data, rows)
            )
            counts = np.bincount(own, minlength=len(self.gaps[j]) + 1)
            means = np.bincount(own, logs.apply(known)[:, place], len(counts)) / counts.clip(1)
            values[:, place] -= means[new]
            sides.append(new)
        return np.column_stack([values, *sides, *(rows[:, j] == x for j, x in self.marks)])

    def _at(self, rows: Matrix, sides: Array) -> tuple[Matrix, Array]:
        x, count, groups = (
            (self._unscaled(rows) - self.middle) / self.half,
            len(self.own_gaps),
            sides,
        )
        if self.label is not None:
            common = by_label(self.data[:, self.label])[0]
            groups = sides + (count + 1) * places_among(rows[:, self.label], common)
        return np.column_stack([x, 2 * sides / count - 1]) if count else x, groups

    def _in_units(self, standard: Matrix, groups: Array) -> Matrix:
        with np.errstate(over="ignore"):
            return self.y_logs.undo(standard * self.spread[groups] + self.centre[groups])

    def drawn(self, rows: Matrix, rng: np.random.Generator) -> Drawn:
        sides, (low, high) = np.zeros(len(rows), int), self.bounds
        if self.of_sides and self.side_scores is not None:
            scores = self.of_sides.at(self._at(rows, sides)[0][:, :-1])[:, 0]
            sides = self.sides[_donors(self.side_scores, 2, scores, rng)]
            walls = np.concatenate([low, self.own_gaps.ravel(), high]).reshape(-1, 2)
            low, high = walls[sides].T[..., None]
        x, groups = self._at(rows, sides)
        trend, reach = self.process.at(x), max(2, round(0.1 * len(self.data)))
        donors = _donors(self.sizes, reach, _size_features(x, trend) @ self.size_slopes, rng)
        values, trend = (self._in_units(y, groups) for y in (trend + self.residuals[donors], trend))
        if not self.exact:
            values += trend.clip(*self.bounds) - trend
        if self.pinned.any():
            donors = _donors(self.held_out, 2, trend.clip(*self.bounds)[:, 0], rng)
            values[self.pinned[donors]] = self.data[donors[self.pinned[donors]]][:, self.columns]
        return Drawn(
            self.columns, values if self.exact else reflected(values, low, high), self.exact
        )
