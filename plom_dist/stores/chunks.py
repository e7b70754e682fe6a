"""The chunks of learned samples, which the workers write themselves."""

import errno
import os
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from plom_dist.arrays import Array
from plom_dist.atomic import replacing
from plom_dist.errors import PlomError
from plom_dist.stores.folder import Store, read_attributes
from plom_dist.stores.lock import file_lag

_STALE = (errno.ESTALE, errno.ENOENT)
_FIRST_PAUSE_SECONDS = 0.05
_LONGEST_PAUSE_SECONDS = 2.0


class _Unseen(PlomError):
    """The store at the path is not this run's, or so it seems from here."""


@dataclass(frozen=True)
class ChunkWriter:
    """Goes to the workers. A chunk's content is fixed by the run, so writing it twice is safe."""

    path: Path
    identity: str
    chunk: int
    patience: float = field(default_factory=file_lag)

    @classmethod
    def of(cls, store: Store) -> "ChunkWriter":
        return cls(store.path, store.attrs["identity"], store.attrs["chunk"])

    def write(self, first: int, values: Array) -> None:
        """Write the chunk that starts at realization `first`.

        A node's view of a shared folder can be out of date, so a failed lookup is tried again.
        """
        deadline, pause = time.monotonic() + self.patience, _FIRST_PAUSE_SECONDS
        while True:
            try:
                return self._write(first, values)
            except (PlomError, OSError) as error:
                if not _may_be_stale(error) or time.monotonic() >= deadline:
                    raise
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
            for folder in (self.path.parent, self.path):
                with suppress(OSError):
                    os.scandir(folder).close()  # makes NFS check what it has cached of the folder

    def _write(self, first: int, values: Array) -> None:
        missing = np.full((self.chunk - len(values), *values.shape[1:]), np.nan, "<f8")
        target = chunk_path(self.path, first // self.chunk)
        self._check_visible()
        with replacing(target) as scratch, scratch.open("wb") as file:
            # A worker can outlive its run, and another run may just have replaced the store.
            self._check_visible()
            file.write(np.ascontiguousarray(values, "<f8").data)
            file.write(missing.data)

    def _check_visible(self) -> None:
        if read_attributes(self.path).get("identity") != self.identity:
            raise _Unseen(
                f"A worker does not see the store {self.path}. Workers write it themselves, so "
                "put it on a file system that they share, or write a table such as .parquet."
            )


def _may_be_stale(error: BaseException) -> bool:
    return isinstance(error, _Unseen) or getattr(error.__cause__ or error, "errno", 0) in _STALE


def chunk_path(store: Path, number: int) -> Path:
    return store / "samples" / f"c.{number}.0.0"
