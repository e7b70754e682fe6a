"""Writes learned samples to a file or a store, a few at a time, and compares them with the data."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import xarray as xr

from plom_dist.arrays import Array, Vector
from plom_dist.atomic import PathLike
from plom_dist.chains.block import Block, chain_seconds
from plom_dist.chains.geometry import Geometry, pieces
from plom_dist.chains.seeds import chosen_seed
from plom_dist.columns.rules import Rule, blanked
from plom_dist.conditioning.rows import GivenRows
from plom_dist.errors import PlomError, log
from plom_dist.generators.base import generator_of, geometry_of, whitened_model
from plom_dist.model import Model, check_model, column_rules
from plom_dist.parallel.graph import Job
from plom_dist.parallel.rounds import Rounds
from plom_dist.run_options import DEFAULTS, RunOptions, where, with_options
from plom_dist.runs.commits import committing
from plom_dist.runs.constraints import plan_run
from plom_dist.runs.cost import decode_seconds, estimate, model_bytes
from plom_dist.runs.origin import origin_of, with_origin
from plom_dist.runs.planning import check_realizations, sampling_block
from plom_dist.sampling import moments
from plom_dist.sampling.audit import audited_realizations
from plom_dist.sampling.rows import Stream, chains_for, shuffled
from plom_dist.stored_settings import differences, read_dynamics
from plom_dist.stores import samples as sample_store
from plom_dist.stores.chunks import ChunkWriter
from plom_dist.stores.differences import model_differences
from plom_dist.stores.earlier import as_begun
from plom_dist.stores.existing import Output, existing_store, partial_path
from plom_dist.stores.folder import Store, move_into_place, settle
from plom_dist.stores.lock import locked
from plom_dist.stores.models import read_model
from plom_dist.stores.samples import committed
from plom_dist.tables import TABLE_SUFFIXES, check_table_output, write_table

# A double takes up to 24 characters as text; a workbook wraps it in XML and compresses that.
_BYTES_A_VALUE = {".csv": 19, ".xlsx": 14}


def is_store(path: Path) -> bool:
    """Whether `path` names a Zarr store rather than a table."""
    if path.suffix.lower() not in (".zarr", *TABLE_SUFFIXES):
        raise PlomError(f"Cannot write {path}: end its name in .zarr, {', '.join(TABLE_SUFFIXES)}.")
    return path.suffix.lower() == ".zarr"


@with_options
def write_samples(
    model: Model,
    path: PathLike,
    *,
    count: int | None = None,
    given: Mapping[Any, Any] | None = None,
    whitened: bool = False,
    overwrite: bool = False,
    dry_run: bool = False,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """Write learned samples a few at a time, and compare them with the data.

    Parameters
    ----------
    model : Model
        What `fit` returns.
    path : path
        A table (.csv, .parquet, .xlsx, .nc, .npy, .mat), or a store (.zarr), which can be resumed.
    count : int, optional
        Write the rows that `draw` gives for this count to a table, instead of `realizations`.
    given : mapping, optional
        Values for some columns, as in `draw`. The result then has the other columns' `learned_mean`
        and `learned_std`, and `loo_error` and `loo_coverage` as `conditional` does.
    whitened : bool
        Write the whitened components H instead of the data's own features.
    overwrite : bool
        Replace a file, or a store that is not of this same run.
    dry_run : bool
        Write nothing, and return the cost, as attributes: `core_hours` and `output_bytes`.
    {options}

    Returns
    -------
    xarray.Dataset
        What `compare` returns, for the samples that were written.

    Examples
    --------
    >>> found = plom.write_samples(model, "learned.csv", realizations=5, seed=0)
    >>> plom.read_table("learned.csv").shape
    (300, 3)
    """
    shown = whitened_model if whitened else check_model
    path = Path(path)
    refused = {"`whitened`": whitened, "`dry_run`": dry_run, "a .zarr store": is_store(path)}
    for name in [name for name, asked in refused.items() if asked and given is not None]:
        raise PlomError(f"`given` writes rows to a table, so it does not go with {name}.")
    if count is not None:
        if options["realizations"] != DEFAULTS["realizations"] or is_store(path):
            raise PlomError(
                "`count` writes so many rows to a table. It goes with neither `realizations` nor "
                "a .zarr store, which holds whole realizations."
            )
        options["realizations"] = chains_for(model, count)
    chains = check_realizations(options["realizations"])
    rows = count or chains * check_model(model).n_samples
    count = count if given is None else rows
    layout = _layout(shown(model), chains, count)
    layout["overwrite"] = overwrite
    output = Output(path.resolve(), "samples", overwrite) if is_store(path) else None
    if not output:
        check_table_output(path, **layout)
    if dry_run:
        block = sampling_block(model, **options)
        size = _BYTES_A_VALUE.get(path.suffix.lower(), 8) * rows * shown(model).n_features
        size += model_bytes(shown(model)) if output else 0
        notes = ["Writing, and any solve for constraints, are not counted."]
        return estimate(model, [block], size, notes)

    if given is not None:
        found = _write_table(GivenRows(model, given, rows, options), model, path, count, layout)
        model = origin_of(found).model
    else:
        model, block = plan_run(as_begun(model, output, options), options, output)
        if output:
            with locked(output.path):
                store = _prepare(shown(model), block, output, options["seed"])
                found = _fill(store, block, output.path, where(options))
        else:
            found = _write_table(
                Stream(shown(model), block, where(options)), shown(model), path, count, layout
            )
    return with_origin(found.assign_attrs(out=str(path), rows=rows), origin_of(found).kind, model)


def _write_table(
    stream: Stream | GivenRows, model: Model, path: Path, count: int | None, layout: dict[str, Any]
) -> xr.Dataset:
    """With a `count`, each shuffled row goes to the writer as a realization of its own."""
    chains = (blanked(rows, column_rules(model)) for rows in stream)
    if count:
        write_table(path, (x[:, None] for x in shuffled(chains, count, stream.seed)), **layout)
    else:
        write_table(path, (x[None] for x in chains), **layout)
    return stream.result()


def _layout(model: Model, realizations: int, count: int | None) -> dict[str, Any]:
    rules = dict(zip(model.columns, column_rules(model), strict=True))
    return {
        "columns": model.columns,
        "realizations": count or realizations,
        "n_samples": 1 if count else model.n_samples,
        "labels": {
            name: x.labels + ("",) * (x.only_if >= 0) for name, x in rules.items() if x.labels
        },
        "integers": [
            name for name, x in rules.items() if x.integer and not x.labels and x.only_if < 0
        ],
    }


def _prepare(model: Model, block: Block, output: Output, seed: int | None) -> Store:
    """The store to fill, with the right shape and all of this run that is already written."""
    realizations, path = len(block.chains), output.path
    settle(partial_path(path))

    def compare(store: Store) -> list[str]:
        settings = store.attrs["settings"]
        asked = replace(block, seed=chosen_seed(seed, settings["seed"])).settings()
        found = model_differences(read_model(store), model) or differences(settings, asked)
        if not found and store.path == path:
            sample_store.check_whole(store)
        if not found and committed(store) > realizations:
            return [f"it has {committed(store):,} realizations, more than {realizations:,}"]
        return found

    whole, unfinished = (
        existing_store(output._replace(path=place), compare) for place in (path, partial_path(path))
    )
    if whole and unfinished and whole.attrs["settings"] != unfinished.attrs["settings"]:
        seed = unfinished.attrs["settings"]["seed"]  # only an overwriting run leaves such a pair
        whole = existing_store(output, compare)
    source = unfinished or whole
    if source:
        log.info("%s has %d of the realizations already.", source.path.name, committed(source))
        if source.attrs["realizations"] == realizations:
            return source
        model, settings, chunk = read_model(source), source.attrs["settings"], source.attrs["chunk"]
        sums = source.read("moments")
    else:
        geometry = geometry_of(model, block.m)
        settings = replace(block, seed=chosen_seed(seed)).settings()
        chunk = min(moments.piece_size(geometry), max(1, int(1 / chain_seconds(geometry, block))))
        sums = moments.no_sums(geometry)
    shape = {"realizations": realizations, "chunk": chunk}
    return sample_store.create(partial_path(path), model, settings, sums, source, **shape)


def _fill(store: Store, block: Block, path: Path, where: dict[str, Any]) -> xr.Dataset:
    model, settings, sums = read_model(store), store.attrs["settings"], store.read("moments")
    writer, done = ChunkWriter.of(store), int(sums[0])
    if done < len(block.chains):
        geometry = geometry_of(model, block.m)
        job = Job(
            shape=geometry.state_shape(block.m),
            reduce=partial(_write_chunks, writer=writer, counted=done, rules=column_rules(model)),
            grain=writer.chunk,
            extra_seconds=2 * decode_seconds(model),
        )
        chains = block.chains[done - done % writer.chunk :]
        # The chains go on with the store's own multipliers and step size.
        stored = settings | {"dynamics": read_dynamics(settings) if "f0" in settings else None}
        rest = replace(generator_of(model).block(model, chains, stored), seed=settings["seed"])
        with (
            committing(lambda: store.commit("moments", sums)) as advanced,
            Rounds(geometry, job, label="Sampling", **where) as rounds,
        ):
            rounds.add(rest)
            for _, part in rounds:
                sums += part
                advanced()
    if store.path != path:
        store.sweep()
        move_into_place(store.path, path)
    with (whole := Store(path)).reading():
        samples: Any = whole.root["samples"]
        first = samples[: audited_realizations(model)]
    first = np.where(np.isnan(first), model.data, first)  # an input that does not apply
    return moments.comparison(model, sums, settings, first)


def _write_chunks(
    states: Array,
    geometry: Geometry,
    block: Block,
    *,
    writer: ChunkWriter,
    counted: int,
    rules: tuple[Rule, ...],
) -> Vector:
    """Write a block's chunks, and return the sums of its realizations from `counted` on."""
    sums = moments.no_sums(geometry)
    for first, piece in zip(
        block.chains[:: writer.chunk], pieces(states, writer.chunk), strict=True
    ):
        values = geometry.rows(piece)
        writer.write(first, blanked(values, rules))
        new = slice(max(0, counted - first), None)
        sums += moments.sums_of(geometry, piece[new], values[new])
    return sums
