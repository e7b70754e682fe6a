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

_STEEPEST = (
    20.0  # the usual slope at most, of the log odds by an indicator: it bounds a clean split
)


@dataclass(frozen=True, eq=False)
class Classifier(Frozen):
    """A process of the classes' indicators, and a softmax that is fitted to rows left out."""

    coordinates: Coordinates
    process: Process
    posterior: Posterior
    left_out: Matrix  # the centred indicators of each row, from the others
    classes: Array
    odds: Vector  # the slope, and then each class's offset

    @classmethod
    def of(cls, table: Table, count: int, classes: Array) -> "Classifier":
        """From the table's first `count` columns. `classes` are 0, 1, and so on."""
        coordinates = Coordinates.of(table, tuple(range(count)), table.logarithms(False))
        x, y = coordinates.at(table.data), np.eye(classes.max() + 1)[classes]
        y, some = y - y.mean(axis=0), some_of(len(x), TUNED_ROWS)
        process = fit_process(x, y, theta := best_settings(x[some], y[some])[0])
        left_out = y - process.errors
        odds = _odds(left_out, classes, np.ones(len(x)))
        return cls(coordinates, process, Posterior.of(process, x, theta), left_out, classes, odds)

    def plausible(self, rng: np.random.Generator, worth: float) -> "Classifier":
        odds = _odds(self.left_out, self.classes, rng.gamma(worth, size=len(self.classes)))
        return replace(self, process=self.posterior.draw(rng, worth**-0.5), odds=odds)

    def chances(self, rows: Matrix) -> Matrix:
        indicators = self.process.at(self.coordinates.at(rows))
        return softmax(self.odds[0] * indicators + self.odds[1:], axis=1)


def _odds(indicators: Matrix, classes: Array, weights: Vector) -> Vector:
    marks = np.eye(indicators.shape[1])[classes]

    def loss(odds: Vector) -> tuple[float, Vector]:
        logs = log_softmax(odds[0] * indicators + odds[1:], axis=1)
        slopes, pull = weights[:, None] * (np.exp(logs) - marks), odds / _STEEPEST**2
        gradient = np.append((slopes * indicators).sum(), slopes.sum(axis=0))
        return odds @ pull / 2 - weights @ (marks * logs).sum(axis=1), gradient + pull

    bounds = [(0, None)] + [(None, None)] * marks.shape[1]
    return minimize(loss, np.append(1, np.log(marks.mean(axis=0))), jac=True, bounds=bounds).x
