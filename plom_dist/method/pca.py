"""Principal components of the scaled data (eqs. 2.1 and 2.2)."""

from dataclasses import dataclass

import numpy as np

from plom_dist.arrays import Frozen, Matrix, Vector, leading_signs, slabs

_SLAB = 1024
# Components of equal variance turn with rounding, and stores of release 1.0.0 must find theirs.
_TALL_FROM = 10_001
# Dividing by a singular value magnifies rounding errors, so the smallest ones need the whole SVD.
_LEAST_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class PCA(Frozen):
    """scaled = mean + (eta * sqrt(eigenvalues)) @ components, to within `tolerance`."""

    tolerance: float
    mean: Vector
    eigenvalues: Vector
    components: Matrix


def fit_pca(scaled: Matrix, *, tolerance: float) -> tuple[PCA, Matrix]:
    """The PCA that leaves out at most `tolerance` of the variance, and the whitened data eta."""
    n_samples = len(scaled)
    mean = scaled.mean(axis=0)
    centred = scaled - mean
    is_tall = n_samples >= _TALL_FROM and 2 * len(mean) <= _SLAB and tolerance >= _LEAST_TOLERANCE
    reduced = _triangle(centred) if is_tall else centred
    left, singular, right = np.linalg.svd(reduced, full_matrices=False)
    shares = np.square(singular / singular[0])
    left_out = np.append(shares[::-1].cumsum()[-2::-1], 0.0) / shares.sum()
    rank = np.count_nonzero(singular > singular[0] * max(scaled.shape) * np.finfo(float).eps)
    nu = min(int(np.argmax(left_out <= tolerance)) + 1, int(rank), n_samples - 1)
    signs = leading_signs(right[:nu].T)
    eigenvalues = np.square(singular[:nu]) / (n_samples - 1)
    pca = PCA(tolerance, mean, eigenvalues, right[:nu] * signs[:, None])
    left = centred @ right[:nu].T / singular[:nu] if is_tall else left[:, :nu]
    return pca, left * signs * np.sqrt(n_samples - 1)


def _triangle(rows: Matrix) -> Matrix:
    """R of the QR factorisation, which has the same singular values and right vectors.

    A slab at a time it stays in the cache, and takes a fraction of the time of a tall SVD.
    """
    triangle = rows[:0]
    for slab in slabs(len(rows), _SLAB):
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, rows[slab]]), mode="r"))
    return triangle
