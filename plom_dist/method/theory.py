"""What the paper's theory says of the distance d²(m), in closed form (sections 7 and 8).

The d² of a partition is the mean of its groups', weighed by their ν. So is each term of its theory.
"""

import math
from typing import NamedTuple

import numpy as np

from plom_dist.arrays import Matrix, Vector
from plom_dist.method.density import bandwidths
from plom_dist.method.diffusion_maps import DiffusionMaps
from plom_dist.method.order import order_above_drop
from plom_dist.method.partition import groups_of

# The paper's "much greater than" is read as this factor, between neighbours in a sequence.
GAP = 3.0
MOST_LEFT_OUT = 0.1  # an order whose projection error is above this is warned of


class Theory(NamedTuple):
    """One value for each m from 1 on. `d2_sup` and `d2_app` are NaN below `m_opt`."""

    projection_error: Vector
    f_d: Vector
    g_bar: Vector
    d2_sup: Vector
    d2_app: Vector


class Hypothesis(NamedTuple):
    """Whether a statement of the paper holds (None: cannot be told), and the evidence."""

    holds: bool | None
    detail: str


def projection_error(eta: Matrix, basis: Matrix) -> Vector:
    """eps_d(m)²: the share of the data outside the first m basis vectors, for each m (eq. 7.5)."""
    shares = np.square(basis.T @ eta).sum(axis=1) / np.square(eta).sum()
    # Summing from the far end keeps the small values accurate, and the last exactly 0 at m = N.
    beyond = 0.0 if basis.shape[1] == len(eta) else max(0.0, 1.0 - shares.sum())
    return np.append(shares[::-1].cumsum()[-2::-1], 0.0) + beyond


def left_out(eta: Matrix, maps: DiffusionMaps, m: int) -> float:
    """eps_d(m)² for one m below N."""
    return (
        sum(
            len(x.components) * projection_error(x.points(eta), x.maps.basis[:, : x.order(m)])[-1]
            for x in groups_of(eta, maps)
        )
        / eta.shape[1]
    )


def m_opt(eta: Matrix, maps: DiffusionMaps) -> int:
    """The paper's optimal order: the least that holds every eigenvalue above the drop."""
    return min(len(eta), max(_m_opt(x.points(eta), x.maps) + x.lag for x in groups_of(eta, maps)))


def _m_opt(eta: Matrix, maps: DiffusionMaps) -> int:
    if eta.shape[1] == len(eta) - 1:
        return len(eta)
    return order_above_drop(maps.eigenvalues)


def theory(eta: Matrix, maps: DiffusionMaps) -> Theory:
    """Eqs. 7.5, 7.7b, 7.12, 7.18 (which is also 8.11) and 8.12, for m = 1..N.

    Whatever depends on a basis vector that is not at hand is NaN.
    """
    terms = np.zeros((len(Theory._fields), len(eta)))
    for group in groups_of(eta, maps):
        places = [group.order(m) - 1 for m in range(1, len(eta) + 1)]
        share = len(group.components) / eta.shape[1]
        terms += share * np.array(_theory(group.points(eta), group.maps))[:, places]
    return Theory(*terms)


def _theory(eta: Matrix, maps: DiffusionMaps) -> Theory:
    n, (s, s_hat) = len(eta), bandwidths(*eta.shape)
    m, basis = np.arange(1, n + 1), maps.basis
    error = np.append(np.full(n - 1, np.nan), 0.0)
    error[: basis.shape[1]] = projection_error(eta, basis)
    f_d = m * s_hat**2 / (n - 1) + error
    g_bar = 1 + (s_hat / s) ** 2 * m / n - error
    rough = f_d + g_bar * np.exp(-error * eta.shape[1] * (n - 1) / (2 * s**2))
    stated = np.where(m >= _m_opt(eta, maps), 1.0, np.nan)
    return Theory(error, f_d, g_bar, stated * (1 + m / (n - 1)), stated * rough)


def entropy_ratio(n: int, nu: int, groups: int = 1) -> float:
    """The entropy of the MaxEnt law over that of the exact one; 1 is best (Remark 8.8).

    Each group of a partition picks its own rows, and so adds as much to the exact one.
    """
    return nu * (math.log(2 * math.pi * math.e) + math.log(1 - 1 / n)) / (2 * groups * math.log(n))


def data_hypotheses(eta: Matrix, maps: DiffusionMaps) -> dict[str, Hypothesis]:
    """Hypotheses 5.2 and 7.8 and condition (7.15), which depend on the data alone.

    Of a partition they hold if they do for every group, and the evidence is the first that fails.
    """
    first, *others = (_hypotheses(x.points(eta), x.maps) for x in groups_of(eta, maps))
    for name in first if others else ():
        verdicts = [x[name] for x in (first, *others)]
        holds, detail = verdicts[k := int(np.argmin([bool(x.holds) for x in verdicts]))]
        count = sum(bool(x.holds) for x in verdicts)
        detail = f"it holds for {count} of {len(verdicts)} groups; in group {k + 1}, {detail}"
        first[name] = Hypothesis(holds, detail)
    return first


def _hypotheses(eta: Matrix, maps: DiffusionMaps) -> dict[str, Hypothesis]:
    m, s_hat = _m_opt(eta, maps), bandwidths(*eta.shape)[1]
    names = ("hypothesis_5_2", "hypothesis_7_8", "condition_7_15")
    if m == len(eta):
        return dict.fromkeys(names, Hypothesis(False, "the eigenvalues have no drop"))
    above, below = maps.eigenvalues[m - 1 : m + 1]
    before, at = projection_error(eta, maps.basis)[m - 2 : m]
    level = s_hat**2 / (len(eta) - 1)
    gap = Hypothesis(
        bool(m > 2 and above >= GAP * below and maps.eigenvalues[1] < 1),
        f"λ falls from {above:.3g} to {below:.3g} after m = {m} (a factor of {GAP:g} counts as "
        "a gap, and m must exceed 2)",
    )
    fall = Hypothesis(
        bool(gap.holds and before >= GAP**2 * at),
        f"ε_d falls from {math.sqrt(before):.3g} to {math.sqrt(at):.3g} at m = {m} (it takes "
        f"Hypothesis 5.2 and a factor of {GAP:g})",
    )
    between = Hypothesis(
        bool(at < level < before),
        f"ŝ²/(N − 1) = {level:.3g} must lie between ε_d({m})² = {at:.3g} and "
        f"ε_d({m - 1})² = {before:.3g}",
    )
    return dict(zip(names, (gap, fall, between), strict=True))
