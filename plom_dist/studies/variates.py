"""Control variates: each chain's distance, less the part that its own noise explains.

The chain's sums have mean 0, so any weights that do not depend on that chain leave d² unbiased.
The first chains of an m are its pilot. Later ones use the weights that the whole pilot gives, and
each of its own uses those of the pilot's other folds, so none is wasted.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from plom_dist.arrays import Array, Matrix, Vector, one_blas_thread, spreads
from plom_dist.chains.block import Block, distances_of
from plom_dist.chains.geometry import Geometry
from plom_dist.chains.isde.sampler import Isde

# Checkpoints, at which a pilot looks at its target. With 45 weights, the last adds 5% of variance.
STAGES = 64, 157, 387, 947
PILOT = STAGES[-1]
_FOLDS = 8
_RIDGES = np.geomspace(1e-10, 1e3, 27)  # for each chain. The largest leaves the plain estimate.
_CAUTION = 1.4  # generalized cross-validation alone smooths too little on few chains
# A nearly linear chain is explained all but wholly. Its error would then rest on rare jumps that
# no chain has shown yet. So some noise is left in, which caps the gain at 400.
_TAKEN = 0.95


@dataclass(frozen=True, eq=False)
class Controlled:
    """Yields distances (chains, horizons). Without `weights` each is followed by its sums."""

    grain: ClassVar[int] = 1

    isde: Isde
    weights: Matrix | None = None  # (horizons, sums)

    def batches(self, geometry: Geometry, block: Block) -> Iterator[Array]:
        sums = []

        def states() -> Iterator[Array]:
            for stack, own in self.isde.with_controls(geometry, block):
                sums.append(own if self.weights is None else (own * self.weights).sum(axis=-1))
                yield stack

        plain, controls = distances_of(geometry, block.m, states()), np.concatenate(sums)
        yield np.dstack([plain, controls]) if self.weights is None else plain - controls

    def chain_seconds(self, geometry: Geometry, block: Block) -> float:
        return self.isde.chain_seconds(geometry, block)

    def settings(self) -> dict[str, Any]:
        return self.isde.settings()


def weights_of(pilot: Array) -> Matrix:
    """For each horizon, from what a pilot's chains yield."""
    with one_blas_thread():
        return _TAKEN * np.array([_ridge(own[:, 1:], own[:, 0]) for own in pilot.swapaxes(0, 1)])


def cross_fitted(pilot: Array) -> Matrix:
    """The pilot's own controlled distances: (chains, horizons)."""
    found, folds = pilot[..., 0].copy(), np.arange(len(pilot)) % _FOLDS
    for fold in range(_FOLDS if len(pilot) > 1 else 0):
        own = folds == fold
        found[own] -= (pilot[own, :, 1:] * weights_of(pilot[~own])).sum(axis=-1)
    return found


def _ridge(x: Matrix, y: Vector) -> Vector:
    count, scales = len(y), spreads(x)
    x, y = (x - x.mean(axis=0)) / scales, y - y.mean()
    sizes, axes = np.linalg.eigh(x.T @ x)
    sizes, along = sizes.clip(0), (y @ x) @ axes
    shrunk = sizes + count * _RIDGES[:, None]
    slopes = along / shrunk
    misses = np.maximum(y @ y - (slopes * (2 * along - sizes * slopes)).sum(axis=1), 0)
    free = count - 1 - _CAUTION * (sizes / shrunk).sum(axis=1)
    if not (allowed := free > count / 8).any():
        return np.zeros(len(scales))
    return axes @ slopes[allowed][np.argmin(misses[allowed] / free[allowed] ** 2)] / scales
