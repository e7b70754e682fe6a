"""Columns as a function of others: a trend, plus a residual whose size has a trend of its own.

A column with levels, shared values or gaps first gets its class. The arrays that go in and out
have any leading shapes that broadcast, so a trend is computed once for many residuals.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from plom_dist.answers.classifier import Classifier
from plom_dist.arrays import Array, Frozen, Matrix, Vector
from plom_dist.columns.steps import on_steps
from plom_dist.regression.bend import Bend
from plom_dist.regression.forms import best_response
from plom_dist.regression.matching import ridge_fit
from plom_dist.regression.posterior import Posterior
from plom_dist.regression.process import Process, fit_plane, fit_process
from plom_dist.regression.response import Design, Response, size_features
from plom_dist.regression.table import Positions, Table

_FEWEST_FREE = 4  # distinct values for a trend; fewer are classes of their own
_ROUNDS, _LONGEST_STEP = 4, 3.0  # of the size's fit; the cap keeps one wild residual from ruling it
_FARTHER = 0.3  # a log size may pass those of the rows by so much
# A process's settings are fitted to all rows, so its errors of rows left out are too small. New
# rows' variance is larger by about this times the inputs over the rows (benchmarks.answers).
_OPTIMISM = 6.0
_NOISY = 0.5  # the least share of noise in the errors, for a bend to be told from the trend's own


class Size(NamedTuple):
    """The size of a residual, whose logarithm is linear in `size_features`."""

    centre: Vector
    slopes: Vector
    root: Matrix  # of the slopes' covariance
    limit: Vector  # the least and the greatest logarithm

    @classmethod
    def of(cls, features: Matrix, sizes: Vector) -> "Size":
        """A gamma regression, by repeated ridge fits."""
        centre, logs = features.mean(axis=0), np.zeros(len(sizes))
        for _ in range(_ROUNDS):
            ratios = sizes / np.exp(logs)
            steps = np.minimum(ratios / (ratios.mean() or 1.0) - 1, _LONGEST_STEP)
            slopes, root = ridge_fit(features, logs + steps)
            logs = (features - centre) @ slopes
        return cls(centre, slopes, root, np.array([logs.min() - _FARTHER, logs.max() + _FARTHER]))

    def at(self, features: Matrix) -> Vector:
        return np.exp(((features - self.centre) @ self.slopes).clip(*self.limit))


@dataclass(frozen=True, eq=False)
class Regression(Frozen):
    """Of a table whose first columns are the predictors. An exact plane has no residuals."""

    design: Design
    process: Process
    posterior: Posterior | None
    size: Size | None
    residuals: Matrix  # of each row, in units of `unit` times its size
    unit: Vector
    optimism: float
    bend: Bend | None = None

    @classmethod
    def of(cls, table: Table, response: Response) -> "Regression":
        design = Design.of(table, response)
        x, y, sides, _ = design.known()
        x, theta = design.with_sides(x, sides), np.array(response.theta)
        if response.form == "linear":
            return cls(design, fit_plane(x, y), None, None, y[:, :0], np.zeros(0), 1.0)
        posterior = Posterior.of(process := fit_process(x, y, theta), x, theta)
        features, errors = size_features(x, y - process.errors), posterior.errors
        size = Size.of(features, np.sqrt(np.square(errors).mean(axis=1)))
        errors = errors / size.at(features)[:, None]
        unit, optimism = errors.std(axis=0), np.sqrt(1 + _OPTIMISM * x.shape[1] / y.size)
        residuals = (errors - errors.mean(axis=0)) / np.where(unit > 0, unit, 1)
        bend = None
        if y.shape[1] == 1 and process.residuals.var() > _NOISY * process.errors.var():
            bend = Bend.of(posterior, process.at(x), y)
            process = bend.beside(process)
        return cls(design, process, posterior, size, residuals, unit * optimism, optimism, bend)

    def plausible(self, rng: np.random.Generator, worth: float) -> "Regression":
        if not (self.posterior and self.size):
            return self
        process = self.posterior.draw(rng, self.optimism * worth**-0.5)
        change = self.size.root @ rng.standard_normal(self.size.root.shape[1]) * worth**-0.5
        size = self.size._replace(slopes=self.size.slopes + change)
        bend = self.bend and self.bend.plausible(rng, worth**-0.5)
        return replace(
            self, process=bend.beside(process) if bend else process, size=size, bend=bend
        )

    def values(self, known: Array, side: int, residuals: Array, unsure: bool) -> Array:
        """`unsure` widens the residuals by the trend's own error, as befits a prediction."""
        design, rows = self.design, known.reshape(-1, known.shape[-1])
        sides, shape = np.full(len(rows), side), (*known.shape[:-1], -1)
        x = design.with_sides(design.coordinates.at(rows), sides)
        subgroups = design.subgroups(rows, sides).reshape(shape[:-1])
        if not (self.posterior and self.size):
            return design.in_units(self.process.at(x).reshape(shape), subgroups)
        trend, variance = (
            self.posterior.with_variance(self.process, x) if unsure else (self.process.at(x), 0.0)
        )
        trend = self.bend.applied(trend) if self.bend else trend
        sizes = self.size.at(size_features(x, trend)) * np.sqrt(self.posterior.noise + variance)
        standard = trend.reshape(shape) + sizes.reshape(shape) * (self.unit * residuals)
        return design.in_units(standard, subgroups)


@dataclass(frozen=True, eq=False)
class Surrogate(Frozen):
    columns: Positions  # in the Model's table
    predictors: Positions
    regression: Regression | None
    classifier: Classifier | None
    classes: Matrix  # (2, classes): the value that each stands for, or NaN; its side of any gaps
    residuals: Matrix  # of all the rows that it was given
    steps: Vector

    @classmethod
    def of(cls, whole: Table, response: Response, *, logs: bool) -> "Surrogate":
        """A `response` of no form gets the best. `logs` is whether that may be in logarithms."""
        columns, predictors = response.columns, response.predictors
        table, count = whole.subset((*predictors, *columns)), len(predictors)
        own = tuple(range(count, count + len(columns)))
        response = response._replace(columns=own, predictors=tuple(range(count)))
        keys = np.tile([np.inf, 0.0], (len(table.data), 1))
        if len(own) == 1 and response.form != "linear":
            pinned = table.pinned(count, table.data) | table.discrete[count]
            pinned |= len(np.unique(table.data[~pinned, count])) < _FEWEST_FREE
            keys[pinned, 0] = table.data[pinned, count]
            keys[~pinned, 1] = table.sides(count, table.data)[~pinned]
        classes, places = np.unique(keys, axis=0, return_inverse=True)
        classifier = Classifier.of(table, count, places.ravel()) if len(classes) > 1 else None
        regression, residuals, free = None, keys[:, :0], np.isinf(keys[:, 0])
        if free.any():
            table = replace(table, data=table.data[free])
            if not (response.form and free.all()) or (response.form == "log" and not logs):
                response = best_response(table, own, response.predictors, logs=logs)
            regression = Regression.of(table, response)
            # A row with a shared value has no residual, so it borrows one.
            lenders = np.where(free, free.cumsum() - 1, ((~free).cumsum() - 1) % free.sum())
            residuals = regression.residuals[lenders]
        steps = np.array([table.rules[k].grid for k in own])
        return cls(columns, predictors, regression, classifier, classes.T, residuals, steps)

    @property
    def error(self) -> float:
        """Of rows that are each left out, in spreads. A wrong class counts as a whole spread."""
        if self.classifier or not self.regression:
            return float(bool(self.classifier))
        return float(np.sqrt(np.square(self.regression.process.errors).mean()))

    def plausible(self, rng: np.random.Generator, worth: float) -> "Surrogate":
        return replace(
            self,
            regression=self.regression and self.regression.plausible(rng, worth),
            classifier=self.classifier and self.classifier.plausible(rng, worth),
        )

    def values(self, known: Array, residuals: Array, u: Array, *, unsure: bool = False) -> Array:
        """For the predictors `known`. The uniform numbers `u` choose the classes."""
        found, places = np.zeros(1), np.zeros((), int)
        if self.classifier:
            chances = self.classifier.chances(known.reshape(-1, known.shape[-1]))
            below = chances.cumsum(axis=1)[:, :-1].reshape(*known.shape[:-1], -1)
            places = (below < u[..., None]).sum(axis=-1)
        for place, (value, side) in enumerate(self.classes.T):
            if self.regression and np.isinf(value):
                value = self.regression.values(known, int(side), residuals, unsure)
                value = on_steps(value, self.steps)
            found = np.where(places[..., None] == place, value, found) if place else value + found
        return found
