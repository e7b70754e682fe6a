"""A table's empty cells: inputs that do not apply at some level of another, and lacking results.

The PCA needs whole rows, so each gets a stand-in. No rule and no trend is fitted to those.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from plom_dist.arrays import Array, Matrix, Vector, slabs, spreads
from plom_dist.columns.rules import MOST_LEVELS, RuleRequest
from plom_dist.errors import PlomError
from plom_dist.fitting.rule_options import numbers_of
from plom_dist.model import Model, column_rules

# That a column's gaps fall on whole levels of another by luck. It allows for trying many columns.
_CHANCE = 1e-4
_MOST_COMPARED = 30  # columns, by which the nearest row is found


class FilledTable(NamedTuple):
    table: pd.DataFrame
    empty: Array
    # For an input that may not apply: the column that decides it, and the levels at which it does.
    conditions: dict[int, tuple[int, tuple[float, ...]]]
    kinds: dict[int, str]  # that follow from declared laws, unless the user gave others

    def added_to(self, request: RuleRequest | None) -> RuleRequest | None:
        if not (self.kinds or self.empty.any()):
            return request
        request, deciding = request or RuleRequest(), {by for by, _ in self.conditions.values()}
        kinds = self.kinds | request.kinds | dict.fromkeys(deciding, "levels")
        kinds = {k: x for k, x in kinds.items() if k not in request.categories}
        types = dict(request.types)
        for k, (by, levels) in self.conditions.items():
            types[k] = types.get(k, {}) | {"only_if": by, "only_at": levels}
        return replace(request, auto=True, kinds=kinds, types=types, empty=self.empty)


def conditions_of(values: Matrix, columns: Collection[int]) -> dict[int, tuple[int, tuple]]:
    """Those of `columns` that are empty at just some levels of a whole column."""
    empty = np.isnan(values)
    conditions: dict[int, tuple[int, tuple]] = {}
    deciding = [
        k
        for k in (np.flatnonzero(~empty.any(axis=0)).tolist() if columns else ())
        if 1 < len(np.unique(values[:, k])) <= MOST_LEVELS
    ]
    for k in columns:
        share = empty[:, k].mean()
        for by in deciding:
            applies, idle = (np.unique(values[x, by]) for x in (~empty[:, k], empty[:, k]))
            luck = share ** (empty[:, k].sum() - len(idle))
            luck *= (1 - share) ** ((~empty[:, k]).sum() - len(applies))
            if not np.isin(idle, applies).any() and luck < _CHANCE:
                conditions.setdefault(k, (by, tuple(applies.tolist())))
    return conditions


def filled(table: pd.DataFrame, inputs: Collection[int]) -> pd.DataFrame:
    """An input among `inputs` gets values like its others, and a result that of the nearest row."""
    values, labels = numbers_of(table)
    empty, table, rng = np.isnan(values), table.copy(), np.random.default_rng(0)
    whole = values[:, ~empty.any(axis=0)][:, :_MOST_COMPARED]
    whole = whole / spreads(whole)
    nearest: dict[bytes, Array] = {}  # by the rows that lack a result
    for k in np.flatnonzero(empty.any(axis=0)).tolist():
        known, lacking = np.flatnonzero(~empty[:, k]), np.flatnonzero(empty[:, k])
        if k in inputs and k not in labels:
            table.iloc[lacking, k] = rng.permutation(_like(values[known, k], len(lacking)))
            continue
        if k not in inputs and (key := lacking.tobytes()) not in nearest:
            parts = (whole[lacking[x]] for x in slabs(len(lacking), 64))
            nearest[key] = np.concatenate([cdist(x, whole[known]).argmin(axis=1) for x in parts])
        donors = rng.choice(len(known), len(lacking)) if k in inputs else nearest[key]
        table.iloc[lacking, k] = table.iloc[known[donors], k].to_numpy()
    return table


def with_stand_ins(model: Model, k: int, columns: dict[int, Vector], option: str) -> Vector:
    """One of some `columns` of a question, which may be empty only where it does not apply."""
    rule, names, empty = column_rules(model)[k], model.columns, np.isnan(columns[k])
    applies = np.isin(columns[rule.only_if], rule.only_at) if rule.only_if in columns else True
    for row in np.flatnonzero(empty & applies)[:1]:
        when = f" It may be so only where {names[rule.only_if]!r} says that it does not apply."
        raise PlomError(
            f"`{option}`: in row {row + 1}, {names[k]!r} is empty.{when * bool(rule.only_at)}"
        )
    return np.where(empty, model.data[0, k], columns[k])


def _like(values: Vector, count: int) -> Vector:
    """Evenly spread quantiles. They repeat the values only where those repeat."""
    repeats = len(np.unique(values)) < 0.9 * len(values) or not (values % 1).any()
    levels = (np.arange(count) + 0.5) / count
    return np.quantile(values, levels, method="nearest" if repeats else "linear")
