"""Columns whose cells are labels: text, or numbers that are only codes."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from plom_dist.errors import PlomError, warn
from plom_dist.tables.attributes import SharedList
from plom_dist.tables.names import counted, quote, unguard_formula
from plom_dist.tables.objects import from_columns
from plom_dist.tables.raw import RawTable
from plom_dist.tables.spelling import Kind, kind_of

_MARK = "plom_dist_categories"
_MOST_LABELS_PER_ROW = 0.8
_CODE = re.compile(r"0[0-9]+|[0-9]{16,}")  # what a number would not give back


def mostly_distinct(labels: int, rows: int) -> bool:
    """Whether nearly every row has a label of its own, as with names, dates and notes."""
    return labels > _MOST_LABELS_PER_ROW * rows


def _text_labels(raw: RawTable, rows: np.ndarray, column: int) -> np.ndarray | None:
    """The cells as they are spelled, or None if all are plain numbers and gaps."""
    spelled = pd.Categorical(raw.text(rows, np.full_like(rows, column)))
    # A coating may be "none", and a level "-", though among numbers these are gaps.
    signs = ("+", "-") if "+" in spelled.categories else ()
    kinds = {
        text: Kind.WORD if text.lower() == "none" or text in signs else kind_of(text)
        for text in spelled.categories
    }
    texts = [text for text, kind in kinds.items() if kind in (Kind.WORD, Kind.NUMBER)]
    if not any(
        kind_of(text) is Kind.WORD
        or (text.lower() != "none" and raw.typed)
        or _CODE.fullmatch(text)
        for text in texts
    ):
        return None
    labels = {text: text if raw.typed else unguard_formula(text) for text in texts}
    labels = {text: unicodedata.normalize("NFC", label) for text, label in labels.items()}
    cells = np.array([labels.get(text) for text in spelled.categories], dtype=object)[spelled.codes]
    values = raw.values[rows, column]
    numbers = np.asarray(spelled == "") & np.isfinite(values)
    cells[numbers] = [repr(value).removesuffix(".0") for value in values[numbers].tolist()]
    return cells


def read_labels(
    raw: RawTable, rows: np.ndarray, column: int, *, gaps: np.ndarray | bool = False
) -> pd.Categorical:
    """A column's cells as labels, in sorted categories. Whole numbers become integers."""
    if (cells := _text_labels(raw, rows, column)) is not None:
        return pd.Categorical(np.where(gaps, np.array(None), cells))
    values = raw.values[rows, column]
    labels = pd.Categorical(np.where(~np.isfinite(values) | gaps, np.nan, values))
    levels = labels.categories.to_numpy()
    if (levels % 1).any() or (np.abs(levels) > 2**53).any():
        return labels
    return labels.rename_categories(levels.astype(np.int64))


def in_own_order(labels: pd.Categorical, given: Any) -> pd.Categorical:
    """`labels` with the order of the column that was `given`, if that is an ordered category."""
    dtype = getattr(given, "dtype", None)
    if not (isinstance(dtype, pd.CategoricalDtype) and dtype.ordered):
        return labels
    # A word among the unused categories would make text of labels that are numbers.
    for own in (dtype.categories, pd.Categorical(given).remove_unused_categories().categories):
        order = read_labels(from_columns(None, [own]), np.arange(len(own)), 0).dropna().unique()
        if set(labels.categories) <= set(order):
            return labels.set_categories(order.tolist(), ordered=True)
    return labels


def check_labels(name: str, labels: pd.Categorical) -> None:
    count, rows = len(labels.categories), int(labels.notna().sum())
    if not count:
        raise PlomError(f"`categories`: {quote(name)} is empty.")
    if mostly_distinct(count, rows):
        raise PlomError(
            f"`categories`: {quote(name)} has a different label in nearly every row "
            f"({counted(count, 'label')} in {counted(rows, 'row')}), so it is no category. "
            "Take it out of `categories`."
        )
    seen: dict[str, str] = {}
    for label in map(str, labels.categories):
        if (other := seen.setdefault("".join(label.casefold().split()), label)) != label:
            warn(f"In {quote(name)}, {quote(other)} and {quote(label)} are different categories.")
            break


def mark_categories(table: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Note on `table` which columns were asked for as categories, so that they stay so."""
    if names:
        table.attrs[_MARK] = SharedList(names)
    return table


def marked_categories(data: object) -> list[str]:
    """The columns of `data` that were read as categories, and still have that type."""
    if not isinstance(data, pd.DataFrame) or _MARK not in data.attrs:
        return []
    return [
        name
        for name, dtype in data.dtypes.items()
        if name in data.attrs[_MARK] and isinstance(dtype, pd.CategoricalDtype)
    ]
