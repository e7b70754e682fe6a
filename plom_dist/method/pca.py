"""Principal components of the scaled data (eqs. 2.1 and 2.2)."""

from dataclasses import dataclass

import numpy as np

from plom_dist.method.arrays import Frozen, Matrix, Vector, leading_signs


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
    left, singular, right = np.linalg.svd(scaled - mean, full_matrices=False)
    shares = np.square(singular / singular[0])
    left_out = np.append(shares[::-1].cumsum()[-2::-1], 0.0) / shares.sum()
    rank = np.count_nonzero(singular > singular[0] * max(scaled.shape) * np.finfo(float).eps)
    nu = min(int(np.argmax(left_out <= tolerance)) + 1, int(rank), n_samples - 1)
    signs = leading_signs(right[:nu].T)
    eigenvalues = np.square(singular[:nu]) / (n_samples - 1)
    pca = PCA(tolerance, mean, eigenvalues, right[:nu] * signs[:, None])
    return pca, left[:, :nu] * signs * np.sqrt(n_samples - 1)
