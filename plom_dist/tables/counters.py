"""Row counters: columns that number the samples and say nothing about them."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

_NUMBERING = "id|no|nr|num|number|index|idx|#"
_COUNTED = "row|sample|run|case|eval|sim|simulation|record|obs|realization|realisation"
_NAME = re.compile(
    f"[#%]? ?(?:{_NUMBERING}|level_0|(?:{_COUNTED})(?:[ _.-]?(?:{_NUMBERING}))?)\\.?", re.IGNORECASE
)
_KEPT = "plom_dist_features"


def is_counter_name(name: str) -> bool:
    return _NAME.fullmatch(name) is not None


def counts_up(column: np.ndarray) -> bool:
    """Whether the numbers in `column` are whole and rise by one from row to row."""
    at = np.flatnonzero(np.isfinite(column))
    return (
        len(at) > 1
        and column[at[0]] % 1 == 0
        and bool((column[at] - at == column[at[0]] - at[0]).all())
    )


def could_be_labels(column: np.ndarray) -> bool:
    """Whether the numbers are whole and distinct, as a counter's are after a sort or a filter."""
    numbers = column[np.isfinite(column)]
    return len(numbers) > 1 and not (numbers % 1).any() and len(np.unique(numbers)) == len(numbers)


def mark_features(table: pd.DataFrame) -> pd.DataFrame:
    """Note on `table` that its columns named like counters are features, so that they stay."""
    if kept := [name for name in table.columns.tolist() if is_counter_name(str(name))]:
        table.attrs[_KEPT] = kept
    return table


def marked_features(data: object) -> Sequence[str]:
    return data.attrs.get(_KEPT, ()) if isinstance(data, pd.DataFrame) else ()
