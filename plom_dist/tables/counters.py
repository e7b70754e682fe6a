"""Row counters: columns that number the samples and say nothing about them."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from plom_dist.tables.attributes import SharedList
from plom_dist.tables.raw import RawTable

_NUMBERING = "id|no|nr|num|number|index|idx|#"
_COUNTED = "row|sample|run|case|eval|sim|simulation|record|obs|realization|realisation"
_NAME = re.compile(
    f"[#%]? ?(?:{_NUMBERING}|level_0|(?:{_COUNTED})(?:[ _.-]?(?:{_NUMBERING}))?)\\.?", re.IGNORECASE
)
_ORDER = re.compile("(?:std|standard|run)[ _.-]?order", re.IGNORECASE)  # of a design of experiments
# Some of these also name quantities: DP is a design point, or a drop in pressure.
_OFTEN_COUNTED = (
    "row[ _.]?names?|trial|iter|iteration|member|ensemble[ _]?member|dp|design|design[ _]?point|"
    "experiment|test|specimen|observation|evaluation|replicate|draw|scenario|"
    "real[ _.]?name"
)
_LIKELY_NAME = re.compile(
    f"[#%]? ?(?:{_OFTEN_COUNTED})(?:[ _.-]?(?:{_NUMBERING}))?\\.?|__index_level_0__", re.IGNORECASE
)
_ROW_NAME = re.compile(
    f"(?:(?:{_COUNTED}|{_OFTEN_COUNTED}|real)[ _.-]?)?(?:id|name|label|tag)s?", re.IGNORECASE
)
_DOTTED = re.compile(r"([0-9]{1,9})[.,]([0-9]{1,9})")
_FEWEST_ROWS = 10  # fewer may as well be a short sweep: 1 to 8 storeys, or 0.1 to 0.9
_KEPT = "plom_dist_features"


def is_counter_name(name: str) -> bool:
    """Whether `name` can hardly be anything but a counter's."""
    return _NAME.fullmatch(name) is not None


def may_name_counter(name: str) -> bool:
    return any(pattern.fullmatch(name) for pattern in (_NAME, _ORDER, _LIKELY_NAME))


def counts_up(column: np.ndarray) -> bool:
    """Whether the numbers in `column` are whole and rise by one from row to row."""
    at = np.flatnonzero(np.isfinite(column))
    return (
        len(at) > 1
        and column[at[0]] % 1 == 0
        and bool((column[at] - at == column[at[0]] - at[0]).all())
    )


def _counts_after_point(column: np.ndarray) -> bool:
    """Whether the numbers are optiSLang's ids 0.1, 0.2, … 0.9, 0.10, 0.11, …."""
    at = np.flatnonzero(np.isfinite(column))
    major = abs(int(column[at[0]])) if len(at) > 1 else None
    return major is not None and all(column[k] == float(f"{major}.{k + 1}") for k in at)


def _rises_as_ids(raw: RawTable, column: int) -> bool:
    """Whether the cells rise as such ids though not as numbers. Some ids may be missing."""
    rows = np.flatnonzero(np.isfinite(raw.values[:, column]))
    found = [_DOTTED.fullmatch(text) for text in raw.text(rows, np.full_like(rows, column))]
    ids = [(int(match[1]), int(match[2])) for match in found if match]
    falls = (np.diff(raw.values[rows, column]) < 0).any()
    return len(ids) == len(rows) and ids == sorted(set(ids)) and bool(falls)


def numbers_rows(raw: RawTable, column: int, name: str) -> bool:
    """Whether a column whose `name` suits a counter holds what one does."""
    values = raw.values[:, column]
    pieces = [piece for piece in np.split(values, raw.breaks) if len(piece) > 1] or [values]
    if all(map(counts_up, pieces)) or _counts_after_point(values):
        return True
    if _ORDER.fullmatch(name):  # the runs are listed in one order, so the other is shuffled
        return could_be_labels(values)
    return _rises_as_ids(raw, column)


def names_rows(column: np.ndarray, words: Sequence[str], name: str, *, first: bool) -> bool:
    """Whether a column of numbers and `words` gives each row a name, and is no spoilt feature."""
    numbers = column[np.isfinite(column)]
    if not len(numbers) or len(set(words)) < len(words):
        return False
    if _ROW_NAME.fullmatch(name):
        return True
    if is_counter_name(name):
        return could_be_labels(numbers)
    from_the_start = first and len(numbers) >= _FEWEST_ROWS and numbers[0] in (0, 1)
    return (from_the_start or may_name_counter(name)) and counts_up(numbers)


def counting_columns(values: np.ndarray) -> list[int]:
    """The columns that count the rows, as their numbers alone show."""
    if len(values) < _FEWEST_ROWS:
        return []
    with np.errstate(over="ignore", invalid="ignore"):
        step = values[1] - values[0]
    likely = np.flatnonzero((step == 1) | np.isnan(step) | np.isclose(step, 0.1)).tolist()
    return [
        k
        for k in likely
        if np.isfinite(values[:, k]).sum() >= _FEWEST_ROWS
        and (counts_up(values[:, k]) or _counts_after_point(values[:, k]))
    ]


def could_be_labels(column: np.ndarray) -> bool:
    """Whether the numbers are whole and distinct, as a counter's are after a sort or a filter."""
    numbers = column[np.isfinite(column)]
    return len(numbers) > 1 and not (numbers % 1).any() and len(np.unique(numbers)) == len(numbers)


def mark_features(table: pd.DataFrame, counting: Sequence[str] = ()) -> pd.DataFrame:
    """Note on `table` that its columns named like counters, and those `counting`, are features."""
    known = {*counting, *marked_features(table)}
    if kept := [x for x in table.columns.tolist() if x in known or may_name_counter(str(x))]:
        table.attrs[_KEPT] = SharedList(kept)
    return table


def marked_features(data: object) -> Sequence[str]:
    return data.attrs.get(_KEPT, ()) if isinstance(data, pd.DataFrame) else ()
