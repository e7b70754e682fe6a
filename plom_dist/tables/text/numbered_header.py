"""A header that is all numbers, such as the times or wavelengths at which curves were taken."""

from enum import IntEnum

import numpy as np

from plom_dist.tables.counters import may_name_counter
from plom_dist.tables.text.body import Body
from plom_dist.tables.text.rows import Row

_MOST = 50  # rows and columns that are looked at: more would tell nothing new
_FEWEST_ROWS = 5  # with fewer, a sample often lies far from the others by chance
_FEWEST_EVEN = 4  # three levels of a design are often evenly spaced
_FEWEST_ORDERED = 7  # independent numbers are in order once in 2,520 rows
_PRINTING = 0.02  # by how much steps may differ, as 0.333, 0.667 and 1 do


class Header(IntEnum):
    """Whether a row is the header."""

    NO = 0
    PERHAPS = 1  # read as a sample, with a warning
    LIKELY = 2  # read as names, with a warning
    MARKED = 3  # by the corner above a column that labels the rows


def _cell(row: Row, column: int) -> str:
    return row.texts[column] if column < len(row.cells) else ""


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return np.nan


def _row_labels(rows: list[Row]) -> int | None:
    """The first column in use, if it names the rows or counts them."""
    used = (k for k in range(len(rows[0].cells)) if any(_cell(row, k) for row in rows))
    column = next(used, 0)
    labels = [_cell(row, column) for row in rows]
    if "" in labels or len(set(labels)) < len(labels):
        return None
    numbers = np.array([_number(label) for label in labels])
    counts = all(map(float.is_integer, numbers)) and (np.diff(numbers) > 0).all()
    return column if counts or np.isnan(numbers).all() else None


def judge_header(first: Row, later: list[Row], body: Body) -> Header:
    """Whether `first` is an axis: numbers in order, and unlike the `later` rows."""
    later = later[:_MOST]
    if len(later) < _FEWEST_ROWS:
        return Header.NO
    labels = _row_labels(later)
    at = [k for k in body.numeric[:_MOST] if k != labels]
    values = np.array([[_number(_cell(row, k)) for k in at] for row in [first, *later]])
    if len(at) < 2 or not np.isfinite(values[0]).all():
        return Header.NO
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.diff(values)
        ordered = np.abs(np.sign(steps).sum(axis=1)) == len(at) - 1
        even = ordered & (np.ptp(steps, axis=1) <= _PRINTING * np.abs(steps).max(axis=1))
        low, high = np.fmin.reduce(values[1:]), np.fmax.reduce(values[1:])
        outside = np.maximum(low - values[0], values[0] - high) > high - low
    apart = 2 * outside.sum() > len(at)
    alone_even = len(at) >= _FEWEST_EVEN and even[0] and not even[1:].any()
    alone_ordered = len(at) >= _FEWEST_ORDERED and not ordered[1:].any()
    unlike = ordered[0] and (apart or alone_even or alone_ordered)
    corner = None if labels is None else _cell(first, labels)
    if corner is not None and (not corner or may_name_counter(corner)):
        return Header.MARKED if unlike else Header.PERHAPS
    if apart and alone_even:
        return Header.LIKELY
    return Header.PERHAPS if unlike else Header.NO
