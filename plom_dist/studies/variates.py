"""Control variates: each chain's distance, less the part that its own noise explains.

The chain's sums have mean 0, so any weights that do not depend on that chain leave d² unbiased.
The first chains of an m are its pilot. Later ones use the weights that the whole pilot gives, and
each of its own uses those of the pilot's other folds, so none is wasted.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from plom_dist.arrays import Array, Matrix, Vector, one_blas_thread, spreads
from plom_dist.chains.block import Block, distances_of
from plom_dist.chains.geometry import Geometry
from plom_dist.chains.isde.sampler import Isde

# Checkpoints, at which a pilot looks at its target. With 45 weights, the last adds 5% of variance.
STAGES = 64, 157, 387, 947
PILOT = STAGES[-1]
MOST_SUMS = 64  # that a chain yields for a horizon
_FOLDS = 8
_RIDGES = np.geomspace(1e-10, 1e3, 27)  # for each chain. The largest leaves the plain estimate.
_CAUTION = 1.4  # generalized cross-validation alone smooths too little on few chains
# A nearly linear chain is explained all but wholly. Its error would then rest on rare jumps that
# no chain has shown yet. So some noise is left in, which caps the gain at 400.
_TAKEN = 0.95


@dataclass(frozen=True, eq=False)
class Controlled:
    """Yields (chains, horizons, 2): the controlled distance, and the plain one.

    Without `weights`, the plain distance and then its sums.
    """

    grain: ClassVar[int] = 1

    isde: Isde
    weights: Array | None = None  # as of `weights_of`

    def batches(self, geometry: Geometry, block: Block) -> Iterator[Array]:
        kept = []

        def states() -> Iterator[Array]:
            first = block.chains.start
            for stack, sums in self.isde.with_controls(geometry, block):
                kept.append(sums if self.weights is None else _explained(sums, self.weights, first))
                first += len(stack)
                yield stack

        plain, controls = distances_of(geometry, block.m, states()), np.concatenate(kept)
        yield np.dstack([plain, controls] if self.weights is None else [plain - controls, plain])

    def chain_seconds(self, geometry: Geometry, block: Block) -> float:
        return self.isde.chain_seconds(geometry, block)

    def settings(self) -> dict[str, Any]:
        return self.isde.settings()


def controlled(block: Block, weights: Array | None = None) -> Block:
    return replace(block, sampler=Controlled(block.sampler, weights))  # type: ignore[arg-type]


def weights_of(pilot: Array) -> Array:
    """From what a pilot's chains yield: (without each fold and then with all, horizons, sums)."""
    folds = np.arange(len(pilot)) % _FOLDS
    weights = np.zeros((_FOLDS + 1, *pilot[0, :, 1:].shape))
    with one_blas_thread():
        for fold in range(len(weights) if len(pilot) > 1 else 0):
            weights[fold] = [_ridge(x[:, 1:], x[:, 0]) for x in pilot[folds != fold].swapaxes(0, 1)]
    return _TAKEN * weights


def cross_fitted(pilot: Array, weights: Array) -> Matrix:
    """The pilot's own controlled distances: (chains, horizons)."""
    return pilot[..., 0] - _explained(pilot[..., 1:], weights, 0)


def _explained(sums: Array, weights: Array, first: int) -> Matrix:
    """For consecutive chains, from the one numbered `first`."""
    chains = np.arange(first, first + len(sums))
    return (sums * weights[np.where(chains < PILOT, chains % _FOLDS, _FOLDS)]).sum(axis=-1)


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
