"""Writes a DataFrame in any of the formats that learned samples have."""

from pathlib import Path

import numpy as np
import pandas as pd

from plom_dist.errors import PlomError, warn
from plom_dist.tables.batches import batch_rows
from plom_dist.tables.names import quote
from plom_dist.tables.objects import from_columns
from plom_dist.tables.write import ONLY_NUMBERS, write_table


def _with_numbers(frame: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Text such as 2.50 as numbers, in the columns where that loses nothing but the spelling."""
    frame = frame.copy(deep=False)
    for name in frame.columns[
        [dtype.kind == "O" and dtype != "category" for dtype in frame.dtypes]
    ]:
        texts = frame[name].astype(str)
        numbers = from_columns(None, [texts.tolist()], ".").values[:, 0]
        too_long = texts.str.fullmatch(r"-?[0-9]{16,}").any()  # for a float to hold every digit
        if np.isfinite(numbers).all() and len(set(numbers)) == texts.nunique() and not too_long:
            warn(f"{path.suffix} holds only numbers, so {quote(str(name))} loses its spelling.")
            frame[name] = numbers
    return frame


def write_frame(path: Path, frame: pd.DataFrame, *, overwrite: bool) -> None:
    """An index that has a name becomes a column. True and false become 1 and 0."""
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    names, labels, integers = list(map(str, frame.columns)), {}, []
    if len(set(names)) < len(names):
        raise PlomError(f"Cannot write {path}: two columns have the same name.")
    if path.suffix.lower() in ONLY_NUMBERS:
        frame = _with_numbers(frame, path)
    values = np.empty(frame.shape)
    for name, own, (_, column) in zip(names, values.T, frame.items(), strict=True):
        whole = column.dtype.kind in "biu" and not column.isna().any()
        if column.dtype.kind == "f" or (whole and (column.astype(float).abs() < 2**53).all()):
            own[:] = column.to_numpy(float, na_value=np.nan)
            integers += [name] * whole
        else:
            own[:], texts = pd.factorize(column.astype(object).where(column.notna(), ""))
            labels[name] = [x if isinstance(x, float) else str(x) for x in texts]
    size = batch_rows(max(len(names), 1))
    blocks = (values[k : k + size, None] for k in range(0, len(values), size))
    shape = {"realizations": len(values), "n_samples": 1}
    write_table(
        path, blocks, columns=names, overwrite=overwrite, labels=labels, integers=integers, **shape
    )
