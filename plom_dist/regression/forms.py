"""The forms that a response's trend may take, and the best of them for given predictors."""

import numpy as np

from plom_dist.arrays import spreads
from plom_dist.regression.process import fit_plane
from plom_dist.regression.response import Response, tuned
from plom_dist.regression.structure import some_rows
from plom_dist.regression.table import Positions, Table

EXACT = 1e-7  # what rounding leaves of a linear relation
TUNED_ROWS = 300  # they settle a process's settings, whose search costs their cube
_ROWS_AN_INPUT, _MOST_INPUTS = 4, 30  # with fewer rows, or more inputs, chance passes for a trend


def most_inputs(n_rows: int) -> int:
    return min(_MOST_INPUTS, n_rows // _ROWS_AN_INPUT)


def forms_of(table: Table, own: Positions, predictors: Positions) -> list[str]:
    """The likeliest first. Logarithms of a curve would break its exact relations."""
    forms, logged = ["plain"], table.logarithms(True).logged
    exact = len(own) > 1 and any(table.rules[k].relation == "exact" for k in own)
    if logged[list(own)].all() and not exact:
        forms.insert(0, "log")
    elif (logged & ~table.logarithms(False).logged).any():
        forms.append("of logs")
    return forms + ["labelled"] * (len(own) == 1 and dict(table.labels).get(own[0]) in predictors)


def plane_of(table: Table, own: Positions, predictors: Positions) -> tuple[Response, float]:
    """The linear response, and its error: infinite unless it is exact."""
    data = (table.data - table.data.mean(axis=0)) / spreads(table.data)
    numbers = tuple(k for k in predictors if table.rules[k].kind != "category")
    error = np.square(fit_plane(data[:, numbers], data[:, own]).errors).mean() ** 0.5
    return Response(own, numbers, "linear"), error if error <= EXACT else np.inf


def best_response(table: Table, own: Positions, predictors: Positions, *, logs: bool) -> Response:
    """By the likelihood. `logs` is whether the response may be in logarithms."""
    table = some_rows(table, TUNED_ROWS)[0]
    plane, error = plane_of(table, own, predictors)
    if error <= EXACT and len(table.data) > len(predictors) + 2:
        return plane
    forms = [x if logs or x != "log" else "of logs" for x in forms_of(table, own, predictors)]
    return min((tuned(table, Response(own, predictors, x)) for x in forms), key=lambda x: x[1])[0]
