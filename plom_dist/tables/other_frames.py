"""The frames of Arrow, Polars and the other libraries that narwhals knows."""

from typing import Any

import pandas as pd
import pyarrow as pa


def is_too_wide(column: Any) -> bool:
    """Whether it holds Polars' integers of 128 bits, also nested, which Arrow and NumPy lack."""
    return "Int128" in str(getattr(column, "dtype", ""))


def as_pandas(data: Any) -> pd.DataFrame | None:
    """`data` with its types, or None if it is no frame. Integers beside gaps stay exact."""
    if isinstance(data, pa.Table | pa.RecordBatch):  # narwhals refuses a name that is repeated
        return data.to_pandas(ignore_metadata=True, integer_object_nulls=True)
    import narwhals.stable.v2 as nw  # which no file, array or DataFrame has to wait for

    frame = nw.from_native(data.to_frame() if is_too_wide(data) else data, pass_through=True)
    frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    if not isinstance(frame, nw.DataFrame):
        return None
    wide = [name for name in frame.columns if is_too_wide(frame[name])]
    table = (frame.with_columns(nw.col(wide).is_null()) if wide else frame).to_pandas()
    for name, dtype in frame.schema.items():
        if name in wide:
            table[name] = pd.Series(frame[name].to_list())
        elif dtype.is_integer() and frame[name].null_count():
            table[name] = pd.array(frame[name].to_list())
        elif isinstance(dtype, nw.Enum):
            table[name] = pd.Categorical(table[name], dtype.categories, ordered=True)
    return table
