"""Groups of variables that are independent of each other, by kernel tests (HSIC).

The statistic of two sets of variables is the inner product of their centred kernel matrices. Under
independence it is like that of any other pairing of the rows. Its first three moments over all
those pairings follow from the matrices, and give its tail with no permutation drawn.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import pdist, squareform
from scipy.stats import pearson3, rankdata

from plom_dist.arrays import Array, Matrix, Vector, some_of, spreads

FEWEST_ROWS = 100  # distinct ones. With fewer, a dependence often goes unseen, and would be cut.
_MOST_ROWS = 500  # that are tested: a kernel takes their cube, and these show a correlation of 0.2
_ROWS_A_GROUP = 5  # with fewer for each, the many tests leave too little power for any one
_MOST_VARIABLES = 2000  # whose correlations fit in 32 MB
_CLEAR = 0.5  # a correlation that needs no test: five standard errors on the fewest rows
_LEVEL = 0.01  # the chance of a false link in one round. About three rounds can make one.
_ROWS_A_TERM = 4  # with fewer, the terms of a regression would fit anything
# The sharpest relation that a regression may use, as a share of a spread. Between columns that is
# a little above rounding. But a PCA of N rows mixes some 1/√N of each group into the others, and
# a sharp relation among components would lay that bare.
_OF_COLUMNS, _OF_COMPONENTS = 1e-4, 0.35
_DEALS, _MOST_MARGINS = 99, 50  # for a test at _LEVEL; a wide table's columns repeat each other


class _Kernels(NamedTuple):
    """Of one set of variables: a Gaussian kernel, and the projector of a regression.

    The first sees any dependence among a few variables. The second sees one that is spread over
    many, as between a response and each of its inputs.
    """

    entries: Array  # (2, pairs of rows): centred, and of unit length
    triangles: Vector  # the trace of the cube of each matrix,
    cubes: Vector  # and the sum of the cubes of its entries


def independent_groups(values: Matrix, *, of_columns: bool) -> Array:
    """The group of each variable, from 0. All are in one where they are too many to test.

    The variables are a table's columns, or else principal components.
    """
    values, groups = values[some_of(len(values), _MOST_ROWS)], np.zeros(values.shape[1], int)
    if len(groups) <= _MOST_VARIABLES:
        ranks = _standardized(rankdata(values, axis=0))
        groups = _joined(np.abs(ranks.T @ ranks) > _CLEAR * len(values))
    if not can_test(len(values), groups):
        return np.zeros_like(groups)
    while groups.any() and (links := dependent_pairs(values, groups, of_columns=of_columns)).any():
        groups = _joined(links)[groups]
    return groups


def can_test(n_samples: int, groups: Array) -> bool:
    return bool(_ROWS_A_GROUP * (groups.max() + 1) <= min(n_samples, _MOST_ROWS))


def dependent_pairs(values: Matrix, groups: Array, *, of_columns: bool) -> Array:
    """Which two of the groups depend on each other, as a matrix of truths.

    Where no two do, a group may still depend on all the others together. It is then linked to its
    likeliest partner.
    """
    values = _standardized(values[some_of(len(values), _MOST_ROWS)])
    count, sharpest = groups.max() + 1, _OF_COLUMNS if of_columns else _OF_COMPONENTS
    kernels = [_kernels(values[:, groups == k], sharpest) for k in range(count)]
    chances = _chances(kernels, kernels, len(values)) + np.eye(count)
    links = chances < _LEVEL / (count * (count - 1) / 2)
    if count > 2 and not links.any():
        with_rest = [
            _chances([kernels[k]], [_kernels(values[:, groups != k], sharpest)], len(values)).item()
            for k in range(count)
        ]
        worst = int(np.argmin(with_rest))
        links[worst, chances[worst].argmin()] = with_rest[worst] < _LEVEL / count
    return links


def keeps_margins(eta: Matrix, loadings: Matrix, groups: Array) -> bool:
    """Whether the columns `eta @ loadings` keep their laws when each group's rows are shuffled.

    Components that mix many inputs look independent, but their sums would lose the inputs' ranges.
    """
    eta = eta[some_of(len(eta), _MOST_ROWS)]
    loadings = loadings[:, some_of(loadings.shape[1], _MOST_MARGINS)]
    rng, shape = np.random.default_rng(0), (len(eta), groups.max() + 1)
    orders = (rng.random(shape).argsort(axis=0)[:, groups] for _ in range(_DEALS))
    tables = [eta, *(np.take_along_axis(eta, order, axis=0) for order in orders)]
    quantiles = np.array([np.sort(table @ loadings, axis=0).ravel() for table in tables])
    return bool(np.square(_standardized(quantiles)).sum(axis=1).argmax() > 0)


def _joined(links: Array) -> Array:
    return connected_components(links, directed=False)[1]


def _standardized(values: Matrix) -> Matrix:
    return (values - values.mean(axis=0)) / spreads(values)


def _kernels(values: Matrix, sharpest: float) -> _Kernels:
    count, matrices = len(values), []
    for matrix in (_gaussian(values), _projector(values, sharpest)):
        # This centring leaves the diagonal out, so that the statistic's mean is exactly 0.
        np.fill_diagonal(matrix, 0)
        means = matrix.sum(axis=0) / (count - 2)
        matrix += means.sum() / (count - 1) - means - means[:, None]
        np.fill_diagonal(matrix, 0)
        matrices.append(matrix / (np.linalg.norm(matrix) or 1.0))
    centred, upper = np.array(matrices, np.float32), ~np.tri(count, dtype=bool)
    triangles = (centred @ centred * centred).sum(axis=(1, 2))
    cubes = (centred * centred * centred).sum(axis=(1, 2))
    return _Kernels(np.array([2**0.5 * x[upper] for x in centred]), triangles, cubes)


def _gaussian(values: Matrix) -> Matrix:
    """Its width is half of the median distance between rows that differ."""
    squares = pdist(values, "sqeuclidean")
    median = np.median(squares[squares > 0]) if squares.any() else 1.0
    # The floor is far below rounding, and keeps slow subnormal numbers out.
    return squareform(np.exp(np.maximum(-2 * squares / median, -50.0)))


def _projector(values: Matrix, sharpest: float) -> Matrix:
    """Onto the leading directions, with all their products or just their squares if those fit."""
    most = len(values) // _ROWS_A_TERM
    terms = _span(values, sharpest)[:, :most]
    first, second = np.triu_indices(size := terms.shape[1])
    products = terms[:, first] * terms[:, second] if size + len(first) <= most else terms**2
    if 0 < size + products.shape[1] <= most:
        # The square of a variable with two values is a constant, but for rounding.
        products = products[:, products.std(axis=0) > _OF_COLUMNS / len(values)]
        terms = _span(_standardized(np.hstack([terms, products])), sharpest)
    return terms @ terms.T


def _span(standardized: Matrix, sharpest: float) -> Matrix:
    """Orthonormal columns that span these, less the combinations that hardly vary."""
    left, sizes, _ = np.linalg.svd(standardized, full_matrices=False)
    return left[:, sizes > sharpest * np.sqrt(len(left))]


def _chances(first: list[_Kernels], second: list[_Kernels], count: int) -> Matrix:
    """For each two sets, of so large a statistic by either kernel if they were independent."""
    a, b = (
        _Kernels(*(np.stack(x, 1) for x in zip(*sets, strict=True))) for sets in (first, second)
    )
    variance = 2 / (count * (count - 3))
    third = 8 * np.einsum("ki,kj->kij", a.triangles, b.triangles) / count**3
    third += 4 * np.einsum("ki,kj->kij", a.cubes, b.cubes) / count**2
    scores = a.entries @ b.entries.mT / np.sqrt(variance)
    return 2 * pearson3.sf(scores, (third / variance**1.5).clip(0)).min(axis=0)
