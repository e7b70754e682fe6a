"""The basis that a fit finds: all of it for a small table, and its leading part for a large one."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from plom_dist.arrays import Matrix
from plom_dist.errors import PlomError
from plom_dist.method.diffusion_maps import DENSE_UP_TO, DiffusionMaps, dense_maps, orthonormal
from plom_dist.method.leading import MOST_VECTORS, Leading, approximations, are_few
from plom_dist.method.order import bisected, choose_epsilon, m_hat
from plom_dist.method.refinement import refinements

# The largest errors of the vectors down to the drop, and of those that are kept beyond them.
_ACCURACY, _KEPT = 5e-5, 1e-3
_SHARE = 0.25  # of a factor's rank: about so many of its vectors can be accurate


def check_components(n_samples: int, nu: int) -> None:
    if n_samples > DENSE_UP_TO and not are_few(nu + 2, n_samples):
        raise PlomError(
            f"The PCA keeps nu = {nu:,} components, and above {DENSE_UP_TO:,} samples the most is "
            f"{MOST_VECTORS - 2}. Raise `pca_tol`, or take a subset of {DENSE_UP_TO:,} rows."
        )


def choose_maps(eta: Matrix, m: int | None) -> DiffusionMaps:
    """`find_maps` at the epsilon that the search chooses."""
    plateau, maps_at = eta.shape[1] + 2, cache(lambda epsilon: find_maps(eta, epsilon, m))

    def is_good(epsilon: float) -> bool:
        return (m_hat(maps_at(epsilon).eigenvalues) or 0) <= plateau

    good = bad = choose_epsilon(eta)
    # A search among the leading eigenvalues has rougher ones, and so may end too low.
    stride = 1.01
    while are_few(plateau, len(eta)) and not is_good(good):
        good, bad, stride = stride * good, good, stride**2
    return maps_at(bisected(is_good, good, bad))


def find_maps(eta: Matrix, epsilon: float, m: int | None) -> DiffusionMaps:
    """Maps that hold the order `m`, and the drop of the eigenvalues."""
    given, found = m if m and m < len(eta) else 0, None
    for found in _attempts(eta, epsilon, max(given, eta.shape[1] + 2)):
        if (count := _accurate(found)) >= max(given, 1):
            basis = orthonormal(np.array(found.psi[:, :count], order="F"))
            return DiffusionMaps(epsilon, found.values[:count], found.degrees, basis)
    if len(eta) <= DENSE_UP_TO:
        return dense_maps(eta, epsilon)
    cause = f"at epsilon = {epsilon:.4g} the eigenvalues do not drop among them. Raise `epsilon`"
    if found is None:
        cause = f"m = {given:,} is above the most, {MOST_VECTORS}. Lower `m`"
    elif count := _accurate(found):
        cause = f"only {count - found.reaches_noise} of m = {given} are resolved. Lower `m`"
    raise PlomError(
        f"Above {DENSE_UP_TO:,} samples only the leading basis vectors are computed, and {cause}, "
        f"or take a subset of {DENSE_UP_TO:,} rows."
    )


def _attempts(eta: Matrix, epsilon: float, count: int) -> Iterator[Leading]:
    if not are_few(count, len(eta)):
        return
    for found in approximations(eta, epsilon, count, share=_SHARE):
        yield found
    # A factor's eigenvalues are too small, so the true drop is there or further down.
    if (drop := m_hat(found.values)) and not found.reaches_noise:
        count = max(count, drop if drop <= eta.shape[1] + 3 else min(2 * drop, len(found.values)))
        for better in refinements(eta, epsilon, count, found):
            yield better
            if m_hat(better.values) is None:
                return


def _accurate(found: Leading) -> int:
    """How many of the eigenpairs to keep. 0 unless they reach past the drop."""
    drop, errors = m_hat(found.values), found.errors
    if drop is None or errors[: drop - 1].max() > _ACCURACY:
        return 0
    count = int(np.cumprod(errors <= _KEPT).sum())
    if found.reaches_noise and drop == len(errors) and found.doubts[-1] <= _KEPT * found.values[1]:
        return drop  # no more distinct rows than vectors
    return count if count >= drop else 0
