"""Each response's predictions of held-out rows, and how often their 90% band holds the truth."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from plom_dist.arrays import Array, Vector, one_blas_thread, slabs, some_of
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.response import Response
from plom_dist.law.structure import Structure
from plom_dist.law.table import Positions
from plom_dist.model import without_basis
from plom_dist.parallel.tasks import Tasks
from plom_dist.validation.folds import FOLDS, rows_without

LEVELS = (0.05, 0.5, 0.95)
_MOST_HELD, _POINTS = 200, 256  # rows of a fold; and residuals, which place the ends to 1.5%
_CELLS = 2**22  # numbers that are held at once


def held_out_bands(
    law: FittedLaw, responses: Sequence[Response], folds: Array, place: dict[str, Any]
) -> Array:
    """(the truth, LEVELS and the mean; `held_rows`; columns), or NaN for any other column.

    A row's inputs alone are given, also where one response builds on another.
    """
    if not responses:
        return np.full((2 + len(LEVELS), 1, len(law.names)), np.nan)
    law = FittedLaw(without_basis(law.model), law.structure, law.roles, law.stored)
    shared = law, folds, {x.columns for x in responses}
    with Tasks(shared, label="Predicting", **place) as tasks:
        return np.concatenate(tasks.map(_of_fold, range(FOLDS), None), axis=1)


def held_rows(structure: Structure, folds: Array, fold: int) -> Array:
    rows = np.setdiff1d(np.flatnonzero(folds == fold), structure.failed)
    return rows[some_of(len(rows), _MOST_HELD)]


def _of_fold(shared: tuple[FittedLaw, Array, set[Positions]], fold: int) -> Array:
    whole, folds, wanted = shared
    law, rows = whole.of_rows(rows_without(folds, fold)), held_rows(whole.structure, folds, fold)
    held, lacking = whole.model.data[rows], whole.structure.lacking(whole.model.data.shape)[rows]
    bands = np.full((2 + len(LEVELS), *held.shape), np.nan)
    u, rare = np.random.default_rng(0).permuted([np.arange(_POINTS) / _POINTS] * 2, axis=1)
    built_on = {k for x in law.structure.responses for k in x.predictors}
    drawn: dict[int, Array] = {}
    for response in law.structure.responses:
        if not (response.columns in wanted or built_on & {*response.columns}):
            continue
        surrogate, columns = law.surrogate(response), list(response.columns)
        residuals = surrogate.residuals[np.arange(_POINTS) * len(surrogate.residuals) // _POINTS]
        drawn |= {k: np.empty((len(held), _POINTS)) for k in built_on & {*columns}}
        for some in slabs(len(held), max(1, _CELLS // (_POINTS * len(columns)))):
            known = held[some, None][..., response.predictors]
            if drawn.keys() & {*response.predictors}:
                each = (
                    drawn[k][some] if k in drawn else held[some, k, None]
                    for k in response.predictors
                )
                known = np.stack(np.broadcast_arrays(*each), axis=-1)
            with one_blas_thread():
                values = surrogate.values(known, residuals, u, rare, unsure=True)
            values = np.broadcast_to(values, (len(known), _POINTS, len(columns)))
            for k in built_on & {*columns}:
                drawn[k][some] = values[..., columns.index(k)]
            if response.columns in wanted:
                bands[0, some][..., columns] = held[some][:, columns]
                bands[1:-1, some][..., columns] = np.quantile(values, LEVELS, axis=1)
                bands[-1, some][..., columns] = values.mean(axis=1)
    bands[:, lacking] = np.nan
    return bands


def share_held(bands: Array) -> Vector:
    truth, low, _, high, _ = bands
    counts, held = (~np.isnan(truth)).sum(axis=0), ((low <= truth) & (truth <= high)).sum(axis=0)
    return np.where(counts, held / counts.clip(1), np.nan)
