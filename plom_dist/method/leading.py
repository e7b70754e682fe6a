"""The leading eigenpairs of the diffusion maps, from a factor of the kernel (K ≈ L^T L).

With b = L^T (L 1) and A = L b^-1/2, they follow from the small matrix A A^T. The pivots are drawn
at random, in proportion to what L still leaves out (randomly pivoted Cholesky). Always taking the
worst row would spend the rank on the tails, of which a larger table has more.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from plom_dist.arrays import Array, Matrix, Vector, slabs
from plom_dist.method.cholesky import KernelFactor
from plom_dist.method.diffusion_maps import SMALLEST_EIGENVALUE, noise_level

LEADING_FROM = 1001  # samples. With fewer, all N eigenpairs take about a second.
MOST_VECTORS = 500
_FIRST_RANK, _MOST_RANK, _GROWTH = 64, 1500, 1.5
_BATCH = 48  # rows that are drawn at a time, as pivots or for a check
_ROUNDING = 1e-13  # of the kernel's diagonal, which is 1


class Leading(NamedTuple):
    """Eigenpairs, the constant one first. Where they reach rounding noise, one of those ends them.

    `residuals` estimates the norm of each one's residual, which as a share of the value is about
    the error of the vector. `doubts` estimates the error of the value.
    """

    values: Vector
    psi: Matrix
    degrees: Vector
    residuals: Vector
    doubts: Vector

    @property
    def errors(self) -> Vector:
        return self.residuals / self.values

    @property
    def reaches_noise(self) -> bool:
        return bool(self.values[-1] <= noise_level(len(self.psi)))


def are_few(count: int, n_samples: int) -> bool:
    """Whether so many eigenpairs are better found alone than with all the others."""
    return n_samples >= LEADING_FROM and count <= min(MOST_VECTORS, n_samples // 20)


def approximations(
    eta: Matrix, epsilon: float, count: int, *, share: float = 0.0
) -> Iterator[Leading]:
    """Ever more accurate eigenpairs, until a higher rank would cost more than `refinements`.

    Each time there are `count` of them, or a `share` of the rank if that is more.
    """
    n_samples, rng, rank = len(eta), np.random.default_rng(0), max(_FIRST_RANK, 2 * count)
    most = max(rank, min(10 * math.isqrt(n_samples), _MOST_RANK))
    factor, sums = KernelFactor(eta / np.sqrt(2 * epsilon), most), np.zeros(n_samples)
    # What each row misses of the normalised kernel. A lone row has the degree 1, and stands out.
    missing = np.ones(n_samples)
    while missing.any() and factor.rank < most:
        while missing.any() and factor.rank < rank:
            new = factor.add(np.unique(_drawn(missing, rng)))
            sums += new.sum(axis=1) @ new
            degrees = np.maximum(sums, 1.0)
            missing = np.where(factor.left > _ROUNDING, factor.left, 0.0) / degrees
        is_exact = not missing.any()  # and then all that the factor has are worth keeping
        offered = factor.rank + 1 if share and is_exact else int(share * factor.rank)
        wanted = max(count, min(offered, MOST_VECTORS))
        values, psi = _eigenpairs(factor.rows, degrees, wanted)
        residuals = _residuals(factor, values, psi, degrees, missing, rng)
        if len(values) < wanted:  # any vector is as good as noise, and no value exceeds the trace
            values = np.append(values, SMALLEST_EIGENVALUE)
            residuals = np.append(residuals, missing.sum())
            psi = np.column_stack([psi, rng.standard_normal(n_samples)])
        yield Leading(values, psi, degrees, residuals, residuals)
        rank = min(int(_GROWTH * factor.rank), most)


def _drawn(weights: Vector, rng: np.random.Generator) -> Array:
    return rng.choice(len(weights), _BATCH, p=weights / weights.sum())


def _eigenpairs(rows: Matrix, degrees: Vector, count: int) -> tuple[Vector, Matrix]:
    """Up to `count` of those above rounding noise."""
    gram, first = np.zeros((len(rows), len(rows))), degrees.sum() ** -0.5
    for slab in slabs(len(degrees)):
        part = rows[:, slab] * degrees[slab] ** -0.5
        gram += part @ part.T
    # Taking out the known first eigenvector keeps it apart where lambda_2 rounds to 1.
    constant = first * rows.sum(axis=1)
    gram -= np.outer(constant, constant)
    ranks = max(0, len(gram) - count + 1), len(gram) - 1
    values, vectors = scipy.linalg.eigh(gram.T, subset_by_index=ranks, overwrite_a=True)
    real = np.flatnonzero(values > noise_level(len(degrees)))[::-1]
    values, vectors = values[real], vectors[:, real] / np.sqrt(values[real])
    psi = np.full((len(degrees), 1 + len(values)), first)
    for slab in slabs(len(degrees)):
        psi[slab, 1:] = rows[:, slab].T @ vectors / degrees[slab, None] - first * constant @ vectors
    return np.append(1.0, np.minimum(values, 1.0)), psi


def _residuals(
    factor: KernelFactor,
    values: Vector,
    psi: Matrix,
    degrees: Vector,
    missing: Vector,
    rng: np.random.Generator,
) -> Vector:
    """|b^1/2 (P psi - lambda psi)| for the true transitions P, from a sample of their rows."""
    chances = missing / (missing.sum() or 1.0) + 0.1 / len(missing)
    rows = _drawn(chances, rng)
    products = sum(factor.kernel(rows, slab) @ psi[slab] for slab in slabs(len(psi)))
    true_degrees = np.asarray(products)[:, :1] / psi[0, 0]
    misses = products / true_degrees - values * psi[rows]
    weights = degrees[rows] * chances.sum() / chances[rows]
    return np.sqrt(weights @ np.square(misses) / len(rows))
