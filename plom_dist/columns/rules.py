"""What each column of a table obeys: found from its values, or stated by the user."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from plom_dist.arrays import Array, Matrix, Vector
from plom_dist.columns.relations import NEARLY, distinct_rows, find_relations
from plom_dist.columns.runs import as_runs, find_runs
from plom_dist.columns.steps import find_step
from plom_dist.errors import PlomError

KINDS = ("continuous", "whole", "levels", "free")  # those that a user may choose
DISCRETE = ("levels", "category")
MOST_LEVELS, _ROWS_A_LEVEL = 20, 5
_SHARED, _FEWEST_SHARING = 0.05, 5
_MOST_RELATIONS = 4  # that are put into words

Bounds = tuple[float | None, float | None]


class Rule(NamedTuple):
    """One column's. Its kind is among KINDS, or is "category" or "constant"."""

    kind: str = "continuous"
    low: float = -math.inf
    high: float = math.inf
    values: tuple[float, ...] = ()  # the levels, the categories, or the values that rows share
    labels: tuple[str, ...] = ()  # of categories that are text, whose values are 0, 1, ...
    relation: str = ""  # "exact" or "near", if it takes part in a linear one
    dtype: str = "float64"  # in the user's table
    stated: bool = False  # whether the user gave it bounds
    originals: tuple[Any, ...] = ()  # the user's categories, if labels lose their type or order
    ordered: bool = False  # whether those have an order
    step: float = 0.0  # of which every value is a multiple, if that is more than being whole
    only_if: int = -1  # the column on whose level it hangs whether this one applies at all,
    only_at: tuple[float, ...] = ()  # and the levels at which it does

    @property
    def grid(self) -> float:
        """The step that its values are rounded to, or 0."""
        return self.step or float(self.kind == "whole")

    @property
    def levels(self) -> tuple[Any, ...]:
        """The values or labels that may occur, as the user knows them."""
        if self.kind not in DISCRETE:
            return ()
        return self.labels or tuple(map(int if self.integer else float, self.values))

    def shares(self, column: Vector) -> Array:
        """Of each of `values`, which are ascending."""
        ordered = np.sort(column)
        left, right = (np.searchsorted(ordered, self.values, side) for side in ("left", "right"))
        return (right - left) / len(column)

    def share_gap(self, one: Vector, other: Vector) -> float:
        """The most by which the share of any of `values` differs between two columns."""
        return float(np.abs(self.shares(one) - self.shares(other)).max())

    @property
    def integer(self) -> bool:
        """Whether every learned value is a whole number."""
        is_listed = self.kind in (*DISCRETE, "constant")
        whole = all(x.is_integer() and abs(x) <= 2**53 for x in self.values)
        return self.kind == "whole" or (is_listed and whole)

    def applies(self, rows: Array) -> Array:
        """For each of some whole rows."""
        return np.isin(rows[..., self.only_if], self.only_at) | (self.only_if < 0)


@dataclass(frozen=True)
class RuleRequest:
    """What the user asked for. Columns are given by position."""

    auto: bool = False
    kinds: dict[int, str] = field(default_factory=dict)
    bounds: dict[int, Bounds] = field(default_factory=dict)
    ordering: tuple[tuple[int, int], ...] = ()  # in each pair the first is at most the second
    categories: dict[int, tuple[str, ...]] = field(default_factory=dict)  # with any text labels
    types: dict[int, dict[str, Any]] = field(default_factory=dict)  # those fields of each Rule
    empty: Array | None = None  # the cells that were filled in, and so show no rule


class Rules(NamedTuple):
    columns: tuple[Rule, ...]
    ordering: tuple[tuple[int, int], ...]
    relations: tuple[str, ...]  # in words
    options: dict[str, Any]  # the keywords of `fit` that ask for these rules


def find_rules(data: Matrix, names: tuple[str, ...], request: RuleRequest) -> Rules:
    """The rules of `data`. What the user stated is checked against every row."""
    rows, columns = distinct_rows(data), []
    distinct, known = data[rows], data
    if request.empty is not None:
        known = np.where(request.empty, np.nan, data)
    for k, name in enumerate(names):
        column = known[rows, k][~np.isnan(known[rows, k])]
        rule = _column_rule(column, int((~np.isnan(known[:, k])).sum()), request, k)
        _check(rule, data[:, k], name)
        if request.auto and k not in request.kinds and rule.kind in ("continuous", "whole"):
            rule = rule._replace(step=find_step(column, rule.low, rule.high))
        columns.append(rule._replace(**request.types.get(k, {}), stated=k in request.bounds))
    for a, b in request.ordering:
        for k in {a, b} & request.categories.keys():
            raise PlomError(f"`ordering`: {names[k]!r} is a category, which has no order.")
        for row in np.flatnonzero(known[:, a] > known[:, b])[:1]:
            raise PlomError(
                f"`ordering`: in row {row + 1}, {names[a]!r} is {data[row, a]:.10g}, above "
                f"{names[b]!r} at {data[row, b]:.10g}. Mend the row, or leave the ordering out."
            )
    free = [
        x.kind in ("continuous", "whole") and k not in request.kinds for k, x in enumerate(columns)
    ]
    found = find_runs(distinct, np.array(free)) if request.auto else []
    # Relations are kept even where only a bound is asked for, since that could break them.
    rules = Rules(
        tuple(columns), tuple(sorted({*request.ordering, *found})), (), _options(request, names)
    )
    return with_relations(rules, data, names, NEARLY)


def with_relations(rules: Rules, data: Matrix, names: tuple[str, ...], tolerance: float) -> Rules:
    """`rules`, with the linear relations that hold in `data` to `tolerance`."""
    numeric = [
        k for k, x in enumerate(rules.columns) if x.kind in ("continuous", "whole", "levels")
    ]
    relations = find_relations(data, np.array(numeric, dtype=int), tolerance)
    parts = {
        k: "exact" if relation.exact else "near"
        for relation in reversed(relations)
        for k in (relation.column, *relation.others.tolist())
    }
    columns = tuple(x._replace(relation=parts.get(k, "")) for k, x in enumerate(rules.columns))
    words = [relation.in_words(names) for relation in relations[:_MOST_RELATIONS]]
    if len(relations) > _MOST_RELATIONS:
        words = [f"{len(relations):,} columns follow linearly from the others"]
    return rules._replace(columns=columns, relations=tuple(words))


def observed_rules(data: Matrix, own: Rules | None, features: Array) -> tuple[Rule, ...]:
    """The rules of some columns: `own` if those were found from the data, and else found now."""
    if own and own.options["rules"]:
        return tuple(own.columns[k] for k in features)
    distinct, found = data[distinct_rows(data)], []
    for k in features.tolist():
        known = own.columns[k] if own else Rule()
        request = RuleRequest(True, bounds={k: (known.low, known.high)} if known.stated else {})
        rule = _column_rule(distinct[:, k], len(data), request, k)
        found.append(known if known.kind == "category" else rule._replace(dtype=known.dtype))
    return tuple(found)


def _column_rule(column: Vector, n_samples: int, request: RuleRequest, k: int) -> Rule:
    """From the distinct rows, since a row that was repeated says nothing of its values."""
    values, counts = np.unique(column + 0.0, return_counts=True)
    listed, kind = tuple(values.tolist()), request.kinds.get(k)
    if k in request.categories:
        return Rule("category", values=listed, labels=request.categories[k])
    found = request.auto and kind != "free" and len(values) > 1
    if found and kind is None:
        few = len(values) <= min(MOST_LEVELS, n_samples / _ROWS_A_LEVEL, len(column) / 2)
        whole = not (values % 1).any() and np.abs(values).max() < 2**53
        kind = "levels" if few else "whole" if whole else None
    low, high, shared = -math.inf, math.inf, np.zeros(len(values), bool)
    if found:
        low = 0.0 if values[0] >= 0 else low
        high = 0.0 if values[-1] <= 0 else 1.0 if low == 0 and values[-1] <= 1 else high
    if found and request.kinds.get(k) != "continuous":
        shared = counts >= max(_SHARED * len(column), _FEWEST_SHARING)
        # A shared value at either end is a floor or a cap. Among whole numbers it may be chance.
        capped = shared & ((kind != "whole") | (counts >= 3 * counts.mean())) | (kind == "levels")
        low, high = listed[0] if capped[0] else low, listed[-1] if capped[-1] else high
        shared |= values == 0
    pairs = zip(request.bounds.get(k, (None, None)), (low, high), strict=True)
    low, high = (usual if given is None else given for given, usual in pairs)
    if len(values) == 1 or kind == "levels":
        return Rule("levels" if len(values) > 1 else "constant", low, high, listed)
    if request.kinds.get(k) != "continuous":
        shared |= (values == low) | (values == high)
    return Rule(kind or "continuous", low, high, tuple(values[shared].tolist()))


def _check(rule: Rule, column: Vector, name: str) -> None:
    for option, broken, words in [
        ("bounds", column < rule.low, f"below {rule.low:.10g}"),
        ("bounds", column > rule.high, f"above {rule.high:.10g}"),
        ("rules", (rule.kind == "whole") & (column % 1 != 0), "no whole number"),
    ]:
        if broken.any():
            row, more = broken.argmax(), broken.sum() - 1
            raise PlomError(
                f"`{option}`: {name!r} is {column[row]:.10g} in row {row + 1}, which is {words}"
                f"{f' (so are {more:,} more)' if more else ''}. Mend the data, or the rule."
            )


def _options(request: RuleRequest, names: tuple[str, ...]) -> dict[str, Any]:
    """As texts and lists, which JSON and the command line can both hold."""
    kinds = [f"{names[k]}={kind}" for k, kind in sorted(request.kinds.items())]
    bounds = [
        f"{names[k]}=" + ":".join("" if x is None else repr(x).removesuffix(".0") for x in pair)
        for k, pair in sorted(request.bounds.items())
    ]
    return {
        "rules": ",".join(["auto", *kinds]) if request.auto else None,
        "bounds": ",".join(bounds) or None,
        "ordering": [[names[a], names[b]] for a, b in request.ordering] or None,
        "categories": [names[k] for k in sorted(request.categories)] or None,
    }


def some_names(names: list[str], most: int = 5) -> str:
    rest = len(names) - most
    return ", ".join(names[:most]) + (f" and {rest:,} more" if rest > 0 else "")


def rules_in_words(rules: Rules, names: tuple[str, ...]) -> list[str]:
    """A line for each kind of rule that there is."""
    groups: dict[str, list[str]] = defaultdict(list)
    for name, rule in zip(map(repr, names), rules.columns, strict=True):
        if rule.only_if >= 0:
            by = rules.columns[rule.only_if]
            at = some_names([str(by.levels[by.values.index(x)]) for x in rule.only_at])
            groups["Empty unless"].append(f"{name} ({names[rule.only_if]!r} is {at})")
        if rule.kind in DISCRETE:
            title = "Levels" if rule.kind == "levels" else "Categories"
            groups[title].append(f"{name} ({len(rule.values)})")
        elif rule.kind != "constant":
            usual = {(0, math.inf): "Never negative", (-math.inf, 0): "Never positive"}
            if title := (usual | {(0, 1): "Between 0 and 1"}).get((rule.low, rule.high), ""):
                groups[title].append(name)
            elif np.isfinite([rule.low, rule.high]).any():
                groups["Bounds"].append(f"{name} ({rule.low:g} to {rule.high:g})")
            if rule.step:
                groups["Multiples of a step"].append(f"{name} ({rule.step:g})")
            elif rule.kind == "whole":
                groups["Whole numbers"].append(name)
            if rule.values:
                shared = some_names([f"{x:g}" for x in rule.values], 3)
                groups["Values that keep their share"].append(f"{name} ({shared})")
    for run in as_runs(rules.ordering):
        shown = [repr(names[k]) for k in run]
        groups["Ordered"].append(" ≤ ".join(shown if len(run) < 4 else [shown[0], "…", shown[-1]]))
    lines = [f"{title}: {some_names(items)}" for title, items in groups.items() if items]
    return lines + ([f"Relations: {'; '.join(rules.relations)}"] if rules.relations else [])


def blanked(rows: Array, rules: Iterable[Rule]) -> Array:
    """Whole rows as a user gets them: with NaN where an input does not apply."""
    optional = [(k, rule) for k, rule in enumerate(rules) if rule.only_if >= 0]
    shown = rows.copy() if optional else rows
    for k, rule in optional:
        shown[..., k][~rule.applies(rows)] = np.nan
    return shown


def is_firm(rule: Rule, bound: float) -> bool:
    """Whether the user stated a bound or rows lie on it. Any other was only found."""
    return rule.stated or bound in rule.values


def bounds_of(rules: Iterable[Rule]) -> Matrix:
    """(2, columns)"""
    return np.reshape([(rule.low, rule.high) for rule in rules], (-1, 2)).T
