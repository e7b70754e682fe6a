"""From the Gibbs chains of one m to the stationary d²: their phases, weighed, and a verdict.

The law is shared out among the chains' pins by nearness, and a chain's weight counts for its own
part alone. So no part is counted twice, a phase counts once however many chains fell into it, and
the estimate needs no line between phases, which chains that hop would blur. Such lines are drawn
only to describe what was found.
"""

from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import cdist
from scipy.special import log_softmax, logsumexp, softmax

from plom_dist.arrays import Array, Matrix, Vector, one_blas_thread
from plom_dist.chains.gibbs.sampler import (
    D2,
    EARLY_D2,
    END,
    LOG_WEIGHT,
    PIN,
    starts_at_a_point,
    starts_at_data,
)
from plom_dist.studies.diagnostics import SIGNIFICANT, UNSETTLED

# Lengths in W, in units of the bandwidth s. A peak of the law is at least s wide.
_REACH, _APART = 3.0, 8.0
_APART_MOVES = 3.0  # phases are also this many times further apart than one chain's two means
_DOMINANT = 0.95
_FEWEST_CHAINS = 16
_RARE_CHAINS, _RARE_MASS = 2, 0.2  # more mass in phases of so few chains suggests unseen ones
_LARGEST_ERROR = 0.02
_RESAMPLES = 200


class Phase(NamedTuple):
    log_mass: float
    d2: float
    chains: int
    from_data: int  # how many of them started there
    from_points: int


class Weighed(NamedTuple):
    """The fields are the variables of a study."""

    d2_stationary: float = np.nan
    stderr_stationary: float = np.nan
    log_mass: float = np.nan
    log_mass_stderr: float = np.nan
    d2_data_phase: float = np.nan
    log_mass_data_phase: float = np.nan
    phases: int = 0
    chains_stationary: int = 0
    phase_verdict: str = UNSETTLED


def weigh(chains: Matrix, s: float, n_samples: int) -> Weighed:
    """`chains` has a row of the sampler's FIELDS for each chain, from the first on."""
    count = len(chains)
    if count < 2:
        return Weighed(chains_stationary=count)
    nearness, log_shares = _shared_out(chains, s)
    # The first row counts each chain once. In the others, a phase that few chains found comes and
    # goes, so that the errors allow for the doubt between phases.
    resampled = np.random.default_rng(0).multinomial(count, [1 / count] * count, _RESAMPLES)
    times = np.vstack([np.ones(count), resampled])
    with one_blas_thread(), np.errstate(divide="ignore"):
        logs = log_shares + np.log(times / np.maximum(times @ np.exp(nearness).T, 1e-300))
        d2, early = (softmax(logs, axis=1) @ chains[:, [D2, EARLY_D2]]).T
    log_mass, drift, error = logsumexp(logs, axis=1), d2 - early, float(d2[1:].std())

    found = _phases(chains, s, nearness, log_shares)
    masses = np.exp(np.array([phase.log_mass for phase in found]) - log_mass[0])
    # A phase that one start at a point found stands for those at the points that none tried.
    untried = max(0, n_samples / starts_at_a_point(np.arange(count)).sum() - 1)
    unseen = untried * masses[[x.chains == x.from_points == 1 for x in found]].sum()
    common = masses[[phase.chains > _RARE_CHAINS for phase in found]].sum() / (1 + unseen)
    if (
        count < _FEWEST_CHAINS
        or error > _LARGEST_ERROR
        or common < 1 - _RARE_MASS
        or abs(drift[0]) > max(SIGNIFICANT * drift[1:].std(), _LARGEST_ERROR / 2)
    ):
        verdict = UNSETTLED
    elif len(found) == 1:
        verdict = "one phase"
    else:
        verdict = "dominant" if masses[0] >= _DOMINANT else "shared"
    data = next((phase for phase in found if phase.from_data), Phase(np.nan, np.nan, 0, 0, 0))
    whole = d2[0], error, log_mass[0], log_mass[1:].std()
    return Weighed(*whole, data.d2, data.log_mass, len(found), count, verdict)


def phases_of(chains: Matrix, s: float) -> list[Phase]:
    """The phases in which some chain stayed, the heaviest first."""
    return _phases(chains, s, *_shared_out(chains, s))


def _phases(chains: Matrix, s: float, nearness: Array, log_shares: Vector) -> list[Phase]:
    move = np.median(np.linalg.norm(chains[:, PIN] - chains[:, END], axis=1))
    tree = linkage(chains[:, PIN], "average")
    labels = fcluster(tree, max(_APART * s, _APART_MOVES * move), "distance")
    stayed = labels[nearness.argmax(axis=1)] == labels
    found = []
    for label in np.unique(labels[stayed]):
        own = np.flatnonzero(stayed & (labels == label))
        d2 = float((softmax(log_shares[own]) * chains[own, D2]).sum())
        mass = float(logsumexp(log_shares[own]))
        starts = int(starts_at_data(own).sum()), int(starts_at_a_point(own).sum())
        found.append(Phase(mass, d2, len(own), *starts))
    return sorted(found, reverse=True)


def _shared_out(chains: Matrix, s: float) -> tuple[Array, Vector]:
    """In logarithms: how much of each chain's end belongs to each pin, and each chain's mass."""
    squares = cdist(chains[:, END], chains[:, PIN], "sqeuclidean")
    nearness = log_softmax(-squares / (2 * (_REACH * s) ** 2), axis=1)
    return nearness, chains[:, LOG_WEIGHT] + np.diag(nearness)
