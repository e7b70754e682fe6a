"""Bandwidth, effective sample size and outlying measurements."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from plom_dist.arrays import Array, Matrix, nearest_distances
from plom_dist.chains.seeds import Purpose, generator
from plom_dist.generators.calibrated_law import CalibratedLaw
from plom_dist.model import Model

_PROBES, _PROBED_PAIRS = 500, 5e6  # a mean to 5% of a spread, in 40 MB
_NARROWER = 2.0 ** -(np.arange(17) / 4)  # shares of s_hat that are tried, down to 1/16


def bandwidth_of(model: Model) -> float:
    """s_hat, or less if that makes rows that are left out likelier, as on a thin manifold."""
    eta = _distinct(model.eta)
    probes = _probes(len(eta), len(eta))
    inner, squares = eta[probes] @ eta.T, np.square(eta).sum(axis=1)
    inner[np.arange(len(probes)), probes] = -np.inf
    best, chosen = -np.inf, model.s_hat
    for width in model.s_hat * _NARROWER:
        shrink = np.sqrt(1 - width**2)
        exponents = shrink * inner - (shrink**2 * squares + squares[probes, None]) / 2
        score = logsumexp(exponents / width**2, axis=1).mean() - model.nu * np.log(width)
        if score < best:
            break
        best, chosen = score, float(width)
    return chosen


def some_exponents(law: CalibratedLaw, eta: Matrix) -> Iterator[Matrix]:
    return law.exponents(eta, *_some_measurements(law, len(eta)))


def effective_samples(law: CalibratedLaw, eta: Matrix) -> float:
    """How many originals carry the answer: 1 over the sum of their squared shares."""
    shares = np.sum([softmax(x, axis=1).sum(axis=0) for x in some_exponents(law, eta)], axis=0)
    return float(shares.sum() ** 2 / np.square(shares).sum())


def outlying(law: CalibratedLaw, eta: Matrix, rows: int) -> Array:
    """Whether each measurement is further from the originals than they are from each other."""
    if not len(law.directions):
        return np.zeros(len(law.points), bool)
    # Whitened lengths, less the part that an error of measurement explains.
    unit = np.minimum(law.bandwidth, 1 / np.linalg.norm(law.directions, axis=1))
    known = _distinct(eta) @ law.directions.T * unit
    probes = known[_probes(len(known), len(known))]
    usual = np.quantile(np.partition(cdist(probes, known), 1, axis=1)[:, 1], 0.99)
    measured = unit * (_some_measurements(law, len(eta))[1] if len(law.root) else law.points)
    # Among many rows, some are bound to lie further out.
    far = max(min(1.0, 4 * law.bandwidth), 1.5 * usual) * (1 + np.log10(rows) / 4)
    return nearest_distances(measured, known) > far


def _some_measurements(law: CalibratedLaw, n_samples: int) -> tuple[Array, Matrix]:
    """Enough to stand for them all, and always the same ones."""
    count = len(law.points)
    which = _probes(count * _PROBES if len(law.root) else count, n_samples) % count
    return which, law.measured(generator(0, Purpose.PILOT), which)


def _probes(count: int, n_samples: int) -> Array:
    most = int(min(count, _PROBES, _PROBED_PAIRS / n_samples))
    return generator(0, Purpose.PILOT).choice(count, most, replace=False)


def _distinct(eta: Matrix) -> Matrix:
    return np.unique(eta.round(9), axis=0)
