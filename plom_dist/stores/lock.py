"""Keeps two runs from writing one store."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from plom_dist.atomic import check_writable, writing
from plom_dist.errors import PlomError
from plom_dist.stores.folder import beside, settle


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other runs off the store at `path`. The system lifts the lock if this process dies."""
    check_writable(path)
    lock_path = beside(path, "lock")
    lock = filelock.FileLock(lock_path, blocking=False)
    with writing(path):
        try:
            lock.acquire()
        except filelock.Timeout:
            raise PlomError(
                f"{path} is in use by another run. Wait for it, or choose another name."
            ) from None
    try:
        settle(path)
        yield
    finally:
        with suppress(OSError):
            lock_path.unlink()  # safe while held: filelock rejects a lock on an unlinked file
        lock.release()
