"""Pieces of the text and the JSON of answers."""

from typing import Any

import numpy as np
import pandas as pd

from plom_dist.errors import PlomError
from plom_dist.runs.origin import origin_of

INTERVAL = "95% interval"


def checked(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    if not isinstance(frame, pd.DataFrame):
        raise PlomError("This is a single row or column of a result. Select rows as in iloc[[0]].")
    if lost := [name for name in names if name not in frame]:
        raise PlomError(f"This result has lost {lost[0]!r}. Select its rows, and keep its columns.")
    return frame


def plain_attrs(result: Any, *left_out: str) -> dict[str, Any]:
    return {name: x for name, x in result.attrs.items() if name not in ("model", *left_out)}


def rows_compare(found: pd.DataFrame) -> bool:
    """Whether the table's own rows follow the law that the estimates are about."""
    return not (found.attrs.get("laws") or found.attrs.get("population"))


def allowance(result: Any) -> str:
    return f"The intervals allow for having only {origin_of(result).model.n_samples:,} rows."


def with_interval(value: float, low: float, high: float) -> tuple[str, str]:
    """To two digits of the interval's width."""
    width = high - low

    def style(x: float) -> str:
        if not width > 1e-7 * abs(x):
            return f"{x:.7g}"
        if abs(x) < width < 10:
            return f"{x:.2g}"
        if 1e-6 < width < 1e7:
            return f"{x:.{max(0, 1 - int(np.floor(np.log10(width))))}f}"
        return f"{x:.{int(2 + np.log10(max(abs(x) / width, 1)))}g}"

    return style(value), f"{style(low)} to {style(high)}" if width > 0 else "exact"


def named_values(values: dict[str, Any]) -> str:
    words = {name: f"{x:.5g}" if isinstance(x, float) else repr(x) for name, x in values.items()}
    return ", ".join(f"{name} {'empty' if x == 'nan' else f'= {x}'}" for name, x in words.items())
