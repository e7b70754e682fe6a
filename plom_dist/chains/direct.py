"""A calibrated Model's Sampler. Its law is known in closed form, so a chain is N direct draws."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from plom_dist.chains.block import Block
from plom_dist.chains.geometry import Geometry
from plom_dist.chains.seeds import generator
from plom_dist.method.arrays import Array


@dataclass(frozen=True)
class Direct:
    """Its blocks have m = N, where a state is the points themselves, and no steps."""

    def settings(self) -> dict[str, Any]:
        return {"sampler": "direct"}

    def batches(self, geometry: Geometry, block: Block) -> Iterator[Array]:
        assert geometry.calibrated
        for chain in block.chains:
            rng = generator(block.seed, block.purpose, block.m, chain)
            yield geometry.calibrated.draw(geometry.eta, rng, block.m)[None, None]

    def chain_seconds(self, geometry: Geometry, block: Block) -> float:
        law, (n, nu) = geometry.calibrated, geometry.eta.shape
        assert law
        measurements = n if len(law.root) else min(n, len(law.points))
        return 2e-4 + n * (4e-8 * nu + 1e-8 * measurements)
