"""The part of a Model that workers need, and the way from reduced states to data."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from plom_dist.arrays import Array, Frozen, Matrix, leaves, one_blas_thread
from plom_dist.encoding import Encoding

TILE = 16  # the points in a single-precision tile


class Shared(Frozen):
    """What all the tasks of a run need. It travels once to each worker, known by its digest."""

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256(type(self).__name__.encode())
        for value in leaves(self):
            is_array = isinstance(value, np.ndarray)
            digest.update(repr(value.shape if is_array else value).encode())
            digest.update(value.reshape(-1).data if is_array else b"")
        return digest.hexdigest()[:32]

    def __dask_tokenize__(self) -> str:
        return self.digest

    def __sizeof__(self) -> int:
        return sum(getattr(value, "nbytes", 0) for value in leaves(self))


@dataclass(frozen=True, eq=False)
class Geometry(Shared):
    """What chains need. A generator may override how states become rows.

    At m = N the chains use the identity as their basis, so Q is cut to the largest other m.
    """

    eta: Matrix
    basis: Matrix
    tile_order: Array
    encoding: Encoding

    @classmethod
    def of(cls, eta: Matrix, basis: Matrix, encoding: Encoding) -> "Geometry":
        with one_blas_thread():
            return Geometry(eta, basis, neighbourly_order(eta, np.arange(len(eta))), encoding)

    @classmethod
    def extending(cls, plain: "Geometry", *own: Any) -> Self:
        """A subclass, from the plain Geometry and its own fields."""
        return cls(plain.eta, plain.basis, plain.tile_order, plain.encoding, *own)

    def state_shape(self, m: int) -> tuple[int, int]:
        return m, self.eta.shape[1]

    def completed(self, states: Array, seed: int, purpose: int, chains: range) -> Array:
        """The chains' own states, with any further columns of `state_shape`."""
        return states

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
        return self.expand(states)

    def expand(self, states: Array) -> Array:
        """H = Q_m Z for a stack of states. NumPy makes one BLAS call for each."""
        q = self.q(states.shape[-2])
        with one_blas_thread():
            return states if q is None else q @ states

    def rows(self, states: Array, features: Array | slice = slice(None)) -> Array:
        """The realizations (chains, N, features) of a stack of states, in the data's units."""
        return self.encoding.decode(self.whitened(states), features)


def pieces(states: Array, size: int) -> Iterator[Array]:
    return (states[first : first + size] for first in range(0, len(states), size))


def neighbourly_order(eta: Matrix, rows: Array) -> Array:
    """`rows` ordered so that a tile's points lie together, and can skip the same far centres."""
    if len(rows) <= TILE:
        return rows
    points = eta[rows] - eta[rows].mean(axis=0)
    along = points[:, np.argmax(points.var(axis=0))]
    for _ in range(8):  # power iteration towards the principal direction
        along = points @ (along @ points) / (np.linalg.norm(along) or 1.0)
    first, second = np.split(
        rows[np.argsort(along, kind="stable")], [-(-len(rows) // TILE) // 2 * TILE]
    )
    return np.concatenate([neighbourly_order(eta, first), neighbourly_order(eta, second)])
