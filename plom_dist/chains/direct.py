"""A calibrated Model's Sampler. Its law is known in closed form, so a chain is N direct draws."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from plom_dist.chains.block import Block
from plom_dist.chains.geometry import Geometry
from plom_dist.chains.seeds import generator
from plom_dist.method.arrays import Array


@dataclass(frozen=True)
class Direct:
    """Its blocks have m = N, and no steps. A state is as the Drawer makes it."""

    grain: ClassVar[int] = 1

    def settings(self) -> dict[str, Any]:
        return {"sampler": "direct"}

    def batches(self, geometry: Geometry, block: Block) -> Iterator[Array]:
        assert geometry.calibrated
        for chain in block.chains:
            rng = generator(block.seed, block.purpose, block.m, chain)
            yield geometry.calibrated.states(rng, block.m)[None, None]

    def chain_seconds(self, geometry: Geometry, block: Block) -> float:
        assert geometry.calibrated
        law, (n, nu) = geometry.calibrated.law, geometry.eta.shape
        measurements = n if len(law.root) else min(n, len(law.points))
        return 2e-4 + n * (4e-8 * nu + 1e-8 * measurements)
