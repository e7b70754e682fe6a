"""The chances of a column's classes: its levels, labels, shared values, or sides of gaps."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from plom_dist.arrays import Array, Frozen, Matrix, Vector, some_of
from plom_dist.law.forms import TUNED_ROWS
from plom_dist.law.table import Coordinates, Table
from plom_dist.regression.regressor import Fit, Regressor

Settings = tuple[float, ...]
_STEEPEST = 20.0  # the usual slope of the log odds, at most: a clean split would have no best one


@dataclass(frozen=True, eq=False)
class Classifier(Frozen):
    """A trend and a plane each predict the classes' indicators, and a softmax weighs the two.

    The trend follows a bent boundary. The plane lets a chance keep falling far from it.
    """

    coordinates: Coordinates
    fit: Fit
    x: Matrix  # the rows' coordinates, after a column of ones
    marks: Matrix  # their indicators
    plane: Matrix
    odds: Vector  # the two slopes, and then each class's offset

    @classmethod
    def of(
        cls, table: Table, count: int, classes: Array, regressor: Regressor, settings: Settings
    ) -> tuple["Classifier", Settings]:
        """From the table's first `count` columns, with the settings, which are tuned if empty.

        `classes` are 0, 1, and so on.
        """
        coordinates = Coordinates.of(table, tuple(range(count)), table.logarithms(False))
        x, marks = coordinates.at(table.data), np.eye(classes.max() + 1)[classes]
        y, some = marks - marks.mean(axis=0), some_of(len(x), TUNED_ROWS)
        settings = settings or tuple(regressor.tune(x[some], y[some])[0].tolist())
        fit, x = regressor.fit(x, y, np.array(settings)), np.insert(x, 0, 1, axis=1)
        plane, odds = _fitted(x, marks, y - fit.errors, np.ones(len(x)))
        return cls(coordinates, fit, x, marks, plane, odds), settings

    def plausible(self, rng: np.random.Generator, row_weight: float) -> "Classifier":
        held_out = self.marks - self.marks.mean(axis=0) - self.fit.errors
        plane, odds = _fitted(self.x, self.marks, held_out, rng.gamma(row_weight, size=len(self.x)))
        return replace(self, fit=self.fit.plausible(rng, row_weight**-0.5), plane=plane, odds=odds)

    def chances(self, rows: Matrix) -> Matrix:
        x, (bent, flat, *offsets) = self.coordinates.at(rows), self.odds
        plane = self.plane[0] + x @ self.plane[1:]
        return softmax(bent * self.fit.mean(x) + flat * plane + offsets, axis=1)


def _fitted(x: Matrix, marks: Matrix, by_trend: Matrix, weights: Vector) -> tuple[Matrix, Vector]:
    """The plane, and the odds. Those are fitted to each row as it is predicted from the others."""
    y, inverse = marks - marks.mean(axis=0), np.linalg.inv(x.T * weights @ x + np.eye(x.shape[1]))
    plane = inverse @ (x.T * weights) @ y
    leverages = weights * np.vecdot(x @ inverse, x)
    predictions = np.stack([by_trend, y - (y - x @ plane) / (1 - leverages)[:, None]], axis=-1)

    def loss(odds: Vector) -> tuple[float, Vector]:
        logs = log_softmax(predictions @ odds[:2] + odds[2:], axis=1)
        slopes, pull = weights[:, None] * (np.exp(logs) - marks), odds / _STEEPEST**2
        gradient = np.append(np.tensordot(slopes, predictions), slopes.sum(axis=0))
        return odds @ pull / 2 - weights @ (marks * logs).sum(axis=1), gradient + pull

    bounds = [(0, None)] * 2 + [(None, None)] * marks.shape[1]
    start = np.append([1, 1], np.log(marks.mean(axis=0)))
    return plane, minimize(loss, start, jac=True, bounds=bounds).x
