"""Zarr stores that survive a kill: built aside, renamed into place, changed a file at a time.

Zarr has no commit across arrays. So a store's shapes and metadata never change, and whatever
does change is an array of one chunk, whose file is replaced atomically.
"""

import json
import shutil
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numcodecs
import numpy as np
import zarr
from zarr.codecs import ZstdCodec
from zarr.storage import LocalStore

from plom_dist import stored_settings as settings
from plom_dist.arrays import Array
from plom_dist.atomic import patiently, replacing, sync, writing
from plom_dist.errors import PlomError
from plom_dist.stores.zipped import InMemory, is_zip, is_zip_name, pack, unpacked
from plom_dist.version import __version__

FLAT_KEYS: Any = {"name": "default", "separator": "."}
_LARGEST_CHUNK_BYTES = 2**27


class Store:
    """An existing store, open for reading and for commits."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.exists():
            raise PlomError(f"{path} does not exist.")
        with self.reading():
            self._zipped = unpacked(path) if is_zip(path) else None
        self.attrs = read_attributes(path, self._zipped)
        version = self.attrs.get("plom_dist_format")
        if version is None:
            raise PlomError(f"{path} is not a plom-dist store.")
        if version not in range(1, settings.NEWEST_FORMAT + 1):
            raise PlomError(
                f"{path} has format {version}, and plom-dist {__version__} reads formats up to "
                f"{settings.NEWEST_FORMAT}. Upgrade plom-dist."
            )
        with self.reading():
            self.kind: str = self.attrs["kind"]
            self.root = self._opened()

    def _opened(self) -> zarr.Group:
        """A zip is held in memory, so that no open file keeps it from being replaced."""
        if self._zipped is None:
            return zarr.open_group(self.path, mode="r")
        return zarr.open_group(InMemory.of(self._zipped), mode="r")

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Report whatever goes wrong while reading as damage to this store."""
        try:
            yield
        except PlomError:
            raise
        except Exception as error:
            raise PlomError(f"{self.path} is damaged or unreadable: {error!r}.") from error

    def read(self, name: str) -> Array:
        """A whole array. Zarr would fill a missing chunk in silence."""
        with self.reading():
            array: Any = self.root[name]
            if array.nchunks_initialized != array.nchunks:
                raise FileNotFoundError(f"a part of {name} is missing")
            return np.asarray(array[...])

    def commit(self, name: str, values: Array) -> None:
        """Replace an array that `put` made with `single_chunk`, all at once."""
        key = ".".join(["c", *"0" * values.ndim])
        raw = np.ascontiguousarray(values, dtype=values.dtype.newbyteorder("<"))
        content = numcodecs.Zstd(level=1, checksum=True).encode(raw)
        if self._zipped is None:
            with replacing(self.path / name / key) as scratch:
                scratch.write_bytes(content)
        elif self._zipped.get(f"{name}/{key}") != content:
            self._zipped[f"{name}/{key}"] = content
            with replacing(self.path, beside(self.path, "building")) as scratch:
                pack(scratch, self._zipped.items())
            self.root = self._opened()

    def sweep(self) -> None:
        """Remove the scratch files that a killed run left. The caller holds the lock."""
        for scratch in self.path.glob("*/.tmp-*"):
            patiently(scratch.unlink, missing_ok=True)


def read_attributes(path: Path, zipped: Mapping[str, bytes] | None = None) -> dict[str, Any]:
    """The root attributes of the store at `path`; none if that is no Zarr store."""
    try:
        text = zipped["zarr.json"] if zipped else (path / "zarr.json").read_bytes()
        return dict(json.loads(text)["attributes"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def put(group: Any, name: str, values: Any, *dimensions: str, single_chunk: bool = False) -> None:
    """Add an array to a store that is being built. A list of str gets variable length."""
    is_text = isinstance(values, list)
    array = np.asarray(values, dtype=object if is_text else None)
    rows = len(array) if single_chunk else _LARGEST_CHUNK_BYTES // np.asarray(array[:1]).nbytes
    group.create_array(
        name,
        shape=array.shape,
        dtype=str if is_text else array.dtype,
        chunks=(max(1, min(rows, len(array))), *array.shape[1:]),
        dimension_names=dimensions,
        fill_value=np.nan if array.dtype.kind == "f" else None,
        chunk_key_encoding=FLAT_KEYS,
        compressors=ZstdCodec(level=1, checksum=True),
        config={"write_empty_chunks": True},
    )[...] = array


class _Draft(LocalStore):
    """A store that nobody reads yet. Zarr's own renames each file, which Windows may refuse."""

    async def set(self, key: str, value: Any) -> None:
        (file := self.root / key).parent.mkdir(parents=True, exist_ok=True)
        patiently(file.write_bytes, value.as_numpy_array().data)

    async def set_if_not_exists(self, key: str, value: Any) -> None:
        if not (self.root / key).exists():
            await self.set(key, value)


@contextmanager
def building(path: Path, kind: str, attributes: Mapping[str, Any]) -> Iterator[Any]:
    """Yield the root group of a new store, which then replaces `path`. Hold the lock."""
    scratch = beside(path, "building")
    try:
        with writing(path):
            remove(scratch)
            header = {"plom_dist_version": __version__, "kind": kind, **attributes}
            root: Any = zarr.create_group(_Draft(scratch), attributes=header, zarr_format=3)
            yield root
            saved = root.attrs.get("settings", {}), root.get("model", root).attrs["model"]
            root.attrs["plom_dist_format"] = settings.least_format(*saved)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Consolidated metadata")
                zarr.consolidate_metadata(root.store)
            files, whole = sorted(file for file in scratch.rglob("*") if file.is_file()), scratch
            if is_zip_name(path):
                whole = scratch / "whole.zip"
                pack(whole, ((x.relative_to(scratch).as_posix(), x.read_bytes()) for x in files))
                files = [whole]
            for file in files:
                sync(file)
            move_into_place(whole, path)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def move_into_place(source: Path, path: Path) -> None:
    """Rename `source` to `path`. What was there is removed only afterwards."""
    with writing(path):
        if path.is_dir() or (path.exists() and source.is_dir()):  # only files swap in one step
            patiently(path.rename, beside(path, "replaced"))
        try:
            patiently(source.replace, path)
        finally:
            settle(path)


def settle(path: Path) -> None:
    """Finish or undo a replacement of `path`, also one that a kill cut short. Hold the lock."""
    old, waste = beside(path, "replaced"), beside(path, "waste")
    with writing(path):
        remove(waste)
        if old.exists():
            # It is removed under another name, so that half of a store is never put back.
            patiently(old.rename, waste if path.exists() else path)
        remove(waste)
        remove(beside(path, "building"))


def remove(path: Path) -> None:
    if path.is_dir():
        patiently(shutil.rmtree, path)
    patiently(path.unlink, missing_ok=True)


def check_replaceable(path: Path) -> None:
    """Even overwriting does not delete a folder that has no sign of being a store."""
    if path.is_dir() and ".zarr" not in path.suffixes and not read_attributes(path):
        raise PlomError(f"{path} is a folder, and no Zarr store. It is not replaced.")


def beside(path: Path, role: str) -> Path:
    return path.with_name(f".{path.name}.{role}")
