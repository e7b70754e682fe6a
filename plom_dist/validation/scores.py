"""How like held-out rows some learned rows are.

All rows are whitened by the PCA of the training rows, and rho is the median distance of the
held-out rows from the nearest of those. For a Gaussian kernel k of width h,

    mismatch(h) = (mean k(learned, learned) - 2 mean k(learned, held) + mean k(held, held))
                  / mean k(held, held).

The mismatch is its mean over h = rho/2, rho and 2 rho. It is 0, on average, for the true law.
"""

import numpy as np
from scipy.spatial.distance import pdist, squareform
from scipy.stats import rankdata

from plom_dist.arrays import Array, Matrix, Vector, nearest_distances
from plom_dist.columns.relations import distinct_rows
from plom_dist.model import Model, encoding_of

_MOST_POINTS = 2000  # their pairs are the cost, and the few held-out rows set the error
_MOST_CLASSIFIED = 400  # rows of each kind, in all: their AUC is then known to 0.02
_VOTERS = 8  # few, since a fold holds out only some tens of rows


class Judge:
    """Holds rows that `part` was not fitted on."""

    def __init__(self, part: Model, held: Matrix) -> None:
        self._encoding, self._eta = encoding_of(part), part.eta
        self._ends = np.array([part.data.min(axis=0), part.data.max(axis=0)])
        self._held = _some(self.points(held[distinct_rows(held)]), 0)
        self._rho = max(self._distance(self._held), 1e-6)
        widths = self._rho * np.array([[2], [1], [0.5]])
        self.among_held = np.exp(-pdist(self._held, "sqeuclidean") / (2 * widths**2)).mean(axis=1)

    def points(self, rows: Array) -> Matrix:
        """Of learned rows (realizations, N, features), one realization after another."""
        # Rows that were learned without logarithms may have crossed zero.
        rows = self._encoding.logarithms.within(rows.reshape(-1, rows.shape[-1]), self._ends)
        return self._encoding.encode(rows)

    def sums(self, points: Matrix) -> Matrix:
        """The mismatch's numerators and denominators, (2, widths), which add up over folds.

        The two halves of `points` are independent, so no row is paired with its own chain's.
        """
        first, second = (_some(half, k) for k, half in enumerate(np.split(points, 2)))
        across = self._kernel(self._held, first) + self._kernel(self._held, second)
        return np.array([self._kernel(first, second) - across + self.among_held, self.among_held])

    def novelty(self, points: Matrix) -> float:
        """0 for copies of the training rows, and 1 for rows as far from them as new real ones."""
        return self._distance(_some(points, 0)) / self._rho

    def auc(self, points: Matrix, rng: np.random.Generator) -> float:
        """How well a classifier tells `points` from the held-out rows: 0.5 not at all, 1 always.

        It mixes as many of each, and lets each one's nearest others vote, the nearest most.
        """
        count, found = min(len(self._held), len(points), _MOST_CLASSIFIED), []
        voters = min(_VOTERS, count - 1)
        for _ in range(_MOST_CLASSIFIED // count if voters else 0):
            mixed = np.vstack([rng.choice(x, count, replace=False) for x in (points, self._held)])
            distances = squareform(pdist(mixed)) + np.diag(np.full(2 * count, np.inf))
            # Each row hears as many of the other kind as of its own.
            distances[np.arange(2 * count), np.roll(np.arange(2 * count), count)] = np.inf
            votes = (distances.argsort(axis=1)[:, :voters] >= count) @ (
                1 / np.arange(2, voters + 2)
            )
            found.append((rankdata(votes)[count:].mean() - (count + 1) / 2) / count)
        return float(np.mean(found)) if found else 0.5

    def _distance(self, points: Matrix) -> float:
        return float(np.median(nearest_distances(points, self._eta)))

    def _kernel(self, first: Matrix, second: Matrix) -> Vector:
        from plom_dist.chains.pairs import kernel_means  # a master can do without Numba

        return kernel_means(first / (2 * self._rho), second / (2 * self._rho))


def mismatch(sums: Array) -> Array:
    """From sums (..., 2, widths). A width at which no two held-out rows meet tells nothing."""
    telling = sums[..., 1, :] > 1e-12
    ratios = sums[..., 0, :] / np.where(telling, sums[..., 1, :], np.inf)
    return ratios.sum(axis=-1) / np.maximum(telling.sum(axis=-1), 1)


def _some(points: Matrix, seed: int) -> Matrix:
    if len(points) <= _MOST_POINTS:
        return points
    return points[np.random.default_rng(seed).permutation(len(points))[:_MOST_POINTS]]
