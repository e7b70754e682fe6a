"""What a study's numbers allow one to say: the best m, stationarity, and Theorem 7.13."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from plom_dist.arrays import Array, Matrix
from plom_dist.method.theory import Hypothesis
from plom_dist.studies.tally import Estimates

# A study makes hundreds of comparisons, so a difference counts from this many standard errors.
SIGNIFICANT = 4.0
# "Stationary" needs both differences, with two standard errors added, within this share of d².
TOLERANCE = 0.1
FEWEST_CHAINS = 30
STATUS = {True: "holds", False: "fails", None: "unknown"}
UNSETTLED = "unsettled"  # the verdict where Gibbs chains could not weigh the phases


def differs(difference: Array, error: Array, count: Array) -> Array:
    """Whether a difference is beyond its error, which Student's t widens for few chains."""
    return np.abs(difference) > stdtrit(count - 1, ndtr(SIGNIFICANT)) * error


def stationarity(first: Estimates, other: Estimates | None) -> Array:
    """The verdict on each m at its last horizon, from the chains of one start or of both."""
    starts = [first] if other is None else [first, other]
    verdict = np.full(len(first.mean), "unchecked", dtype=object)
    drifts = []
    if first.mean.shape[1] > 1:
        drifts = [(x.drift[:, -2], x.drift_stderr[:, -2], x.count[:, 0]) for x in starts]
    if other is not None:
        count = np.minimum(first.count, other.count)[:, 0]
        gap = (first.mean - other.mean)[:, -1], np.hypot(first.stderr, other.stderr)[:, -1], count
        margin = TOLERANCE * first.mean[:, -1]
        close = [np.abs(change) + 2 * error <= margin for change, error, _ in [gap, *drifts]]
        verdict[np.all(close, axis=0) & (count >= FEWEST_CHAINS)] = "stationary"
        for drift in drifts[1:]:
            verdict[differs(*drift)] = "drifting"
        verdict[differs(*gap)] = "start-dependent"
    for drift in drifts[:1]:
        verdict[differs(*drift)] = "drifting"
    return verdict


def best_orders(
    d2: Matrix, stderr: Matrix, correlation: Callable[[Array], Matrix] | None = None
) -> tuple[Array, Array]:
    """For each horizon the row of least d², and a mask of the other rows as good as it.

    A row is told from the best only at the 5% level over all the comparisons together.
    `correlation` gives that of every estimate with the best ones, unless they are independent.
    """
    measured = ~np.isnan(d2)
    best, horizons = np.where(measured, d2, np.inf).argmin(axis=0), np.arange(d2.shape[1])
    level = -ndtri(0.05 / np.maximum(measured.sum(axis=0) - 1, 2))
    least = stderr[best, horizons]
    shared = 2 * correlation(best) * stderr * least if correlation else 0
    error = np.sqrt(np.maximum(stderr**2 + least**2 - shared, 0))
    apart = d2 - d2[best, horizons] > level * error
    tied = measured & ~apart
    tied[best, horizons] = False
    return best, tied


def theorem_7_13(
    orders: Array, r: Array, r_stderr: Array, verdicts: Array, *, m_opt: int, n_samples: int
) -> Hypothesis:
    """Whether r(m) <= 1 for every m from m_opt to N. Only stationary chains can tell."""
    relevant = (orders >= m_opt) & ~np.isnan(r)
    if not relevant.any():
        return Hypothesis(None, f"no m from m_opt = {m_opt} on was measured")
    settled = relevant & (verdicts == "stationary")
    if (above := settled & (r - SIGNIFICANT * r_stderr > 1)).any():
        worst = np.where(above, r, 0).argmax()
        found = f"r({orders[worst]}) = {r[worst]:.3g} ± {r_stderr[worst]:.2g}"
        return Hypothesis(False, f"{found} on stationary chains")
    largest, needed = f"the largest r measured is {r[relevant].max():.3g}", n_samples - m_opt + 1
    if settled.sum() == needed:
        return Hypothesis(True, f"{largest}, within its error of 1 or below, on stationary chains")
    return Hypothesis(
        None,
        f"{largest}, but the theorem is about the stationary law, which the chains were shown to "
        f"reach for {settled.sum()} of the {needed} values of m from {m_opt} to {n_samples}",
    )
