"""Reads a table of given values, as `predict` and a population take it."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from plom_dist.arrays import Matrix
from plom_dist.columns.check import on_levels, refuse
from plom_dist.columns.rules import DISCRETE, some_names
from plom_dist.conditioning.given import check_given
from plom_dist.errors import PlomError
from plom_dist.fitting.empty_cells import with_stand_ins
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.table import Positions
from plom_dist.tables.matching import label_codes, matched_names, matched_table
from plom_dist.tables.names import listing

_ALIKE = 0.8  # difflib's ratio, from which an unknown name is taken for a slip


class GivenTable(NamedTuple):
    frame: pd.DataFrame  # as it came, with any other columns
    columns: Positions
    values: Matrix
    warnings: list[str]


def given_table(law: FittedLaw, source: Any, option: str) -> GivenTable:
    names, known, rules = law.names, set(law.names), law.table.rules
    labels = {
        x: rule.labels for x, rule in zip(names, rules, strict=True) if rule.kind == "category"
    }
    optional = [x for x, rule in zip(names, rules, strict=True) if rule.only_at]
    try:
        source = as_rows(source)
        named = isinstance(source, pd.DataFrame) and all(isinstance(x, str) for x in source)
        read = source
        if named:
            read = source.loc[:, [x in known for x in matched_names(list(source), names)]]
        if not named or read.shape[1]:
            read = matched_table(read, names, labels, optional)
    except PlomError as error:
        raise PlomError(f"`{option}`: {error}") from error.__cause__
    frame = source if named and len(source) == len(read) else read
    columns = tuple(k for k, name in enumerate(names) if name in read)
    missing = [name for name in names[:2000] if name not in read]
    others = [x for x in matched_names(list(frame), names) if x not in known]
    for other in others:
        for close in get_close_matches(other.lower(), [x.lower() for x in missing], 1, _ALIKE):
            meant = next(x for x in missing if x.lower() == close)
            raise PlomError(
                f"`{option}`: the Model has no column {other!r}. Did you mean {meant!r}?"
            )
    if not columns:
        raise PlomError(f"`{option}` has none of the Model's columns, which are {listing(names)}.")
    by_column = {k: _numbers(law, k, read[names[k]], option) for k in columns}
    values = np.column_stack([with_stand_ins(law.model, k, by_column, option) for k in columns])
    if option != "population":  # which is the law of an input wherever it applies
        check_given(law, columns, values, option)
    unused = f"`{option}`: these play no part, since the Model lacks them: "
    warnings = [f"{unused}{some_names(list(map(repr, others)))}."] if others else []
    return GivenTable(frame, columns, values, warnings)


def as_rows(values: Any) -> Any:
    """A mapping as a DataFrame, in which a single value holds for every row."""
    if not isinstance(values, Mapping | pd.Series):
        return values
    try:
        columns = {name: np.ravel(x).tolist() for name, x in values.items()}
        count = max(map(len, columns.values()), default=0)
        return pd.DataFrame({name: x * count if len(x) == 1 else x for name, x in columns.items()})
    except ValueError:
        raise PlomError("its lists must be equally long, with a value for each row.") from None


def _numbers(law: FittedLaw, k: int, column: pd.Series, option: str) -> np.ndarray:
    """A bound that was only found refuses nothing: such a row is marked as beyond the data."""
    name, rule = law.names[k], law.table.rules[k]
    if rule.labels:
        codes = label_codes(column, rule.labels)
        values = np.where(codes < 0, np.nan, codes)
    else:
        values = pd.to_numeric(
            column.astype(object) if column.dtype == "category" else column, errors="coerce"
        ).to_numpy(float)
        values = on_levels(values, rule) if rule.kind in DISCRETE else values
    wrong = ~np.isin(values, rule.values) if rule.kind == "category" else np.isnan(values)
    wrong &= ~(column.isna().to_numpy() & bool(rule.only_at))
    for row in np.flatnonzero(wrong)[:1]:
        has = f" It has {listing(list(map(str, rule.levels)))}." if rule.levels else ""
        raise PlomError(
            f"`{option}`: in row {row + 1}, {name!r} cannot be {column.iloc[row]!r}.{has}"
        )
    if rule.stated:
        reason = f"its bounds are {rule.low:g} to {rule.high:g}"
        refuse(option, name, values, (values < rule.low) | (values > rule.high), reason)
    known = law.table.data[:, k]
    far = np.abs(values - known[0]) > 1e8 * (np.ptp(known) or np.inf)
    refuse(option, name, values, far, "that is over 1e8 ranges from the data. Check its unit")
    return values
