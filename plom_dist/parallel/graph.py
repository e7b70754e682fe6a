"""Blocks of chains as Dask arrays and as tasks, and their reductions."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import DataNode, Task, TaskRef

from plom_dist.arrays import Array
from plom_dist.chains.block import Block, chain_seconds, states
from plom_dist.chains.geometry import Shared
from plom_dist.parallel.installs import check_versions
from plom_dist.version import __version__

_CHUNK_BYTES = 8 * 2**20


def _unreduced(chunk: Array, geometry: Shared, block: Block) -> Array:
    return chunk


@dataclass(frozen=True, kw_only=True)
class Job:
    """What a run does with each block: the `Divisible` whose units are chains.

    produce: gives the block's chunk of the array, with `shape` for each chain.
    reduce: turns that chunk, on the worker, into what the master needs.
    grain: blocks end at multiples of this many chains, and of their sampler's grain.
    extra_seconds: the cost of reducing one chain, which sizes the blocks.
    """

    shape: tuple[int, ...]
    produce: Callable[[Any, Block], Array] = states
    reduce: Callable[[Array, Any, Block], Any] = _unreduced
    grain: int = 1
    extra_seconds: float = 0.0

    def seconds(self, geometry: Any, block: Block) -> float:
        return len(block.chains) * (chain_seconds(geometry, block) + self.extra_seconds)

    def cut(self, geometry: Any, block: Block, seconds: float) -> tuple[Block, Block]:
        size = math.ceil(len(block.chains) * seconds / self.seconds(geometry, block))
        size = min(size, _CHUNK_BYTES // (8 * math.prod(self.shape)))
        grain = math.lcm(self.grain, block.sampler.grain)
        size = max(size // grain, 1) * grain - block.chains.start % grain
        chains = block.chains
        return replace(block, chains=chains[:size]), replace(block, chains=chains[size:])

    def run(self, geometry: Any, block: Block) -> Any:
        return self.reduce(self.produce(geometry, block), geometry, block)


def chain_array(name: str, job: Job, blocks: Sequence[Block], geometry: Shared) -> da.Array:
    """The array with one chunk for each block."""
    source, corner = f"geometry-{geometry.digest}", (0,) * len(job.shape)
    graph: dict[Any, Any] = {source: DataNode(source, geometry)}  # or each task would carry it
    for number, block in enumerate(blocks):
        key = (name, number, *corner)
        graph[key] = Task(key, Call(job.produce, block), TaskRef(source))
    chunks = (tuple(len(block.chains) for block in blocks), *((size,) for size in job.shape))
    return da.Array(graph, name, chunks, meta=np.empty((0, *corner)))


@dataclass(frozen=True)
class Call:
    """A task: `function(shared, unit)`, once a worker supplies what is shared."""

    function: Callable[[Any, Any], Any]
    unit: Any
    version: str = __version__  # the master's, since it is pickled with the rest

    def __call__(self, shared: Shared) -> Any:
        check_versions(worker=__version__, master=self.version)
        return self.function(shared, self.unit)
