"""The choice of the smoothing parameter epsilon and of the order m (section 5.2 of the paper)."""

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import ArpackError, eigsh

from plom_dist.errors import PlomError
from plom_dist.method.arrays import Matrix, Vector, one_blas_thread
from plom_dist.method.diffusion_maps import squared_distances, symmetric_transitions

DROP = 0.1
_LARGEST_LAMBDA_2 = 0.9
_DENSE_UP_TO = 250


def m_hat(eigenvalues: Vector) -> int | None:
    """The rank of the first eigenvalue below a tenth of the second, if any (eq. 5.1)."""
    dropped = eigenvalues[2:] < DROP * eigenvalues[1]
    return int(np.argmax(dropped)) + 3 if dropped.any() else None


def order_above_drop(eigenvalues: Vector) -> int:
    """The number of eigenvalues above the drop: all of them where nothing drops."""
    rank = m_hat(eigenvalues)
    return len(eigenvalues) if rank is None else rank - 1


def choose_epsilon(distances: Matrix, nu: int) -> float:
    """The least epsilon, to 1%, from which m_hat stays at nu + 2.

    m_hat has false dips at small epsilon, so the search comes down from above in short strides.
    """

    def is_good(epsilon: float) -> bool:
        values = _top_eigenvalues(distances, epsilon, nu + 2)
        if (m_hat(values) or nu + 2) < nu + 2:
            # Lanczos can miss a copy of a repeated eigenvalue, which looks like an early drop.
            values = _top_eigenvalues(distances, epsilon, len(distances))
        return m_hat(values) == nu + 2 and values[1] <= _LARGEST_LAMBDA_2

    starts = 4.0 * distances.max() * 2.0 ** np.arange(12)
    good = next((float(start) for start in starts if is_good(start)), None)
    if good is None:
        raise PlomError("No epsilon gives the eigenvalues a drop. Give `epsilon` and `m`.")
    while is_good(good / 2):
        good /= 2
    bad = good / 2
    while good > 1.01 * bad:
        middle = (good + bad) / 2
        good, bad = (middle, bad) if is_good(middle) else (good, middle)
    return good


def m_hat_curve(eta: Matrix, epsilons: Vector) -> Vector:
    """m_hat at each epsilon. NaN where nothing drops or, for N above 1,000, only far down."""
    n_samples, nu = eta.shape
    count = n_samples if n_samples <= 1000 else min(n_samples, 4 * nu + 20)
    distances = squared_distances(eta)
    with one_blas_thread():
        ranks = [m_hat(_top_eigenvalues(distances, epsilon, count)) for epsilon in epsilons]
    return np.array(ranks, dtype=np.float64)


def _top_eigenvalues(distances: Matrix, epsilon: float, count: int) -> Vector:
    matrix, _ = symmetric_transitions(distances, epsilon)
    size = len(matrix)
    if size > max(_DENSE_UP_TO, 10 * count):
        start = np.random.default_rng(0).standard_normal(size)
        try:
            values = eigsh(matrix, count, v0=start, tol=1e-6, maxiter=50, return_eigenvectors=False)
            return np.sort(values)[::-1]
        except ArpackError:
            pass  # a tight cluster, or fewer distinct rows than `count`: LAPACK copes with both
    return scipy.linalg.eigh(matrix.T, eigvals_only=True, overwrite_a=True)[::-1][:count]
