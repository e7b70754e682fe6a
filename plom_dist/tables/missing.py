"""Numbers that stand for no value, such as the -1 or -9999 of a failed run."""

import re
from collections.abc import Iterable, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from plom_dist.errors import PlomError, warn
from plom_dist.tables.names import counted, listing

Missing = float | str | Iterable[float | str]

_MARK = "plom_dist_codes_checked"
_NINES = re.compile(r"-?9{3,}(?:\.9+)?|-99(?:\.9+)?")
_HUGE = 1e20  # fill values begin here
_FEWEST_ROWS = 3
_FEWEST_OTHERS = 5


def missing_codes(missing: Missing | None) -> list[float] | None:
    """The numbers in `missing`. An empty list says that no number is a code."""
    if missing is None:
        return None
    if isinstance(missing, str):
        missing = [] if missing.strip().lower() == "none" else missing.split(",")
    codes = []
    for item in missing if isinstance(missing, Iterable) else [missing]:
        try:
            if isinstance(item, bool) or not isinstance(item, str | Real):
                raise ValueError
            codes.append(float(item))
        except (ValueError, OverflowError):
            raise PlomError(
                f"`missing` takes numbers, as in `missing='-1,-9999'`, not {item!r}. "
                "Rows with a word in place of a number are left out by `drop_incomplete=True`."
            ) from None
    return codes


def is_coded(values: np.ndarray, codes: Sequence[float]) -> np.ndarray:
    """Which of `values` are one of `codes`, also after being kept in single precision."""
    with np.errstate(over="ignore"):
        single = np.array(codes, dtype=np.float32)
    return np.isin(values, [*codes, *single[np.isfinite(single) & (single != 0)].tolist()])


def spelled(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _is_usual_code(value: float) -> bool:
    return abs(value) >= _HUGE or _NINES.fullmatch(f"{value:.7g}") is not None


def _stands_apart(value: float, count: int, others: np.ndarray, rows: int) -> bool:
    """Whether `count` rows of `value` look like a code beside `rows` rows of sorted `others`."""
    if len(others) < _FEWEST_OTHERS or value == 0:  # a zero means none of something
        return False
    low, high = float(others[0]), float(others[-1])
    gap = max(low - value, value - high)
    if _is_usual_code(value) and gap > 10 * (high - low) and max(-low, high) < abs(value) / 10:
        return count >= _FEWEST_ROWS or abs(value) < _HUGE  # a lone huge value is an outlier
    if count < _FEWEST_ROWS:
        return False
    # A design's levels may be far apart, or run -1, 0, 1, …, so the others must be measured ones.
    measured = 2 * len(others) > rows
    only_negative = value <= -1 and low >= 0 and (gap > 1 or bool((others % 1).any()))
    return (measured or _is_usual_code(value) or value == -1) and (
        gap > 2 * (high - low) or only_negative
    )


def _suspects(column: np.ndarray) -> list[float]:
    """The values at either end of `column` that stand apart. There may be one behind another."""
    levels, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    found: list[float] = []
    while len(levels) > 1:
        for end, rest in [(0, slice(1, None)), (-1, slice(-1))]:
            value = float(levels[end])
            if _stands_apart(value, counts[end], levels[rest], counts[rest].sum()):
                found.append(value)
                levels, counts = levels[rest], counts[rest]
                break
        else:
            break
    return found


def warn_of_codes(table: pd.DataFrame, *, from_file: bool) -> bool:
    """Warn of values in `table` that look like codes, and tell whether there are any."""
    numbers = table.select_dtypes("float64")
    values = numbers.to_numpy()
    likely = np.zeros(values.shape[1], dtype=bool)
    for end in (np.fmin.reduce(values), np.fmax.reduce(values)):
        likely |= ((values == end).sum(axis=0) >= _FEWEST_ROWS) & (end != 0)
        likely |= np.array([_is_usual_code(x) for x in end.tolist()], dtype=bool)
    found = {k: codes for k in np.flatnonzero(likely) if (codes := _suspects(values[:, k]))}
    if not found:
        return False
    rows = np.any([np.isin(values[:, k], codes) for k, codes in found.items()], axis=0).sum()
    shown = [spelled(code) for code in sorted(set().union(*found.values()))[:8]]
    option = shown[0] if len(shown) == 1 else repr(",".join(shown))
    cure = f"give `missing={option}` and `drop_incomplete=True`" if from_file else "leave them out"
    warn(
        f"In {rows:,} of {counted(len(values), 'row')}, the value {' or '.join(shown)} stands "
        f"apart from the rest of {listing([numbers.columns[k] for k in found])}, and is read as "
        f"data. If it marks rows that failed, {cure}."
    )
    return True


def mark_checked(table: pd.DataFrame) -> None:
    """Note on `table` that its codes were seen to, so that no warning comes twice."""
    table.attrs[_MARK] = True


def is_checked(data: object) -> bool:
    return isinstance(data, pd.DataFrame) and _MARK in data.attrs
