"""Tempered sequential Monte Carlo, from a standard normal prior to a posterior.

The likelihood comes in by degrees, so particles reach separate modes before those grow sharp.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from plom_dist.arrays import Matrix, Vector

_KEPT = 0.5  # of the particles stay effective in a stage
_MOST_STAGES = 200  # each about halves the volume of one direction, so only nonsense takes more
_MIXED = 0.3, 0.15  # the particles' correlation with where they were: in a stage, and in the last
_MOVES, _FOR_EACH = 8, 2  # of a stage at most, and so many more for each dimension
_WIDER = 1.2  # than the particles, for fresh draws from a normal law
_FARTHEST = 7.5  # normal scores, beyond which a chance is lost to rounding

LogLikelihood = Callable[[Matrix], Vector]


def sampled(
    likelihood: LogLikelihood, count: int, dimension: int, rng: np.random.Generator
) -> Matrix:
    """Equally weighted particles."""
    z: Matrix = rng.standard_normal((count, dimension))
    logs, power = likelihood(z), 0.0
    for stage in range(_MOST_STAGES):
        step = 1 - power if stage == _MOST_STAGES - 1 else _step(logs, 1 - power)
        sums, last = softmax(step * logs).cumsum()[:-1], step == 1 - power
        picks = np.searchsorted(sums, (rng.random() + np.arange(count)) / count)
        power += step
        z, logs = _moved(likelihood, z[picks], logs[picks], power, last, rng)
        if last:
            break
    return z[rng.permutation(count)]


def _step(logs: Vector, most: float) -> float:
    def spare(log_step: float) -> float:
        weights = softmax(np.exp(log_step) * logs)
        return float(1 / (weights @ weights) / len(logs) - _KEPT)

    if spare(top := np.log(most)) >= 0:
        return most
    return float(np.exp(brentq(spare, -700, top, xtol=1e-2))) * 0.999


def _moved(
    likelihood: LogLikelihood,
    z: Matrix,
    logs: Vector,
    power: float,
    last: bool,
    rng: np.random.Generator,
) -> tuple[Matrix, Vector]:
    """By Metropolis's rule. A fresh draw suits one round mode. A difference between two particles
    follows a ridge, and jumps between modes."""
    (count, dimension), start, centre = z.shape, z.copy(), z.mean(axis=0)
    sizes, axes = np.linalg.eigh(np.cov(z.T).reshape(dimension, dimension))
    root = _WIDER * axes * np.sqrt(sizes.clip(1e-24))
    inverse, fresh_share = np.linalg.inv(root), 0.5
    for _ in range((_MOVES + _FOR_EACH * dimension) * (1 + 2 * last)):
        fresh = np.less(rng.random(count), fresh_share)
        normal: Matrix = rng.standard_normal((count, dimension))
        lengths = 10 ** rng.uniform(-1.3, 0.2, count) * 2.38 / np.sqrt(2 * dimension)
        lengths[rng.random(count) < 0.1] = 1.0
        steps = z[rng.permutation(count)] - z[rng.permutation(count)] + 1e-3 * normal @ root.T
        new = np.where(fresh[:, None], centre + normal @ root.T, z + lengths[:, None] * steps)
        new_logs = likelihood(new.clip(-_FARTHEST, _FARTHEST))
        gains = power * (new_logs - logs) + (_squares(z) - _squares(new)) / 2
        gains += fresh * (_squares(normal) - _squares((z - centre) @ inverse.T)) / 2
        taken = (np.log(rng.random(count)) < gains) & (np.abs(new).max(axis=1) < _FARTHEST)
        z[taken], logs[taken] = new[taken], new_logs[taken]
        fresh_share = float(np.clip(3 * taken[fresh].sum() / max(fresh.sum(), 1), 0.1, 0.85))
        before, now = ((x - centre) @ inverse.T for x in (start, z))
        if _WIDER**2 * (before * now).mean(axis=0).max() < _MIXED[last]:
            break
    return z, logs


def _squares(z: Matrix) -> Vector:
    return np.vecdot(z, z)
