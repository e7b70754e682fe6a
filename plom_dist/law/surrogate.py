"""Columns as a function of others: a trend, plus a residual whose size has a trend of its own.

A column with levels, shared values or gaps first gets its class. The arrays that go in and out
have any leading shapes that broadcast, so a trend is computed once for many residuals.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from plom_dist.arrays import Array, Frozen, Matrix, Vector, spreads
from plom_dist.columns.enforce import reflected
from plom_dist.columns.steps import on_steps
from plom_dist.law.classifier import Classifier
from plom_dist.law.response import Design, Response
from plom_dist.law.table import Positions, Table
from plom_dist.regression.linear import ridge_fit
from plom_dist.regression.regressor import Fit
from plom_dist.regression.regressors import regressor_named

_FEWEST_FREE = 4  # distinct values for a trend; fewer are classes of their own
_ROUNDS, _LONGEST_STEP = 4, 3.0  # of the size's fit; the cap keeps one far residual from ruling it
_FARTHER = 0.3  # a log size may pass those of the rows by so much
# A regressor's settings are fitted to all rows, so its errors of rows left out are too small. New
# rows' variance is larger by about this times the inputs over the rows (benchmarks.answers).
_OPTIMISM = 6.0


@dataclass(frozen=True, eq=False)
class NoiseSize(Frozen):
    """The size of a residual, whose logarithm is linear in `_size_features`."""

    centre: Vector
    slopes: Vector
    root: Matrix  # of the slopes' covariance
    limit: Vector  # the least and the greatest logarithm

    @classmethod
    def of(cls, features: Matrix, sizes: Vector) -> "NoiseSize":
        """A gamma regression, by repeated ridge fits."""
        centre, logs = features.mean(axis=0), np.zeros(len(sizes))
        for _ in range(_ROUNDS):
            ratios = sizes / np.exp(logs)
            steps = np.minimum(ratios / (ratios.mean() or 1.0) - 1, _LONGEST_STEP)
            slopes, root = ridge_fit(features, logs + steps)
            logs = (features - centre) @ slopes
        return cls(centre, slopes, root, np.array([logs.min() - _FARTHER, logs.max() + _FARTHER]))

    def at(self, features: Matrix) -> Matrix:
        return np.exp(((features - self.centre) @ self.slopes).clip(*self.limit))[:, None]

    def plausible(self, rng: np.random.Generator, size: float) -> "NoiseSize":
        change = size * self.root @ rng.standard_normal(self.root.shape[1])
        return replace(self, slopes=self.slopes + change)


def _size_features(x: Matrix, trend: Matrix) -> Matrix:
    """A standardized trend is cut off at 3, so that no lone row sets its slope."""
    return np.column_stack([x, np.square(x), trend.mean(axis=1).clip(-3, 3)])


@dataclass(frozen=True, eq=False)
class Regression(Frozen):
    """Of a table whose first columns are the predictors. A plane's residuals have no `size`."""

    design: Design
    fit: Fit
    size: NoiseSize | None
    unit: Vector  # of each column's residuals, where their size is 1
    optimism: float
    errors: Vector  # of each column in held-out rows: a root mean square, in its own units

    @classmethod
    def of(cls, table: Table, response: Response) -> tuple["Regression", Matrix]:
        """With the residuals of the rows, whose spread is 1."""
        design = Design.of(table, response)
        x, y, subgroups = design.known(table.data)
        fit = response.fit(x, y)
        misses = design.in_units(y - fit.errors, subgroups) - table.data[:, design.columns]
        errors = np.hypot.reduce(misses) / np.sqrt(len(y))
        if response.form == "linear":
            return cls(design, fit, None, spreads(fit.residuals, 1e-300), 1.0, errors), y[:, :0]
        features = _size_features(x, y - fit.errors)
        size = NoiseSize.of(features, np.sqrt(np.square(fit.residuals).mean(axis=1)))
        residuals = fit.residuals / size.at(features)
        unit, optimism = residuals.std(axis=0), math.sqrt(1 + _OPTIMISM * x.shape[1] / y.size)
        residuals = (residuals - residuals.mean(axis=0)) / np.where(unit > 0, unit, 1)
        return cls(design, fit, size, unit * optimism, optimism, errors), residuals

    def plausible(self, rng: np.random.Generator, size: float) -> "Regression":
        fit = self.fit.plausible(rng, self.optimism * size)
        return replace(self, fit=fit, size=self.size and self.size.plausible(rng, size))

    def values(
        self, known: Array, side: int, residuals: Array, unsure: bool
    ) -> tuple[Array, Array]:
        """The trend, and that plus the residuals. Neither heeds a bound."""
        shape = known.shape[:-1]
        rows, undo = known.reshape(math.prod(shape), known.shape[-1]), self.design.scale.undo
        x, subgroups = self.design.at(rows, np.full(len(rows), side))
        trend, variance = self.fit.with_variance(x) if unsure else (self.fit.mean(x), 0.0)
        noise: Array = np.zeros(1)
        subgroups = subgroups.reshape(shape)
        if self.size:
            sizes = self.size.at(_size_features(x, trend)) * np.sqrt(1 + variance)
            noise = sizes.reshape(*shape, -1) * (self.unit * residuals)
        elif residuals.shape[-1]:
            noise = self.unit * residuals
        trend = trend.reshape(*shape, -1)
        return undo(trend, subgroups), undo(trend + noise, subgroups)


@dataclass(frozen=True, eq=False)
class Surrogate(Frozen):
    response: Response  # with its settings as they were tuned, in the columns of the whole table
    regression: Regression | None
    classifier: Classifier | None
    classes: Matrix  # (2, classes): the value that each stands for, or inf; its side of any gaps
    residuals: Matrix  # of all the rows that it was given; a plane's are too small for an answer
    steps: Vector
    exact: bool  # whether its values keep a relation, so that none may be changed by itself
    row_weight: float = 1.0  # what each of those rows counts for, in originals

    @classmethod
    def of(
        cls, whole: Table, response: Response, tune: Callable[[Table, Response, bool], Response]
    ) -> "Surrogate":
        """`tune` settles the response on the rows that have a trend, and hears if those are all."""
        columns, predictors = response.columns, response.predictors
        table, count = whole.subset((*predictors, *columns)), len(predictors)
        places = tuple(range(count, count + len(columns)))
        response = response._replace(columns=places, predictors=tuple(range(count)))
        linear, keys = response.form == "linear", np.tile([np.inf, 0.0], (len(table.data), 1))
        if len(places) == 1 and not linear:
            pinned = table.pinned(count, table.data) | table.discrete[count]
            pinned |= len(np.unique(table.data[~pinned, count])) < _FEWEST_FREE
            keys[pinned, 0] = table.data[pinned, count]
            keys[~pinned, 1] = table.sides(count, table.data)[~pinned]
        classes, members = np.unique(keys, axis=0, return_inverse=True)
        regression, classifier, residuals, free = None, None, keys[:, :0], np.isinf(keys[:, 0])
        regressor, of_classes = response.regressor, response.class_settings
        if free.any():
            response = tune(rest := replace(table, data=table.data[free]), response, free.all())
            regression, residuals = Regression.of(rest, response)
            # A row with a shared value has no residual, so it borrows one.
            donors = np.where(free, free.cumsum() - 1, ((~free).cumsum() - 1) % free.sum())
            residuals = residuals[donors]
        if len(classes) > 1:
            classifier, of_classes = Classifier.of(
                table, count, members.ravel(), regressor_named(regressor), of_classes
            )
        tied = len(places) > 1 and any(table.rules[k].relation == "exact" for k in places)
        steps = np.array([table.rules[k].grid for k in places])
        response = response._replace(columns=columns, predictors=predictors)
        response = response._replace(class_settings=of_classes)
        return cls(response, regression, classifier, classes.T, residuals, steps, linear or tied)

    @property
    def columns(self) -> Positions:
        return self.response.columns

    @property
    def predictors(self) -> Positions:
        return self.response.predictors

    @property
    def error(self) -> float:
        """Of rows that are each left out, in spreads. A wrong class counts as a whole spread."""
        if self.classifier or not self.regression:
            return float(bool(self.classifier))
        return self.regression.fit.error

    def borrowed(self, donors: Array) -> Matrix:
        """The residuals of some rows. A plane's count too: they keep a wide table's faint parts."""
        if self.response.form == "linear" and self.regression and not self.classifier:
            return self.regression.fit.residuals[donors] / self.regression.unit
        return self.residuals[donors]

    def with_posterior(self, row_weight: float) -> "Surrogate":
        """Ready for `plausible` and for `unsure`."""
        regression, classifier = (
            part and replace(part, fit=part.fit.with_posterior())
            for part in (self.regression, self.classifier)
        )
        return replace(self, regression=regression, classifier=classifier, row_weight=row_weight)  # type: ignore[arg-type]

    def plausible(self, rng: np.random.Generator) -> "Surrogate":
        return replace(
            self,
            regression=self.regression and self.regression.plausible(rng, self.row_weight**-0.5),
            classifier=self.classifier and self.classifier.plausible(rng, self.row_weight),
        )

    def values(
        self, known: Array, residuals: Array, u: Array, *, unsure: bool = False, fold: bool = False
    ) -> Array:
        """For the predictors `known`. The uniform numbers `u` choose the classes.

        `unsure` widens the residuals by the trend's own error, as befits a prediction. A value
        stops at a bound. With `fold` it is reflected there, so that rows do not pile up on it.
        """
        values, places = np.zeros(1), np.zeros((), int)
        if self.classifier:
            shape = known.shape[:-1]
            chances = self.classifier.chances(known.reshape(math.prod(shape), known.shape[-1]))
            places = (chances.cumsum(axis=1)[:, :-1].reshape(*shape, -1) < u[..., None]).sum(-1)
        for place, (value, side) in enumerate(self.classes.T):
            if self.regression and np.isinf(value):
                trend, value = self.regression.values(known, int(side), residuals, unsure)
                value = on_steps(self._bounded(trend, value, fold), self.steps)
            values = (
                np.where(places[..., None] == place, value, values) if place else value + values
            )
        return values

    def _bounded(self, trend: Array, values: Array, fold: bool) -> Array:
        assert self.regression
        low, high = self.regression.design.bounds
        if not fold:
            return values.clip(low, high)
        with np.errstate(invalid="ignore"):  # a logarithm's trend may overflow
            beyond = np.where((trend < low) | (trend > high), trend - trend.clip(low, high), 0)
            return values if self.exact else reflected(values - beyond, low, high)
