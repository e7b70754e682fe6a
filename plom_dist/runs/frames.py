"""Learned rows as a DataFrame like the user's own."""

from typing import Any

import numpy as np
import pandas as pd

from plom_dist.arrays import Matrix, Vector
from plom_dist.columns.rules import Rule
from plom_dist.tables.categories import mark_categories
from plom_dist.tables.counters import mark_features


def as_frame(values: Matrix, names: tuple[str, ...], rules: tuple[Rule, ...]) -> pd.DataFrame:
    """Rows of numbers, with the names, labels and types of the table that was fitted."""
    frame, categories = pd.DataFrame(values, columns=list(names), copy=True), []
    for name, rule, column in zip(names, rules, values.T, strict=True):
        if rule.kind == "category":
            frame[name] = _labelled(column, rule)
            categories.append(name)
        elif rule.dtype == "Float64":
            frame[name] = frame[name].astype("Float64")
        elif rule.integer and rule.dtype != "float64":
            frame[name] = _typed(column, rule.dtype)
    return mark_categories(mark_features(frame), categories)


def _labelled(column: Vector, rule: Rule) -> Any:
    labels = pd.Index(rule.levels)
    found = pd.Categorical.from_codes(np.searchsorted(rule.values, column), labels)
    if rule.dtype == "category":
        return found
    return pd.Series(found).astype(rule.dtype) if rule.labels else _typed(column, rule.dtype)


def _typed(column: Vector, dtype: str) -> Any:
    """As `dtype` if that holds every value: a learned one may lie beyond a narrow type's range."""
    plain = np.dtype(name) if (name := dtype.lower().removesuffix("ean")) in np.sctypeDict else None
    if plain is None or plain.kind not in "biu":
        return column
    fits = (column.astype(np.int64).astype(plain) == column).all()
    return pd.Series(column).astype(dtype if fits else np.int64)
