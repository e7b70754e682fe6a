"""Outliers: the few rows that lie far off a trend which all the others keep."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from plom_dist.arrays import Array, Matrix, Vector, spreads
from plom_dist.law.response import Response, Trend, tuned
from plom_dist.law.structure import some_rows
from plom_dist.law.table import Positions, Table
from plom_dist.regression.regressors import regressor_named

_SUSPECT, _OUTLYING = 3.0, 8.0  # usual errors. Normal noise never reaches the second.
# In the response's spreads. A miss below the first does little harm. Below the second it may be
# noise with a long tail, so it must be all the more unusual.
_SLIGHT, _PLAIN = 0.5, 3.0
_MEDIAN_SIZE = 0.6745  # of normal noise, in its spreads
_REWEIGHTINGS = 6


def most_outliers(count: int) -> int:
    """More of so many rows can be one side of a gap, and have a trend. A small table has none."""
    return max(count // 20, min(count // 10, 7))


def outlying_rows(table: Table, response: Response, tuned_rows: int) -> Array:
    """Outliers pass for noise, and hide each other. So each suspect is tried alone against a
    trend that was tuned without any of them."""
    trend, outliers = Trend(table, response), np.zeros(len(table.data), bool)
    for surprises, misses in _surprises(trend, _usual(trend)), _off_a_plane(trend, table):
        worst = np.argsort(-surprises)[: most_outliers(len(outliers))]
        outliers[worst] |= (surprises[worst] > _SUSPECT) & (misses[worst] > _SLIGHT)
    if not len(suspects := np.flatnonzero(outliers)):
        return outliers
    others = np.delete(table.data, suspects, axis=0)
    some = some_rows(replace(table, data=others), tuned_rows)[0]
    response, _ = tuned(some, response, regressor_named(response.regressor))
    usual, trends = _usual(Trend(replace(table, data=others), response)), trend.held_out.copy()
    for row in suspects:
        alone = Trend(replace(table, data=np.vstack([others, table.data[row]])), response)
        surprise, miss = (values[-1] for values in _surprises(alone, usual))
        outliers[row] = miss > _SLIGHT and surprise > _OUTLYING * max(1, _PLAIN / miss)
        trends[row] = alone.held_out[-1]
    outliers[outliers] = ~_among_others(table, outliers, response.columns, trends[outliers])
    return outliers


def departures(trend: Trend, rows: Matrix) -> tuple[Vector, Array]:
    """Of rows that it was not fitted to: their mean miss, and whether that is more than slight."""
    misses = rows[:, trend.design.columns] - trend.at(rows)
    return np.abs(misses).mean(axis=1), _in_spreads(trend, misses) > _SLIGHT


def _off_a_plane(trend: Trend, table: Table) -> tuple[Vector, Vector]:
    """As `_surprises`, from a stiff trend, which cannot bend to reach a few that lie together."""
    x, y, subgroups = trend.design.known(table.data)
    terms, weights = np.column_stack([np.ones(len(x)), x, np.square(x)]), np.ones((len(x), 1))
    for _ in range(_REWEIGHTINGS):
        stiff = terms @ np.linalg.lstsq(terms * weights, y * weights)[0]
        sizes = np.linalg.norm(y - stiff, axis=1)
        surprises = sizes / (np.median(sizes[trend.uncrowded]) / _MEDIAN_SIZE + 1e-12)
        weights = 1 / np.hypot(1, surprises / 2)[:, None]  # Cauchy's
    misses = trend.values - trend.design.in_units(stiff, subgroups)
    return surprises * (_SUSPECT / _OUTLYING), _in_spreads(trend, misses)


def _usual(trend: Trend) -> float:
    """The residuals' spread, from their median, as for normal noise."""
    return float(np.median(_sizes(trend)[trend.uncrowded])) / _MEDIAN_SIZE or 1.0


def _sizes(trend: Trend) -> Vector:
    """On a scale that one more row does not change."""
    residuals = trend.fit.residuals * trend.design.scale.spread.mean(axis=0)
    return np.sqrt(np.square(residuals).mean(axis=1))


def _surprises(trend: Trend, usual: float) -> tuple[Vector, Vector]:
    """Each row's error when it is left out: in usual errors, and in the response's spreads."""
    return _sizes(trend) / usual, _in_spreads(trend, trend.values - trend.held_out)


def _in_spreads(trend: Trend, misses: Matrix) -> Vector:
    spread = np.subtract(*np.quantile(trend.values, [0.84, 0.16], axis=0)) / 2
    return np.sqrt(np.square(misses / np.where(spread > 0, spread, np.inf)).mean(axis=1))


def _among_others(table: Table, rows: Array, columns: Positions, trend: Matrix) -> Array:
    """Whether each of `rows` lies with other rows, as on a branch of the law that the trend lacks.

    It then has a neighbour at under half of the distance that it would have on the trend.
    """
    unit, moved = spreads(table.data), table.data[rows]
    moved[:, columns] = trend
    others = table.data[~rows] / unit
    here, there = (cdist(x / unit, others).min(axis=1) for x in (table.data[rows], moved))
    return here < there / 2
