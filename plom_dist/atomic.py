"""Outputs that appear whole or not at all, and never replace anything unasked."""

import os
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from plom_dist.errors import PlomError

PathLike = str | os.PathLike[str]

# 5 s in all: ample for a scan of one file, and short enough to wait out a lasting refusal.
_PAUSE_SECONDS = (0.01, 0.04, 0.15, 0.3, 0.5, 1.0, 1.0, 2.0)


def patiently(change: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Rename, remove or open a file, and try again for a while if that is refused.

    Windows refuses while a virus scanner or an indexer has the file open. So do its disks when
    another system mounts them.
    """
    for pause in _PAUSE_SECONDS:
        with suppress(PermissionError):
            return change(*arguments, **options)
        time.sleep(pause)
    return change(*arguments, **options)


def scratch_name(path: Path) -> Path:
    """An unused hidden name beside `path`, with the same ending."""
    return path.with_name(f".tmp-{secrets.token_hex(6)}{path.suffix}")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a failure of the file system (a full disk, no permission) as a PlomError."""
    try:
        yield
    except OSError as error:
        raise PlomError(f"Cannot write {path}: {error.strerror or error}.") from error


def check_writable(path: Path) -> None:
    """Fail now, before any long work, if nothing can be created at `path`."""
    with writing(path):
        if not path.parent.is_dir():
            raise PlomError(f"Cannot write {path}: the folder {path.parent} does not exist.")
        path.exists()  # raises for a name that the file system cannot hold
        probe = scratch_name(path)
        probe.touch()
        patiently(probe.unlink)


def check_new_file(path: Path, *, overwrite: bool) -> None:
    """Fail unless a file may be written at `path`."""
    check_writable(path)
    if path.is_dir():
        raise PlomError(f"Cannot write {path}: it is a folder.")
    if path.exists() and not overwrite:
        raise PlomError(f"{path} exists. Choose another name, or replace it with `overwrite=True`.")


def sync(path: Path) -> None:
    """Wait until the file at `path` is on the disk."""
    with patiently(path.open, "rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def replacing(path: Path, scratch: Path | None = None) -> Iterator[Path]:
    """Yield a scratch name to write to. It becomes `path` only if the body succeeds."""
    scratch = scratch or scratch_name(path)
    try:
        with writing(path):
            yield scratch
            sync(scratch)
            patiently(scratch.replace, path)
    finally:
        with suppress(OSError):  # which would hide the cause
            patiently(scratch.unlink)
