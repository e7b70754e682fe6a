"""Which columns depend on each other, judged by their ranks."""

from collections.abc import Iterable

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.stats import chi2, rankdata

from plom_dist.arrays import Array, Matrix
from plom_dist.law.table import Positions, Table

_DEGREE = 4  # of the polynomials in the ranks, which see a bend, a ring or a changing spread
# The chances of a false link. Splitting erases a dependence, while a false link costs little. So
# for a correlation it is 1% for each pair; for anything else 5% over all pairs.
_EACH_PAIR, _ALL_PAIRS = 0.01, 0.05
_STRICT = 0.005  # over all pairs, for each of the two tests
_CLEAR = 20.0  # χ² above chance, at which a link is beyond doubt
_FREE = 0.8  # groups for each column: among many inputs, a few may go together


class Dependence:
    """Among some columns of a table. The matrices have a row and a column for each of those."""

    def __init__(self, table: Table, columns: Positions) -> None:
        table = table.by_family
        self.columns, count = np.array(columns, int), len(table.data)
        bases = [_basis(table, k) for k in columns]
        sizes = [x.shape[1] for x in bases]
        starts = np.cumsum([0, *sizes[:-1]])
        squares = count * np.square(np.hstack(bases).T @ np.hstack(bases))
        np.fill_diagonal(squares, 0)
        # Both are χ² for independent columns. A category's first direction means nothing.
        self._whole = np.add.reduceat(np.add.reduceat(squares, starts), starts, axis=1)
        ordered = np.array([table.rules[k].kind != "category" for k in columns])
        self._straight = squares[np.ix_(starts, starts)] * np.outer(ordered, ordered)
        self._freedom = np.outer(sizes, sizes)
        self._count = count

    def links(self, among: Positions) -> Array:
        """For each of these: with how many of the others it clearly goes, plus how strongly."""
        pairs = np.ix_(*[np.searchsorted(self.columns, among)] * 2)
        excess = np.maximum(self._straight - 4, self._whole - chi2.isf(0.025, self._freedom))
        return ((excess / _CLEAR).clip(0, 1) + self._straight / self._count)[pairs].sum(axis=1)

    def groups(
        self, tied: Iterable[Iterable[int]], *, strict: bool = False
    ) -> tuple[Positions, ...]:
        """Those that are independent of each other. The columns of each of `tied` stay together.

        `strict` is for a use in which a false link costs much.
        """
        pairs = max(1, len(self.columns) * (len(self.columns) - 1) // 2)
        each, every = (_STRICT / pairs, _STRICT) if strict else (_EACH_PAIR, _ALL_PAIRS)
        linked = self._straight > chi2.isf(each, 1)
        linked |= self._whole > chi2.isf(every / pairs, self._freedom)
        linked |= _links(self.columns, tied)
        while True:  # many weak correlations are a dependence too
            count, group = connected_components(linked, directed=False)
            between = np.triu(group[:, None] != group)
            if count == 1 or self._straight[between].sum() < chi2.isf(each, between.sum()):
                return tuple(tuple(self.columns[group == k].tolist()) for k in range(count))
            linked.flat[(self._straight * between).argmax()] = True


def is_design(table: Table, columns: Positions) -> bool:
    """Whether nearly all of these columns vary freely, as the inputs of simulations do."""
    return len(Dependence(table, columns).groups((), strict=True)) >= _FREE * len(columns)


def joined(columns: Positions, tied: Iterable[Iterable[int]]) -> tuple[Positions, ...]:
    """The smallest groups in which the columns of each of `tied` stay together."""
    count, group = connected_components(_links(np.array(columns), tied), directed=False)
    return tuple(tuple(np.array(columns)[group == k].tolist()) for k in range(count))


def _links(columns: Array, tied: Iterable[Iterable[int]]) -> Array:
    linked = np.zeros((len(columns), len(columns)), bool)
    for inside in (np.isin(columns, list(members)) for members in tied):
        linked |= np.outer(inside, inside)
    return linked


def _basis(table: Table, k: int) -> Matrix:
    """Orthonormal functions of a column, with mean 0. Unless it is a category, first its ranks."""
    column = table.data[:, k]
    values = np.unique(column)
    if table.rules[k].kind == "category":
        raw = np.column_stack([np.ones(len(column)), column[:, None] == values[1:]])
    else:
        ranks = 2 * rankdata(column) / (len(column) + 1) - 1
        raw = np.polynomial.legendre.legvander(ranks, min(_DEGREE, len(values) - 1))
    return np.linalg.qr(raw).Q[:, 1:]
