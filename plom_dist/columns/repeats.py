"""Families of rows that share a design: repeated runs, or those of a design for Sobol indices.

Within a family one row gives away the others. So only a whole family can be held out, and only one
of its rows counts in a test of dependence.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from plom_dist.arrays import Array, Matrix, Vector, some_of
from plom_dist.columns.relations import distinct_values, row_groups

FEWEST_FAMILIES = 20  # with fewer, the shared values are levels, and none can be spared
_HAIR = 3e-3  # of a column's quartile range: values this near are shared
_BY_CHANCE = 0.03  # the share of the pairs in families that may be coincidences
_MOST_ROWS, _MOST_COLUMNS = 2000, 10  # all pairs are compared in the first columns: the inputs
# A table is made of families if they are this few for its rows, and none has more of the rows.
# Anything else is rounding.
_FEW, _LARGEST = 2 / 3, 0.2
_FEWEST_APART = 10  # rows in a crowd, and outside it: fewer show neither a skew nor a noise's size
_OF_A_CROWD = 0.25  # rows for each other row: enough to show a noise that is different there


def families(data: Matrix) -> Array:
    """A number for each row, from 0. In any table, equal rows share one."""
    equal = row_groups(data)
    rows = data[np.unique(equal, return_index=True)[1]]
    if len(rows) > _MOST_ROWS:
        return equal
    many = distinct_values(rows) >= FEWEST_FAMILIES
    columns = np.flatnonzero(many)[:_MOST_COLUMNS]
    if len(columns) < 2:
        return equal
    levels = row_groups(rows[:, np.flatnonzero(~many[: columns[-1]])])  # which must all be shared
    alike, rows = np.triu(levels[:, None] == levels, 1), rows[:, columns]
    shuffled = np.random.default_rng(0).permuted(rows, axis=0)
    shared, by_chance = (alike * _shared_values(x, _HAIR) for x in (rows, shuffled))
    for least in range(2, len(columns) + 1):
        if (by_chance >= least).sum() < _BY_CHANCE * (pairs := (shared >= least).sum()):
            # Rows on a curve crowd together too, but then thrice the hair has thrice the pairs.
            if (alike * _shared_values(rows, 3 * _HAIR) >= least).sum() > 2 * pairs:
                continue
            count, family = connected_components(shared >= least, directed=False)
            largest = np.bincount(family).max()
            if FEWEST_FAMILIES <= count <= _FEW * len(rows) and largest <= _LARGEST * len(rows):
                return family[equal]
    return equal


def one_of_each(data: Matrix) -> Array:
    """The places of one row from each family. Not the first, which a design may set apart."""
    order = np.random.default_rng(0).permutation(len(data))
    return np.sort(order[np.unique(families(data)[order], return_index=True)[1]])


def crowded(column: Vector) -> Array:
    """The rows at any value that more share than a family may, while the other rows are spread out.

    Such are the runs of a campaign at given values. A column of levels has no crowd.
    """
    _, places, counts = np.unique(column, return_inverse=True, return_counts=True)
    many = counts >= max(_FEWEST_APART, _LARGEST * len(column))
    return many[places] & ((~many).sum() >= max(_FEWEST_APART, counts[~many].sum() / 2))


def thinned(crowd: Array) -> Array:
    """Which rows to keep: those outside a crowd, and a few of it. All, if too few are outside."""
    if (others := (~crowd).sum()) < _FEWEST_APART:
        return np.ones(len(crowd), bool)
    kept, inside = ~crowd, np.flatnonzero(crowd)
    kept[inside[some_of(len(inside), int(_OF_A_CROWD * others))]] = True
    return kept


def _shared_values(rows: Matrix, hair: float) -> Array:
    """For each pair of rows: in how many columns they share a value."""
    counts = np.zeros((len(rows), len(rows)), np.int8)
    for column in rows.T:
        near = hair * np.subtract(*np.quantile(column, [0.75, 0.25]))
        counts += np.abs(column[:, None] - column) <= near
    return counts
