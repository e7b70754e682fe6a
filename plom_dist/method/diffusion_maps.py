"""The diffusion-maps basis of the whitened data (section 5 of the paper)."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.linalg
from scipy.spatial.distance import cdist

from plom_dist.arrays import Frozen, Matrix, Vector, leading_signs, one_blas_thread
from plom_dist.errors import PlomError

DENSE_UP_TO = 10_000  # samples. All N eigenpairs take about 48 N² bytes, and time as N³.
# The kernel is positive semi-definite, so an eigenvalue below this is rounding noise.
SMALLEST_EIGENVALUE = 2.0**-60


def noise_level(n_samples: int) -> float:
    """An eigenvector whose value is below this is rounding noise."""
    return n_samples * 2.0**-52


@dataclass(frozen=True, eq=False)
class DiffusionMaps(Frozen):
    """The eigenproblem K psi = lambda b psi, with b = diag(degrees).

    `basis` is Q from the QR factorisation of the eigenvectors: all N, or the leading ones. Its
    first m columns span [g_m], and being orthonormal they serve as both [g_m] and [a_m] in the
    chains.
    """

    epsilon: float
    eigenvalues: Vector
    degrees: Vector
    basis: Matrix
    _completed: list["DiffusionMaps"] = field(default_factory=list, init=False, repr=False)

    @property
    def is_whole(self) -> bool:
        return len(self.eigenvalues) == len(self.degrees)

    @property
    def at_hand(self) -> "DiffusionMaps":
        """All that has been computed so far."""
        return self._completed[0] if self._completed else self

    @property
    def orders(self) -> Sequence[int]:
        """Those that chains can have: all, or for a large table the resolved ones and N."""
        if (n_samples := len(self.degrees)) <= DENSE_UP_TO:
            return range(1, n_samples + 1)
        return [*range(1, self.n_resolved + 1), n_samples]

    def bare(self) -> "DiffusionMaps":
        """With the constant vector alone."""
        return replace(self, eigenvalues=self.eigenvalues[:1], basis=self.basis[:, :1])

    def fullest(self, eta: Matrix) -> "DiffusionMaps":
        """All N eigenpairs where that can be done, computed once. The leading ones stay."""
        if not self.at_hand.is_whole and len(eta) <= DENSE_UP_TO:
            with one_blas_thread():
                self._completed.append(dense_maps(eta, self.epsilon, self))
        return self.at_hand

    def holding(self, columns: int, eta: Matrix) -> "DiffusionMaps":
        """Maps with at least so many vectors."""
        self.check_columns(columns)
        return self.at_hand if columns <= len(self.at_hand.eigenvalues) else self.fullest(eta)

    def check_columns(self, columns: int) -> None:
        if (n_samples := len(self.degrees)) > DENSE_UP_TO and columns > self.n_resolved:
            raise PlomError(
                f"This Model has {self.n_resolved} basis vectors, and m = {columns:,} needs more: "
                f"above {DENSE_UP_TO:,} samples only the leading ones are computed. Lower `m`, or "
                f"give it to the fit. Chains can also run at `m={n_samples}`, which needs no basis."
            )

    @property
    def n_resolved(self) -> int:
        """How many eigenvectors are more than rounding noise."""
        return int(np.count_nonzero(self.eigenvalues > noise_level(len(self.degrees))))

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


def dense_maps(eta: Matrix, epsilon: float, known: DiffusionMaps | None = None) -> DiffusionMaps:
    """All N eigenpairs, the constant vector first. They go on from the `known` ones, if any."""
    matrix, degrees = symmetric_transitions(squared_distances(eta), epsilon)
    # Lifting the known eigenvectors by 1 keeps them apart from the others: the constant one where
    # lambda_2 rounds to 1, and the last leading one where the next has the same value.
    if known:
        lifted = np.linalg.qr(np.sqrt(degrees)[:, None] * known.basis)[0]
        matrix += lifted @ lifted.T
    else:
        first = np.sqrt(degrees / degrees.sum())
        matrix += np.outer(first, first)
    values, vectors = scipy.linalg.eigh(matrix.T, overwrite_a=True, driver="evd")
    psi = np.asfortranarray(vectors[:, ::-1] / np.sqrt(degrees)[:, None])
    del matrix, vectors
    values = np.clip(values[::-1], SMALLEST_EIGENVALUE, 1.0)
    if known is None:
        return DiffusionMaps(epsilon, values, degrees, orthonormal(psi))
    count = len(known.eigenvalues)
    psi[:, :count], values[:count] = known.basis, known.eigenvalues
    basis = orthonormal(psi)
    basis[:, :count] = known.basis
    return DiffusionMaps(epsilon, np.minimum.accumulate(values), known.degrees, basis)


def orthonormal(psi: Matrix) -> Matrix:
    """Q from the QR factorisation of `psi`, which is overwritten. A rule fixes the signs."""
    psi *= leading_signs(psi)
    basis, triangle = scipy.linalg.qr(psi, overwrite_a=True, mode="economic")
    basis *= np.sign(np.diag(triangle))
    return basis
