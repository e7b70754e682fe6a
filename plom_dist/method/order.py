"""The choice of the smoothing parameter epsilon and of the order m (section 5.2 of the paper)."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import ArpackError, eigsh
from scipy.spatial.distance import cdist

from plom_dist.arrays import Matrix, Vector, one_blas_thread
from plom_dist.errors import PlomError
from plom_dist.method.diffusion_maps import DENSE_UP_TO, squared_distances, symmetric_transitions
from plom_dist.method.leading import LEADING_FROM, Leading, approximations, are_few
from plom_dist.method.refinement import refinements

DROP = 0.1
_LARGEST_LAMBDA_2 = 0.9
_LAPACK_UP_TO = 250
_SEARCH_ACCURACY = 2e-3  # of the eigenvalues, and so about that of epsilon
_ROUGH, _CURVE_ACCURACY = 0.1, 0.03
_SLAB_VALUES = 2**20


def m_hat(eigenvalues: Vector) -> int | None:
    """The rank of the first eigenvalue below a tenth of the second, if any (eq. 5.1)."""
    dropped = eigenvalues[2:] < DROP * eigenvalues[1]
    return int(np.argmax(dropped)) + 3 if dropped.any() else None


def order_above_drop(eigenvalues: Vector) -> int:
    """The number of eigenvalues above the drop: all of them where nothing drops."""
    rank = m_hat(eigenvalues)
    return len(eigenvalues) if rank is None else rank - 1


def squared_diameter(eta: Matrix) -> float:
    """The largest squared distance. No two points are further apart than their norms add up to."""
    norms = np.linalg.norm(eta, axis=1)
    order, largest, rows = np.argsort(-norms), 0.0, max(1, _SLAB_VALUES // len(eta))
    eta, norms = eta[order], (1 + 1e-9) * norms[order]
    for first in range(0, len(eta), rows):
        if (last := np.count_nonzero(norms[first] + norms >= np.sqrt(largest))) <= first:
            break
        largest = max(
            largest, cdist(eta[first : first + rows], eta[first:last], "sqeuclidean").max()
        )
    return float(largest)


def choose_epsilon(eta: Matrix) -> float:
    """The least epsilon, to 1%, from which m_hat stays at nu + 2.

    m_hat has false dips at small epsilon, so the search comes down from above in short strides.
    """
    few = are_few(eta.shape[1] + 2, len(eta))
    is_good = _LeadingTest(eta) if few else partial(_is_good, squared_distances(eta), eta.shape[1])
    starts = 4.0 * squared_diameter(eta) * 2.0 ** np.arange(12)
    good = next((float(start) for start in starts if is_good(start)), None)
    if good is None:
        raise PlomError("No epsilon gives the eigenvalues a drop. Give `epsilon` and `m`.")
    while is_good(good / 2):
        good /= 2
    return bisected(is_good, good, good / 2)


def bisected(is_good: Callable[[float], bool], good: float, bad: float) -> float:
    """The least good epsilon between the two, to 1%."""
    while good > 1.01 * bad:
        middle = (good + bad) / 2
        good, bad = (middle, bad) if is_good(middle) else (good, middle)
    return good


def _is_good(distances: Matrix, nu: int, epsilon: float) -> bool:
    values = _top_eigenvalues(distances, epsilon, nu + 2)
    if (m_hat(values) or nu + 2) < nu + 2:
        # Lanczos can miss a copy of a repeated eigenvalue, which looks like an early drop.
        values = _top_eigenvalues(distances, epsilon, len(distances))
    return bool((_margins(values[: nu + 2]) > 0).all())


def _margins(values: Vector) -> Vector:
    """All are positive if the last of `values` is the first to drop, and lambda_2 small enough."""
    above = values[2:] - DROP * values[1]
    return np.array([*above[:-1], -above[-1], _LARGEST_LAMBDA_2 - values[1]])


class _LeadingTest:
    """`_is_good` from the leading eigenvalues, made just accurate enough to tell."""

    def __init__(self, eta: Matrix) -> None:
        self._eta, self._count = eta, eta.shape[1] + 2
        self._refined: Leading | None = None

    def __call__(self, epsilon: float) -> bool:
        for found in self._attempts(epsilon):
            values, doubts = found.values[: self._count], found.doubts[: self._count]
            if len(values) < self._count:
                return False
            margins = _margins(values)
            room = np.append(doubts[2:] + DROP * doubts[1], doubts[1])
            # Rough eigenpairs may have missed a far row, which brings an eigenvalue of its own.
            is_fine = doubts.max() <= _ROUGH * DROP * values[1]
            is_clear = (is_fine and (margins > room).all()) or (margins < -room).any()
            if is_clear or (doubts <= _SEARCH_ACCURACY * values).all():
                break
        return bool((margins > 0).all())

    def _attempts(self, epsilon: float) -> Iterator[Leading]:
        # Once a factor has fallen short, the epsilons that are still to try are no easier.
        if (start := self._refined) is None:
            for start in approximations(self._eta, epsilon, self._count):
                yield start
        if start and not start.reaches_noise:
            for better in refinements(self._eta, epsilon, self._count, start):
                self._refined = better
                yield better


def m_hat_curve(eta: Matrix, epsilons: Vector) -> Vector:
    """m_hat at each epsilon. NaN where nothing drops or, for N above 1,000, only far down."""
    n_samples, nu = eta.shape
    count = n_samples if n_samples < LEADING_FROM else min(n_samples, 4 * nu + 20)
    with one_blas_thread():
        if n_samples > DENSE_UP_TO:
            return np.array([_leading_m_hat(eta, x, count) for x in epsilons], dtype=np.float64)
        distances = squared_distances(eta)
        ranks = [m_hat(_top_eigenvalues(distances, epsilon, count)) for epsilon in epsilons]
    return np.array(ranks, dtype=np.float64)


def _leading_m_hat(eta: Matrix, epsilon: float, count: int) -> int | None:
    for found in approximations(eta, epsilon, count):
        if found.errors[: (rank := m_hat(found.values))].max() <= _CURVE_ACCURACY:
            return rank
    return None


def _top_eigenvalues(distances: Matrix, epsilon: float, count: int) -> Vector:
    matrix, _ = symmetric_transitions(distances, epsilon)
    size = len(matrix)
    if size > max(_LAPACK_UP_TO, 10 * count):
        start = np.random.default_rng(0).standard_normal(size)
        try:
            values = eigsh(matrix, count, v0=start, tol=1e-6, maxiter=50, return_eigenvectors=False)
            return np.sort(values)[::-1]
        except ArpackError:
            pass  # a tight cluster, or fewer distinct rows than `count`: LAPACK copes with both
    return scipy.linalg.eigh(matrix.T, eigvals_only=True, overwrite_a=True)[::-1][:count]
