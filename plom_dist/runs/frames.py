"""Learned rows as a DataFrame like the user's own."""

from typing import Any

import numpy as np
import pandas as pd

from plom_dist.arrays import Matrix, Vector
from plom_dist.columns.rules import Rule, blanked
from plom_dist.tables.categories import mark_categories
from plom_dist.tables.counters import mark_features


def as_frame(values: Matrix, names: tuple[str, ...], rules: tuple[Rule, ...]) -> pd.DataFrame:
    """Rows of numbers, with the names, labels and types of the table that was fitted."""
    frame, categories = pd.DataFrame(values, columns=list(names), copy=True), []
    for name, rule, column in zip(names, rules, values.T, strict=True):
        if rule.kind == "category":
            frame[name] = _labelled(np.where(np.isnan(column), rule.values[0], column), rule)
            if np.isnan(column).any():
                frame[name] = frame[name].where(~np.isnan(column))
            categories.append(name)
        elif rule.dtype == "Float64":
            frame[name] = frame[name].astype("Float64")
        elif rule.integer and rule.only_if < 0 and rule.dtype != "float64":
            frame[name] = _typed(column, rule.dtype)
    return mark_categories(mark_features(frame), categories)


def whole_frame(values: Matrix, names: tuple[str, ...], rules: tuple[Rule, ...]) -> pd.DataFrame:
    """Of rows with all the columns. An input is empty where it does not apply."""
    return as_frame(blanked(values, rules), names, rules)


def _labelled(column: Vector, rule: Rule) -> Any:
    own = {str(original): original for original in rule.originals}
    labels = pd.Index([own.get(str(level), level) for level in rule.levels])
    found = pd.Categorical.from_codes(np.searchsorted(rule.values, column), labels)
    if rule.ordered:
        return found.set_categories(rule.originals, ordered=True)
    if rule.dtype == "category":
        return found
    if not rule.labels:
        return _typed(column, rule.dtype)
    plain = pd.Series(found).astype(labels.dtype)
    if labels.dtype.kind == "b" or rule.dtype == "float64":  # which stands for an unknown type
        return plain
    try:
        return plain.astype(rule.dtype)
    except (TypeError, ValueError, NotImplementedError):  # not every type can be made of text
        return plain


def _typed(column: Vector, dtype: str) -> Any:
    """As `dtype` if that holds every value: a learned one may lie beyond a narrow type's range."""
    name = dtype.lower().removesuffix("[pyarrow]").removesuffix("ean")
    if name not in np.sctypeDict or np.dtype(name).kind not in "biu":
        return column
    plain = column.astype(np.int64).astype(name)
    return pd.Series(plain).astype(dtype) if (plain == column).all() else column.astype(np.int64)
