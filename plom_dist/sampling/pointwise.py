"""At m = N each point moves by itself. So workers can share a chain, and a few rows cost little.

Points move in whole tiles and with the whole chain's noise, so they get the same bits either way.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from plom_dist.arrays import Array, Matrix
from plom_dist.chains.block import Block, chain_seconds, states
from plom_dist.chains.geometry import TILE, Geometry
from plom_dist.chains.isde.sampler import Isde
from plom_dist.errors import warn
from plom_dist.generators.base import generator_of
from plom_dist.method.dynamics import is_long
from plom_dist.model import Model
from plom_dist.parallel.backend import worker_count
from plom_dist.parallel.tasks import Tasks
from plom_dist.sampling import audit

SHARE_SECONDS = 0.25  # of a share at least: each lays out all the centres, and draws all the noise
_MOST_CHAINS = 32  # that the master holds at once
_FEWEST_TILES = 64  # that are looked at for warnings


def is_shared(geometry: Geometry, block: Block, workers: int | None) -> bool:
    """Whether whole chains would leave half of the workers idle."""
    most = min(worker_count(workers) // 2, _MOST_CHAINS)
    return _is_divisible(geometry, block) and len(block.chains) <= most


def shared_states(
    geometry: Geometry, block: Block, place: dict[str, Any], tiles: Array | None = None
) -> Array:
    """Z as (chains, N, ...). The points of other `tiles` than these stay where they are."""
    every = np.arange(-(-block.m // TILE))
    tiles = every if tiles is None else tiles
    seconds = chain_seconds(geometry, block) * len(tiles) / len(every)
    most = min(worker_count(place["workers"]) // len(block.chains), seconds / SHARE_SECONDS)
    count = int(np.clip(most, 1, len(tiles)))
    items = [(one, tiles[k::count]) for one in block.split(1) for k in range(count)]
    found = np.zeros((len(block.chains), *geometry.state_shape(block.m)))
    found[..., : geometry.eta.shape[1]] = geometry.eta
    with Tasks(geometry, label="Sampling", **place) as tasks:
        parts = tasks.map(_moved, items, None)
    for (one, own), part in zip(items, parts, strict=True):
        found[block.chains.index(one.chains[0]), _points(geometry, own)] = part
    return found


def few_rows(
    model: Model, geometry: Geometry, block: Block, order: Array, count: int, place: dict[str, Any]
) -> Matrix | None:
    """The first `count` rows of one chain in that order, or None if it takes the whole chain.

    It does where a last step mixes the points, or where a collapse must be looked for.
    """
    if not (type(geometry) is Geometry and _is_divisible(geometry, block)):
        return None
    tiles = np.unique(np.argsort(geometry.tile_order)[order[: max(count, _FEWEST_TILES)]] // TILE)
    dynamics = block.sampler.dynamics  # type: ignore[attr-defined]
    if len(tiles) * TILE > block.m / 2 or is_long(dynamics, model.s_hat, block.horizons[0]):
        return None
    found, moved = shared_states(geometry, block, place, tiles), _points(geometry, tiles)
    (rows,) = geometry.rows(found)
    kept = found[0, moved].var(axis=0).sum() / geometry.eta[moved].var(axis=0).sum()
    generator = generator_of(model)  # so few points cannot check a variance that is to be kept
    warnings = generator.variance_warnings(model, kept) if generator.follows_theory else []
    warnings += audit.impossible_values(model, rows[moved], (rows[moved] < 0).mean(axis=0))
    for message in warnings + audit.copy_warnings(audit.share_of_copies(model.data, rows[moved])):
        warn(message)
    return rows[order[:count]]


def _is_divisible(geometry: Geometry, block: Block) -> bool:
    alone = block.m == len(geometry.eta) and type(block.sampler) is Isde  # groups share no tiles
    return alone and chain_seconds(geometry, block) >= 2 * SHARE_SECONDS


def _points(geometry: Geometry, tiles: Array) -> Array:
    return geometry.tile_order[np.isin(np.arange(len(geometry.eta)) // TILE, tiles)]


def _moved(geometry: Geometry, item: tuple[Block, Array]) -> Matrix:
    block, tiles = item
    sampler = replace(block.sampler, tiles=tuple(tiles.tolist()))  # type: ignore[type-var]
    return states(geometry, replace(block, sampler=sampler))[0, _points(geometry, tiles)]
