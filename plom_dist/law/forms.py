"""The forms that a response's trend may take, and the best of them for given predictors."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plom_dist.arrays import spreads, std
from plom_dist.law.response import Response, Trend, tuned
from plom_dist.law.structure import some_rows
from plom_dist.law.table import Positions, Table
from plom_dist.regression.linear import Plane
from plom_dist.regression.regressor import Regressor
from plom_dist.regression.regressors import CANDIDATES, COMMITTEE

EXACT = 1e-7  # what rounding leaves of a linear relation
TUNED_ROWS = 300  # they settle a regressor's settings, whose search costs their cube
_ROWS_AN_INPUT, _MOST_INPUTS = 4, 30  # with fewer rows, or more inputs, chance passes for a trend
MOST_SCREENED = 100  # inputs among which the few that matter are looked for, in a few seconds
_AS_WELL = 1.05  # times the best score: 200 rows cannot tell a smaller difference
TIGHT = 4.0  # times: spreads that differ so much from one level to another are laws of their own


class Trial(NamedTuple):
    response: Response
    error: float  # of held-out rows, in spreads
    loss: float = 0.0  # minus the log likelihood
    score: float = 0.0  # as `Trend` has it


def choosers() -> list[Regressor]:
    """Those that a form is chosen with: a smooth candidate and a rough one."""
    return CANDIDATES[:2]


def most_inputs(n_rows: int) -> int:
    return min(_MOST_INPUTS, n_rows // _ROWS_AN_INPUT)


def forms_of(table: Table, columns: Positions, predictors: Positions) -> list[str]:
    """The likeliest first. Logarithms of a curve would break its exact relations."""
    forms, logged = ["plain"], table.logarithms(True).logged
    exact = len(columns) > 1 and any(table.rules[k].relation == "exact" for k in columns)
    if logged[list(columns)].all() and not exact and {*columns}.isdisjoint(table.unlogged):
        forms.insert(0, "log")
    elif (logged & ~table.logarithms(False).logged).any():
        forms.append("of logs")
    label = dict(table.labels).get(columns[0]) if len(columns) == 1 else None
    forms += ["labelled"] * (label in predictors and _parts_laws(table, columns[0], label))
    if (kept := table.uncrowded(predictors)).all():
        return forms
    # A crowd is likeliest in whichever form suits its own slice, so it has no say.
    others = replace(table, data=table.data[kept])
    return [_best_form(others, Response(columns, predictors, ""), forms)]


def _parts_laws(table: Table, k: int, label: int) -> bool:
    """Whether a label does. A number's levels mostly do not, and a trend must pass between them."""
    places = table.label_places(k, table.data)
    within = [std(table.data[places == x, k]) for x in np.unique(places) if (places == x).sum() > 1]
    return table.rules[label].kind == "category" or bool(max(within) > TIGHT * min(within))


def plane_of(table: Table, columns: Positions, predictors: Positions) -> tuple[Response, float]:
    """The linear response, and its error: infinite unless it is exact."""
    data = (table.data - table.data.mean(axis=0)) / spreads(table.data)
    numbers = tuple(k for k in predictors if table.rules[k].kind != "category")
    error = Plane.of(data[:, numbers], data[:, columns]).error
    if len(data) <= len(numbers) + 2:  # a plane passes through so few rows, whatever they are
        error = np.inf
    return Response(columns, numbers, "linear"), error if error <= EXACT else np.inf


def tried(table: Table, response: Response, regressor: Regressor) -> Trial:
    response, loss = tuned(table, response, regressor)
    trend = Trend(table, response)
    return Trial(response, trend.error, loss, trend.score)


def best_of(trials: Sequence[Trial]) -> Trial:
    """The likeliest of those that predict about as well as any.

    The likelihood alone would take logarithms for the sake of a few values near 0.
    """
    least = min(trial.score for trial in trials)
    return min((x for x in trials if not x.score > _AS_WELL * least), key=lambda trial: trial.loss)


def best_response(
    table: Table, response: Response, forms: Sequence[str], regressor: Regressor = COMMITTEE
) -> Response:
    """An exact plane if there is one. Else the best form, on so many rows as tuning takes."""
    table = some_rows(table, TUNED_ROWS)[0]
    plane, error = plane_of(table, response.columns, response.predictors)
    if error <= EXACT:
        return plane._replace(regressor=response.regressor)
    return tuned(table, response._replace(form=_best_form(table, response, forms)), regressor)[0]


def _best_form(table: Table, response: Response, forms: Sequence[str]) -> str:
    if len(forms) == 1:
        return forms[0]
    rivals = [(response._replace(form=x), y) for x in forms for y in choosers()]
    return best_of([tried(table, *rival) for rival in rivals]).response.form
