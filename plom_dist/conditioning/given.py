"""Reads the given values: numbers, lists, grids and labels."""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np

from plom_dist.arrays import Array, Matrix, spreads
from plom_dist.columns.check import check_ordering, checked
from plom_dist.columns.rules import Rule
from plom_dist.errors import PlomError
from plom_dist.generators.base import law_of
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.table import Positions
from plom_dist.model import Model, column_rules, encoding_of, rules_of
from plom_dist.tables import column_positions
from plom_dist.tables.names import listing

MOST_POINTS = 10_000  # each has histograms of its own, which the master holds
_TELLS_NOTHING = 1e-3  # of the data's spread: only rounding is left of a value that was measured
_TRUTHS = re.compile("(true|false)(,(true|false))?", re.IGNORECASE)


def given_values(
    model: Model, given: Mapping[Any, Any], *, of_rows: bool = False
) -> dict[int, Array]:
    """For each given feature's position, its value (0-D) or its values (1-D), as numbers."""
    if not hasattr(given, "items") or not len(given):
        raise PlomError("`given` must name a feature and its value or values, such as load=2.0.")
    values: dict[int, Array] = {}
    encoding = encoding_of(model)
    named = [(column_positions(model.columns, [x], option="given"), y) for x, y in given.items()]
    for position, asked in ((k, asked) for positions, asked in named for k in positions):
        name, rule = model.columns[position], column_rules(model)[position]
        array = _codes(asked, rule, name) if rule.labels else _numbers(asked, name)
        if position in values:
            raise PlomError(f"`given`: {name!r} is given twice.")
        if not encoding.varying[position]:
            raise PlomError(f"`given`: {name!r} is constant in the data, so it tells nothing.")
        before, after = (spreads(x.data[:, position], 0.0) for x in (model, law_of(model).model))
        if after < _TELLS_NOTHING * before and rule.kind != "category":
            raise PlomError(f"`given`: {name!r} is fixed by the calibration, so it tells nothing.")
        # Between and beyond a design's levels, one may still ask for statistics.
        rule = Rule("free") if rule.kind == "levels" and not of_rows else rule
        logs = encoding.logarithms.subset(np.array([position]))
        values[position] = checked("given", name, array, rule, logs=logs, exact=of_rows)
    lowest, highest = ({k: end(x) for k, x in values.items()} for end in (np.min, np.max))
    check_ordering("given", rules_of(model), model.columns, lowest, highest)
    law = law_of(model)
    check_given(law, (*values,), grid_of(values) if law.declared.limits else None, "given")
    return values


def check_given(law: FittedLaw, columns: Positions, points: Matrix | None, option: str) -> None:
    """Against the inputs that may not apply, and the declared limits."""
    for k in columns:
        if (by := law.types[k].only_if) >= 0 and by not in columns:
            raise PlomError(
                f"`{option}`: {law.names[k]!r} applies only at some levels of {law.names[by]!r}, "
                "so give that too."
            )
    if points is not None and (cramped := law.declared.cramped(columns, points)):
        row, limits = cramped
        at = point_in_words(law, columns, points[row])
        raise PlomError(f"`{option}`: at {at}, {limits} leaves the other inputs next to no value.")


def grid_of(values: dict[int, Array]) -> Matrix:
    """Every combination of the values: (points, given)."""
    return np.stack(np.meshgrid(*values.values(), indexing="ij"), axis=-1).reshape(-1, len(values))


def shown(values: Array, rule: Rule) -> Array:
    """`values` as the user gave them: with labels in place of their codes."""
    return np.array(rule.labels, dtype=object)[values.astype(int), ...] if rule.labels else values


def in_words(name: str, value: Array) -> str:
    return f"{name} = {x!r}" if isinstance(x := value.item(), str) else f"{name} = {x:.12g}"


def point_in_words(law: FittedLaw, columns: Positions, point: Array) -> str:
    pairs = zip(columns, point, strict=True)
    return ", ".join(in_words(law.names[k], shown(x, law.types[k])) for k, x in pairs)


def _numbers(asked: Any, name: str) -> Array:
    if isinstance(asked, str) and _TRUTHS.fullmatch(asked):  # such a column is read as 1 and 0
        asked = asked.lower().replace("true", "1").replace("false", "0")
    try:
        if isinstance(asked, str) and ":" in asked:
            first, last, count = map(float, asked.split(":"))
            fits = count.is_integer() and 2 <= count <= MOST_POINTS
            array = np.linspace(first, last, int(count)) if fits else np.array(np.nan)
        else:
            several = isinstance(asked, str) and "," in asked
            array = np.array(asked.split(",") if several else asked, dtype=np.float64)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.ndim > 1 or not array.size or not np.isfinite(array).all():
        raise PlomError(
            f"`given`: {name!r} needs a finite number, a list of them, or a grid FROM:TO:COUNT of "
            f"2 to {MOST_POINTS:,} points, not {str(asked)[:60]!r}."
        )
    return array


def _codes(asked: Any, rule: Rule, name: str) -> Array:
    if isinstance(asked, str) and asked not in rule.labels and "," in asked:
        asked = asked.split(",")
    labels = np.array(asked, dtype=object)
    for label in map(str, labels.flat if labels.size and labels.ndim < 2 else [asked]):
        if label not in rule.labels:
            hint = "".join(
                f" Did you mean {x!r}?" for x in get_close_matches(label, rule.labels, 1)
            )
            raise PlomError(
                f"`given`: {name!r} has no label {label!r}.{hint} Its labels are "
                f"{listing(rule.labels)}."
            )
    return np.reshape([float(rule.labels.index(str(x))) for x in labels.flat], labels.shape)
