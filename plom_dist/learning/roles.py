"""From a table that may have empty cells, and what the user stated, to a first Model and Roles."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from plom_dist.arrays import Array, one_blas_thread
from plom_dist.build_model import refit
from plom_dist.columns.rules import some_names
from plom_dist.errors import PlomError
from plom_dist.fitting.empty_cells import FilledTable, conditions_of, filled
from plom_dist.fitting.rule_options import numbers_of
from plom_dist.fitting.run import fit_quietly
from plom_dist.law.declared import Declarations
from plom_dist.law.rows import Responses
from plom_dist.law.search import Roles, structure_of
from plom_dist.law.structure import Structure
from plom_dist.law.surrogate import Surrogate
from plom_dist.learning.declarations import declarations_of, kind_of, marginals_of
from plom_dist.learning.inputs import CHOSEN, Stated
from plom_dist.learning.request import failed_rows, request_of
from plom_dist.model import Model, column_rules
from plom_dist.regression.designs import FEWEST_DESIGNS
from plom_dist.tables import as_table, column_positions
from plom_dist.tables.read import feature_names, text_columns

_FEWEST_KNOWN = FEWEST_DESIGNS + 1  # rows that have a response


class Prepared(NamedTuple):
    model: Model  # with stand-ins in the empty cells
    roles: Roles
    declared: Declarations
    warnings: list[str]


def prepared(
    data: Any, stated: Stated, responses: Any, groups: Any, failed: Any, options: Any
) -> Prepared:
    """`options` are the keywords of `fit`."""
    if stated.inputs is not None and responses is not None:
        raise PlomError("Give `inputs` or `responses`, not both: the other columns are the rest.")
    if stated.inputs is None and (stated.correlation or stated.limits):
        raise PlomError("`correlation` and `limits` are among inputs, so name those in `inputs`.")
    categories = options["categories"]
    if categories is None and stated.inputs:
        categories = text_columns(data, [name for name, _ in stated.inputs]) or None
    table = as_table(data, categories=categories, keep_incomplete=True)
    (values, labels), names = numbers_of(table), feature_names(data, table)
    laws, empty = stated.laws(names), np.isnan(values)
    marginals = marginals_of(laws, names, values, labels)
    if laws:
        varying = np.fmin.reduce(values) < np.fmax.reduce(values)
        outputs = [k for k in np.flatnonzero(varying | empty.any(axis=0)).tolist() if k not in laws]
        if not outputs:
            raise PlomError("`inputs` names every column that varies, so no response is left.")
        if not varying[[*laws]].any():
            raise PlomError("None of the `inputs` varies, so no trend can follow from them.")
        empty[np.ix_(failed_rows(len(table), failed), outputs)] = True
        table = table.mask(empty) if failed is not None else table
    elif empty.any() and responses is not None:
        outputs = column_positions(names, responses, option="responses")
    else:  # those that are empty in some rows, if they all come last
        outputs = np.flatnonzero(np.cumprod(np.flip(empty.any(axis=0)))[::-1]).tolist()
    optional = [k for k in np.flatnonzero(empty.any(axis=0)).tolist() if k not in outputs]
    conditions = conditions_of(values, optional)
    _check_empty(names, empty, outputs, [k for k in optional if k not in conditions])

    kinds = {k: kind_of(x, values[:, k]) for k, x in marginals.items()}
    whole = filled(table, optional) if empty.any() else table
    model = fit_quietly(data, filled=FilledTable(whole, empty, conditions, kinds), **options)
    roles, warnings = request_of(model, responses, groups), []
    if outputs and not laws and responses is None:
        outputs = sorted({*outputs, *_responses_before(model, min(outputs))})
        warnings.append(
            "The last columns have empty cells, so these are taken for the responses: "
            f"{some_names([repr(names[k]) for k in outputs])}. If that is wrong, name the `inputs`."
        )
    declared, more = declarations_of(model, stated, list(laws), marginals, values)
    for k in (k for group in roles.groups or () for k in group if k in (*outputs, *marginals)):
        raise PlomError(f"`groups` is for inputs without laws, and {names[k]!r} is none.")
    roles = roles._replace(declared=declared.groups, tied=tuple(x.columns for x in declared.limits))
    if outputs:
        roles = _with_empty(roles._replace(responses=tuple(sorted(outputs))), empty, model)
    return Prepared(model, roles, declared, warnings + more)


def _check_empty(names: list[str], empty: Array, outputs: list[int], stray: list[int]) -> None:
    for row in np.flatnonzero(empty.all(axis=1))[:1]:
        raise PlomError(f"Row {row + 1} is empty in every column. Leave it out.")
    for k in stray:
        raise PlomError(
            f"{names[k]!r} is empty in row {empty[:, k].argmax() + 1}, and at no level of another "
            "column always. Only a response may be. If it is one, name the `inputs`, without it. "
            "Else mend the row, or leave it out, as `drop_incomplete=True` does in reading."
        )
    if empty[:, 0].any() and len(outputs) == len(names):
        raise PlomError("Every column has empty cells. The inputs must be known in every row.")
    for k in (k for k in outputs if (~empty[:, k]).sum() < _FEWEST_KNOWN):
        raise PlomError(
            f"Only {(~empty[:, k]).sum()} rows have {names[k]!r}, and a trend needs "
            f"{_FEWEST_KNOWN}. Add runs, or leave that column out."
        )


def _responses_before(model: Model, first: int) -> list[int]:
    """Among the columns before the `first` with empty cells."""
    later = tuple(range(first, model.n_features))
    return [k for x in structure_of(model, Roles(ignored=later)).responses for k in x.columns]


def _with_empty(roles: Roles, empty: Array, model: Model) -> Roles:
    """A row with no response at all is a run that failed. A constant only tells that."""
    outputs = roles.responses or ()
    failed = empty[:, outputs].all(axis=1)
    varying = tuple(k for k in outputs if column_rules(model)[k].kind != "constant")
    patterns: dict[tuple[int, ...], list[int]] = {}
    for k in varying:
        if rows := tuple(np.flatnonzero(empty[:, k] & ~failed).tolist()):
            patterns.setdefault(rows, []).append(k)
    lacking = tuple((tuple(columns), rows) for rows, columns in patterns.items())
    return roles._replace(
        responses=varying, failed=(*np.flatnonzero(failed).tolist(),), empty=lacking
    )


def with_chosen(
    model: Model, roles: Roles, declared: Declarations, rows: tuple[int, ...]
) -> tuple[Roles, Declarations]:
    """Runs that were chosen serve the trends, and no law of the inputs."""
    if not rows:
        return roles, declared
    if model.n_samples - len(rows) < _FEWEST_KNOWN:
        raise PlomError(
            f"Under {_FEWEST_KNOWN} runs were not chosen, so they cannot show the inputs' law. "
            f"Declare it in `inputs`, and leave out the column {CHOSEN!r}."
        )
    return roles._replace(chosen=rows), replace(
        declared, sample=np.delete(model.data, rows, axis=0)
    )


def on_trends(model: Model, structure: Structure, surrogates: tuple[Surrogate, ...]) -> Model:
    """With stand-ins for the lacking results that obey the trends, as all other rows do."""
    rows, lacking = model.data.copy(), structure.lacking(model.data.shape)
    responses = Responses.borrowed(surrogates, len(rows), np.random.default_rng(0))
    with one_blas_thread():
        for columns, values, _ in responses.drawn(rows):
            new = lacking[:, columns] & np.isfinite(values)
            rows[:, columns] = np.where(new, values, rows[:, columns])
    return refit(replace(model, data=rows), np.arange(len(rows)))
