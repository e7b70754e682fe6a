"""`sample`: the learned realizations, as a lazy Dask array."""

import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import dask.array as da
import xarray as xr
from dask.base import tokenize

from plom_dist.arrays import Array
from plom_dist.atomic import PathLike
from plom_dist.chains.block import Block, states
from plom_dist.chains.geometry import Geometry, Shared
from plom_dist.columns.rules import blanked
from plom_dist.conditioning.rows import GivenRun
from plom_dist.errors import PlomError
from plom_dist.generators.base import geometry_of, whitened_model
from plom_dist.model import Model, check_model, column_rules
from plom_dist.parallel.backend import active_client, worker_count
from plom_dist.parallel.graph import Job, chain_array
from plom_dist.parallel.installs import check_workers
from plom_dist.parallel.rounds import block_seconds
from plom_dist.run_options import RunOptions, with_options
from plom_dist.runs.constraints import plan_run
from plom_dist.runs.cost import decode_seconds
from plom_dist.runs.origin import origin_of
from plom_dist.sampling.export import is_store, write_samples
from plom_dist.sampling.labelled import with_names
from plom_dist.sampling.moments import warn_by_first_chains
from plom_dist.stores.folder import Store

_CHUNK_BYTES = 32 * 2**20
_MOST_CHUNKS = 10**6


@with_options
def sample(
    model: Model,
    *,
    labelled: bool = False,
    given: Mapping[Any, Any] | None = None,
    whitened: bool = False,
    out: PathLike | None = None,
    overwrite: bool = False,
    **options: Unpack[RunOptions],
) -> da.Array | xr.DataArray:
    """Learned samples as a lazy array. Each chain gives one realization, of N samples.

    Parameters
    ----------
    model : Model
        What `fit` returns.
    labelled : bool
        Give an xarray.DataArray, with the columns' names. It warns as `draw` does, by the first
        realizations: at most 100, or about a second's worth, which are computed here and now.
    given : mapping, optional
        A value or a label for some columns, as in `draw`. Not with `whitened` or `out`.
    whitened : bool
        Give the whitened components H instead of the data's own features.
    out : path, optional
        Also write the samples now, as `write_samples` does.
    overwrite : bool
        Replace an `out` that is not of this same run.
    {options}

    Returns
    -------
    dask.array.Array or xarray.DataArray
        (realization, sample, feature): N samples of each feature, or with `whitened` of ν. A label
        of text stands as its position in the DataArray's attribute `labels of NAME`.

    Examples
    --------
    >>> plom.sample(model, realizations=5, seed=0).compute().shape
    (5, 60, 3)
    >>> rows = plom.sample(model, realizations=10**6, labelled=True, given={"depth": 0.4}, seed=0)
    >>> rows.sel(feature="load_10").shape
    (1000000, 60)
    """
    if given is not None:
        _check_alone(whitened, out)
        run = GivenRun(check_model(model), given, options)
        values = _lazy_array(run.whole_realizations(), run.law, run.block, options["workers"])
        values = _blanked(values, model)
        return with_names(values, model, run.settings) if labelled else values

    shown = whitened_model if whitened else check_model
    if out is not None:
        written = write_samples(model, out, whitened=whitened, overwrite=overwrite, **options)
        model, options["seed"] = origin_of(written).model, written.attrs["seed"]
        if is_store(path := Path(out)):
            values = da.from_zarr(str(path.resolve()), component="samples")
            settings = Store(path).attrs["settings"]
            return with_names(values, shown(model), settings) if labelled else values
    model, block = plan_run(model, options)
    geometry = geometry_of(model := shown(model), block.m)
    job = Job(shape=model.data.shape, produce=_learned, extra_seconds=decode_seconds(model))
    values = _blanked(_lazy_array(job, geometry, block, options["workers"]), model)
    if labelled and out is None:  # writing has warned already
        warn_by_first_chains(model, geometry, block)
    return with_names(values, model, block.settings()) if labelled else values


def _check_alone(whitened: bool, out: PathLike | None) -> None:
    if whitened:
        raise PlomError("`given` fixes columns of the table, so it does not go with `whitened`.")
    if out is not None:
        raise PlomError(
            "`given` does not go with `out`. Write a table with write_samples, or take "
            "`labelled=True` and write that with xarray's to_zarr."
        )


def _lazy_array(job: Job, shared: Shared, block: Block, workers: int | None) -> da.Array:
    if client := active_client():
        check_workers(client)
    cores = worker_count(workers)
    size = min(
        math.ceil(len(block.chains) / cores),
        math.ceil(block_seconds(cores) / job.seconds(shared, next(block.split(1)))),
        max(1, _CHUNK_BYTES // (8 * math.prod(job.shape))),
    )
    if len(block.chains) > size * _MOST_CHUNKS:
        raise PlomError(
            f"{len(block.chains):,} realizations are too many for one Dask graph. Write them "
            "with `out='x.zarr'`, which runs in rounds, or with `given` by write_samples."
        )
    token = tokenize(shared, block, size)
    name = f"learned-{block.seed}-{token}"
    return chain_array(name, job, list(block.split(size)), shared)


def _blanked(values: da.Array, model: Model) -> da.Array:
    if all(rule.only_if < 0 for rule in column_rules(model)):
        return values
    return values.map_blocks(partial(blanked, rules=column_rules(model)), meta=values._meta)


def _learned(geometry: Geometry, block: Block) -> Array:
    return geometry.rows(states(geometry, block))
