"""Learned samples as one flat table, written a block at a time."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from plom_dist.io.atomic import PathLike, check_new_file, replacing

TABLE_SUFFIXES = (".csv", ".npy")


def check_table_output(
    path: PathLike, *, columns: Sequence[str], realizations: int, n_samples: int, overwrite: bool
) -> None:
    """Fail now, before any sampling, if the result cannot go to `path`."""
    check_new_file(Path(path), overwrite=overwrite)


def write_table(
    path: PathLike,
    blocks: Iterable[np.ndarray],
    *,
    columns: Sequence[str],
    realizations: int,
    n_samples: int,
    overwrite: bool,
) -> None:
    """Write `blocks`, each (k, n_samples, n_features), as one table."""
    path = Path(path)
    check_new_file(path, overwrite=overwrite)
    shape = (realizations * n_samples, len(columns))
    with replacing(path) as scratch, scratch.open("wb") as file:
        if path.suffix == ".npy":
            header = {"descr": "<f8", "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(file, header)
        for number, block in enumerate(blocks):
            flat = block.reshape(-1, len(columns))
            if path.suffix == ".npy":
                file.write(flat.astype("<f8").tobytes())
            else:
                pd.DataFrame(flat, columns=columns).to_csv(file, header=not number, index=False)
