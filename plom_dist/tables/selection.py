"""Choosing rows and columns, by name or by position counted from 1."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from fnmatch import translate
from numbers import Integral

import numpy as np
import pandas as pd

from plom_dist.errors import PlomError, warn
from plom_dist.ranges import NumberedNames, parse_ranges
from plom_dist.tables.counters import mark_features
from plom_dist.tables.names import listing, tidy
from plom_dist.tables.raw import Selection

_POSITIONS = re.compile(r"[0-9]+\s*(-\s*[0-9]+)?")


def numbered_names(labels: Sequence[int]) -> NumberedNames:
    return NumberedNames((f"x{k + 1}" for k in range(len(labels))), labels)


def _check_key(key: int, names: NumberedNames, option: str) -> None:
    """Speak up if an integer is taken as a position, though another column has it as its label."""
    if key not in names.labels:
        return
    cure = f"For the column labelled {key}, give {names[names.labels.index(key)]!r}."
    if not 1 <= key <= len(names):
        raise PlomError(f"`{option}`: {key} is outside 1..{len(names)}, the positions. {cure}")
    if names.labels[key - 1] != key:
        warn(
            f"`{option}`: {key} is a position, counted from 1, so it takes the column labelled "
            f"{names.labels[key - 1]}, or {names[key - 1]!r}. {cure}"
        )


def _items(selection: Selection, option: str) -> list[str | int]:
    given = (
        [selection]
        if isinstance(selection, str) or not isinstance(selection, Iterable)
        else selection
    )
    items: list[str | int] = []
    for item in given:
        if isinstance(item, bool) or not isinstance(item, str | Integral):
            raise PlomError(f"`{option}`: {item!r} is neither a name nor a whole number.")
        items.append(item if isinstance(item, str) else int(item))
    return items


def _split(text: str, known: dict[str, int]) -> list[str]:
    """Split at commas, but not at those inside a name such as ``u(1,2)``."""
    parts = text.split(",")
    widest = 1 + max((name.count(",") for name in known), default=0)
    found, start = [], 0
    while start < len(parts):
        stop = min(start + widest, len(parts))
        while stop > start + 1 and tidy(",".join(parts[start:stop])) not in known:
            stop -= 1
        found.append(",".join(parts[start:stop]))
        start = stop
    return found


def names_in(selection: Selection | None) -> set[str]:
    """The items of a selection, for a reader that must know them before there are columns."""
    items = _items(() if selection is None else selection, "categories")
    return {tidy(part) for item in items for part in [str(item), *str(item).split(",")]}


def matching(pattern: str, names: Sequence[str]) -> list[int]:
    """A * stands for any text. Brackets and question marks are common in names, so they stay."""
    matcher = re.compile(translate(re.sub(r"([?[])", r"[\1]", pattern)))
    return [k for k, name in enumerate(names) if matcher.match(name)]


def column_positions(names: Iterable[str], selection: Selection, *, option: str) -> list[int]:
    """The 0-based positions that `selection` names, in its order and each once.

    An item is a column's name if there is such a column, or else a position, a range or a pattern.
    That goes for an integer too, since a DataFrame's labels may be integers. `option` names the
    keyword in messages.
    """
    names = names if isinstance(names, list) else list(names)
    known = {name: position for position, name in enumerate(names)}
    items = _split(selection, known) if isinstance(selection, str) else _items(selection, option)
    noun = {"variable": "variable", "sheet": "sheet"}.get(option, "column")
    positions: list[int] = []
    for item in items:
        text = tidy(str(item))
        if str(item) in known or text in known:
            positions.append(known[str(item) if str(item) in known else text])
        elif isinstance(item, int) or _POSITIONS.fullmatch(text):
            if isinstance(item, int) and isinstance(names, NumberedNames):
                _check_key(item, names, option)
            positions += [n - 1 for n in parse_ranges(text, name=option, largest=len(names))]
        elif "*" in text and (matches := matching(text, names)):
            positions += matches
        else:
            close = get_close_matches(text, names[:2000], n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise PlomError(
                f"`{option}`: there is no {noun} {text!r}.{hint} The {noun}s are {listing(names)}."
            )
    return list(dict.fromkeys(positions))


def chosen_rows(count: int, rows: Selection | None) -> np.ndarray:
    """The 0-based positions that `rows` picks out of `count`, in its order and each once."""
    if rows is None:
        return np.arange(count)
    text = ",".join(map(str, _items(rows, "rows")))
    return np.array(list(dict.fromkeys(parse_ranges(text, name="rows", largest=count)))) - 1


def chosen_columns(
    names: Sequence[str], columns: Selection | None, drop: Selection | None
) -> np.ndarray:
    """The 0-based positions in `columns` (by default, all) and not in `drop`."""
    kept = np.arange(len(names))
    if columns is not None:
        kept = np.array(column_positions(names, columns, option="columns"), dtype=int)
    if drop is not None:
        kept = kept[~np.isin(kept, column_positions(names, drop, option="drop"))]
    if not kept.size:
        raise PlomError("`columns` and `drop` leave no column.")
    return kept


def select_table(
    frame: pd.DataFrame,
    *,
    rows: Selection | None = None,
    columns: Selection | None = None,
    drop: Selection | None = None,
) -> pd.DataFrame:
    """Choose rows and columns of a table, as `read_table` does of a file.

    Parameters
    ----------
    frame : pandas.DataFrame
        The table.
    rows, columns, drop : selection, optional
        The samples to use, the features to use, and the features to leave out. A selection is a
        string such as "a,u_*,3-5" or a sequence. Positions count from 1. Where the columns' labels
        are integers, an integer is a position too, and the names are x1, x2, ….

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    >>> plom.select_table(plom.example_data(), rows="1-50", columns="1-9,depth").shape
    (50, 10)
    """
    names = frame.columns.tolist()
    if all(isinstance(name, Integral) for name in names):
        names = numbered_names(names)
    kept = chosen_columns(names, columns, drop)
    return mark_features(frame.iloc[chosen_rows(len(frame), rows), kept].reset_index(drop=True))
