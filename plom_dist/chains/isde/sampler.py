"""The reduced-order ISDE (eq. 6.2) as a Sampler."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from plom_dist.arrays import Array
from plom_dist.chains.block import Block
from plom_dist.chains.geometry import TILE, Geometry
from plom_dist.chains.seeds import start_generator, stream_seeds
from plom_dist.errors import PlomError
from plom_dist.method.density import bandwidths, centres
from plom_dist.method.dynamics import Dynamics, Tilt

_BATCH_BYTES = 2**20


class ChainOverflow(PlomError):
    """A chain has run away."""


@dataclass(frozen=True)
class Isde:
    grain: ClassVar[int] = 1

    dynamics: Dynamics
    tilt: Tilt | None = None
    tiles: tuple[int, ...] | None = None  # at m = N, the only ones that are to move
    coupled: bool = False  # whether chain k has the same noise at every m

    def settings(self) -> dict[str, Any]:
        return vars(self.dynamics)

    def batches(self, geometry: Geometry, block: Block) -> Iterator[Array]:
        return (states for states, _ in self.with_controls(geometry, block, wanted=False))

    def with_controls(
        self, geometry: Geometry, block: Block, *, wanted: bool = True
    ) -> Iterator[tuple[Array, Array]]:
        """The same states, and the chains' sums of mean 0: (chains, horizons, sums)."""
        # Numba takes half a second to import, which a master that only directs can save.
        from plom_dist.chains.isde.kernel import CompiledChains

        m, nu, order = block.m, geometry.eta.shape[1], geometry.tile_order
        q = geometry.q(m)
        basis = None if q is None else q[order]
        kernel = CompiledChains(geometry.eta[order], basis, self.dynamics, self.tilt, self.coupled)
        named = None if self.coupled else m
        if self.tiles is not None:
            kernel.move_only(np.flatnonzero(np.isin(np.arange(m) // TILE, self.tiles)))
        # At m = N the kernel's state is the points themselves, so it is in the tiles' order.
        inward, outward = (order, np.argsort(order)) if q is None else (slice(None), slice(None))

        for batch in block.split(max(1, _BATCH_BYTES // (8 * len(block.horizons) * m * nu))):
            seeds = stream_seeds(block.seed, block.purpose, named, batch.chains, kernel.streams)
            starts = self._starts(geometry, batch, named)[:, inward]
            out, sums = kernel.run_with_controls(starts, seeds, block.horizons, wanted=wanted)
            # Whitened points are of order 1, so a state this large has left the density for good.
            if not (np.abs(out) < 1e12).all():
                raise ChainOverflow(
                    f"A chain overflowed at m = {m} with dt = {kernel.dt:.4g} and "
                    f"f0 = {self.dynamics.f0:g}. Lower `dt`."
                )
            states = np.array(out[:, :, outward], dtype=np.float64, order="C")
            yield geometry.completed(states, block.seed, block.purpose, batch.chains), sums

    def chain_seconds(self, geometry: Geometry, block: Block) -> float:
        n, nu = geometry.eta.shape
        flops = n * n * (4 * nu + 12) + (4 * n * block.m * nu if block.m < n else 0)
        rate = 80e9 if self.dynamics.precision == "single" else 35e9
        return 25e-6 + block.horizons[-1] * (flops / rate + 3e-9 * block.m * nu + 2e-7)

    def _starts(self, geometry: Geometry, block: Block, named: int | None) -> Array:
        if self.dynamics.start == "data":
            return geometry.reduce(geometry.eta, block.m)[None]
        means, s_hat = centres(geometry.eta), bandwidths(*geometry.eta.shape)[1]
        starts = []
        for chain in block.chains:
            rng = start_generator(block.seed, block.purpose, named, chain)
            picked = means[rng.integers(len(means), size=len(means))]
            picked += s_hat * rng.standard_normal(means.shape)
            starts.append(geometry.reduce(picked, block.m))
        return np.array(starts)
