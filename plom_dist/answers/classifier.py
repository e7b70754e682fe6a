"""The chances of a column's classes: its levels, labels, shared values, or sides of gaps."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from plom_dist.arrays import Array, Frozen, Matrix, Vector
from plom_dist.regression.forms import TUNED_ROWS
from plom_dist.regression.posterior import Posterior
from plom_dist.regression.predictor import some_of
from plom_dist.regression.process import Process, best_settings, fit_process
from plom_dist.regression.table import Coordinates, Table

_STEEPEST = 20.0  # the usual slope of the log odds, at most: a clean split would have no best one


@dataclass(frozen=True, eq=False)
class Classifier(Frozen):
    """A process and a plane each predict the classes' indicators, and a softmax weighs the two.

    The process follows a bent boundary. The plane lets a chance keep falling far from it.
    """

    coordinates: Coordinates
    process: Process
    posterior: Posterior
    x: Matrix  # the rows' coordinates, after a column of ones
    marks: Matrix  # their indicators
    plane: Matrix
    odds: Vector  # the two slopes, and then each class's offset

    @classmethod
    def of(cls, table: Table, count: int, classes: Array) -> "Classifier":
        """From the table's first `count` columns. `classes` are 0, 1, and so on."""
        coordinates = Coordinates.of(table, tuple(range(count)), table.logarithms(False))
        x, marks = coordinates.at(table.data), np.eye(classes.max() + 1)[classes]
        y, some = marks - marks.mean(axis=0), some_of(len(x), TUNED_ROWS)
        process = fit_process(x, y, theta := best_settings(x[some], y[some])[0])
        posterior, x = Posterior.of(process, x, theta), np.insert(x, 0, 1, axis=1)
        fitted = _fitted(x, marks, y - process.errors, np.ones(len(x)))
        return cls(coordinates, process, posterior, x, marks, *fitted)

    def plausible(self, rng: np.random.Generator, worth: float) -> "Classifier":
        left_out = self.marks - self.marks.mean(axis=0) - self.posterior.process.errors
        plane, odds = _fitted(self.x, self.marks, left_out, rng.gamma(worth, size=len(self.x)))
        return replace(self, process=self.posterior.draw(rng, worth**-0.5), plane=plane, odds=odds)

    def chances(self, rows: Matrix) -> Matrix:
        x, (bent, flat, *offsets) = self.coordinates.at(rows), self.odds
        plane = self.plane[0] + x @ self.plane[1:]
        return softmax(bent * self.process.at(x) + flat * plane + offsets, axis=1)


def _fitted(x: Matrix, marks: Matrix, by_process: Matrix, weights: Vector) -> tuple[Matrix, Vector]:
    """The plane, and the odds. Those are fitted to each row as it is predicted from the others."""
    y, inverse = marks - marks.mean(axis=0), np.linalg.inv(x.T * weights @ x + np.eye(x.shape[1]))
    plane = inverse @ (x.T * weights) @ y
    leverages = weights * np.vecdot(x @ inverse, x)
    predictions = np.stack([by_process, y - (y - x @ plane) / (1 - leverages)[:, None]], axis=-1)

    def loss(odds: Vector) -> tuple[float, Vector]:
        logs = log_softmax(predictions @ odds[:2] + odds[2:], axis=1)
        slopes, pull = weights[:, None] * (np.exp(logs) - marks), odds / _STEEPEST**2
        gradient = np.append(np.tensordot(slopes, predictions), slopes.sum(axis=0))
        return odds @ pull / 2 - weights @ (marks * logs).sum(axis=1), gradient + pull

    bounds = [(0, None)] * 2 + [(None, None)] * marks.shape[1]
    start = np.append([1, 1], np.log(marks.mean(axis=0)))
    return plane, minimize(loss, start, jac=True, bounds=bounds).x
