"""Calls a user's function on a table of samples, and checks what it returns."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from plom_dist.arrays import Vector
from plom_dist.errors import PlomError


def _is_complex(result: Any) -> bool:
    plain = np.asarray(result)
    return any(map(np.iscomplexobj, plain.flat if plain.dtype == object else [plain]))


def evaluate(function: Callable[[pd.DataFrame], Any], table: pd.DataFrame) -> Vector:
    """The user's function on a table of samples, checked."""
    count = len(table)
    try:
        result = function(table)
        values = np.asarray(result, dtype=complex if _is_complex(result) else float)
    except (Exception, SystemExit) as error:
        raise PlomError(f"The function failed on a table of samples: {error!r}.") from error
    if values.shape != (count,):
        raise PlomError(
            "The function must take a DataFrame of samples and return one number for each row: "
            f"for {count} rows it returned the shape {values.shape}."
        )
    # pandas may hand the rows back in another order, which only the index tells.
    index = result.index if isinstance(result, pd.Series) else table.index
    if not index.equals(pd.RangeIndex(count)):
        raise PlomError(
            "The function must keep the rows in their order, with their index. It sorted, grouped "
            "or relabelled them."
        )
    if np.ma.isMaskedArray(result) and (masked := np.ma.count_masked(result)):
        raise PlomError(
            f"The function masked {masked:,} of {count:,} rows, and each needs a number. Say what "
            "they count for, with `.filled(value)`."
        )
    if not np.isfinite(values).all():
        raise PlomError(
            "The function returned NaN or infinity. Learned samples can lie beyond the data: "
            "if it needs a positive column, fit with `rules='auto'`, or with `log`."
        )
    if imaginary := np.count_nonzero(values.imag):
        raise PlomError(
            f"The function returned complex numbers for {imaginary:,} of {count:,} rows, and each "
            "needs a real one. Return their size, with np.abs, or their real part."
        )
    return values.real.copy()
