"""Reads the options `responses`, `groups` and `failed` of `learn`, and warns of their fate."""

from typing import Any

import numpy as np

from plom_dist.arrays import one_blas_thread
from plom_dist.columns.rules import some_names
from plom_dist.errors import PlomError
from plom_dist.law.describe import WEAK, branch_warnings, named, percent
from plom_dist.law.failure import Failure
from plom_dist.law.search import Roles
from plom_dist.law.structure import Structure
from plom_dist.law.table import Positions
from plom_dist.model import Model, column_rules, encoding_of
from plom_dist.ranges import parse_ranges
from plom_dist.tables import column_positions
from plom_dist.validation.folds import FEWEST_ROWS

_UNEVEN = 0.3  # by so much the chance of a gap differs among the rows; by luck it seldom does
_MOST_TESTED = 3  # kinds of gap, since each takes a classifier's search


def request_of(model: Model, responses: Any, groups: Any) -> Roles:
    names, varying = model.columns, encoding_of(model).varying
    outputs = None if responses is None else _positions(model, responses, "responses")
    for k in outputs or ():
        if (kind := column_rules(model)[k].kind if varying[k] else "constant") in (
            "category",
            "constant",
        ):
            raise PlomError(f"`responses`: {names[k]!r} is a {kind}, which has no trend.")
    if outputs and len(outputs) == varying.sum():
        raise PlomError("`responses` names every column that varies, so no input is left.")
    if groups is None:
        return Roles(outputs)
    listed = (
        [groups] if isinstance(groups, str) else list(groups) if np.iterable(groups) else [[groups]]
    )
    if listed and all(np.isscalar(x) and (x in names or not isinstance(x, str)) for x in listed):
        listed = [listed]  # one group, given without its brackets
    named_groups = tuple(_positions(model, group, "groups") for group in listed)
    seen = list(outputs or ())
    for k in (k for group in named_groups for k in group):
        if k in seen:
            where = "`responses` too" if k in (outputs or ()) else "two groups"
            raise PlomError(f"`groups`: {names[k]!r} is in {where}. An input is in one group.")
        seen.append(k)
    return Roles(outputs, named_groups)


def failed_rows(count: int, failed: Any) -> Positions:
    if failed is None or not (rows := np.ravel(failed).tolist()):
        return ()
    if any(isinstance(row, bool) for row in rows):
        raise PlomError("`failed` takes the rows' numbers, counted from 1, and no mask.")
    numbers = set(parse_ranges(",".join(map(str, rows)), name="failed", largest=count))
    if count - len(numbers) < FEWEST_ROWS:
        raise PlomError(f"`failed` must leave {FEWEST_ROWS} rows or more, for the trends.")
    return tuple(sorted(number - 1 for number in numbers))


def check_failed(request: Roles, structure: Structure | None) -> None:
    """Only a trend can do without some rows' responses."""
    if request.failed and not (structure and structure.responses):
        raise PlomError(
            "`failed` needs a response with a trend, and there is none. Name it in `responses`, "
            "or leave those rows out of the table."
        )


def check_trends(structure: Structure) -> None:
    """Declared inputs and empty cells cannot be set aside, as named responses can."""
    if structure.unsearched or not structure.responses:
        why = structure.unsearched or "no response varies"
        raise PlomError(f"`inputs` and empty cells need trends, but {why}.")


def _positions(model: Model, given: Any, option: str) -> Positions:
    """The word "none" is for the command, which cannot give an empty list."""
    is_none = isinstance(given, str) and given == "none" and given not in model.columns
    if is_none or (np.iterable(given) and not list(given)):
        return ()
    return tuple(sorted(set(column_positions(model.columns, given, option=option))))


def gap_warnings(model: Model, structure: Structure) -> list[str]:
    """Gaps that hang on the inputs are likely crashes, whose log still has a status or a time."""
    table, warnings = structure.table(model.data, column_rules(model)), []
    for columns, rows in sorted(structure.empty, key=lambda x: -len(x[1]))[:_MOST_TESTED]:
        with one_blas_thread():
            lacking = Failure.of(table, structure.inputs, (*sorted({*rows, *structure.failed}),))
            chances = lacking.chances(model.data[:, lacking.inputs])
        if np.ptp(chances) > _UNEVEN and len(rows) > len(structure.failed):
            warnings.append(
                f"The {len(rows)} rows that lack {named(columns, model.columns)} lie at particular "
                "inputs, as crashes do. They have other results, so they do not count as failed, "
                "and `optimize` may go there. If they failed, name them in `failed`, or leave out "
                "the columns that every run fills, such as its status."
            )
    return warnings


def structure_warnings(
    model: Model, request: Roles, structure: Structure, errors: dict[str, float]
) -> list[str]:
    """`errors` are those of held-out rows, by the name of each response's first column."""
    names, warnings = model.columns, []
    if request.responses and structure.unsearched:
        warnings.append(
            f"There are too few rows for trends: {structure.unsearched}. So `responses` is set "
            "aside. Leave out inputs that do not matter, or add rows."
        )
    poor = [
        f"{named(x.columns, names)} ({percent(error)})"
        for x in structure.trends
        if request.responses and (error := errors.get(names[x.columns[0]], 0.0)) > WEAK
    ]
    if poor:
        warnings.append(
            "The inputs hardly predict these `responses`, so their rows are mostly residual. "
            f"Held-out rows are missed by this share of the spread: {some_names(poor)}."
        )
    return warnings + branch_warnings(structure)
