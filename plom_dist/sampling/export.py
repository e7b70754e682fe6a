"""Writes learned samples to a file or a store, a few at a time, and compares them with the data."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from plom_dist.chains.block import Block, chain_seconds
from plom_dist.chains.geometry import Geometry
from plom_dist.errors import PlomError
from plom_dist.method.arrays import Array, Vector
from plom_dist.method.model import Model
from plom_dist.parallel.graph import Job
from plom_dist.parallel.rounds import Rounds
from plom_dist.runs.commits import committing
from plom_dist.runs.options import block_settings, chosen_seed, geometry_for, log
from plom_dist.sampling import moments
from plom_dist.stores import samples as sample_store
from plom_dist.stores.chunks import ChunkWriter
from plom_dist.stores.existing import existing_store
from plom_dist.stores.folder import Store, move_into_place, settle
from plom_dist.stores.lock import locked
from plom_dist.stores.models import differences, model_differences, read_model
from plom_dist.stores.samples import committed, partial_path
from plom_dist.tables import TABLE_SUFFIXES, check_table_output, write_table


def is_store(path: Path) -> bool:
    """Whether `path` names a Zarr store rather than a table."""
    if path.suffix.lower() not in (".zarr", *TABLE_SUFFIXES):
        raise PlomError(f"Cannot write {path}: end its name in .zarr, {', '.join(TABLE_SUFFIXES)}.")
    return path.suffix.lower() == ".zarr"


def table_layout(model: Model, realizations: int) -> dict[str, Any]:
    return {"columns": model.columns, "realizations": realizations, "n_samples": len(model.eta)}


def export(
    model: Model, block: Block, path: Path, *, seed: int | None, overwrite: bool, **where: Any
) -> xr.Dataset:
    """Write the chains of `block` to `path`. `where` has the workers and the progress."""
    if is_store(path):
        with locked(path := path.resolve()):
            return _fill(_prepare(model, block, path, seed, overwrite), block, path, where)

    layout = table_layout(model, len(block.chains))
    check_table_output(path, **layout, overwrite=overwrite)
    block, geometry = replace(block, seed=chosen_seed(seed)), geometry_for(model, block.m)
    sums = moments.no_sums(geometry)

    # Workers send the states, which are small, and the master turns them into data.
    def learned(rounds: Rounds) -> Iterator[Array]:
        for _, states in rounds:
            for piece in moments.pieces(states, moments.piece_size(geometry)):
                values = geometry.learned(piece)
                sums[:] += moments.sums_of(geometry, piece, values)
                yield values

    # Counting the writing as a cost keeps the workers from running far ahead of it.
    job = Job(shape=(block.m, model.nu), extra_seconds=1e-7 * model.data.size)
    with Rounds(geometry, job, label="Sampling", **where) as rounds:
        rounds.add(block)
        write_table(path, learned(rounds), **layout, overwrite=overwrite)
    return moments.comparison(model, sums, block_settings(block))


def _prepare(model: Model, block: Block, path: Path, seed: int | None, overwrite: bool) -> Store:
    """The store to fill, with the right shape and all of this run that is already written."""
    realizations = len(block.chains)
    settle(partial_path(path))

    def compare(store: Store) -> list[str]:
        settings = store.attrs["settings"]
        asked = block_settings(replace(block, seed=chosen_seed(seed, settings["seed"])))
        found = model_differences(read_model(store), model) or differences(settings, asked)
        if not found and store.path == path:
            sample_store.check_whole(store)
        if not found and committed(store) > realizations:
            return [f"it has {committed(store):,} realizations, more than {realizations:,}"]
        return found

    whole, unfinished = (
        existing_store(place, "samples", compare, overwrite=overwrite)
        for place in (path, partial_path(path))
    )
    if whole and unfinished and whole.attrs["settings"] != unfinished.attrs["settings"]:
        seed = unfinished.attrs["settings"]["seed"]  # only an overwriting run leaves such a pair
        whole = existing_store(path, "samples", compare, overwrite=overwrite)
    source = unfinished or whole
    if source:
        log.info("%s has %d of the realizations already.", source.path.name, committed(source))
        if source.attrs["realizations"] == realizations:
            return source
        model, settings, chunk = read_model(source), source.attrs["settings"], source.attrs["chunk"]
        sums = source.read("moments")
    else:
        geometry = geometry_for(model, block.m)
        settings = block_settings(replace(block, seed=chosen_seed(seed)))
        chunk = min(moments.piece_size(geometry), max(1, int(1 / chain_seconds(geometry, block))))
        sums = moments.no_sums(geometry)
    return sample_store.create(
        partial_path(path),
        model,
        settings,
        realizations=realizations,
        chunk=chunk,
        moments=sums,
        source=source,
    )


def _fill(store: Store, block: Block, path: Path, where: dict[str, Any]) -> xr.Dataset:
    model, settings, sums = read_model(store), store.attrs["settings"], store.read("moments")
    writer, done = ChunkWriter.of(store), int(sums[0])
    if done < len(block.chains):
        job = Job(
            shape=(block.m, model.nu),
            reduce=partial(_write_chunks, writer=writer, counted=done),
            grain=writer.chunk,
            extra_seconds=2 * moments.decode_seconds(model),
        )
        rest = replace(
            block,
            chains=block.chains[done - done % writer.chunk :],
            seed=settings["seed"],
            dynamics=replace(block.dynamics, dt=settings["dt"]),
            tilt=model._tilt,
        )
        with (
            committing(lambda: store.commit("moments", sums)) as advanced,
            Rounds(geometry_for(model, block.m), job, label="Sampling", **where) as rounds,
        ):
            rounds.add(rest)
            for _, part in rounds:
                sums += part
                advanced()
    if store.path != path:
        store.sweep()
        move_into_place(store.path, path)
    return moments.comparison(model, sums, settings)


def _write_chunks(
    states: Array, geometry: Geometry, block: Block, *, writer: ChunkWriter, counted: int
) -> Vector:
    """Write a block's chunks, and return the sums of its realizations from `counted` on."""
    sums = moments.no_sums(geometry)
    for first, piece in zip(
        block.chains[:: writer.chunk], moments.pieces(states, writer.chunk), strict=True
    ):
        values = geometry.learned(piece)
        writer.write(first, values)
        new = slice(max(0, counted - first), None)
        sums += moments.sums_of(geometry, piece[new], values[new])
    return sums
