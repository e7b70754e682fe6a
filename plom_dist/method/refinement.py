"""The leading eigenpairs where the kernel is not of low rank, as with many components.

A block Lanczos iteration with thick restarts improves those that the factor gave. Each pass
computes the true kernel anew, a tile at a time: about the work of one step of a chain.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np
import scipy.linalg

from plom_dist.arrays import Matrix, slabs
from plom_dist.method.diffusion_maps import SMALLEST_EIGENVALUE
from plom_dist.method.leading import Leading

_MOST_PASSES = 40
_SPARE = 24  # vectors beyond those that are wanted, since the last of a block converge slowly
_SETTLED = 1e-5  # the error at which a vector needs no more passes
_TO_COME = 5.0  # what a value may yet change, in units of its last change
_TILE = 384
# Single precision takes a third of the time. Its errors are small enough within these bounds.
_LEAST_SINGLE_VALUE, _MOST_SINGLE_EXPONENT = 1e-4, 30.0


def refinements(eta: Matrix, epsilon: float, count: int, start: Leading) -> Iterator[Leading]:
    """Ever more accurate eigenpairs, `count` and a few more. `start` may be of another epsilon."""
    x, width = eta / np.sqrt(2 * epsilon), count - 1 + _SPARE
    single = start.values[:count].min() > _LEAST_SINGLE_VALUE
    if single and np.square(x).sum(axis=1).max() < _MOST_SINGLE_EXPONENT:
        x = x.astype(np.float32)
    degrees = _kernel_times(x, np.ones((len(x), 1)))[:, 0]
    root = np.sqrt(degrees)[:, None]
    first = root / np.linalg.norm(root)
    # A lone row is nearly an eigenvector, of which the start may hold next to nothing.
    lone = np.arange(len(x))[:, None] == np.argsort(degrees)[:_SPARE]
    new = np.hstack([root * start.psi[:, 1 : width + 1], lone])
    vectors = images = np.empty((len(x), 0))
    before = np.full(width, np.inf)
    for _ in range(_MOST_PASSES):
        for _ in range(2):  # once leaves rounding errors along the known vectors
            new -= first @ (first.T @ new) + vectors @ (vectors.T @ new)
            new = scipy.linalg.qr(new, mode="economic", overwrite_a=True)[0]
        vectors = np.hstack([vectors, new])
        images = np.hstack([images, _kernel_times(x, new / root) / root])
        values, turn = (part[..., : -3 * width - 1 : -1] for part in _ritz(vectors, images))
        vectors, images = vectors @ turn, images @ turn
        values = np.clip(values[:width], SMALLEST_EIGENVALUE, 1.0)
        misses = images[:, :width] - vectors[:, :width] * values
        misses -= first @ (first.T @ misses)
        residuals = np.linalg.norm(misses, axis=0)
        # A value among close ones settles long before its vector does.
        doubts = np.minimum(residuals, _TO_COME * np.abs(values - before[: len(values)]))
        before[: len(values)] = values
        psi = np.hstack([first, vectors[:, :width]]) / root
        yield Leading(
            np.append(1.0, values), psi, degrees, np.append(0, residuals), np.append(0, doubts)
        )
        if not (new := misses[:, residuals > _SETTLED * values]).size:
            return


def _ritz(vectors: Matrix, images: Matrix) -> tuple[Matrix, Matrix]:
    projected = vectors.T @ images
    return np.linalg.eigh((projected + projected.T) / 2)


def _kernel_times(x: Matrix, block: Matrix) -> Matrix:
    """K @ block for K = exp(-|x_i - x_j|² / 2), with tiles in the precision of `x`."""
    half, ones = -np.square(x).sum(axis=1, keepdims=True) / 2, np.ones_like(x[:, :1])
    left, right = np.hstack([x, half, ones]), np.hstack([x, ones, half])
    product, block = np.zeros(block.shape), np.ascontiguousarray(block, dtype=x.dtype)
    for rows, columns in combinations_with_replacement(slabs(len(x), _TILE), 2):
        tile = left[rows] @ right[columns].T
        np.exp(np.clip(tile, -50.0, 0.0, out=tile), out=tile)  # the floor keeps subnormals out
        product[rows] += tile @ block[columns]
        if rows != columns:
            product[columns] += tile.T @ block[rows]
    return product
