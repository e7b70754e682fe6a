"""`sample`: the learned realizations, as a lazy Dask array."""

import math
from dataclasses import replace
from pathlib import Path

import dask.array as da
from dask.base import tokenize

from plom_dist.atomic import PathLike
from plom_dist.chains.block import Block, chain_seconds, states
from plom_dist.chains.geometry import Geometry
from plom_dist.errors import PlomError
from plom_dist.method.arrays import Array
from plom_dist.method.dynamics import Dynamics
from plom_dist.method.model import Model
from plom_dist.parallel.backend import active_client, worker_count
from plom_dist.parallel.graph import Job, chain_array, geometry_graph, geometry_key
from plom_dist.parallel.installs import check_workers
from plom_dist.parallel.rounds import block_seconds
from plom_dist.runs.options import block_settings, chosen_seed, geometry_for, sampling_block

_CHUNK_BYTES = 32 * 2**20
_MOST_CHUNKS = 10**6


def sample(
    model: Model,
    *,
    realizations: int = 100,
    m: int | None = None,
    steps: int | None = None,
    dynamics: Dynamics | None = None,
    seed: int | None = None,
    whitened: bool = False,
    out: PathLike | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    progress: bool = False,
) -> da.Array:
    """Learned samples as a lazy array (realizations, N, features), one chain a realization.

    m, steps, dynamics: the order, the horizon and the settings; None takes the model's.
    seed: fixes each realization, wherever it is computed. None draws one, and logs it.
    whitened: give H, (realizations, N, nu), instead of the data's own features.
    out: also write them now, to .zarr (which resumes), .csv, .npy, .parquet, .mat or .xlsx.
    overwrite: replace an `out` that is not of this same run.
    workers, progress: local threads and a progress bar, for writing `out`.
    """
    block = sampling_block(model, realizations=realizations, m=m, steps=steps, dynamics=dynamics)
    model = model._whitened() if whitened else model
    if out is None:
        return _lazy_array(model, replace(block, seed=chosen_seed(seed)), workers)

    from plom_dist.sampling.export import export, is_store

    path = Path(out)
    written = export(
        model, block, path, seed=seed, overwrite=overwrite, workers=workers, progress=progress
    )
    if is_store(path):
        return da.from_zarr(str(path.resolve()), component="samples")
    return _lazy_array(model, replace(block, seed=written.attrs["seed"]), workers)


def _lazy_array(model: Model, block: Block, workers: int | None) -> da.Array:
    geometry = geometry_for(model, block.m)
    if client := active_client():
        check_workers(client)
    shape = model.data.shape
    cores = worker_count(workers)
    size = min(
        math.ceil(len(block.chains) / cores),
        math.ceil(block_seconds(cores) / chain_seconds(geometry, block)),
        max(1, _CHUNK_BYTES // (8 * math.prod(shape))),
    )
    if len(block.chains) > size * _MOST_CHUNKS:
        raise PlomError(
            f"{len(block.chains):,} realizations are too many for one Dask graph. Write them "
            'with out="x.zarr", which runs in rounds.'
        )
    tilt = block.tilt and (block.tilt.linear, block.tilt.quadratic)
    token = tokenize(geometry, block_settings(block), len(block.chains), size, tilt)
    job = Job(shape=shape, produce=_learned)
    name = f"learned-{block.seed}-{token}"
    blocks = list(block.split(size))
    return chain_array(name, job, blocks, geometry_key(geometry), geometry_graph(geometry))


def _learned(geometry: Geometry, block: Block) -> Array:
    return geometry.learned(states(geometry, block))
