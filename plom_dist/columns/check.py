"""Checks values that the user gives against the rules of their columns."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from plom_dist.arrays import Array
from plom_dist.columns.logarithms import Logarithms
from plom_dist.columns.rules import Rule, Rules
from plom_dist.errors import PlomError

_ROUNDING = 1e-9  # of the levels' range, as on a grid whose steps were computed
_SINGLE = 2.0**-23  # the relative spacing of 32-bit numbers


def on_levels(values: Array, rule: Rule) -> Array:
    """`values`, where one that misses a level only by rounding is that level."""
    levels = np.array(rule.values)
    nearest = levels[np.abs(values[..., None] - levels).argmin(axis=-1)]
    gaps, least = np.abs(values - nearest), np.diff(levels).min(initial=np.inf)
    near = gaps <= _ROUNDING * np.ptp(levels)
    if rule.kind == "levels":  # a code is exact, but a level may have been in single precision
        near |= gaps <= np.minimum(_SINGLE * np.abs(nearest), least / 1000)
    return np.where(near, nearest, values)


def checked(
    option: str,
    name: str,
    values: Array,
    rule: Rule,
    *,
    logs: Logarithms,
    exact: bool,
    slack: float = 0,
) -> Array:
    """`values`, if their column may have them, give or take `slack`.

    Unless they are `exact`, as those of a row are, they may lie between levels or whole numbers.
    """
    if rule.kind in ("category", "levels"):
        values = on_levels(values, rule)
    if rule.kind == "category":
        codes = ", ".join(f"{x:g}" for x in rule.values[:12])
        for value in np.setdiff1d(values, rule.values)[:1]:
            raise PlomError(f"`{option}`: {name!r} has no category {value:g}. It has {codes}.")
    reason = f"it is learned in logarithms, and so is {'positive' if logs.sign > 0 else 'negative'}"
    refuse(option, name, values, logs.size(values, 0) <= 0, reason)
    if exact and rule.kind in ("levels", "whole"):
        whole = rule.kind == "whole"
        allowed = np.rint(values)[..., None] if whole else np.array(rule.values)
        kind = "whole numbers" if whole else f"the levels {list(rule.levels)}"
        reason = f"it has {kind}. To allow others, overrule it in `rules` as continuous"
        refuse(
            option, name, values, np.abs(values[..., None] - allowed).min(axis=-1) > slack, reason
        )
    beyond = (values < rule.low - slack) | (values > rule.high + slack)
    reason = f"its rules keep it from {rule.low:g} to {rule.high:g}"
    refuse(option, name, values, beyond, f"{reason}. Widen that with `bounds` if it is wrong")
    return values


def refuse(option: str, name: str, values: Array, wrong: Array, reason: str) -> None:
    """Raise for the first of `values` that is `wrong`, if any is."""
    for k in np.flatnonzero(wrong)[:1]:
        row = f" (row {k + 1})" if option == "observed" and values.size > 1 else ""
        raise PlomError(
            f"`{option}`: {name!r} cannot be {values.flat[k]:.12g}{row}, since {reason}."
        )


def check_ordering(
    option: str,
    rules: Rules | None,
    names: Sequence[str],
    least: Mapping[int, Any],
    most: Mapping[int, Any],
) -> None:
    """`least` and `most` are what some columns may be, by their positions."""
    stated = (rules.options.get("ordering") or ()) if rules else ()  # one that was found may bend
    for a, b in (map(names.index, pair) for pair in stated):
        if a in least and b in most and np.any(least[a] > most[b]):
            raise PlomError(
                f"`{option}`: {names[a]!r} is above {names[b]!r}, against their ordering."
            )
