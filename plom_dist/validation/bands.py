"""Each response's predictions of held-out rows, and how often their 90% band holds the truth."""

import numpy as np

from plom_dist.arrays import Array, Vector, one_blas_thread, slabs, some_of
from plom_dist.law.fitted import FittedLaw
from plom_dist.validation.folds import rows_without

LEVELS = (0.05, 0.5, 0.95)
_MOST_HELD, _POINTS = 200, 256  # rows of a fold; and residuals, which place the ends to 1.5%
_CELLS = 2**22  # numbers that are held at once


def predicted(shared: tuple[FittedLaw, Array], fold: int) -> Array:
    """(the truth and then LEVELS, held-out rows, columns), or NaN for a column without a trend."""
    whole, folds = shared
    law = whole.of_rows(rows_without(folds, fold))
    rows = np.setdiff1d(np.flatnonzero(folds == fold), whole.structure.failed)
    held = whole.model.data[rows[some_of(len(rows), _MOST_HELD)]]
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
    return bands


def share_held(bands: Array) -> Vector:
    truth, low, _, high = bands
    return np.where(np.isnan(truth[0]), np.nan, ((low <= truth) & (truth <= high)).mean(axis=0))
