"""Tables side by side: row for row, or by a key that they share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from plom_dist.errors import PlomError
from plom_dist.tables import limits
from plom_dist.tables.categories import read_labels
from plom_dist.tables.counters import may_name_counter, numbers_rows
from plom_dist.tables.missing import spelled
from plom_dist.tables.names import counted, listing, quote, tidy
from plom_dist.tables.raw import RawTable, no_text
from plom_dist.tables.totals import without_total


class TitledTable(NamedTuple):
    title: str  # for messages
    table: RawTable

    @property
    def names(self) -> list[str]:
        return self.table.names or []


def _prepared(source: TitledTable, *, first: bool) -> TitledTable:
    """Without a row of totals, and with its counters known before its rows change their order."""
    raw = source.table
    if not raw.values.size:
        raise PlomError(f"{source.title} is empty: it has no rows of numbers.")
    names = [tidy(name) for name in raw.names or [""] * raw.values.shape[1]]
    if any(names) and not names[0] and not first:  # amid other columns, a blank would not mark it
        names[0] = "index"
    raw = _taken(replace(raw, names=names), without_total(raw, np.arange(len(raw.values))))
    counters = [x for k, x in enumerate(names) if may_name_counter(x) and numbers_rows(raw, k, x)]
    return TitledTable(source.title, replace(raw, counters=(*raw.counters, *counters)))


def _taken(raw: RawTable, rows: np.ndarray) -> RawTable:
    """These rows of `raw`. Where one is -1, it is a row of gaps."""
    there = rows >= 0
    return replace(
        raw,
        values=np.where(there[:, None], raw.values[rows], np.nan),
        words=None if raw.words is None else np.where(there[:, None], raw.words[rows], ""),
        lines=None if raw.lines is None else raw.lines[rows],
        text=lambda i, j: np.where(there[i], raw.text(rows[i].clip(0), j), ""),
    )


def _cells(raw: RawTable, column: int) -> pd.Index:
    """A column as text that is alike in every format, with "" for a gap."""
    labels = read_labels(raw, np.arange(len(raw.values)), column)
    texts = [spelled(x) if isinstance(x, float) else str(x) for x in labels.categories.tolist()]
    return pd.Index(np.array([*texts, ""], dtype=object)[labels.codes])


def _keys(source: TitledTable, key: str) -> pd.Index:
    if key not in source.names:
        named = [name for name in source.names if name]
        has = f"Its columns are {listing(named)}" if named else "Its columns have no names"
        raise PlomError(f"`join_on`: {source.title} has no column {quote(key)}. {has}.")
    raw, column = source.table, source.names.index(key)
    keys, rows = _cells(raw, column), np.arange(len(raw.values))
    if not keys.is_unique:  # the ids 0.1 and 0.10 differ only as text
        texts = raw.text(rows, np.full_like(rows, column))
        keys = keys.where((keys == "") | (texts == ""), texts)
    for row in np.flatnonzero((keys == "") | keys.duplicated())[:1]:
        fault = f"repeats {quote(keys[row])}" if keys[row] else "is empty"
        raise PlomError(
            f"`join_on`: in {source.title}, {quote(key)} {fault} in "
            f"{raw.row_label(row)}. A key needs a value of its own in every row."
        )
    return keys


def _rows_by_key(first: TitledTable, other: TitledTable, key: str, *, gaps: bool) -> np.ndarray:
    """For each row of `first`, that of `other`. With `gaps`, -1 stands for none."""
    ours, theirs = _keys(first, key), _keys(other, key)
    rows = theirs.get_indexer(ours)
    if extra := theirs[~theirs.isin(ours)].tolist():
        raise PlomError(
            f"The rows do not match: {other.title} has {quote(key)} {listing(extra, 3)}, which "
            f"{first.title} lacks."
        )
    if (lacking := ours[rows < 0].tolist()) and not gaps:
        raise PlomError(
            f"The rows do not match: {other.title} lacks {quote(key)} {listing(lacking, 3)}. "
            f"Mend this, or leave out {counted(len(lacking), 'row')} with `drop_incomplete=True`."
        )
    return rows


def _check_length(first: TitledTable, other: TitledTable) -> None:
    ours, theirs = len(first.table.values), len(other.table.values)
    if ours != theirs:
        raise PlomError(
            f"The rows do not match: {first.title} has {counted(ours, 'row')}, and {other.title} "
            f"has {theirs:,}. If they share a column that names the rows, give it in `join_on`."
        )


def _repeats(earlier: TitledTable, other: TitledTable, *, keyed: bool) -> list[int]:
    """The columns of `other` that `earlier` holds too. Those that name rows must agree."""
    known = {name: k for k, name in enumerate(earlier.names) if name}
    if known and not earlier.names[0]:
        known.setdefault("index", 0)
    found = []
    for k, name in enumerate(other.names):
        if name not in known:
            continue
        ours, theirs = _cells(earlier.table, known[name]), _cells(other.table, k)
        differ = (ours != theirs) & (theirs != "") if keyed else ours != theirs
        is_text = np.isnan(other.table.values[:, k]).all()
        names_rows = may_name_counter(name) or (is_text and ours.is_unique)
        if not differ.any() or (keyed and name in other.table.counters):
            found.append(k)
        elif not keyed and (names_rows or sorted(ours) == sorted(theirs)):
            row = differ.argmax()
            raise PlomError(
                f"The rows do not match: in row {row + 1}, {quote(name)} is {quote(ours[row])} in "
                f"{earlier.title}, and {quote(theirs[row])} in {other.title}. To match the rows "
                "by a column, name it in `join_on`."
            )
    return found


def _side_by_side(tables: list[RawTable], kept: list[np.ndarray]) -> RawTable:
    """The `kept` columns of each of `tables`, which have the same rows."""
    owner, column = np.repeat(np.arange(len(kept)), list(map(len, kept))), np.concatenate(kept)
    limits.check_shape((len(tables[0].values), len(column)))
    values = np.hstack([raw.values[:, at] for raw, at in zip(tables, kept, strict=True)])
    words = None
    for k, raw in enumerate(tables):
        if raw.words is not None:
            words = np.full(values.shape, "", dtype=object) if words is None else words
            words[:, owner == k] = raw.words[:, kept[k]]

    def text(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        cells = no_text(rows, columns)
        for k in np.unique(owner[columns]):
            own = owner[columns] == k
            cells[own] = tables[k].text(rows[own], column[columns[own]])
        return cells

    names: list[str] = []
    for raw, at in zip(tables, kept, strict=True):
        given = raw.names if raw.names and any(raw.names) else None
        names += [given[k] if given else f"x{len(names) + n}" for n, k in enumerate(at, 1)]
    return RawTable(
        values,
        names,
        words,
        text=text,
        typed=all(raw.typed for raw in tables),
        counters=tuple(name for raw in tables for name in raw.counters),
        breaks=tables[0].breaks,
    )


def joined(sources: Sequence[TitledTable], key: str | None, *, gaps: bool) -> RawTable:
    """One table, in the order of the first's rows. With `gaps`, the others may lack some keys."""
    first, *others = (_prepared(source, first=not k) for k, source in enumerate(sources))
    done, kept = [first], [np.arange(len(first.names))]
    for other in others:
        if key is None:
            _check_length(first, other)
        else:
            rows = _rows_by_key(first, other, key, gaps=gaps)
            other = TitledTable(other.title, _taken(other.table, rows))
        repeats = [k for earlier in done for k in _repeats(earlier, other, keyed=key is not None)]
        done.append(other)
        kept.append(np.setdiff1d(np.arange(len(other.names)), repeats))
    table = _side_by_side([source.table for source in done], kept)
    return table if key is None else replace(table, counters=(*table.counters, key))
