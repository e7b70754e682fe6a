"""The diffusion-maps basis of the whitened data (section 5 of the paper)."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.spatial.distance import cdist

from plom_dist.method.arrays import Frozen, Matrix, Vector, leading_signs

# The kernel is positive semi-definite, so an eigenvalue below this is rounding noise.
_SMALLEST_EIGENVALUE = 2.0**-60


@dataclass(frozen=True, eq=False)
class DiffusionMaps(Frozen):
    """The eigenproblem K psi = lambda b psi, with b = diag(degrees).

    `basis` is Q from the QR factorisation of all the eigenvectors. Its first m columns span
    [g_m], and being orthonormal they serve as both [g_m] and [a_m] in the chains.
    """

    epsilon: float
    eigenvalues: Vector
    degrees: Vector
    basis: Matrix

    @property
    def n_resolved(self) -> int:
        """How many eigenvectors are more than rounding noise."""
        return int(np.count_nonzero(self.eigenvalues > len(self.eigenvalues) * 2.0**-52))

    def eigenvectors(self, m: int) -> Matrix:
        """The first m of psi, which are Q's columns made orthonormal under b."""
        factor = self._factor(m)
        return scipy.linalg.solve_triangular(factor, self.basis[:, :m].T, lower=True).T

    def dual_eigenvectors(self, m: int) -> Matrix:
        """psi (psi^T psi)^-1 for the first m of psi, without forming that inverse."""
        return self.basis[:, :m] @ self._factor(m)

    def _factor(self, m: int) -> Matrix:
        q = self.basis[:, :m]
        return np.linalg.cholesky(q.T @ (self.degrees[:, None] * q))


def squared_distances(eta: Matrix) -> Matrix:
    return cdist(eta, eta, "sqeuclidean")


def symmetric_transitions(distances: Matrix, epsilon: float) -> tuple[Matrix, Vector]:
    """b^-1/2 K b^-1/2, which has the eigenvalues lambda, and K's row sums b."""
    with np.errstate(over="ignore"):
        kernel = distances / (-4 * epsilon)
    # The floor is far below rounding, and keeps slow subnormal numbers out of LAPACK.
    np.exp(np.maximum(kernel, -100.0, out=kernel), out=kernel)
    degrees = kernel.sum(axis=1)
    kernel *= degrees**-0.5
    kernel *= (degrees**-0.5)[:, None]
    return kernel, degrees


def fit_diffusion_maps(distances: Matrix, epsilon: float) -> DiffusionMaps:
    """All N eigenpairs, the constant vector first."""
    matrix, degrees = symmetric_transitions(distances, epsilon)
    # Lifting the known first eigenvector to 2 keeps it apart where lambda_2 rounds to 1.
    first = np.sqrt(degrees / degrees.sum())
    matrix += np.outer(first, first)
    values, vectors = scipy.linalg.eigh(matrix.T, overwrite_a=True, driver="evd")
    psi = np.asfortranarray(vectors[:, ::-1] / np.sqrt(degrees)[:, None])
    del matrix, vectors
    psi *= leading_signs(psi)
    basis, triangle = scipy.linalg.qr(psi, overwrite_a=True)
    basis *= np.sign(np.diag(triangle))
    return DiffusionMaps(epsilon, np.clip(values[::-1], _SMALLEST_EIGENVALUE, 1.0), degrees, basis)
