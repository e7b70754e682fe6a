"""The part of a Model that workers need, and the way from reduced states to data."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from plom_dist.method.arrays import Array, Frozen, Matrix, leaves, one_blas_thread
from plom_dist.method.drawer import EXTRA, Drawer
from plom_dist.method.encoding import Encoding
from plom_dist.method.model import (
    Model,
    calibration_of,
    columns_for,
    encoding_of,
    maps_of,
    tuning_of,
)
from plom_dist.method.tuning import Finish

_TILE = 16  # the points in a single-precision tile


@dataclass(frozen=True, eq=False)
class Geometry(Frozen):
    """Travels once to each worker.

    At m = N the chains use the identity as their basis, so Q is cut to the largest other m.
    """

    eta: Matrix
    basis: Matrix
    tile_order: Array
    encoding: Encoding
    finish: Finish | None = field(default=None, kw_only=True)
    calibrated: Drawer | None = field(default=None, kw_only=True)

    @classmethod
    def of(cls, model: Model, *orders: int) -> "Geometry":
        """What chains of these orders need."""
        basis = maps_of(model, *orders).basis[:, : columns_for(model, *orders)]
        with one_blas_thread():
            tile_order = neighbourly_order(model.eta, np.arange(model.n_samples))
        if found := calibration_of(model):
            drawer = Drawer.of(model, found.law)
            return cls(model.eta, basis, tile_order, encoding_of(model), calibrated=drawer)
        finish = Finish.of(model.eta, tuning.setting) if (tuning := tuning_of(model)) else None
        return cls(model.eta, basis, tile_order, encoding_of(model), finish=finish)

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256()
        for value in leaves(self):
            is_array = isinstance(value, np.ndarray)
            digest.update(repr(value.shape if is_array else value).encode())
            digest.update(value.reshape(-1).data if is_array else b"")
        return digest.hexdigest()[:32]

    def __dask_tokenize__(self) -> str:
        return self.digest

    def __sizeof__(self) -> int:
        return sum(getattr(value, "nbytes", 0) for value in leaves(self))

    def state_shape(self, m: int) -> tuple[int, int]:
        return m, self.eta.shape[1] + (EXTRA if self.calibrated else 0)

    def q(self, m: int) -> Matrix | None:
        """Q_m, or None for the identity."""
        return None if m == len(self.eta) else np.ascontiguousarray(self.basis[:, :m])

    def reduce(self, points: Array, m: int) -> Array:
        """Z = Q_m^T H, for one H or a stack."""
        q = self.q(m)
        with one_blas_thread():
            return points if q is None else q.T @ points

    def whitened(self, states: Array) -> Array:
        """The learned points of a stack of states."""
        if self.calibrated:
            return states[..., :-EXTRA]
        points = self.expand(states)
        return self.finish.apply(points, self.eta) if self.finish else points

    def expand(self, states: Array) -> Array:
        """H = Q_m Z for a stack of states. NumPy makes one BLAS call for each."""
        q = self.q(states.shape[-2])
        with one_blas_thread():
            return states if q is None else q @ states

    def learned(self, states: Array, features: Array | slice = slice(None)) -> Array:
        """The realizations (chains, N, features) of a stack of states, in the data's units."""
        if self.calibrated:
            return self.calibrated.rows(states, features)
        return self.encoding.decode(self.whitened(states), features)


def pieces(states: Array, size: int) -> Iterator[Array]:
    return (states[first : first + size] for first in range(0, len(states), size))


def neighbourly_order(eta: Matrix, rows: Array) -> Array:
    """`rows` ordered so that a tile's points lie together, and can skip the same far centres."""
    if len(rows) <= _TILE:
        return rows
    points = eta[rows] - eta[rows].mean(axis=0)
    along = points[:, np.argmax(points.var(axis=0))]
    for _ in range(8):  # power iteration towards the principal direction
        along = points @ (along @ points) / (np.linalg.norm(along) or 1.0)
    first, second = np.split(
        rows[np.argsort(along, kind="stable")], [-(-len(rows) // _TILE) // 2 * _TILE]
    )
    return np.concatenate([neighbourly_order(eta, first), neighbourly_order(eta, second)])
