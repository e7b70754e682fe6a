"""How a response follows from other columns, and its two sides as a regressor takes them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from plom_dist.arrays import Array, Frozen, Matrix, Vector, spreads
from plom_dist.columns.logarithms import Logarithms
from plom_dist.columns.rules import bounds_of
from plom_dist.columns.subgroups import by_label, places_among
from plom_dist.law.noise import sized_residuals
from plom_dist.law.table import Coordinates, Positions, Table
from plom_dist.regression.linear import Plane
from plom_dist.regression.regressor import Fit, Regressor
from plom_dist.regression.regressors import regressor_named

_LEVELS = np.array([0.01, *np.arange(0.05, 1, 0.1), 0.99])  # the outer two see a tail that explodes
_STRAIGHT_FROM = 2.0  # times the largest row. Nearer, it would shorten the tail of a true product.


class Response(NamedTuple):
    """Of one column, or of a curve of them."""

    columns: Positions
    predictors: Positions
    # "linear" is least squares. The others take a regressor: of the columns as they are ("plain"),
    # of all the logarithms that there are ("log"), of those of the predictors alone ("of logs"),
    # or standardized within the subgroups of a telling label ("labelled").
    form: str
    settings: tuple[float, ...] = ()
    class_settings: tuple[float, ...] = ()  # of the trend that tells its side of a gap, or level
    regressor: str = ""

    def fit(self, x: Matrix, y: Matrix) -> Fit:
        if self.form == "linear":
            return Plane.of(x, y)
        return regressor_named(self.regressor).fit(x, y, np.array(self.settings))


@dataclass(frozen=True, eq=False)
class Scale(Frozen):
    """Standardizes a response within each subgroup, after any logarithms."""

    logarithms: Logarithms
    centre: Matrix  # (subgroups, columns)
    spread: Matrix
    top: Vector | None = None  # log sizes, beyond which a value goes on straight and cannot explode

    @classmethod
    def of(cls, values: Matrix, logarithms: Logarithms, subgroups: Array, count: int) -> "Scale":
        """A subgroup too small to have a spread takes that of all the rows."""
        warped = logarithms.apply(values)
        parts = [warped[subgroups == k] for k in range(count)]
        centre = [(x if len(x) else warped).mean(axis=0) for x in parts]
        spread = [spreads(x, 0.0) if len(x) > 1 else 0.0 * centre[0] for x in parts]
        top = (logarithms.sign * warped).max(axis=0) + np.log(_STRAIGHT_FROM)
        return cls(logarithms, np.array(centre), np.where(spread, spread, spreads(warped)), top)

    def apply(self, values: Matrix, subgroups: Array) -> Matrix:
        return (self.logarithms.apply(values) - self.centre[subgroups]) / self.spread[subgroups]

    def undo(self, standard: Array, subgroups: Array) -> Array:
        warped = standard * self.spread[subgroups] + self.centre[subgroups]
        if self.top is not None and (sign := self.logarithms.sign).any():
            beyond = np.nonzero((excess := sign * warped - self.top) > 0)
            warped[beyond] -= sign[beyond[-1]] * (excess[beyond] - np.log1p(excess[beyond]))
        with np.errstate(over="ignore"):
            return self.logarithms.undo(warped)


@dataclass(frozen=True, eq=False)
class Design(Frozen):
    """Its methods take rows with the columns of the table that it was made of."""

    columns: Array
    coordinates: Coordinates
    scale: Scale
    gaps: Vector  # the middles of the response's own
    label: int  # the column within whose labels it is standardized, or -1,
    labels: Vector  # and those that enough rows have
    bounds: Matrix  # (2, columns)

    @classmethod
    def of(cls, table: Table, response: Response) -> "Design":
        (k, *rest), form = response.columns, response.form
        columns, none = np.array(response.columns), Logarithms.none(table.data.shape[1])
        if form == "linear":  # which no gap and no logarithm may bend
            table = replace(table, gaps=())
        of_predictors = none if form == "linear" else table.logarithms(form in ("log", "of logs"))
        coordinates = Coordinates.of(table, response.predictors, of_predictors)
        gaps = np.empty(0) if rest else table.gaps_of(k).mean(axis=1)
        label = dict(table.labels).get(k, -1) if form == "labelled" else -1
        labels = by_label(table.data[:, label])[0] if label >= 0 else np.empty(0)
        subgroups = np.searchsorted(gaps, table.data[:, k])
        subgroups += (len(gaps) + 1) * places_among(table.data[:, label], labels)
        logs, count = of_predictors if form == "log" else none, (len(gaps) + 1) * (len(labels) + 1)
        scale = Scale.of(table.data[:, columns], logs.subset(columns), subgroups, count)
        bounds = bounds_of(table.rules[k] for k in columns)
        return cls(columns, coordinates, scale, gaps, label, labels, bounds)

    def sides(self, rows: Matrix) -> Array:
        return np.searchsorted(self.gaps, rows[:, self.columns[0]])

    def side_values(self, sides: Array) -> Matrix:
        return 2 * sides[:, None] / max(len(self.gaps), 1) - 1

    def at(self, rows: Matrix, sides: Array) -> tuple[Matrix, Array]:
        """The coordinates, the last of which is the side of any gaps; and the subgroups."""
        x, subgroups = self.coordinates.at(rows), sides
        if self.label >= 0:
            subgroups = sides + (len(self.gaps) + 1) * places_among(
                rows[:, self.label], self.labels
            )
        return np.hstack([x, self.side_values(sides)]) if len(self.gaps) else x, subgroups

    def known(self, rows: Matrix) -> tuple[Matrix, Matrix, Array]:
        """Of rows that have the response: coordinates, standardized responses and subgroups."""
        x, subgroups = self.at(rows, self.sides(rows))
        return x, self.scale.apply(rows[:, self.columns], subgroups), subgroups

    def in_units(self, standard: Array, subgroups: Array) -> Array:
        """It stops at the columns' bounds."""
        return self.scale.undo(standard, subgroups).clip(*self.bounds)


def tuned(table: Table, response: Response, regressor: Regressor) -> tuple[Response, float]:
    """With its settings, and minus its log likelihood in the data's units, to compare forms by."""
    design = Design.of(table, response)
    x, y, subgroups = design.known(table.data)
    settings, loss = regressor.tune(x, y)
    response = response._replace(settings=tuple(settings.tolist()), regressor=regressor.name)
    if len(design.gaps):
        of_sides, _ = regressor.quick.tune(x[:, :-1], x[:, -1:])
        response = response._replace(class_settings=tuple(of_sides.tolist()))
    slopes = design.scale.logarithms.size(table.data[:, response.columns])
    return response, loss + np.log(slopes * design.scale.spread[subgroups]).mean(axis=1).sum()


class Trend:
    """A response's bare trend, by which the search and `validate` judge rows."""

    def __init__(self, table: Table, response: Response) -> None:
        self.design = design = Design.of(table, response)
        x, y, subgroups = design.known(table.data)
        self.fit, self.values = response.fit(x, y), table.data[:, response.columns]
        self.uncrowded = table.uncrowded(response.predictors)
        self.held_out = design.in_units(y - self.fit.errors, subgroups)
        self._response, self._x, self._y, self._subgroups = response, x, y, subgroups

    @property
    def error(self) -> float:
        """Of held-out rows, in spreads. With a gap, the less of that of the side and the place."""
        if not len(self.design.gaps):
            return self.fit.error
        sides, of_sides = self._x[:, -1:], self._response.class_settings
        regressor = regressor_named(self._response.regressor).quick
        errors = regressor.fit(self._x[:, :-1], sides, np.array(of_sides)).errors
        return min(self.fit.error, float(errors.std() / (sides.std() or 1.0)))

    @property
    def score(self) -> float:
        """The continuous ranked probability score of held-out rows, in the data's own units."""
        _, sizes, residuals = sized_residuals(self._x, self._y, fit := self.fit, self.uncrowded)
        trend, sizes, losses = self._y - fit.errors, sizes * fit.error_sizes[:, None], []
        for level, residual in zip(_LEVELS, np.quantile(residuals, _LEVELS, axis=0), strict=True):
            misses = self.values - self.design.in_units(trend + sizes * residual, self._subgroups)
            losses.append(np.mean(misses * (level - (misses < 0))))
        return float(2 * np.mean(losses))

    def at(self, rows: Matrix) -> Matrix:
        """At the rows' own predictors, and on their own side of any gap."""
        x, subgroups = self.design.at(rows, self.design.sides(rows))
        return self.design.in_units(self.fit.mean(x), subgroups)
