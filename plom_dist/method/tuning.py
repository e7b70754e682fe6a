"""What `learn` adds to a Model: the settings that it chose, and a last step after the chains."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.spatial import KDTree

from plom_dist.method.arrays import Array, Frozen, Matrix, one_blas_thread
from plom_dist.method.dynamics import Dynamics

_MOST_ADDED = 0.04  # to the variance, by moves along the neighbourhoods


class Setting(NamedTuple):
    """One way to learn a table."""

    log: tuple[int, ...]  # positions of the columns that are learned in logarithms
    m: int | None  # None for as many as there are rows
    steps: int
    neighbours: int = 0  # if any, each row moves among so many of its nearest,
    reach: float = 0.0  # by this share of its distance from them

    def order(self, n_samples: int) -> int:
        return min(self.m or n_samples, n_samples)


class Tuning(NamedTuple):
    setting: Setting
    dynamics: Dynamics
    seed: int  # which fixes the folds
    picks: tuple[Setting, ...]  # for each fold, what was chosen without its rows
    restores: bool  # whether a row gets back what the PCA left out of its nearest original
    scores: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Finish(Frozen):
    """Without `axes`, it gives each realization the data's mean and variance.

    With them, it turns each row's move into one along the row's own neighbourhood. That adds little
    to the variance, and rescaling would push the rows off a thin manifold.
    """

    axes: Array | None = None  # (count, N, nu): of each neighbourhood, times the root of its size

    @classmethod
    def of(cls, eta: Matrix, setting: Setting) -> "Finish":
        if not setting.neighbours:
            return cls()
        distinct = np.unique(eta, axis=0)
        count = min(setting.neighbours, len(distinct) - 1)
        offsets = distinct[KDTree(distinct).query(eta, range(2, count + 2))[1]] - eta[:, None]
        with one_blas_thread():
            _, sizes, axes = np.linalg.svd(offsets / np.sqrt(count), full_matrices=False)
        squares, allowed = np.square(setting.reach * sizes), _MOST_ADDED * eta.size
        if squares.sum() > allowed:  # the longest moves, those of lone rows, are cut to one length
            cap = brentq(lambda x: np.minimum(squares, x).sum() - allowed, 0, squares.max())
            squares = np.minimum(squares, cap)
        return cls(np.moveaxis(squares[..., None] ** 0.25 * axes, 1, 0))

    def apply(self, points: Array, eta: Matrix) -> Array:
        """For one realization or a stack. No sum spans two of them."""
        if self.axes is None:
            centred = points - points.mean(axis=-2, keepdims=True)
            spread = centred.std(axis=-2, ddof=1, keepdims=True)
            return centred / np.where(spread > 1e-6, spread, 1.0)
        moves = points - eta
        moves /= np.sqrt(np.square(moves).mean(axis=-1, keepdims=True).mean(axis=-2, keepdims=True))
        return sum(((moves * x).sum(axis=-1, keepdims=True) * x for x in self.axes), start=eta)
