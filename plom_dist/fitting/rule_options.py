"""Reads the options `rules`, `bounds`, `ordering` and `categories`, as objects or as texts."""

import math
import re
from collections.abc import Iterable, Mapping
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from plom_dist.arrays import Matrix
from plom_dist.columns.rules import KINDS, Bounds, RuleRequest
from plom_dist.errors import PlomError
from plom_dist.tables import column_positions
from plom_dist.tables.column_types import column_types
from plom_dist.tables.names import tidy

# A name may hold commas and equal signs, and a value neither.
_ENTRY = re.compile(r"\s*(.+?)=([^=,]*)(?:,|$)")
_FORMS = {"rules": "auto, or NAME=KIND", "bounds": "NAME=LOW:HIGH"}


def numbers_of(table: pd.DataFrame) -> tuple[Matrix, dict[int, tuple[str, ...]]]:
    """The table as numbers, and the labels of each category: none where they are numbers."""
    categories, coded = {}, {}
    for k, (name, dtype) in enumerate(table.dtypes.items()):
        if isinstance(dtype, pd.CategoricalDtype):
            # Codes follow the sorted labels, so that a category's own order changes no result.
            column = table[name].cat.remove_unused_categories()
            labels = column.cat.categories.sort_values()
            is_text = labels.dtype.kind not in "iuf"
            categories[k] = tuple(map(str, labels)) if is_text else ()
            codes = np.where(column.isna(), np.nan, labels.get_indexer(column))
            coded[name] = codes if is_text else column.astype(float)
    return table.assign(**coded).to_numpy(dtype=float), categories


def request_of(
    given: Any,
    table: pd.DataFrame,
    names: list[str],
    categories: dict[int, tuple[str, ...]],
    *,
    rules: Any,
    bounds: Any,
    ordering: Any,
) -> RuleRequest | None:
    """None if no rule is asked for. `given` is `table` as the user gave it."""
    auto = rules is not None
    if isinstance(rules, str):
        rules = re.sub(r"(^|,)\s*auto\s*(?=,|$)", "", rules).lstrip(",")
    kinds = by_column(rules, names, "rules")
    for k, kind in kinds.items():
        if kind not in KINDS:
            hint = " Name a category in `categories`." if kind == "category" else ""
            raise PlomError(
                f"`rules`: {names[k]!r} may be {', '.join(KINDS)}, but not {kind!r}.{hint}"
            )
    limits = {k: _bounds(x, names[k]) for k, x in by_column(bounds, names, "bounds").items()}
    for k in (kinds.keys() | limits.keys()) & categories.keys():
        raise PlomError(f"{names[k]!r} is a category, so it takes neither `rules` nor `bounds`.")
    pairs = _pairs(ordering, names)
    if not (auto or limits or pairs or categories):
        return None
    return RuleRequest(auto, kinds, limits, pairs, categories, column_types(given, table))


def by_column(given: Any, names: list[str], option: str) -> dict[int, Any]:
    """From a mapping, or from a text such as "a=1:2,b=3:"."""
    if isinstance(given, str) and not _ENTRY.sub("", given).strip():
        entries = [(name, value.strip()) for name, value in _ENTRY.findall(given)]
    elif given is None or isinstance(given, Mapping):
        entries = list((given or {}).items())
    else:
        form = _FORMS.get(option, "NAME=NUMBER")
        raise PlomError(f"`{option}`: cannot read {given!r}. Give {form}, or a dict.")
    found: dict[int, Any] = {}
    for name, value in entries:
        for k in column_positions(names, name if isinstance(name, str) else [name], option=option):
            if found.setdefault(k, value) is not value:
                raise PlomError(f"`{option}`: {names[k]!r} is given twice.")
    return found


def _bounds(given: Any, name: str) -> Bounds:
    try:
        if isinstance(given, str):
            given = [float(x) if x.strip() else None for x in given.split(":")]
        low, high = given
        if not all(x is None or (isinstance(x, Real) and not math.isnan(x)) for x in given):
            raise TypeError
    except (TypeError, ValueError):
        raise PlomError(
            f"`bounds`: {name!r} needs a low and a high bound, such as 0:1 or (0, 1). Either may "
            "be left empty, or be None."
        ) from None
    if low is not None and high is not None and low > high:
        raise PlomError(f"`bounds`: for {name!r} the low one, {low:g}, is above {high:g}.")
    return None if low is None else float(low), None if high is None else float(high)


def _pairs(ordering: Any, names: list[str]) -> tuple[tuple[int, int], ...]:
    """From one rising list of columns, or from several such lists."""
    several = isinstance(ordering, Iterable) and not isinstance(ordering, str)
    chains = []
    for item in [] if ordering is None else ordering if several else [ordering]:
        if isinstance(item, str) and tidy(item) not in names and "<" in item:
            item = re.split("<=?", item)
        chains.append(column_positions(names, item, option="ordering"))
    if len(chains) > 1 and all(len(chain) == 1 for chain in chains):
        chains = [list(dict.fromkeys(chain[0] for chain in chains))]
    if any(len(chain) < 2 for chain in chains):
        raise PlomError("`ordering` needs two different columns or more, the lowest first.")
    return tuple(sorted({pair for chain in chains for pair in pairwise(chain)}))
