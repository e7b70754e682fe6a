"""How many chains each order needs, so that all meet their targets at the least cost."""

import numpy as np
from scipy.sparse import csr_array

from plom_dist.arrays import Array, Matrix, Vector
from plom_dist.studies.coupled.batches import whole_batches
from plom_dist.studies.coupled.estimates import Leaning

# Chains before any error is believed. With fewer, a leaf has seen too few of its rare large misses.
FEWEST = 157
# Nor does an m run fewer than this share of the chains that it would need alone. Its parents may
# explain it all but wholly, and its error would then rest on jumps that no chain has shown yet.
_LEAST_SHARE = 1 / 40
_ITERATIONS = 100
_AIM = 0.97  # of a target's variance. An error is known to 3%, so aiming at it would often miss.
# A stage multiplies a count by at most this, since the plan rests on the chains so far.
_GROWTH = 4.0
# It stops short of a distant plan, since overshooting is wasted and another stage is cheap.
_SHORT, _NEAR = 0.85, 1.2


def planned_counts(estimates: Leaning, targets: Matrix, most: Array, costs: Vector) -> Vector:
    """The cheapest counts, up to `most`, that give errors within `targets`, where those are not 0.

    The variance at m is a sum over its ancestors, each term falling with that one's count. So the
    problem is convex, and at its solution a count goes as the root of its terms' prices.
    """
    counts = estimates.count[:, 0]
    most, shares = np.maximum(most, counts), _shares(estimates)
    binding = (targets > 0) & (estimates.stderr > 0) & (counts < most)[:, None]
    targets = np.where(binding, targets, np.inf)
    alone = counts * np.square(estimates.unaided.stderr / targets).max(axis=1)
    least = np.fmax(counts, _LEAST_SHARE * alone)
    # Ancestors are not quite independent, so each sum is scaled to the error that was measured.
    needs, shares = np.square(estimates.stderr / targets)[binding] / _AIM, shares[binding.ravel()]
    terms = csr_array(shares * (needs / (shares @ (1 / counts)))[:, None])
    heirs, ancestors = _lineage(estimates)
    prices, by_row, planned = terms.sum(axis=1), terms.T.tocsr(), counts
    for _ in range(_ITERATIONS):
        planned = np.maximum(np.sqrt(by_row @ prices / costs), least)
        np.maximum.at(planned, ancestors, np.minimum(planned, most)[heirs])
        planned = np.minimum(planned, most)
        prices = prices * np.clip(terms @ (1 / planned), 0.5, 2)
    return planned


def next_goals(estimates: Leaning, planned: Vector, unmet: Array, most: Array) -> Array:
    """The counts to run to before planning again. Each row that is `unmet` gets further."""
    counts = estimates.count[:, 0]
    goals = np.maximum(_SHORT * planned, np.minimum(planned, _NEAR * counts))
    goals = np.clip(goals, counts + unmet, _GROWTH * counts)
    heirs, ancestors = _lineage(estimates)
    np.maximum.at(goals, ancestors, goals[heirs])
    return np.where(goals > counts, np.minimum(whole_batches(np.minimum(goals, most)), most), 0)


def _shares(estimates: Leaning) -> Matrix:
    """(rows and horizons, rows): what one chain of the second adds to the variance at the first."""
    rows, horizons = estimates.mean.shape
    forms = np.zeros((rows, horizons, rows))
    for row, parents in estimates.tree:
        if (slopes := estimates.slopes.get(row)) is not None and slopes.size:
            forms[row] = np.einsum("hp,phr->hr", slopes, forms[parents])
        forms[row, :, row] = 1
    return (np.square(forms) * estimates.left_over.T).reshape(-1, rows)


def _lineage(estimates: Leaning) -> tuple[Array, Array]:
    """Each row paired with itself and with each of its ancestors."""
    above: dict[int, set[int]] = {}
    for row, parents in estimates.tree:
        above[row] = {row}.union(*(above[parent] for parent in parents))
    heirs, ancestors = np.array([(row, x) for row, line in above.items() for x in line]).T
    return heirs, ancestors
