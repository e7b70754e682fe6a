"""Linear relations between columns, such as fractions that sum to 1."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from plom_dist.arrays import Array, Matrix, Vector, one_blas_thread, spreads

# What is left of a column that follows from others, in its standard deviations. The larger one
# takes in percentages that were rounded to one decimal.
NEARLY, EXACTLY = 1e-2, 1e-10
_SPARE_ROWS = 5  # with fewer, any columns would fit each other by chance
_MOST_TERMS = 6


class Relation(NamedTuple):
    """column = constant + coefficients . others, to within `error`, a root-mean-square."""

    column: int
    others: Array
    coefficients: Vector
    constant: float
    error: float
    exact: bool

    def in_words(self, names: tuple[str, ...]) -> str:
        if len(self.others) > _MOST_TERMS:
            return f"{names[self.column]!r} follows from {len(self.others)} other columns"
        terms = [f"{self.constant:.6g}"] if self.constant else []
        for other, factor in zip(self.others, self.coefficients, strict=True):
            size = f"{abs(factor):.{6 if self.exact else 3}g} ".removeprefix("1 ")
            terms.append(f"{'-' if factor < 0 else '+'} {size}{names[other]!r}")
        rest = "" if self.exact else f", to about {self.error:.1g}"
        return f"{names[self.column]!r} = {' '.join(terms).removeprefix('+ ')}{rest}"


def row_groups(data: Matrix) -> Array:
    """A number for each row, the same for equal ones, counted in the order of their first."""
    groups: dict[bytes, int] = {}
    rows = data + 0.0  # adding 0 folds -0 into 0
    return np.array([groups.setdefault(row.tobytes(), len(groups)) for row in rows])


def distinct_rows(data: Matrix) -> Array:
    """The position of the first of each set of equal rows."""
    return np.unique(row_groups(data), return_index=True)[1]


def distinct_values(data: Matrix) -> Array:
    """How many values each column has."""
    return 1 + (np.diff(np.sort(data, axis=0), axis=0) > 0).sum(axis=0)


def find_relations(data: Matrix, columns: Array, tolerance: float) -> list[Relation]:
    """One relation for each of the varying `columns` that follows from the others."""
    if len(columns) < 2:
        return []
    rows = data[:, columns][distinct_rows(data[:, columns])]
    mean, spread, spare = rows.mean(axis=0), spreads(rows), len(rows) - 1
    with one_blas_thread():
        triangle, order = scipy.linalg.qr((rows - mean) / spread, mode="r", pivoting=True)
        left = np.abs(np.diag(triangle))[: max(spare - _SPARE_ROWS + 1, 0)]
        small = left < tolerance * np.sqrt(spare - np.arange(len(left)))
        if not small.any():
            return []
        rank = int(small.argmax())
        inverse = np.linalg.inv(triangle[:rank, :rank])
        slopes = (inverse @ triangle[:rank, rank:]).T
    errors = np.linalg.norm(triangle[rank:, rank:], axis=0) / np.sqrt(spare - rank)
    # Far from 0, a column's own rounding is larger than its spread would suggest.
    rounding = max(EXACTLY, 1e-14 * np.abs(mean / spread).max())
    doubts = 6 * errors[:, None] * np.linalg.norm(inverse, axis=1) + 1e-13
    relations = []
    for k, slope, doubt, error in zip(order[rank:], slopes, doubts, errors, strict=True):
        real = np.flatnonzero(np.abs(slope) > doubt)
        real = real[np.argsort(order[real])]
        others, factors = order[real], slope[real] * spread[k] / spread[order[real]]
        constant = mean[k] - factors @ mean[others]
        constant *= abs(constant) > (rounding + 3 * error) * spread[k]
        found = columns[others], factors, constant, error * spread[k], error < rounding
        relations.append(Relation(columns[k], *found))
    return sorted(relations, key=lambda relation: (not relation.exact, len(relation.others)))


def directions(values: Matrix, tolerance: float) -> Matrix:
    """Orthonormal rows that span the standardized `values`, less what is below `tolerance`."""
    if not values.size:
        return np.empty((0, values.shape[1]))
    with one_blas_thread():
        centred = (values - values.mean(axis=0)) / np.sqrt(len(values))
        _, sizes, rows = np.linalg.svd(centred, full_matrices=False)
    return rows[sizes > tolerance]


def tied_columns(data: Matrix, columns: Array) -> list[tuple[int, ...]]:
    """Those of each relation among `columns` that holds at least nearly."""
    return [(x.column, *x.others.tolist()) for x in find_relations(data, columns, NEARLY)]
