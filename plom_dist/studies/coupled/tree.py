"""Which orders each order leans on."""

from typing import NamedTuple

import numpy as np

from plom_dist.arrays import Array

# Orders this near have control variates whose weights can be interpolated.
_PILOT_RATIO = 1.25


class Node(NamedTuple):
    row: int
    parents: list[int]  # rows too: the nearest on each side that come before it


def tree_of(orders: Array, counts: Array, n_samples: int) -> list[Node]:
    """The rows that have chains, parents first. A parent has every chain that its child has.

    An interval is split at the order with the most chains, and among equals at its geometric
    middle. So a tree whose counts grow, and still nest, stays the same.
    """
    rows = np.flatnonzero((counts > 0) & (orders < n_samples))
    places, nodes = np.log(orders), []
    intervals: list[tuple[list[int], Array, list[int]]] = [([], rows, [])]
    while intervals:
        low, inside, high = intervals.pop()
        if not len(inside):
            continue
        most = inside[counts[inside] == counts[inside].max()]
        aim = places[low + high].mean() if low and high else places[most[-1 if low else 0]]
        row = int(most[np.abs(places[most] - aim).argmin()])
        nodes.append(Node(row, low + high))
        intervals += [(low, inside[inside < row], [row]), ([row], inside[inside > row], high)]
    # At m = N the chains have another basis, which shares little of the noise.
    return nodes + [Node(int(row), []) for row in np.flatnonzero(counts * (orders == n_samples))]


def piloted(orders: tuple[int, ...], drop: int, n_samples: int) -> list[int]:
    """The orders that run a pilot for control variates. The rest take weights from either side.

    Nothing is interpolated across the `drop` of the eigenvalues, where d² changes its nature.
    """
    chosen = list(orders[:1])
    for m, following in zip(orders[1:], (*orders[2:], n_samples), strict=False):
        if following > _PILOT_RATIO * chosen[-1] or following == n_samples or abs(m - drop) <= 1:
            chosen.append(m)
    return chosen
