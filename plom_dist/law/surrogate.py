"""Columns as a function of others: a trend, plus a residual whose size has a trend of its own.

A column with levels, shared values or gaps first gets its class. The arrays that go in and out
have any leading shapes that broadcast, so a trend is computed once for many residuals.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from plom_dist.arrays import Array, Frozen, Matrix, Vector, spreads
from plom_dist.columns.enforce import reflected
from plom_dist.columns.rules import is_firm
from plom_dist.columns.steps import on_steps
from plom_dist.law.branch import Branch
from plom_dist.law.classifier import Classifier
from plom_dist.law.noise import NoiseSize, size_features, sized_residuals
from plom_dist.law.response import Design, Response, Trend
from plom_dist.law.table import Positions, Table
from plom_dist.regression.regressor import Fit
from plom_dist.regression.regressors import regressor_named

_FEWEST_FREE = 4  # distinct values for a trend; fewer are classes of their own
# A regressor's settings are fitted to all rows, so its errors of rows left out are too small. The
# committee measures by how much. For `conditional`'s kernel ridge, and the lone process of a store
# of format 3, new rows' variance is taken to be larger by this times the inputs over the rows.
_OPTIMISM = 6.0
ROUNDING = 1e-6  # of a spread: a trend may be off by this, which no held-out row shows
# Spreads beyond the rows. An outlier's trend stops there, or a mistyped input would make a vast
# departure out of a usual response.
_FARTHER = 3.0
_OFF_TREND = 4.0  # usual errors, within which another response's outliers are none of this one's
SURELY = 3.0  # of a prediction's spreads: a trend so far past a found bound disproves that
_PULLED = 0.25  # of their spread: a bias of the rows off a floor that no mere kink leaves
_FLATTERED = 2.0  # times: the rows above a floor are often few, and flatter a trend of their own


def _donors(has: Array) -> Array:
    """For each row, a place among those that have a residual: its own, or each of them in turn."""
    return np.where(has, has.cumsum() - 1, ((~has).cumsum() - 1) % has.sum())


def _branch_features(x: Matrix, trend: Matrix) -> Matrix:
    return np.column_stack([x, trend.mean(axis=1)])


def _branch(
    design: Design, fit: Fit, x: Matrix, y: Matrix, outliers: Matrix, errors: Vector
) -> Branch | None:
    """`x` and `y` are of the rows that were fitted, and `errors` in the response's own units."""
    off, subgroups = design.at(outliers, design.sides(outliers))
    trend = fit.mean(off).clip(y.min(axis=0) - _FARTHER, y.max(axis=0) + _FARTHER)
    values, on_trend = outliers[:, design.columns], design.in_units(trend, subgroups)
    if (np.abs(values - on_trend) <= _OFF_TREND * errors).all():
        return None
    features = _branch_features(x, y - fit.errors), _branch_features(off, trend)
    return Branch.of(*features, on_trend, values, design.scale.logarithms)


def _goes_through(whole: Trend, free: Array, apart: Trend) -> bool:
    """Whether a trend of all the rows predicts the `free` ones about as well as their own does.

    A floor that is reached by chance, as by leaving an ingredient out, would pull them down.
    """
    errors = (whole.values - whole.held_out)[free]
    by_chance = 3 * errors.std() / np.sqrt(len(errors))
    if abs(errors.mean()) > max(_PULLED * whole.values[free].std(), by_chance):
        return False
    misses = (np.abs(x.values - x.held_out) * (x.fit.optimism or 1.0) for x in (whole, apart))
    return bool(next(misses)[free].mean() < _FLATTERED * next(misses).mean())


@dataclass(frozen=True, eq=False)
class Regression(Frozen):
    """Of a table whose first columns are the predictors. A plane's residuals have no `size`."""

    design: Design
    fit: Fit
    size: NoiseSize | None
    unit: Vector  # of each column's residuals, where their size is 1
    optimism: float
    errors: Vector  # of each column in held-out rows: a root mean square, in its own units
    branch: Branch | None = None

    @classmethod
    def of(cls, table: Table, response: Response, outliers: Matrix) -> tuple["Regression", Matrix]:
        """With the residuals of the rows, whose spread is 1. `outliers` are not among those."""
        design = Design.of(table, response)
        x, y, subgroups = design.known(table.data)
        fit = response.fit(x, y)
        misses = design.in_units(y - fit.errors, subgroups) - table.data[:, design.columns]
        errors = np.hypot.reduce(misses) / np.sqrt(len(y))
        if response.form == "linear":
            return cls(design, fit, None, spreads(fit.residuals, 1e-300), 1.0, errors), y[:, :0]
        kept = table.uncrowded(response.predictors)
        size, _, residuals = sized_residuals(x, y, fit, kept)
        residuals = residuals[_donors(kept)]
        unit = residuals.std(axis=0)
        optimism = fit.optimism or math.sqrt(1 + _OPTIMISM * x.shape[1] / y.size)
        residuals = (residuals - residuals.mean(axis=0)) / np.where(unit > 0, unit, 1)
        branch = _branch(design, fit, x, y, outliers, errors) if len(outliers) else None
        errors *= fit.optimism or 1.0
        return cls(design, fit, size, unit * optimism, optimism, errors, branch), residuals

    def plausible(self, rng: np.random.Generator, size: float) -> "Regression":
        fit = self.fit.plausible(rng, self.optimism * size)
        noise = self.size and self.size.plausible(rng, size)
        return replace(self, fit=fit, size=noise, branch=self.branch and self.branch.plausible(rng))

    def values(
        self, known: Array, side: int, residuals: Array, rare: Array, unsure: bool
    ) -> tuple[Array, Array, Array]:
        """The trend; that plus the residuals and any departure; and, if `unsure`, the least and
        the greatest that it may be. None heeds a bound."""
        shape = known.shape[:-1]
        rows, undo = known.reshape(math.prod(shape), known.shape[-1]), self.design.scale.undo
        x, subgroups = self.design.at(rows, np.full(len(rows), side))
        trend, variance = self.fit.with_variance(x) if unsure else (self.fit.mean(x), 0.0)
        noise: Array = np.zeros(1)
        spread = noise
        subgroups = subgroups.reshape(shape)
        if self.size:
            sizes = self.size.at(size_features(x, trend)) * np.sqrt(1 + variance)
            if unsure and len(self.unit) == 1:
                sizes = np.maximum(sizes, ROUNDING / (self.unit + 1e-100))
            noise = sizes.reshape(*shape, -1) * (self.unit * residuals)
            spread = sizes.reshape(*shape, -1) * self.unit
        elif residuals.shape[-1]:
            noise = self.unit * residuals
        values = undo(trend.reshape(*shape, -1) + noise, subgroups)
        if self.branch:
            chances = self.branch.chances(_branch_features(x, trend))
            values = self.branch.applied(values, chances.reshape(shape), rare)
        trend = trend.reshape(*shape, -1)
        ends = [undo(trend + x * spread, subgroups) for x in (-SURELY, SURELY) if unsure]
        return undo(trend, subgroups), values, np.array(ends)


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
    through_floor: bool = False  # whether the rows at a floor or a cap are in its trend too
    found_bounds: Array | None = None  # (2, columns): which were neither stated nor reached

    @classmethod
    def of(
        cls,
        whole: Table,
        response: Response,
        tune: Callable[[Table, Response, bool], Response],
        outliers: Matrix,
        through_floor: bool | None = None,
    ) -> "Surrogate":
        """`tune` settles the response on the rows that have a trend, and hears if those are all.

        A response may sink to its floor, as a contact force does, or jump there. Held-out rows tell
        which, unless `through_floor` does.
        """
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
        rules = [table.rules[k] for k in places]
        floor = len(classes) == 2 and free.any() and classes[0, 0] in (rules[0].low, rules[0].high)
        if free.any():
            asked, rest = response, replace(table, data=table.data[free])
            response = tune(rest, asked, free.all())
            if floor and through_floor is None:
                of_all = tune(table, asked, True)
                if _goes_through(Trend(table, of_all), free, Trend(rest, response)):
                    response, through_floor = of_all, True
            if floor and through_floor:
                rest, free = table, np.ones(len(free), bool)
            outliers = outliers[:, (*predictors, *columns)]
            regression, residuals = Regression.of(rest, response, outliers)
            # A row with a shared value has no residual, so it borrows one.
            residuals = residuals[_donors(free)]
        if len(classes) > 1:
            classifier, of_classes = Classifier.of(
                table, count, members.ravel(), regressor_named(regressor).quick, of_classes
            )
        tied = len(places) > 1 and any(rule.relation == "exact" for rule in rules)
        steps = np.array([rule.grid for rule in rules])
        found = np.array([[not is_firm(x, end) for end in (x.low, x.high)] for x in rules]).T
        response = response._replace(columns=columns, predictors=predictors)
        response = response._replace(class_settings=of_classes)
        parts = regression, classifier, classes.T, residuals, steps, linear or tied
        return cls(response, *parts, through_floor=bool(through_floor), found_bounds=found)

    @property
    def columns(self) -> Positions:
        return self.response.columns

    @property
    def predictors(self) -> Positions:
        return self.response.predictors

    @property
    def branches(self) -> bool:
        return bool(self.regression and self.regression.branch)

    @property
    def error(self) -> float:
        """Of rows that are each left out, in spreads. A wrong class counts as a whole spread."""
        if self.classifier or not self.regression:
            return float(bool(self.classifier))
        return self.regression.fit.error

    def borrowed(self, donors: Array) -> Matrix:
        """The residuals of some rows. A plane's count too: they keep a wide table's faint parts."""
        if self.response.form == "linear" and self.regression and not self.classifier:
            residuals = self.regression.fit.residuals
            return residuals[donors % len(residuals)] / self.regression.unit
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
        self,
        known: Array,
        residuals: Array,
        u: Array,
        rare: Array,
        *,
        unsure: bool = False,
        fold: bool = False,
    ) -> Array:
        """For the predictors `known`. The uniform numbers `u` choose the classes, and `rare`
        any branch.

        `unsure` widens the residuals by the trend's own error, as befits a prediction. A value
        stops at a bound, unless that was only found, and such a prediction is surely past it.
        With `fold` it is reflected there, so that rows do not pile up on it.
        """
        values, places = np.zeros(1), np.zeros((), int)
        if self.classifier:
            shape = known.shape[:-1]
            chances = self.classifier.chances(known.reshape(math.prod(shape), known.shape[-1]))
            places = (chances.cumsum(axis=1)[:, :-1].reshape(*shape, -1) < u[..., None]).sum(-1)
        for place, (value, side) in enumerate(self.classes.T):
            if self.regression and np.isinf(value):
                drawn = self.regression.values(known, int(side), residuals, rare, unsure)
                value = on_steps(self._bounded(*drawn, fold), self.steps)
            values = (
                np.where(places[..., None] == place, value, values) if place else value + values
            )
        return values

    def _bounded(self, trend: Array, values: Array, ends: Array, fold: bool) -> Array:
        assert self.regression
        low, high = self.regression.design.bounds
        if len(ends) and self.found_bounds is not None and not fold:
            low = np.where(self.found_bounds[0] & (ends[1] < low), -np.inf, low)
            high = np.where(self.found_bounds[1] & (ends[0] > high), np.inf, high)
        if not fold:
            return values.clip(low, high)
        with np.errstate(invalid="ignore"):  # a logarithm's trend may overflow
            beyond = np.where((trend < low) | (trend > high), trend - trend.clip(low, high), 0)
            return values if self.exact else reflected(values - beyond, low, high)


def rare_numbers(surrogates: Sequence[Surrogate], u: Matrix) -> Vector:
    """Of `u`, which has a column for each: those by which all take their branches together.

    They are the first one's, or the later digits of those if it needs them for its classes.
    """
    return u[:, 0] * (1021 if surrogates[0].classifier else 1) % 1
