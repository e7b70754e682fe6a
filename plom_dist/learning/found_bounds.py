"""Drops the bounds that the rows only suggest, where the declared laws lead surely past them.

A margin that is positive in every run is not therefore safe.
"""

from collections.abc import Sequence

import numpy as np

from plom_dist.arrays import Matrix, one_blas_thread
from plom_dist.build_model import refit
from plom_dist.columns.rules import bounds_of, is_firm
from plom_dist.law.declared import Declarations
from plom_dist.law.surrogate import Surrogate
from plom_dist.model import Model, column_rules, rules_of

_PILOT, _WIDER = 2**12, 1.3  # so many points, spread so much wider, reach chances of about 1e-6


def within_reach(model: Model, declared: Declarations, trends: Sequence[Surrogate]) -> Model:
    """`model` itself, if no such bound is passed."""
    rules, own = rules_of(model), list(column_rules(model))
    doubtful = {
        k
        for k in (k for x in trends if x.response.form != "log" for k in x.columns)
        if any(np.isfinite(end) and not is_firm(own[k], end) for end in (own[k].low, own[k].high))
    }
    if not (rules and declared.columns and doubtful):
        return model
    with one_blas_thread():
        rows = _pilot(model.data, declared, trends)
    low, high = bounds_of(own)
    for k in doubtful:
        if (rows[:, k] < low[k]).any() and not is_firm(own[k], low[k]):
            own[k] = own[k]._replace(low=-np.inf)
        if (rows[:, k] > high[k]).any() and not is_firm(own[k], high[k]):
            own[k] = own[k]._replace(high=np.inf)
    if tuple(own) == rules.columns:
        return model
    return refit(model, np.arange(model.n_samples), rules=rules._replace(columns=tuple(own)))


def _pilot(data: Matrix, declared: Declarations, trends: Sequence[Surrogate]) -> Matrix:
    """Predictions without residuals, which stop at a bound unless they are surely past it."""
    rng, none = np.random.default_rng(0), np.empty(0)
    rows = data[rng.integers(len(data), size=_PILOT)]
    for law in map(declared.law, declared.groups):
        values = law.unlimited(_WIDER * rng.standard_normal((_PILOT, law.dimension)), none)
        allowed = np.flatnonzero(~law.breaks(values, none)) if law.limits else np.arange(_PILOT)
        rows[:, law.columns] = values[np.resize(allowed, _PILOT)]
    for x in trends:
        residuals, u = np.zeros((_PILOT, x.residuals.shape[1])), rng.random(_PILOT)
        sure = x.with_posterior(1.0)
        rows[:, x.columns] = sure.values(rows[:, x.predictors], residuals, u, u, unsure=True)
    return rows
