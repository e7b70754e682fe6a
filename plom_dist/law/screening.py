"""A quick guess at how well each column follows from the others, before any regressor is tuned."""

import numpy as np
from scipy.spatial.distance import cdist

from plom_dist.arrays import Matrix, spreads
from plom_dist.law.table import Coordinates, Positions, Table
from plom_dist.regression.covariance import inverted

# Each a kernel's squared length, per input, and a ridge: for a smooth law, a noisy and a wavy one.
_FORMS = ((8.0, 1e-5), (2.0, 0.1), (0.3, 0.01))
_KEPT = 0.95  # of the errors, so that a few outliers hide no response
_OF_NORMAL = 0.87  # the root mean square of that share of normal values


def screen(table: Table, columns: Positions, candidates: Positions) -> dict[int, float]:
    """Each candidate's error, in its spreads, when each row is predicted from the other rows.

    For a column with a gap that is the error of its side or of its place there, whichever is less.
    """
    logarithms, coordinates = table.logarithms(False), {}
    for k in columns:
        values = Coordinates.of(table, (k,), logarithms).at(table.data)
        coordinates[k] = (values - values.mean(axis=0)) / spreads(values)
    errors = {}
    for k in candidates:
        x = np.hstack([coordinates[other] for other in columns if other != k])
        errors[k] = _least_error(x, coordinates[k])
    return errors


def _least_error(x: Matrix, y: Matrix) -> float:
    squares, plane = cdist(x, x, "sqeuclidean") / x.shape[1], x @ x.T / x.shape[1] + 1
    least = np.inf
    for length, ridge in _FORMS:
        inverse, _ = inverted(np.exp(-squares / (2 * length)) + plane + ridge * np.eye(len(x)))
        errors = np.sort(np.square(inverse @ y / np.diag(inverse)[:, None]), axis=0)
        least = min(least, errors[: round(_KEPT * len(x))].mean(axis=0).min())
    return float(np.sqrt(least) / _OF_NORMAL)
