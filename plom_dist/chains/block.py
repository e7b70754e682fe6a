"""A block: consecutive chains of one order m, run on one core."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol

import numpy as np

from plom_dist.arrays import Array, Matrix
from plom_dist.chains.geometry import Geometry
from plom_dist.chains.seeds import Purpose


class Sampler(Protocol):
    """What a block runs. Rounds, back ends and stores know a sampler by these names alone."""

    grain: ClassVar[int]  # so many chains run together, and fewer cost no less

    def batches(self, geometry: Geometry, block: "Block") -> Iterator[Array]:
        """What the chains yield, a few at a time. States are float64 (chains, horizons, m, nu)."""

    def chain_seconds(self, geometry: Geometry, block: "Block") -> float:
        """A rough cost of one chain on a current core. It sizes tasks, and affects no result."""

    def settings(self) -> dict[str, Any]:
        """What a store keeps, so that it resumes with the same sampler only."""


@dataclass(frozen=True)
class Block:
    """Which chains to run, and how. `horizons` are step counts, ascending."""

    chains: range
    m: int
    horizons: tuple[int, ...]
    sampler: Sampler
    seed: int
    purpose: int = Purpose.SAMPLE

    def split(self, size: int) -> Iterator["Block"]:
        """The same chains, in blocks of at most `size`."""
        for first in range(0, len(self.chains), size):
            yield replace(self, chains=self.chains[first : first + size])

    def settings(self) -> dict[str, Any]:
        """What identifies the chains of a run at one m, for a store or a result."""
        own = self.sampler.settings()
        return {"m": self.m, "steps": self.horizons[-1], **own, "seed": self.seed}


def states(geometry: Geometry, block: Block) -> Array:
    """Z at the last horizon: (chains, m, nu)."""
    return np.concatenate([batch[:, -1] for batch in block.sampler.batches(geometry, block)])


def all_states(geometry: Geometry, block: Block) -> Array:
    """All that the chains yield. For the ISDE, Z at every horizon: (chains, horizons, m, nu)."""
    return np.concatenate(list(block.sampler.batches(geometry, block)))


def distances(geometry: Geometry, block: Block) -> Matrix:
    """Each chain's distance to the data at each horizon, without keeping the states."""
    return distances_of(geometry, block.m, block.sampler.batches(geometry, block))


def distances_of(geometry: Geometry, m: int, stacks: Iterable[Array]) -> Matrix:
    """|H - eta|² / |eta|² (Definition 7.1) of states (chains, horizons, m, nu)."""
    inside = geometry.reduce(geometry.eta, m)
    outside = np.square(geometry.eta - geometry.expand(inside)).sum()
    squares = [
        np.square(stack[..., : inside.shape[1]] - inside).sum(axis=(2, 3)) for stack in stacks
    ]
    return (np.concatenate(squares) + outside) / np.square(geometry.eta).sum()


def chain_seconds(geometry: Geometry, block: Block) -> float:
    return block.sampler.chain_seconds(geometry, block)
