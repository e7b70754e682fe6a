"""`sample`: the learned realizations, as a lazy Dask array."""

import math
from pathlib import Path
from typing import Unpack

import dask.array as da
from dask.base import tokenize

from plom_dist.arrays import Array
from plom_dist.atomic import PathLike
from plom_dist.chains.block import Block, chain_seconds, states
from plom_dist.chains.geometry import Geometry
from plom_dist.errors import PlomError
from plom_dist.generators.base import geometry_of, whitened_model
from plom_dist.model import Model
from plom_dist.parallel.backend import active_client, worker_count
from plom_dist.parallel.graph import Job, chain_array
from plom_dist.parallel.installs import check_workers
from plom_dist.parallel.rounds import block_seconds
from plom_dist.run_options import RunOptions, with_options
from plom_dist.runs.constraints import plan_run
from plom_dist.runs.cost import decode_seconds
from plom_dist.runs.origin import origin_of
from plom_dist.sampling.export import is_store, write_samples

_CHUNK_BYTES = 32 * 2**20
_MOST_CHUNKS = 10**6


@with_options
def sample(
    model: Model,
    *,
    whitened: bool = False,
    out: PathLike | None = None,
    overwrite: bool = False,
    **options: Unpack[RunOptions],
) -> da.Array:
    """Learned samples as a lazy array. Each chain gives one realization, of N samples.

    Parameters
    ----------
    model : Model
        What `fit` returns.
    whitened : bool
        Give the whitened components H instead of the data's own features.
    out : path, optional
        Also write the samples now, as `write_samples` does.
    overwrite : bool
        Replace an `out` that is not of this same run.
    {options}

    Returns
    -------
    dask.array.Array
        (realizations, N, features), or with `whitened` (realizations, N, ν).

    Examples
    --------
    >>> plom.sample(model, realizations=5, seed=0).compute().shape
    (5, 60, 3)
    """
    if out is not None:
        written = write_samples(model, out, whitened=whitened, overwrite=overwrite, **options)
        if is_store(Path(out)):
            return da.from_zarr(str(Path(out).resolve()), component="samples")
        model, options["seed"] = origin_of(written).model, written.attrs["seed"]
    model, block = plan_run(model, options)
    return _lazy_array(whitened_model(model) if whitened else model, block, options["workers"])


def _lazy_array(model: Model, block: Block, workers: int | None) -> da.Array:
    geometry = geometry_of(model, block.m)
    if client := active_client():
        check_workers(client)
    shape = model.data.shape
    cores = worker_count(workers)
    size = min(
        math.ceil(len(block.chains) / cores),
        math.ceil(block_seconds(cores) / (chain_seconds(geometry, block) + decode_seconds(model))),
        max(1, _CHUNK_BYTES // (8 * math.prod(shape))),
    )
    if len(block.chains) > size * _MOST_CHUNKS:
        raise PlomError(
            f"{len(block.chains):,} realizations are too many for one Dask graph. Write them "
            "with `out='x.zarr'`, which runs in rounds."
        )
    token = tokenize(geometry, block, size)
    job = Job(shape=shape, produce=_learned)
    name = f"learned-{block.seed}-{token}"
    return chain_array(name, job, list(block.split(size)), geometry)


def _learned(geometry: Geometry, block: Block) -> Array:
    return geometry.rows(states(geometry, block))
