"""A last row that sums up the samples, and is none itself."""

import re

import numpy as np

from plom_dist.errors import warn
from plom_dist.tables.names import quote
from plom_dist.tables.raw import RawTable

_TOTAL = re.compile(r"(?:grand )?(?:total[se]?|totaal|sum(?:s|me|a)?|somme|gesamt|Σ)\b", re.I)
_ROUNDING = 0.01  # the samples may be printed with fewer digits than they were summed with


def without_total(raw: RawTable, rows: np.ndarray) -> np.ndarray:
    """`rows` less the table's last, if that is labelled a total and holds the columns' sums."""
    last = len(raw.values) - 1
    if raw.words is None or last < 2 or last not in rows or len(rows) == 1:
        return rows
    label = next((word for word in raw.words[last] if _TOTAL.match(word)), None)
    if label is None:
        return rows
    with np.errstate(over="ignore", invalid="ignore"):
        stated, above = raw.values[last], raw.values[:last]
        sizes = np.nansum(np.abs(above), axis=0)
        telling = np.isfinite(stated) & (sizes > 0)
        agrees = np.abs(np.nansum(above, axis=0) - stated) <= _ROUNDING * sizes
        # Where the signs cancel, any sample may lie that near to the sum.
        agrees &= np.abs(np.nansum(above, axis=0) - stated) <= 0.1 * sizes / np.sqrt(last)
    # Such a row may give a mean, or its own number, in some of the columns.
    if not telling.any() or 2 * agrees[telling].sum() < telling.sum():
        return rows
    warn(f"Left out {raw.row_label(last)}, {quote(label)}: it holds the sums of the rows above.")
    return rows[rows != last]
