"""The way between a table and the whitened points that the chains move, in both directions."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from plom_dist.arrays import Array, Frozen, Matrix, Vector, one_blas_thread
from plom_dist.columns.enforce import RuleEnforcer, nearest_originals
from plom_dist.columns.logarithms import ALL, Features, Logarithms
from plom_dist.errors import PlomError
from plom_dist.method.pca import PCA
from plom_dist.method.scaling import Scaling, with_labels

_PIECE_VALUES = 2**17


class Exact(NamedTuple):
    """Values that some columns take exactly, wherever they come out `within` so much of them."""

    columns: Array
    values: Array
    within: Vector | float = np.inf


_NONE = Exact(np.empty(0, int), np.empty(0))


@dataclass(frozen=True, eq=False)
class Encoding(Frozen):
    """Logarithms, scaling, PCA and rules. Features are given by position, along the last axis.

    A category enters the PCA as one more feature for each label, after those of the table.
    """

    columns: tuple[str, ...]
    scaling: Scaling
    pca: PCA
    enforcer: RuleEnforcer | None = None
    leftover: Matrix | None = None  # of each original, beyond the PCA, on the scale that is learned

    @property
    def varying(self) -> Array:
        return (
            np.ptp(self.enforcer.originals, axis=0) > 0 if self.enforcer else self.scaling.varying
        )

    @property
    def logged(self) -> Array:
        return self.logarithms.logged

    @property
    def logarithms(self) -> Logarithms:
        return self.scaling.logarithms

    @property
    def centre(self) -> Vector:
        """The row that the origin of the whitened space stands for."""
        return self.unwarp(
            self.scaling.offset + self.scaling.scale * self.pca.mean[: len(self.columns)]
        )

    def warp(self, values: Array, features: Features = ALL) -> Array:
        """`values` on the scale that their features are learned on."""
        return self.logarithms.apply(values, features)

    def unwarp(self, values: Array, features: Features = ALL) -> Array:
        """Undo `warp`, in place."""
        return self.logarithms.undo(values, features)

    def warp_bounds(self, low: Vector, high: Vector) -> Matrix:
        """As `warp`, where a bound of 0 on a logarithm is none."""
        with np.errstate(divide="ignore"):
            return self.warp(np.clip([low, high], *self.logarithms.limits))

    def subset(self, features: Array | slice = ALL) -> "Encoding":
        """The names and the scaling of some features alone: small enough to go with each task."""
        scaling, nothing = self.scaling, np.empty(0)
        arrays = scaling.offset[features], scaling.scale[features], self.logarithms.subset(features)
        names = tuple(np.array(self.columns, dtype=object)[features])
        return Encoding(names, Scaling(scaling.method, *arrays), PCA(0, nothing, nothing, nothing))

    def restoring(self) -> "Encoding":
        """With it, a row gets back what the PCA left out of its nearest original."""
        if self.enforcer is None:
            return self
        kept = self.linear(self.enforcer.eta, ALL)
        return replace(
            self, leftover=(self.warp(self.enforcer.originals) - kept) * self.scaling.varying
        )

    def encode(self, rows: Matrix) -> Matrix:
        """The whitened points of `rows`."""
        known = self.enforcer.originals if self.enforcer else rows[:1]
        centred = with_labels(self.scaling, rows, known)
        centred -= self.pca.mean
        with one_blas_thread():
            return centred @ self.pca.components.T / np.sqrt(self.pca.eigenvalues)

    def decode(self, points: Array, features: Array | slice = ALL) -> Array:
        """The rows of a stack of whitened points. NumPy makes one BLAS call for each matrix."""
        if self.enforcer is None:
            return self.in_units(self.linear(points, features), features)
        # A rule may tie a feature to any other, so all are decoded, a few chains at a time.
        size = max(1, _PIECE_VALUES // (points.shape[1] * len(self.columns)))
        pieces = np.split(points, range(size, len(points), size))
        ruled = []
        for piece in pieces:
            nearest = nearest_originals(piece, self.enforcer.eta)
            if len(blocked := self.discrete_directions):
                # A row that stays on its anchor's levels must not move as if it had left them.
                with one_blas_thread():
                    piece = piece - ((piece - self.enforcer.eta[nearest]) @ blocked.T) @ blocked
            ruled.append(self.ruled(self.linear(piece, ALL), nearest)[..., features])
        return ruled[0] if len(ruled) == 1 else np.concatenate(ruled)

    def ruled(self, values: Array, anchors: Array, exact: Exact = _NONE) -> Array:
        """Possible rows, from values (chains, N, features) on the scale that is learned."""
        rows = self.unruled(values, anchors, exact)
        return self.enforcer.apply(rows, anchors) if self.enforcer else rows

    def unruled(self, values: Array, anchors: Array, exact: Exact = _NONE) -> Array:
        """The same rows, before any rule."""
        if self.leftover is not None:
            values += self.leftover[anchors] * ~np.isin(range(len(self.columns)), exact.columns)
        rows = self.in_units(values, ALL)
        near = np.abs(rows[..., exact.columns] - exact.values) <= exact.within
        rows[..., exact.columns] = np.where(near, exact.values, rows[..., exact.columns])
        return rows

    @cached_property
    def discrete_directions(self) -> Matrix:
        """Orthonormal directions in the whitened space that span the levels and the labels."""
        assert self.enforcer
        levels = self.enforcer.pinned_columns[self.enforcer.pinned.all(axis=0)]
        labels = np.arange(len(self.columns), len(self.pca.mean))
        loadings = self.pca.components[:, np.append(levels, labels)].T * np.sqrt(
            self.pca.eigenvalues
        )
        if not loadings.size:
            return loadings
        with one_blas_thread():
            _, sizes, directions = np.linalg.svd(loadings, full_matrices=False)
        return directions[sizes > 1e-6 * np.sqrt(self.pca.eigenvalues[0])]

    def linear(self, points: Array, features: Array | slice) -> Array:
        """The rows on the scale that is learned, before any rule."""
        scaling, pca, n = self.scaling, self.pca, len(self.columns)
        loadings = np.sqrt(pca.eigenvalues)[:, None] * pca.components[:, :n][:, features]
        with one_blas_thread():
            values = points @ np.ascontiguousarray(loadings * scaling.scale[features])
        values += (scaling.offset + scaling.scale * pca.mean[:n])[features]
        return values

    def in_units(self, values: Array, features: Array | slice) -> Array:
        with np.errstate(over="ignore"):
            self.unwarp(values, features)
        if self.logged[features].any() and not np.isfinite(values).all():
            raise PlomError("A column learned in logarithms overflowed. Leave it out of `log`.")
        return values

    def whitened(self) -> "Encoding":
        """The encoding whose features are the whitened components h1, h2, ... themselves."""
        nu = len(self.pca.eigenvalues)
        zeros, ones = np.zeros(nu), np.ones(nu)
        return Encoding(
            tuple(f"h{k + 1}" for k in range(nu)),
            Scaling("none", zeros, ones, Logarithms.none(nu)),
            PCA(self.pca.tolerance, zeros, ones, np.eye(nu)),
        )
