"""Decides what becomes of whatever is already at a store's path: resume, replace or refuse."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from plom_dist.errors import PlomError
from plom_dist.stores.folder import Store, check_replaceable
from plom_dist.stores.zipped import is_zip_name
from plom_dist.tables import TABLE_SUFFIXES

_KINDS = {"model": "a model", "study": "a study", "samples": "learned samples"}
_FILE_ENDINGS = {*TABLE_SUFFIXES, ".txt", ".json", ".html", ".h5", ".nc"}


class Output(NamedTuple):
    """A store that a run will write."""

    path: Path
    kind: str
    overwrite: bool


def existing_store(output: Output, compare: Callable[[Store], list[str]]) -> Store | None:
    """The store at the output's path if it is of this same run, or None if the path may be written.

    `compare` lists how a store of the right kind differs from this run.
    """
    path, kind, overwrite = output
    if path.suffix.lower() in _FILE_ENDINGS:
        raise PlomError(f"Cannot write {path}: this is a Zarr folder, so end its name in .zarr.")
    if not path.exists():
        return None
    try:
        store = Store(path)
        if store.kind != kind:
            raise PlomError(f"{path} holds {describe(store)}, not {_KINDS[kind]}.")
        with store.reading():
            found = compare(store)
        if found:
            raise PlomError(f"{path} is from another run: {'; '.join(found)}.")
    except PlomError as error:
        check_replaceable(path)
        if overwrite:
            return None
        raise PlomError(
            f"{error} It exists and is left untouched: choose another name, or replace it with "
            "`overwrite=True`."
        ) from None
    if kind == "model" and is_zip_name(path) and path.is_dir():
        return None  # the same Model in a folder, as release 1.2.0 wrote it, becomes a zip
    return store


def describe(store: Store) -> str:
    return _KINDS.get(store.kind, store.kind)


def partial_path(path: Path) -> Path:
    """The name of a store of samples, until it is whole."""
    return path.with_name(path.name + ".partial")
