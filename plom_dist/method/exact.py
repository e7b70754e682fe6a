"""The stationary d²(m) as the sum over all N^N multi-indices (eqs. 6.8 and 7.7), for tiny N."""

import itertools

import numpy as np

from plom_dist.arrays import Matrix, Vector
from plom_dist.errors import PlomError
from plom_dist.method.density import bandwidths
from plom_dist.method.diffusion_maps import DiffusionMaps
from plom_dist.method.theory import theory

MAX_SAMPLES = 8
_VECTORISED_ROWS = 4  # N^4 terms are in memory at a time


def exact_d2(eta: Matrix, maps: DiffusionMaps) -> Vector:
    """d²(m) for m = 1..N."""
    n, basis, (s, s_hat) = len(eta), maps.basis, bandwidths(*eta.shape)
    if n > MAX_SAMPLES:
        raise PlomError(
            f"The exact distance sums N^N terms, so N must be at most {MAX_SAMPLES}, not {n}. "
            "Estimate it with study."
        )
    # parts[:, row, j] is what Q^T eta(j) gains when the multi-index puts sample j in that row.
    parts = np.einsum("ra,jk->akrj", basis, eta)
    tails = np.array(list(itertools.product(range(n), repeat=_VECTORISED_ROWS)))
    head_rows, tail_rows = np.split(np.arange(n), [n - _VECTORISED_ROWS])
    tail_parts = np.ascontiguousarray(parts[:, :, tail_rows, tails].sum(axis=-1))
    target = (basis.T @ eta)[:, :, None]
    up_to = np.tri(n)

    total, weighted = np.zeros(n), np.zeros(n)
    for head in itertools.product(range(n), repeat=len(head_rows)):
        head_part = parts[:, :, head_rows, np.array(head, dtype=int)].sum(axis=-1)
        reduced = tail_parts + head_part[:, :, None]
        outside = (1 - up_to) @ np.square(reduced).sum(axis=1)
        # No shift is needed: a constant multi-index has gamma = 1, so the total is at least N.
        gamma = np.exp(-outside / (2 * s**2))
        misfit = up_to @ np.square(target - (s_hat / s) * reduced).sum(axis=1)
        total += gamma.sum(axis=1)
        weighted += (gamma * misfit).sum(axis=1)
    return theory(eta, maps).f_d + weighted / total / np.square(eta).sum()
