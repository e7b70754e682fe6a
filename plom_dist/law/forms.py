"""The forms that a response's trend may take, and the best of them for given predictors."""

from collections.abc import Sequence

import numpy as np

from plom_dist.arrays import spreads
from plom_dist.law.response import Response, tuned
from plom_dist.law.structure import some_rows
from plom_dist.law.table import Positions, Table
from plom_dist.regression.linear import Plane
from plom_dist.regression.regressor import Regressor
from plom_dist.regression.regressors import CANDIDATES

EXACT = 1e-7  # what rounding leaves of a linear relation
TUNED_ROWS = 300  # they settle a regressor's settings, whose search costs their cube
_ROWS_AN_INPUT, _MOST_INPUTS = 4, 30  # with fewer rows, or more inputs, chance passes for a trend


def most_inputs(n_rows: int) -> int:
    return min(_MOST_INPUTS, n_rows // _ROWS_AN_INPUT)


def forms_of(table: Table, columns: Positions, predictors: Positions) -> list[str]:
    """The likeliest first. Logarithms of a curve would break its exact relations."""
    forms, logged = ["plain"], table.logarithms(True).logged
    exact = len(columns) > 1 and any(table.rules[k].relation == "exact" for k in columns)
    if logged[list(columns)].all() and not exact:
        forms.insert(0, "log")
    elif (logged & ~table.logarithms(False).logged).any():
        forms.append("of logs")
    return forms + ["labelled"] * (
        len(columns) == 1 and dict(table.labels).get(columns[0]) in predictors
    )


def plane_of(table: Table, columns: Positions, predictors: Positions) -> tuple[Response, float]:
    """The linear response, and its error: infinite unless it is exact."""
    data = (table.data - table.data.mean(axis=0)) / spreads(table.data)
    numbers = tuple(k for k in predictors if table.rules[k].kind != "category")
    error = Plane.of(data[:, numbers], data[:, columns]).error
    return Response(columns, numbers, "linear"), error if error <= EXACT else np.inf


def likeliest(
    table: Table, response: Response, forms: Sequence[str], regressors: Sequence[Regressor] = ()
) -> tuple[Response, float]:
    """Of these forms and regressors, by default the candidates. With minus its log likelihood."""
    rivals = [(form, regressor) for form in forms for regressor in regressors or CANDIDATES]
    trials = (tuned(table, response._replace(form=form), regressor) for form, regressor in rivals)
    return min(trials, key=lambda pair: pair[1])


def best_response(
    table: Table, response: Response, forms: Sequence[str], regressors: Sequence[Regressor] = ()
) -> Response:
    """An exact plane if there is one, and else the likeliest, on so many rows as tuning takes."""
    table = some_rows(table, TUNED_ROWS)[0]
    plane, error = plane_of(table, response.columns, response.predictors)
    if error <= EXACT and len(table.data) > len(response.predictors) + 2:
        return plane._replace(regressor=response.regressor)
    return likeliest(table, response, forms, regressors)[0]
