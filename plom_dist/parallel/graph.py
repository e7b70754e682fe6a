"""Blocks of chains as Dask arrays, and their reductions. Nothing here runs anything."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import DataNode, Task, TaskRef

from plom_dist.arrays import Array
from plom_dist.chains.block import Block, states
from plom_dist.chains.geometry import Shared
from plom_dist.errors import PlomError
from plom_dist.version import __version__

Key = tuple[str, int]
Graph = dict[Any, Any]
Produce = Callable[[Any, Block], Array]  # of what is Shared: for chains, a Geometry


def _unreduced(chunk: Array, geometry: Shared, block: Block) -> Array:
    return chunk


@dataclass(frozen=True, kw_only=True)
class Job:
    """What a run does with each block.

    produce: gives the block's chunk of the array, with `shape` for each chain.
    reduce: turns that chunk, on the worker, into what the master needs.
    grain: blocks end at multiples of this many chains, and of their sampler's grain.
    extra_seconds: the cost of reducing one chain, which sizes the blocks.
    """

    shape: tuple[int, ...]
    produce: Produce = states
    reduce: Callable[[Array, Any, Block], Any] = _unreduced
    grain: int = 1
    extra_seconds: float = 0.0


def geometry_key(geometry: Shared) -> str:
    return f"geometry-{geometry.digest}"


def geometry_graph(geometry: Shared) -> Graph:
    """The geometry as one key, so that it is not sent again with every task."""
    key = geometry_key(geometry)
    return {key: DataNode(key, geometry)}


def chain_array(name: str, job: Job, blocks: Sequence[Block], source: str, base: Graph) -> da.Array:
    """The array with one chunk for each block. `source` is the geometry's key, in `base` or not."""
    graph, corner = dict(base), (0,) * len(job.shape)
    for number, block in enumerate(blocks):
        key = (name, number, *corner)
        graph[key] = Task(key, _produce, __version__, job.produce, TaskRef(source), block)
    chunks = (tuple(len(block.chains) for block in blocks), *((size,) for size in job.shape))
    return da.Array(graph, name, chunks, meta=np.empty((0, *corner)))


def round_graph(job: Job, blocks: dict[Key, Block], source: str) -> Graph:
    """The array of `blocks`, reduced chunk by chunk. A chunk never leaves the task that made it."""
    array = chain_array("chains", job, list(blocks.values()), source, {})
    chunks, corner = dict(array.dask), (0,) * len(job.shape)
    return {
        key: Task(key, job.reduce, chunks[array.name, number, *corner], TaskRef(source), block)
        for number, (key, block) in enumerate(blocks.items())
    }


def _produce(version: str, produce: Produce, geometry: Shared, block: Block) -> Array:
    if version != __version__:
        raise PlomError(
            f"A worker has plom-dist {__version__}, and the master has {version}. "
            "Install the same version everywhere."
        )
    return produce(geometry, block)
