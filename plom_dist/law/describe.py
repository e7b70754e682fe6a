"""A Structure by the names of its columns: in words, and for JSON."""

from collections.abc import Sequence
from typing import Any

from plom_dist.columns.rules import some_names
from plom_dist.law.structure import Structure
from plom_dist.law.table import Positions

WEAK = 0.7  # of the spread: a trend that misses by more explains under half of the variance
_ROUNDING = 1e-6  # of a spread
_ASSUMED = ". The other columns are taken for inputs. If that is wrong, name the inputs"
_FAILED = (
    "{:,}. Their chance is learned from the inputs. Learned rows also lie where runs fail, with "
    "the results that the trends give there"
)


def named(columns: Positions, names: Sequence[str]) -> str:
    """One column, or a curve by its ends."""
    first, last = (repr(names[columns[k]]) for k in (0, -1))
    return first if len(columns) == 1 else f"{first} to {last}"


def structure_object(
    structure: Structure | None, names: Sequence[str], scores: dict[str, Any]
) -> dict[str, Any]:
    """`scores` has each trend's error, by the name of its first column."""
    known, errors = structure or Structure((), (), (), ()), scores.get("trend_errors", {})
    return {
        "responses": {
            names[k]: errors.get(names[x.columns[0]]) for x in known.trends for k in x.columns
        },
        "groups": [[names[k] for k in group] for group in known.groups],
        "gaps": [{"column": names[k], "low": low, "high": high} for k, low, high in known.gaps],
        "wild_rows": [row + 1 for row in known.branch_rows],
        "failed": [row + 1 for row in known.failed],
    }


def structure_in_words(
    structure: Structure | None, names: Sequence[str], scores: dict[str, Any], used: bool
) -> dict[str, str]:
    if structure is None:
        return {}
    errors, groups = scores.get("trend_errors", {}), structure.groups
    inputs = {*structure.inputs}
    responses = some_names(
        [
            named(x.columns, names) + (_accuracy(errors[name], others) if name in errors else "")
            for x in structure.trends
            for name in [names[x.columns[0]]]
            for others in [[repr(names[k]) for k in x.predictors if k not in inputs]]
        ],
        12,
    )
    if responses:
        responses += ". A miss is the usual error in rows that the trend had not seen"
        responses += "" if used else ". Rows made from these trends scored worse, so none are"
        responses += "" if structure.named else _ASSUMED
    together = [
        f"({some_names([repr(names[k]) for k in group], 8)})" for group in groups if len(group) > 1
    ]
    independent = f"all {len(groups)} inputs"
    if together:
        independent = f"all inputs, except for those that vary together: {some_names(together)}"
    gaps = [f"{names[k]!r} ({low:.4g} to {high:.4g})" for k, low, high in structure.gaps]
    labelled = [f"{names[k]!r} by {names[by]!r}" for k, by in structure.labels]
    texts = {
        "Responses": responses
        or (f"not looked for, since {why}" if (why := structure.unsearched) else "none"),
        "Independent": independent if used and len(groups) > 1 else "",
        "Failed runs": _FAILED.format(len(structure.failed)) * bool(structure.failed),
        "Empty cells": some_names(
            [f"{len(rows):,} other rows lack {named(own, names)}" for own, rows in structure.empty]
        ),
        "Gaps": some_names(gaps),
        "Own spreads": some_names(labelled) if used else "",
    }
    return {title: text for title, text in texts.items() if text}


def branch_warnings(structure: Structure) -> list[str]:
    rows = some_names([str(row + 1) for row in structure.branch_rows], 12)
    return [
        f"These rows lie far off the trend of the others, like runs that failed: {rows}. They "
        "count as true results, on a rare branch with a chance of its own. If they did fail, name "
        "them in `failed` when learning."
    ] * bool(rows)


def _accuracy(error: float, others: list[str]) -> str:
    """`others` are the responses that it builds on, whose own errors come on top."""
    words = "exact" if error < _ROUNDING else f"missed by {percent(error)} of its spread"
    return f" ({words}, given the true {some_names(others, 3)})" if others else f" ({words})"


def percent(share: float) -> str:
    return f"{round(100 * share, 4):.2g}%" if share < 0.995 else f"{share:.0%}"
