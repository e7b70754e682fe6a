"""From a raw table to features: what is left out, and what is an error."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from plom_dist.errors import PlomError, warn
from plom_dist.tables import limits
from plom_dist.tables.categories import (
    check_labels,
    in_own_order,
    mark_categories,
    mostly_distinct,
    read_labels,
)
from plom_dist.tables.counters import (
    could_be_labels,
    counting_columns,
    counts_up,
    mark_features,
    may_name_counter,
    names_rows,
    numbers_rows,
)
from plom_dist.tables.dropped import how_they_differ
from plom_dist.tables.missing import is_coded, mark_checked, spelled, warn_of_codes
from plom_dist.tables.names import column_names, counted, listing, quote, tidy, warn_of_renaming
from plom_dist.tables.raw import RawTable
from plom_dist.tables.selection import Selection, chosen_columns, chosen_rows, column_positions
from plom_dist.tables.totals import without_total

TRUTH = {"true": 1.0, "false": 0.0}
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average|avg|median|std|stdev|min|max):?", re.I)
_LEARN = (
    " If those are runs that failed, results that were not measured, or inputs that do not apply, "
    "use `learn`, which takes empty cells (from a file, with `keep_incomplete=True`)."
)
_DIGITS = r"[-+−]?[.,]?\d[\d.,]*(?:e[-+]?\d+)?"
_NEARLY_NUMBER = re.compile(
    "|".join(
        [
            rf"-?[$€£¥] ?{_DIGITS}",
            rf"{_DIGITS}\s?(?:[-%‰$€£¥°]|°[CF])",
            r"[-+−]?\d+[.,]\d+(?:e[-+]?\d+)?\s?[^\W\d_][\w/²³^*·]{0,7}",  # 1.5 kN
            rf"[\[(]+ ?{_DIGITS}[-+\d\s.,ej\[\]]*(?:[\])]|\.\.\.)",  # (1.5), [1, 2], (1+2j)
            rf"(?:{_DIGITS})?[-+]{_DIGITS}[ij]|{_DIGITS}j",
            r"[-+−]?\d*[.,]\d+(?:[ed][-+]?\d+)?|[-+−]?\d+[.,]\d{3}[.,]\d+",  # the other mark
        ]
    ),
    re.IGNORECASE,
)


class _Part(NamedTuple):
    """The chosen rows and columns of a raw table, and the names of all its columns."""

    rows: np.ndarray
    columns: np.ndarray
    names: list[str]


def _sort_out_text(
    raw: RawTable, rows: np.ndarray, column: int, name: str
) -> np.ndarray | str | None:
    """For a column with no number: its values if it is true and false, else its first word."""
    words = [] if raw.words is None else raw.words[rows, column].tolist()
    filled = [word for word in words if word]
    if not filled:
        return None
    if all(word.lower() in TRUTH for word in filled):
        return np.array([TRUTH.get(word.lower(), np.nan) for word in words])
    nearly = [word for word in filled[:100] if _NEARLY_NUMBER.fullmatch(word[:200])]
    if 2 * len(nearly) > len(filled[:100]):
        raise PlomError(
            f"Column {quote(name)} holds {quote(nearly[0])} in "
            f"{raw.row_label(rows[words.index(nearly[0])])}, which is not one plain real number. "
            "Save the column as plain numbers, or leave it out with `drop`. If these are labels, "
            "name it in `categories`."
        )
    _warn_of_summary(words)
    return filled[0]


def _warn_of_summary(words: list[str]) -> None:
    if _SUMMARY.fullmatch(words[-1]) and words.count(words[-1]) == 1:
        warn(
            f"The last row is labelled {words[-1]!r}, and is read as a sample. "
            "If it is a summary, choose the samples with `rows`."
        )


def _category_hint(raw: RawTable, part: _Part, text: list[str]) -> str:
    """How to keep those of the `text` columns whose labels repeat."""
    fit = []
    for name in text[:20]:
        labels = read_labels(raw, part.rows, part.names.index(name))
        count = len(labels.categories)
        if count > 1 and not mostly_distinct(count, labels.notna().sum()):
            fit.append(name)
    if not fit:
        return ""
    what = f"{quote(fit[0])} as a category" if len(fit) == 1 else f"{listing(fit)} as categories"
    return f" To keep {what}, name {'it' if len(fit) == 1 else 'them'} in `categories`."


def _categories(
    raw: RawTable, part: _Part, named: Selection | None, marked: Sequence[str], codes: list[float]
) -> dict[int, pd.Categorical]:
    """The labels of each column that is a category, by its position in `raw`."""
    found = {part.names.index(name): False for name in marked if name in part.names}
    for k in [] if named is None else column_positions(part.names, named, option="categories"):
        if k not in part.columns:
            raise PlomError(
                f"`categories` names {quote(part.names[k])}, which `columns` or `drop` leaves out."
            )
        found.setdefault(k, True)
    labels = {}
    for k, new in found.items():
        labels[k] = read_labels(raw, part.rows, k, gaps=is_coded(raw.values[part.rows, k], codes))
        if new:
            check_labels(part.names[k], labels[k])
    return labels


def _holds_numbers(
    raw: RawTable, values: np.ndarray, part: _Part, *, asked_for: bool
) -> np.ndarray:
    """Which columns of `values` are neither empty nor text. True and false become 1 and 0."""
    stays = ~np.isnan(values).all(axis=0)
    empty: list[str] = []
    text: list[str] = []
    for j in np.flatnonzero(~stays):
        name = part.names[part.columns[j]]
        content = _sort_out_text(raw, part.rows, part.columns[j], name)
        if isinstance(content, np.ndarray):
            values[:, j], stays[j] = content, True
        elif asked_for:
            holds = "is empty" if content is None else f"holds text, such as {quote(content)}"
            hint = "" if content is None else _category_hint(raw, part, [name])
            raise PlomError(f"`columns`: {quote(name)} {holds}, so it cannot be a feature.{hint}")
        else:
            (empty if content is None else text).append(name)
    if not stays.any():
        raise PlomError(f"No column holds numbers. The columns are {listing(text + empty)}.")
    if text:
        hint = _category_hint(raw, part, text)
        warn(f"Left out {counted(len(text), 'column')} of text or dates: {listing(text)}.{hint}")
    if empty:
        warn(f"Left out {counted(len(empty), 'empty column')}: {listing(empty)}.")
    return stays


def _counters(
    raw: RawTable, given: list[str], part: _Part, *, features: Sequence[str], from_file: bool
) -> list[int]:
    """The columns that the header marks as row counters, and that do count up by one."""
    first_named = next((k for k, name in enumerate(given) if name), 0)
    found = []
    for k in part.columns.tolist():
        known = given[k] in raw.counters
        if part.names[k] in features or not (
            known or k < first_named or may_name_counter(given[k])
        ):
            continue
        column = raw.values[:, k]
        if known or numbers_rows(raw, k, given[k]) or counts_up(column[part.rows]):
            found.append(k)
            if raw.words is not None:
                _warn_of_summary(raw.words[part.rows, k].tolist())
        elif could_be_labels(column):
            cure = f" `drop={k + 1}` leaves it out." if from_file else ""
            warn(
                f"Column {quote(part.names[k])} may only number the rows, but does not count up "
                f"by one, so it is kept as a feature.{cure}"
            )
    keep = "To keep it, " + ("name it in `columns`." if from_file else "rename it.")
    if len(found) == len(part.columns):
        raise PlomError(f"The only column of numbers counts the rows. {keep}")
    if found:
        warn(f"Left out the row counter {listing([part.names[k] for k in found])}. {keep}")
    return found


def _row_names(raw: RawTable, part: _Part, features: Sequence[str]) -> list[int]:
    """The columns that name the rows, some by a number and some by a word, such as "base"."""
    if raw.words is None:
        return []
    found = []
    for k in part.columns[raw.words[part.rows].astype(bool).any(axis=0)[part.columns]].tolist():
        name, words = part.names[k], [word for word in raw.words[part.rows, k] if word]
        if name in features or any(map(_SUMMARY.fullmatch, words)):  # such a row is no sample
            continue
        if names_rows(raw.values[part.rows, k], words, name, first=k == 0):
            found.append(k)
            warn(f"Left out {quote(name)}, which names the rows, such as {quote(words[0])}.")
    return found


def _warn_of_counting(columns: list[int], names: list[str], *, from_file: bool) -> None:
    """Such a column may be a true feature, as a year or a number of storeys is, so it stays."""
    if not columns:
        return
    drop = ",".join(str(k + 1) for k in columns[:8])
    cure = f" with `drop={drop if len(columns) == 1 else repr(drop)}`" if from_file else ""
    warn(
        f"Column {listing([names[k] for k in columns])} counts up by one, and is kept as a "
        f"feature. If it only numbers the rows, leave it out{cure}."
    )


def _describe_faults(raw: RawTable, bad: np.ndarray, part: _Part) -> str:
    places = []
    for i in np.flatnonzero(bad.any(axis=1))[:3]:
        for j in np.flatnonzero(bad[i])[:3]:
            row, column = part.rows[i], part.columns[j]
            if raw.words is not None and raw.words[row, column]:
                fault = f"holds the text {quote(raw.words[row, column])}"
            elif np.isfinite(raw.values[row, column]):
                fault = f"holds {spelled(raw.values[row, column])}, which marks a gap"
            else:
                fault = "is infinite" if np.isinf(raw.values[row, column]) else "is empty or NaN"
            places.append(f"{raw.row_label(row)}, column {quote(part.names[column])} {fault}")
    count = int(bad.sum())
    fault = "is not a finite number" if count == 1 else "are not finite numbers"
    return f"{counted(count, 'cell')} {fault}: " + "; ".join(
        places[:3] + ["and more"] * (count > 3)
    )


def _with_gaps(raw: RawTable, values: np.ndarray, part: _Part, categories: list[str]) -> np.ndarray:
    """A word such as "diverged" is a gap. One with digits is more likely a mistyped number."""
    odd = np.isinf(values)
    if raw.words is not None:
        words = raw.words[np.ix_(part.rows, part.columns)]
        numbers = np.array([part.names[k] not in categories for k in part.columns])
        odd |= np.isnan(values) & words.astype(bool) & numbers
        typos = np.zeros(odd.shape, bool)
        typos[odd] = [bool(re.search(r"\d", word)) for word in words[odd]]
        if typos.any():
            raise PlomError(f"{_describe_faults(raw, typos, part)}. Mend this, or empty the cell.")
    if odd.any():
        warn(f"{_describe_faults(raw, odd, part)}. Such cells count as empty.")
    return np.where(odd, np.nan, values)


def _complete_rows(
    raw: RawTable,
    values: np.ndarray,
    part: _Part,
    categories: list[str],
    *,
    drop_incomplete: bool,
    keep_incomplete: bool,
    from_file: bool,
) -> np.ndarray:
    if keep_incomplete:
        return _with_gaps(raw, values, part, categories)
    bad = ~np.isfinite(values)
    incomplete = bad.any(axis=1)
    if not incomplete.any():
        return values
    faults = _describe_faults(raw, bad, part)
    share = f"{incomplete.sum():,} of {counted(len(values), 'row')}"
    if incomplete.all():
        flags = " with `drop`" if from_file else ""
        raise PlomError(f"{faults}. No row is complete: leave such columns out{flags}.{_LEARN}")
    if not drop_incomplete:
        flags = " with `drop_incomplete=True`, or a column with `drop`" if from_file else ""
        raise PlomError(f"{faults}. Mend this, or leave out {share}{flags}.{_LEARN}")
    unlike = how_they_differ(values, incomplete, [part.names[k] for k in part.columns], categories)
    warn(f"Left out {share} as incomplete. {faults}.{unlike}")
    return values[~incomplete]


def check_complete(
    raw: RawTable, rows: np.ndarray, columns: dict[int, Any], names: list[str]
) -> None:
    """Fail at any gap in `columns`: the numbers or labels of these `rows`, by their positions."""
    gaps = [
        x.isna() if isinstance(x, pd.Categorical) else ~np.isfinite(x) for x in columns.values()
    ]
    if np.any(gaps):
        part = _Part(rows, np.array(list(columns)), names)
        faults = _describe_faults(raw, np.column_stack(gaps), part)
        raise PlomError(f"{faults}. Mend this, or take such rows out.")


def clean_table(
    raw: RawTable,
    *,
    rows: Selection | None = None,
    columns: Selection | None = None,
    drop: Selection | None = None,
    drop_incomplete: bool = False,
    keep_incomplete: bool = False,
    categories: Selection | None = None,
    codes: list[float] | None = None,
    checked: bool = False,
    features: Sequence[str] = (),
    marked: Sequence[str] = (),
    from_file: bool = True,
) -> pd.DataFrame:
    """The chosen part of `raw` as float64, and categories. Only `keep_incomplete` leaves NaN.

    `codes` are the numbers that mark gaps, and `checked` says that others were looked for before.
    `features` are never taken for counters, and `marked` are known to be categories.
    """
    if drop_incomplete and keep_incomplete:
        raise PlomError("Give `drop_incomplete` or `keep_incomplete`, not both.")
    if not raw.values.size:
        raise PlomError("The table is empty: it has no rows of numbers.")
    limits.check_count(raw.values.shape[1], limits.MAX_COLUMNS, "columns")
    given = [tidy(name) for name in raw.names or [""] * raw.values.shape[1]]
    names = column_names(given, len(given))
    warn_of_renaming(given, names)
    samples = without_total(raw, chosen_rows(len(raw.values), rows))
    part = _Part(samples, chosen_columns(names, columns, drop), names)
    values = raw.values[np.ix_(part.rows, part.columns)]
    if codes:
        values[is_coded(values, codes)] = np.nan
    labels = _categories(raw, part, categories, marked, codes or [])
    for k, column in labels.items():
        values[:, part.columns == k] = np.where(column.isna(), np.nan, column.codes)[:, None]
    features = [*features, *(names[k] for k in labels)]
    stays = _holds_numbers(raw, values, part, asked_for=columns is not None)
    if columns is None:
        stays &= ~np.isin(part.columns, _row_names(raw, part, features))
        numeric = part._replace(columns=part.columns[stays])
        counters = _counters(raw, given, numeric, features=features, from_file=from_file)
        stays &= ~np.isin(part.columns, counters)
    if not stays.all():
        values, part = values[:, stays], part._replace(columns=part.columns[stays])
    counting = part.columns[counting_columns(values)].tolist()
    if from_file and not any(given) and part.columns[0] == 0 and counts_up(raw.values[:, 0]):
        counting = sorted({0, *counting})  # there, even a few rows suffice
    if columns is None:
        unknown = [k for k in counting if names[k] not in features]
        _warn_of_counting(unknown, names, from_file=from_file)
    labelled = [k for k in part.columns.tolist() if k in labels]
    categories = [names[k] for k in labelled]
    gaps = {"drop_incomplete": drop_incomplete, "keep_incomplete": keep_incomplete}
    values = _complete_rows(raw, values, part, categories, **gaps, from_file=from_file)
    kept = [names[k] for k in part.columns]
    table = pd.DataFrame(np.ascontiguousarray(values), columns=kept, copy=False)
    for k in labelled:
        codes_of = table[names[k]].fillna(-1).astype(int)
        column = pd.Categorical.from_codes(codes_of, labels[k].categories)
        table[names[k]] = in_own_order(column.remove_unused_categories(), raw.given(k))
    if checked or codes == [] or warn_of_codes(table, from_file=from_file):
        mark_checked(table)
    return mark_categories(mark_features(table, [names[k] for k in counting]), categories)
