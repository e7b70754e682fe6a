"""A table of new rows: its columns matched to known ones, and the others kept as typed."""

import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from plom_dist.errors import PlomError, warn
from plom_dist.tables.categories import read_labels
from plom_dist.tables.clean import TRUTH, check_complete
from plom_dist.tables.counters import counts_up
from plom_dist.tables.names import (
    column_names,
    folded,
    quote,
    tidy,
    unguard_formula,
    warn_of_renaming,
)
from plom_dist.tables.raw import RawTable, ReadOptions
from plom_dist.tables.read import raw_like
from plom_dist.tables.totals import without_total

_EMPTY = ("", "nan", "na", "n/a")
_EXACT = 1e15  # below it a float, and Excel, hold every digit of a whole number


def matched_names(header: Sequence[str], names: Sequence[str]) -> list[str]:
    """`header`, with a name that differs only in case respelled, if just one can be meant."""
    header = list(map(tidy, header))
    known, present = set(names), set(header)
    absent = [name for name in names if name not in present]
    theirs = Counter(folded(name) for name in header if name not in known)
    ours = Counter(map(folded, absent))
    meant = {folded(x): x for x in absent if ours[folded(x)] == theirs[folded(x)] == 1}
    return [name if name in known else meant.get(folded(name), name) for name in header]


def label_codes(column: pd.Series, labels: Sequence[str]) -> np.ndarray:
    """Each cell's place among `labels`, or -1. Spacing counts only where it tells two apart."""

    def plain(text: str) -> str:
        return " ".join(unicodedata.normalize("NFC", text).split())

    alike = Counter(map(plain, labels))
    loose = {plain(x): k for k, x in enumerate(labels) if alike[plain(x)] == 1}
    exact = {x: k for k, x in enumerate(labels)}
    places, texts = pd.factorize(column.astype(str), use_na_sentinel=False)
    return np.array([exact.get(x, loose.get(plain(x), -1)) for x in map(str, texts)])[places]


def _spelled(raw: RawTable, rows: np.ndarray, column: int) -> pd.Series:
    """The cells as text. Those that the source holds as numbers get their shortest spelling."""
    cells = pd.Series(raw.text(rows, np.full_like(rows, column)), dtype=object)
    values = raw.values[rows, column]
    numbers = (cells == "").to_numpy() & ~np.isnan(values)
    cells[numbers] = [repr(x).removesuffix(".0") for x in values[numbers].tolist()]
    return cells if raw.typed else cells.map(unguard_formula)


def _as_typed(raw: RawTable, rows: np.ndarray, column: int) -> np.ndarray:
    """Numbers, if writing them gives back every cell as it was. Else text."""
    values, texts = raw.values[rows, column], raw.text(rows, np.full_like(rows, column))
    if np.isfinite(values).all():
        if (np.abs(values) < _EXACT).all() and not (values % 1).any():
            values = values.astype(np.int64)
        printed = "" if raw.typed else np.asarray(pa.array(values).cast(pa.string()))
        # Python's 1.5e-05 is no name, and may become 0.000015.
        others = np.flatnonzero(texts != printed)
        if all("e-" in texts[k] and texts[k] == str(values[k]) and not raw.typed for k in others):
            return values
    return _spelled(raw, rows, column).to_numpy()


def _labels(raw: RawTable, rows: np.ndarray, column: int, known: Sequence[str]) -> pd.Categorical:
    """A few rows may hold only labels that look like numbers or gaps, such as 1.10 or none."""
    cells = _spelled(raw, rows, column)
    return pd.Categorical(cells) if cells.isin(known).all() else read_labels(raw, rows, column)


def _numbers(raw: RawTable, rows: np.ndarray, column: int) -> np.ndarray:
    values = raw.values[rows, column]
    if raw.words is None or not np.isnan(values).all():
        return values
    return np.array([TRUTH.get(word.lower(), np.nan) for word in raw.words[rows, column]])


def _header(raw: RawTable, names: Sequence[str]) -> list[str]:
    given = matched_names(raw.names or [""] * raw.values.shape[1], names)
    if any(given) and not given[0] and "x1" in names and counts_up(raw.values[:, 0]):
        given[0] = "index"  # pandas' own, which as x1 would pass for a known column
    header = column_names(given, len(given))
    warn_of_renaming(given, header)
    return header


def typed_table(source: Any, *, words_are_gaps: bool = False) -> pd.DataFrame:
    """Every row and column of a file, as numbers, or else as text. An empty cell is NaN."""
    with raw_like(source, [], ReadOptions()) as raw:
        if not raw.values.size:
            raise PlomError("The table is empty: it has no rows.")
        rows, columns = without_total(raw, np.arange(len(raw.values))), {}
        for k, name in enumerate(_header(raw, [])):
            values, cells = raw.values[rows, k], _spelled(raw, rows, k)
            words = np.isnan(values) & ~cells.str.strip().str.lower().isin(_EMPTY).to_numpy()
            if 0 < words.sum() < np.isfinite(values).sum():
                word, row = quote(cells[words.argmax()]), words.argmax() + 1
                found = f"{quote(name)} has numbers, but {word} in row {row}."
                if not words_are_gaps:
                    raise PlomError(f"{found} Mend that cell, or empty it.")
                warn(f"{found} Such cells count as empty.")
                words[:] = False
            if words.any():
                columns[name] = cells.where(cells != "").to_numpy()
            else:
                whole = (np.abs(values) < _EXACT).all() and not (values % 1).any()
                columns[name] = values.astype(np.int64) if whole else values
        return pd.DataFrame(columns)


def matched_table(
    source: Any,
    names: Sequence[str],
    labels: Mapping[str, Sequence[str]],
    optional: Collection[str] = (),
) -> pd.DataFrame:
    """A file or data in memory, in which the columns among `names` are complete, but for
    the `optional` ones.

    `labels` has the categories, with any labels of text. Empty columns among `names` are left out.
    """
    expected = {folded(name): name not in labels for name in names}
    options = ReadOptions(categories=list(labels) or None, expected=expected)
    with raw_like(source, names, options) as raw:
        if not raw.values.size:
            raise PlomError("The table is empty: it has no rows.")
        header, known = _header(raw, names), set(names)
        rows = without_total(raw, np.arange(len(raw.values)))
        filled = ~np.isnan(raw.values).all(axis=0)
        filled |= raw.words is not None and raw.words.astype(bool).any(axis=0)
        columns: dict[str, Any] = {}
        for k, name in enumerate(header):
            if name not in known:
                columns[name] = _as_typed(raw, rows, k)
            elif name in labels and (filled[k] or _spelled(raw, rows, k).any()):
                columns[name] = _labels(raw, rows, k, labels[name])
            elif filled[k] or name in optional:
                columns[name] = _numbers(raw, rows, k)
            else:
                warn(f"Left out the empty column {quote(name)}.")
        whole = known.intersection(columns).difference(optional)
        needed = {k: columns[x] for k, x in enumerate(header) if x in whole}
        check_complete(raw, rows, needed, header)
        return pd.DataFrame(columns)
