"""The types of the columns that a user gave, so that learned rows can be given the same."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from plom_dist.tables.names import column_names
from plom_dist.tables.objects import from_python


def _series(column: Any) -> pd.Series:
    try:
        return column if isinstance(column, pd.Series) else pd.Series(column)
    except (ValueError, TypeError):  # such as a matrix of one column
        return pd.Series(list(column), dtype=object)


def _category_type(series: pd.Series, labels: pd.Series) -> dict[str, Any]:
    """`series` as the user gave it, and its `labels` as they were read."""
    dtype, read = series.dtype, labels.cat.categories.tolist()
    own = dtype.categories if isinstance(dtype, pd.CategoricalDtype) else series.dropna()
    # Flags in a list, and codes that are too long for a float, are read as text.
    whole = {str(x): x for x in own.tolist() if isinstance(x, Integral | np.bool_)}
    restored = bool(whole) and all(label in whole for label in read)
    originals = tuple(np.asarray(whole[x]).item() if restored else x for x in read)
    ordered = labels.cat.ordered
    name = "category" if ordered else "object" if restored and dtype.kind == "b" else str(dtype)
    return {
        "dtype": name,
        "originals": originals if restored or ordered else (),
        "ordered": ordered,
    }


def column_types(data: Any, table: pd.DataFrame) -> dict[int, dict[str, Any]]:
    """For each column of `table`, which was made of `data`, the fields of a Rule that type it."""
    raw = from_python(data)
    at = {name: k for k, name in enumerate(column_names(raw.names, raw.values.shape[1]))}
    is_matrix = isinstance(data, np.ndarray) and not data.dtype.names  # its type is no column's
    types = {}
    for k, (name, dtype) in enumerate(table.dtypes.items()):
        if isinstance(dtype, pd.CategoricalDtype):
            types[k] = _category_type(_series(raw.given(at[name])), table[name])
        elif not is_matrix:
            types[k] = {"dtype": str(_series(raw.given(at[name])).dtype)}
    return types
