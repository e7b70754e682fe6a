"""The joint law of some columns that depend on each other: inputs, or residuals.

A new row starts from an original, and keeps its levels, labels, shared values and sides of gaps.
Its normal scores are shrunk and blurred, as in PLoM's own density, and each column's `Margin`
turns them into values. The widest blur forgets the original, and is a Gaussian copula.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, ndtr, ndtri

from plom_dist.arrays import Array, Frozen, Matrix, Vector, some_of
from plom_dist.columns.relations import NEARLY, find_relations
from plom_dist.columns.steps import on_steps
from plom_dist.law.forms import most_inputs
from plom_dist.law.inputs import bootstrap_weights, mean_of
from plom_dist.law.limits import Limit, broken
from plom_dist.law.margin import Margin
from plom_dist.law.table import Table

_BLURS = (1.0, 0.85, 0.7, 0.55, 0.4, 0.3, 0.2, 0.1, 0.05)  # as a share of the scores' spread
_CLEAR = 2.0  # a gain in log likelihood that chance seldom gives
_JUDGED_ROWS = 500
_EDGE = 1e-10  # of a chance, so that no value is infinite


@dataclass(frozen=True, eq=False)
class JointLaw(Frozen):
    """What all plausible models share. The table's rows are sorted so that like ones adjoin."""

    table: Table
    subgroups: Array  # (rows, columns): each has a Margin of its own
    blur: float  # 0 if the rows are only copied
    limits: tuple[Limit, ...]  # among its own columns

    @classmethod
    def of(cls, table: Table, limits: tuple[Limit, ...] = ()) -> "JointLaw":
        """Rows are only copied if the columns are too many, or if a relation ties them."""
        (count, width), data = table.data.shape, table.data
        free = np.flatnonzero(~table.discrete)
        if len(free) > max(1, most_inputs(count)) or find_relations(data, free, NEARLY):
            return cls(table, np.zeros(data.shape, int), 0.0, limits)
        subgroups = np.column_stack([table.subgroups(k) for k in range(width)])
        scores = _scores(data, subgroups, np.ones(count))
        along = scores @ np.linalg.svd(scores, full_matrices=False).Vh[0]
        order = np.lexsort([along, *subgroups.T])
        table = Table(data[order], table.rules, table.gaps, table.labels)
        blur = _best_blur(scores, subgroups) if width > 1 else 1.0
        return cls(table, subgroups[order], blur, limits)

    @cached_property
    def picks(self) -> bool:
        """Whether a new row needs an original."""
        return bool(self.blur < 1 or self.subgroups.any() or self.limits)

    @property
    def dimension(self) -> int:
        return self.picks + self.table.data.shape[1] * (self.blur > 0)

    def plausible(self, rng: np.random.Generator | None, row_weight: float) -> "WeightedLaw":
        table, margins = self.table, []
        weights = bootstrap_weights(rng, row_weight, len(table.data))
        if not self.blur:
            return WeightedLaw(self, weights, table.data, table.data, (), 0.0)
        for k, subgroups in enumerate(self.subgroups.T):
            rule, by_subgroup = table.rules[k], []
            walls = np.array([rule.low, *table.gaps_of(k).mean(axis=1), rule.high])
            for rows in (np.flatnonzero(subgroups == g) for g in range(subgroups.max() + 1)):
                (side,) = table.sides(k, table.data[rows[:1]])
                values = table.data[rows, k], weights[rows], walls[side : side + 2]
                by_subgroup.append(Margin.of(*values, rng, row_weight))
            margins.append(tuple(by_subgroup))
        scores = _scores(table.data, self.subgroups, weights)
        sizes, axes = np.linalg.eigh(_correlation(scores, weights))
        root = axes * np.sqrt(sizes.clip(0)) @ axes.T
        # The blur that best predicts a row also thickens a thin manifold, which biases its tails.
        # So the plausible models take any blur up to that one.
        blur = self.blur * rng.random() if rng and self.blur < 1 else self.blur
        return WeightedLaw(self, weights, scores, root, tuple(margins), blur)


@dataclass(frozen=True, eq=False)
class WeightedLaw(Frozen):
    law: JointLaw
    weights: Vector
    scores: Matrix
    root: Matrix  # of the scores' correlation
    margins: tuple[tuple[Margin, ...], ...]  # by column and subgroup
    blur: float

    @property
    def mean(self) -> Vector:
        return mean_of(self, self.law.dimension)

    def values(self, u: Matrix, given: Matrix | None = None) -> Matrix:
        law, data, originals = self.law, self.law.table.data, np.zeros(len(u), int)
        if law.picks:
            originals, u = np.searchsorted(self.weights.cumsum()[:-1], u[:, 0]), u[:, 1:]
        if not law.blur:
            return data[originals]
        if data.shape[1] > 1:
            kept = np.sqrt(1 - self.blur**2) * self.scores[originals]
            u = ndtr(kept + self.blur * ndtri(u) @ self.root).clip(_EDGE, 1 - _EDGE)
        rows = np.empty(u.shape)
        for k, margins in enumerate(self.margins):
            for g, margin in enumerate(margins):
                some = law.subgroups[originals, k] == g if len(margins) > 1 else slice(None)
                rows[some, k] = margin.values(u[some, k])
        rows = on_steps(rows, np.array([rule.grid for rule in law.table.rules]))
        if law.limits:
            wrong = broken(law.limits, dict(enumerate(rows.T)))
            rows[wrong] = data[originals[wrong]]
        return rows


def _scores(data: Matrix, subgroups: Array, weights: Vector) -> Matrix:
    """Normal scores within each subgroup. Equal values share one."""
    scores = np.empty(data.shape)
    for k, of_column in enumerate(subgroups.T):
        for rows in (of_column == g for g in range(of_column.max() + 1)):
            places = np.unique(data[rows, k], return_inverse=True)[1]
            shares = np.bincount(places, weights[rows]) / weights[rows].sum()
            scores[rows, k] = ndtri(shares.cumsum() - shares / 2)[places]
    return scores


def _correlation(scores: Matrix, weights: Vector) -> Matrix:
    products = scores.T * weights @ scores + _EDGE * np.eye(scores.shape[1])
    sizes = np.sqrt(np.diag(products))
    return products / np.outer(sizes, sizes)


def _best_blur(scores: Matrix, subgroups: Array) -> float:
    """By the likelihood of each row, from the others of its subgroups."""
    some = some_of(len(scores), _JUDGED_ROWS)
    scores, subgroups = scores[some][:, np.ptp(scores, axis=0) > 0], subgroups[some]
    alike = (cdist(subgroups, subgroups) == 0) & ~np.eye(len(some), dtype=bool)
    if not (scores.size and (judged := alike.any(axis=1)).any()):
        return 1.0
    sizes, axes = np.linalg.eigh(_correlation(scores, np.ones(len(scores))))
    white, fits = scores @ axes / np.sqrt(sizes.clip(_EDGE)), []
    for blur in _BLURS:
        squares = cdist(white[judged], np.sqrt(1 - blur**2) * white, "sqeuclidean") / blur**2
        each = logsumexp(np.where(alike[judged], -squares / 2, -np.inf), axis=1)
        fits.append((each - white.shape[1] * np.log(blur)).sum() + _CLEAR * (blur == 1))
    return _BLURS[int(np.argmax(fits))]
