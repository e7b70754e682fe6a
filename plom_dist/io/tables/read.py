"""From a file or from data in memory to a table of finite numbers."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plom_dist.errors import PlomError
from plom_dist.io.atomic import PathLike
from plom_dist.io.tables.selection import Selection, select_table


def as_table(data: Any) -> pd.DataFrame:
    """`data` as a DataFrame of finite float64 with named columns."""
    frame = pd.DataFrame(data)
    names = [n if isinstance(n, str) else f"x{k}" for k, n in enumerate(frame.columns, 1)]
    try:
        values = frame.to_numpy(dtype=np.float64)
    except ValueError as error:
        raise PlomError(f"The table holds text: {error}.") from error
    for row, column in np.argwhere(~np.isfinite(values))[:1]:
        raise PlomError(f"Row {row + 1}, column {names[column]!r} is {values[row, column]}.")
    return pd.DataFrame(values, columns=names)


def read_table(
    path: PathLike,
    *,
    samples_in: str | None = None,
    rows: Selection | None = None,
    columns: Selection | None = None,
    drop: Selection | None = None,
) -> pd.DataFrame:
    """Read a table of samples from a file."""
    path = Path(path)
    if not path.is_file():
        raise PlomError(f"Cannot read {path}: there is no such file.")
    if path.suffix == ".npy":
        data = np.load(path)
    elif path.suffix == ".mat":
        from scipy.io import loadmat

        if samples_in is None:
            raise PlomError(f"{path}: say --samples-in rows or --samples-in columns.")
        data = next(v for k, v in loadmat(path).items() if not k.startswith("__"))
    else:
        first = path.read_text().splitlines()[0]
        named = any(letter.isalpha() and letter not in "eE" for letter in first)
        separator = "," if "," in first else r"\s+"
        data = pd.read_csv(
            path, sep=separator, header=0 if named else None, float_precision="round_trip"
        )
    table = as_table(data.T if samples_in == "columns" else data)
    table = select_table(table, rows=rows, columns=columns, drop=drop)
    logging.getLogger("plom_dist").info(
        "Read %d samples of %d features from %s", *table.shape, path
    )
    return table
