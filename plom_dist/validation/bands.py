"""Each response's predictions of held-out rows, and how often their 90% band holds the truth."""

from typing import Any

import numpy as np

from plom_dist.arrays import Array, Vector, one_blas_thread, slabs, some_of
from plom_dist.generators.base import law_of
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.structure import Structure
from plom_dist.model import Model, without_basis
from plom_dist.parallel.tasks import Tasks
from plom_dist.validation.folds import FOLDS, rows_without

LEVELS = (0.05, 0.5, 0.95)
_MOST_HELD, _POINTS = 200, 256  # rows of a fold; and residuals, which place the ends to 1.5%
_CELLS = 2**22  # numbers that are held at once


def held_out_bands(
    model: Model, structure: Structure, folds: Array, place: dict[str, Any]
) -> Array:
    """(the truth and then LEVELS, held-out rows, columns), or NaN for a column without a trend."""
    if not structure.trends:
        return np.full((1 + len(LEVELS), 1, model.n_features), np.nan)
    own = law_of(model)
    stored = own.stored if own.known_structure is structure else ()
    law = FittedLaw(without_basis(model), structure, own.roles, stored)
    with Tasks((law, folds), label="Predicting", **place) as tasks:
        return np.concatenate(tasks.map(_of_fold, range(FOLDS), None), axis=1)


def _of_fold(shared: tuple[FittedLaw, Array], fold: int) -> Array:
    whole, folds = shared
    law = whole.of_rows(rows_without(folds, fold))
    rows = np.setdiff1d(np.flatnonzero(folds == fold), whole.structure.failed)
    rows = rows[some_of(len(rows), _MOST_HELD)]
    held, lacking = whole.model.data[rows], whole.structure.lacking(whole.model.data.shape)[rows]
    bands = np.full((1 + len(LEVELS), *held.shape), np.nan)
    u, rare = np.random.default_rng(0).permuted([np.arange(_POINTS) / _POINTS] * 2, axis=1)
    for response in (x for x in law.structure.responses if x.form != "linear"):
        surrogate, columns = law.surrogate(response), list(response.columns)
        residuals = surrogate.residuals[np.arange(_POINTS) * len(surrogate.residuals) // _POINTS]
        bands[0][:, columns] = held[:, columns]
        for some in slabs(len(held), max(1, _CELLS // (_POINTS * len(columns)))):
            known = held[some, None][..., response.predictors]
            with one_blas_thread():
                values = surrogate.values(known, residuals, u, rare, unsure=True)
            values = np.broadcast_to(values, (len(known), _POINTS, len(columns)))
            bands[1:, some][..., columns] = np.quantile(values, LEVELS, axis=1)
    bands[:, lacking] = np.nan
    return bands


def share_held(bands: Array) -> Vector:
    truth, low, _, high = bands
    counts, held = (~np.isnan(truth)).sum(axis=0), ((low <= truth) & (truth <= high)).sum(axis=0)
    return np.where(counts, held / counts.clip(1), np.nan)
