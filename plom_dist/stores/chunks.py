"""The chunks of learned samples, which the workers write themselves."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from plom_dist.atomic import replacing
from plom_dist.errors import PlomError
from plom_dist.method.arrays import Array
from plom_dist.stores.folder import Store, read_attributes


@dataclass(frozen=True)
class ChunkWriter:
    """Goes to the workers. A chunk's content is fixed by the run, so writing it twice is safe."""

    path: Path
    identity: str
    chunk: int

    @classmethod
    def of(cls, store: Store) -> "ChunkWriter":
        return cls(store.path, store.attrs["identity"], store.attrs["chunk"])

    def write(self, first: int, values: Array) -> None:
        """Write the chunk that starts at realization `first`."""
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
            raise PlomError(
                f"A worker does not see the store {self.path}. Workers write it themselves, so "
                "put it on a file system that they share, or write a table such as .parquet."
            )


def chunk_path(store: Path, number: int) -> Path:
    return store / "samples" / f"c.{number}.0.0"
