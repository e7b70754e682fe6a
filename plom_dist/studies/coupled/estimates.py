"""Estimates that lean on their neighbours, with the covariances between them.

A chain's distance at m is regressed on its distances at the parents of m. The estimate is the mean
of what is left, plus the same combination of the parents' estimates, which have more chains. Its
error is a sum of independent terms, one for each batch: the batch's influence on it.
"""

from dataclasses import dataclass

import numpy as np

from plom_dist.arrays import Array, Matrix, one_blas_thread
from plom_dist.studies.coupled.batches import batch_sizes
from plom_dist.studies.coupled.tree import Node
from plom_dist.studies.tally import CHECKPOINTS, Sums


@dataclass(frozen=True)
class Leaning:
    """What `Sums` gives for independent chains, by row and horizon. NaN where undefined."""

    unaided: Sums
    mean: Matrix
    influence: Array  # (rows, horizons, batches)
    tree: list[Node]
    slopes: dict[int, Matrix]  # for each row: (horizons, parents)
    left_over: Matrix  # the variance of one chain that the parents do not explain

    @property
    def count(self) -> Array:
        return self.unaided.count

    @property
    def realizations(self) -> Array:
        return self.unaided.realizations

    @property
    def stderr(self) -> Array:
        return _error(self.influence)

    @property
    def drift(self) -> Array:
        return self.mean[:, -1:] - self.mean

    @property
    def drift_stderr(self) -> Array:
        return _error(self.influence[:, -1:] - self.influence)

    def difference_stderr(self, rows: Array, others: Array) -> Matrix:
        """The error of the estimates at `rows` less those at `others`."""
        return _error(self.influence[rows] - self.influence[others])


def leaning(unaided: Sums, sums: Array, tree: list[Node]) -> Leaning:
    """`sums` are those of the batches: (rows, horizons, batches)."""
    counts = unaided.count[:, 0].astype(np.int64)
    sizes, mean, errors = batch_sizes(counts), unaided.mean.copy(), unaided.stderr
    influence = np.full((*mean.shape, max(sizes.shape[1], 1)), np.nan)
    slopes, left_over = {}, np.zeros_like(mean)
    with one_blas_thread():
        for row, parents in tree:
            if (count := counts[row]) < 2:
                continue
            parents = parents if count >= CHECKPOINTS[0] else []  # slopes need some chains
            size = sizes[row, sizes[row] > 0]
            rows, reach = [row, *parents], slice(len(size))
            # A parent may have more of the last batch than its child.
            scaled = sums[rows, :, reach] * (size / sizes[rows, reach])[:, None]
            means = scaled.sum(axis=2) / count
            centred = scaled - means[..., None] * size
            slopes[row], residuals = _regress(centred[0], centred[1:].swapaxes(0, 1), size)
            left_over[row] = np.square(residuals).sum(axis=1) / count
            mean[row] -= (slopes[row] * (means[1:] - mean[parents]).T).sum(axis=1)
            influence[row] = np.einsum("hp,phb->hb", slopes[row], influence[parents])
            influence[row, :, reach] += residuals / count
            if count == counts.max() or not parents:
                # Its own chains say all, and their sums of squares give the error exactly.
                scale = errors[row] / np.maximum(_error(centred[0]), np.finfo(float).tiny)
                influence[row, :, reach] = centred[0] * scale[:, None]
    return Leaning(unaided, mean, influence, tree, slopes, left_over)


def _regress(y: Matrix, x: Array, size: Array) -> tuple[Matrix, Matrix]:
    """Slopes (horizons, parents), and residuals (horizons, batches) of their true size."""
    weighted = x / size
    inverse = np.linalg.pinv(weighted @ x.mT, hermitian=True)
    slopes = (inverse @ (weighted @ y[..., None]))[..., 0]
    residuals = y - (slopes[:, None] @ x)[:, 0]
    # The mean and each slope take a batch's worth from them, and a slope's error adds as much.
    lost = (1 + 2 * x.shape[1]) * np.square(size / size.sum()).sum()
    return slopes, residuals / np.sqrt(1 - lost)


def _error(influence: Array) -> Array:
    return np.sqrt(np.square(influence).sum(axis=-1))
