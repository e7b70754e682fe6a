"""The store of learned samples. Workers write its chunks, and the master commits the count."""

import os
import shutil
import uuid
from pathlib import Path
from typing import Any

import numpy as np

from plom_dist.arrays import Vector
from plom_dist.errors import PlomError
from plom_dist.model import Model
from plom_dist.stores.chunks import chunk_path
from plom_dist.stores.folder import FLAT_KEYS, Store, building, put
from plom_dist.stores.models import write_model


def committed(store: Store) -> int:
    """How many realizations, from the first on, are known to be on the disk."""
    return int(store.read("moments")[0])


def create(
    path: Path,
    model: Model,
    settings: dict[str, Any],
    moments: Vector,
    source: Store | None,
    *,
    realizations: int,
    chunk: int,
) -> Store:
    """A new store at `path`, which takes over the chunks that `source` has committed."""
    attributes = {"settings": settings, "realizations": realizations, "chunk": chunk}
    with building(path, "samples", attributes | {"identity": uuid.uuid4().hex}) as root:
        write_model(root.create_group("model"), model)
        put(root, "feature", model.columns, "feature")
        put(root, "moments", moments, "moment", single_chunk=True)
        root.create_array(
            "samples",
            shape=(realizations, *model.data.shape),
            dtype="<f8",
            chunks=(chunk, *model.data.shape),
            dimension_names=("realization", "sample", "feature"),
            fill_value=np.nan,
            chunk_key_encoding=FLAT_KEYS,
            compressors=None,
        )
        if source:
            for number in range(-(-committed(source) // chunk)):
                old, new = (chunk_path(top, number) for top in (source.path, root.store.root))
                try:
                    os.link(old, new)
                except OSError:
                    shutil.copyfile(old, new)
    return Store(path)


def check_whole(store: Store) -> None:
    """Fail unless every realization is there."""
    done, wanted, chunk = committed(store), store.attrs["realizations"], store.attrs["chunk"]
    if done < wanted:
        raise PlomError(
            f"{store.path} is unfinished: it has {done:,} of {wanted:,} realizations. Run the "
            "same command again to finish it."
        )
    for number in range(-(-wanted // chunk)):
        if not (file := chunk_path(store.path, number)).exists():
            raise PlomError(f"{store.path} is damaged: {file.name} is missing from its samples.")
