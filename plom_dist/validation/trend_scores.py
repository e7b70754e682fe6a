"""How well the trends predict from the inputs alone, for whoever is handed them."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from plom_dist.arrays import Array, Vector, spreads
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.plan import plan_of
from plom_dist.law.plausible import best_columns
from plom_dist.validation.bands import held_out_bands, held_rows, share_held
from plom_dist.validation.folds import FOLDS, folds_of

_POINTS = 2**12  # of the inputs' law, so that a usual row stands for ten or more


class TrendScores(NamedTuple):
    errors: dict[int, tuple[float, float]]  # a root mean square; and that over the column's spread
    in_band: Vector  # the share of the rows within their 90% band, or NaN
    bands: Array | None  # as `held_out_bands` gives them, unless the rows are too few


def trend_scores(law: FittedLaw, place: dict[str, Any]) -> TrendScores:
    """The error is the greater of two. A trend's own allows for its settings having seen every row.
    That on folds includes the errors of any responses that it builds on, and goes by the inputs'
    law where the runs do not."""
    law, errors = law.prior or law, dict[int, float]()
    unsure: set[int] = set()  # responses that are no exact relation of the inputs
    structure, sizes = law.structure, spreads(law.model.data)
    folds = folds_of(law.model.data, 0)
    for response in structure.responses:
        builds = bool(unsure & {*response.predictors})
        unsure |= {*response.columns} if builds or response.form != "linear" else set()
        if (own := law.trend(response).regression) and not (builds and folds is None):
            errors |= zip(response.columns, own.errors, strict=True)
    in_band, bands = np.full(len(sizes), np.nan), None
    if folds is not None and unsure:
        bands = held_out_bands(
            law, [x for x in structure.responses if x.columns[0] in unsure], folds, place
        )
        rows = np.concatenate([held_rows(structure, folds, k) for k in range(FOLDS)])
        in_band, misses = share_held(bands), (bands[-1] - bands[0]) / sizes
        weights = _weights(law, rows)[:, None] * np.isfinite(misses)
        squares = np.nansum(weights * misses**2, axis=0) / weights.sum(axis=0).clip(1e-300)
        errors = {k: max(x, sizes[k] * squares[k] ** 0.5) for k, x in errors.items()}
    return TrendScores(
        {k: (float(x), float(x / sizes[k])) for k, x in errors.items()}, in_band, bands
    )


def _weights(law: FittedLaw, rows: Array) -> Vector:
    """If the runs are no sample of the inputs' law: the share of it that is nearest to each."""
    if not law.declared.unlike_table:
        return np.ones(len(rows))
    inputs = list(law.structure.inputs)
    columns = best_columns(plan_of(law, (), inputs, seed=0), _POINTS, inputs)
    points = np.column_stack([np.broadcast_to(columns[k], _POINTS) for k in inputs])
    units = spreads(points)
    nearest = KDTree(law.model.data[rows][:, inputs] / units).query(points / units)[1]
    return np.bincount(nearest, minlength=len(rows)).astype(float)
