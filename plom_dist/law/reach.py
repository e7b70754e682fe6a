"""Whether points lie beyond the data: out of a column's range, or in a hole among the rows.

New rows from the data's own law should pass, with any number of columns. So both limits come from
how the rows lie among each other.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import eye_array
from scipy.spatial.distance import cdist

from plom_dist.arrays import Array, Frozen, Matrix, Vector, slabs, some_of, spreads
from plom_dist.columns.logarithms import Logarithms, skewed

# A range goes on by this part of the stretch that its outer 5% of the rows take. At 200 rows, one
# new value in 1,000 of a normal column passes that.
_MARGIN, _OUTER = 0.5, 0.05
_FARTHER, _USUAL = 1.3, 0.99  # a hole is so much farther from a row than that share of rows are
_LEAST_HOLE = 0.25  # standard deviations: a trend bridges a smaller one
_THINNEST = 0.01  # standard deviations; a thinner direction is counted as so thick
_MOST_ROWS = 2000  # that every point is compared with
_FAR = 1e6  # standard deviations, at which a point's square is still a number


@dataclass(frozen=True, eq=False)
class Reach(Frozen):
    known: Matrix
    labelled: Array  # which columns are categories
    logarithms: Logarithms
    ends: Matrix  # (2, columns)
    views: tuple[tuple[Matrix, Matrix, float], ...]  # a linear map, the rows there, and the limit

    @classmethod
    def of(cls, known: Matrix, labelled: Array) -> "Reach":
        """Holes are looked for in standardized columns, and in whitened ones for a thin cloud."""
        logarithms = Logarithms.of(known, skewed(known) & ~labelled)
        ordered, outer = np.sort(logarithms.apply(known), axis=0), int(_OUTER * len(known))
        ends, inner = ordered[[0, -1]], ordered[[outer, -1 - outer]]
        rounding = 1e-9 * np.ptp(ordered, axis=0) * [[-1], [1]]
        bare = cls(known, labelled, logarithms, ends + _MARGIN * (ends - inner) + rounding, ())
        rows = np.unique(bare._coordinates(known), axis=0)
        rows, views = rows[some_of(len(rows), _MOST_ROWS)], []
        maps = [eye_array(rows.shape[1])]  # sparse, since a whole curve may be given
        if 1 < rows.shape[1] <= len(rows) / 4:  # with fewer rows, thin directions are chance
            sizes, axes = np.linalg.eigh(np.cov(rows.T))
            maps.append(axes / np.sqrt(sizes.clip(_THINNEST**2)))
        for matrix in maps if len(rows) > 1 else ():
            nearest = np.partition(cdist(seen := rows @ matrix, seen), 1, axis=1)[:, 1]
            views.append((matrix, seen, max(_FARTHER * np.quantile(nearest, _USUAL), _LEAST_HOLE)))
        return cls(known, labelled, logarithms, bare.ends, tuple(views))

    def beyond(self, points: Matrix) -> Array:
        warped = self._warped(points)
        beyond = ((warped < self.ends[0]) | (warped > self.ends[1])).any(axis=1)
        coordinates = self._coordinates(points)
        for matrix, rows, limit in self.views:
            halves = np.vecdot(rows, rows) / 2
            for some in slabs(len(points), 512):
                seen = coordinates[some] @ matrix
                closeness = seen @ rows.T
                closeness -= halves
                beyond[some] |= np.vecdot(seen, seen) - 2 * closeness.max(axis=1) > limit**2
        return beyond

    def _warped(self, points: Matrix) -> Matrix:
        return self.logarithms.apply(self.logarithms.within(points, self.known))

    @property
    def centre_and_spread(self) -> tuple[Vector, Vector]:
        known = self._warped(self.known)
        return known.mean(axis=0), spreads(known)

    def _coordinates(self, points: Matrix) -> Matrix:
        centre, spread = self.centre_and_spread
        standard = ((self._warped(points) - centre) / spread).clip(-_FAR, _FAR)
        marks = [
            points[:, [k]] == np.unique(self.known[:, k]) for k in np.flatnonzero(self.labelled)
        ]
        return np.hstack([standard[:, ~self.labelled], *marks])
