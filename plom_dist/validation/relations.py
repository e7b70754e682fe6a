"""Whether rows keep what the mismatch is too coarse to see: each trend, and each gap."""

from typing import Any

import numpy as np
import xarray as xr

from plom_dist.arrays import Array, Matrix, one_blas_thread, root_mean_square, spreads
from plom_dist.generators.base import law_of
from plom_dist.law.response import Trend
from plom_dist.law.search import Roles, structure_of
from plom_dist.law.structure import Structure
from plom_dist.model import Model, column_rules
from plom_dist.parallel.tasks import Tasks

_MOST_ROWS = 2000  # they give a root mean square to 2%
_WORST = 10.0  # spreads: a trend far outside the data may soar, which says no more than that
_RARE = 0.15  # of learned rows, which a rare branch seldom passes. A broken trend spoils them all.
_EDGE = 0.1  # of a gap, at either end: new real rows reach a little way into it


def structure_to_judge(model: Model, place: dict[str, Any]) -> Structure:
    """A relation counts also if the user said that there is none."""
    own = law_of(model).known_structure
    if own and (own.trends or not own.named):
        return own
    with Tasks(model, label="Finding responses", **place) as tasks:
        return tasks.map(structure_of, [Roles()], None)[0]


def trend_misses(model: Model, structure: Structure, rows: Array, tables: list[Matrix]) -> Array:
    """How far each table lies from the trends of `rows`: (2, tables, columns), or NaN.

    First the mean square, in a column's spreads; the points of a curve share one. Then the mean
    size on the trend's own scale, which a long tail sways less. Learned rows are the first table,
    and those that may lie on a rare branch are passed over, as are cells with NaN.
    """
    found = np.full((2, len(tables), model.n_features), np.nan)
    usual = np.delete(model.data, structure.outliers, axis=0)
    rare_share = _RARE * bool(structure.of_rows(rows).branch_rows)
    with one_blas_thread():
        own = model.data[rows], column_rules(model)
        for response in structure.trends:
            among, columns = (*response.predictors, *response.columns), list(response.columns)
            trend = Trend(structure.of_rows(rows).fitted_rows(*own, among)[0], response)
            known, logs = usual[:, columns], trend.design.scale.logarithms
            unit = root_mean_square(spreads(known))
            for k, table in enumerate(tables):
                some = table[:: 1 + len(table) // _MOST_ROWS]
                some = some[~np.isnan(some[:, among]).any(axis=1)]
                pair = np.array([some[:, columns], trend.at(some)])
                if k == 0 and (rare := int(rare_share * len(some))):
                    pair = pair[:, np.abs(np.subtract(*pair)).sum(axis=1).argsort()[:-rare]]
                misses = np.abs(np.subtract(*pair) / unit).clip(max=_WORST)
                sizes = np.abs(np.subtract(*logs.apply(logs.within(pair, known))))
                found[:, k, columns] = np.sum([misses**2, sizes], axis=1) / max(pair.shape[1], 1)
    return found


def shares_in_gaps(model: Model, structure: Structure, tables: list[Matrix]) -> Matrix:
    """For each table and column. NaN where there is no gap."""
    found = np.full((len(tables), model.n_features), np.nan)
    for k, low, high in structure.gaps:
        half = (0.5 - _EDGE) * (high - low)
        shares = [np.mean(np.abs(table[:, k] - (low + high) / 2) < half) for table in tables]
        found[:, k] = np.nan_to_num(found[:, k]) + shares
    return found


def trend_errors(scores: xr.Dataset, structure: Structure) -> dict[str, float]:
    """Of held-out rows, by the name of each response's first column."""
    names, misses = scores.feature.values, scores.trend_miss_held.values
    columns = [list(response.columns) for response in structure.trends]
    return {names[own[0]]: float(np.sqrt(np.square(misses[own]).mean())) for own in columns}
