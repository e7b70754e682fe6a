"""A response as a trend of other columns, plus the residual of a row that is like it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from plom_dist.arrays import Array, Frozen, Matrix, Vector, spreads
from plom_dist.columns.logarithms import Logarithms
from plom_dist.regression.matching import Matching, ridge_fit
from plom_dist.regression.process import Process, best_settings, fit_plane, fit_process
from plom_dist.regression.table import Coordinates, Positions, Table

_NEAREST = 2  # rows on either side that may lend a side of a gap, a level or a shared value
_ALIKE = 0.1  # the share of the rows on either side that may lend a residual: a tail shows in 40
_MOST_GIVEN = 0.3  # of the residuals' variance: their size then stays within a sixth of the noise's


class Response(NamedTuple):
    """How one column, or a curve of them, follows from others. A store keeps just this."""

    columns: Positions
    predictors: Positions
    # "linear" is least squares. The others are a Gaussian process: of the columns as they are
    # ("plain"), of all the logarithms that there are ("log"), of those of the predictors alone
    # ("of logs"), or standardized within the subgroups of a telling label ("labelled").
    form: str
    theta: tuple[float, ...] = ()
    side_theta: tuple[float, ...] = ()  # of the process that tells on which side of a gap it is


@dataclass(frozen=True, eq=False)
class Scale(Frozen):
    """Standardizes a response within each subgroup, after any logarithms."""

    logarithms: Logarithms
    centre: Matrix  # (subgroups, columns)
    spread: Matrix

    @classmethod
    def of(cls, values: Matrix, logarithms: Logarithms, subgroups: Array, count: int) -> "Scale":
        """A subgroup too small to have a spread takes that of all the rows."""
        warped = logarithms.apply(values)
        own = [warped[subgroups == k] for k in range(count)]
        centre = [(x if len(x) else warped).mean(axis=0) for x in own]
        spread = [spreads(x, 0.0) if len(x) > 1 else 0.0 * centre[0] for x in own]
        return cls(logarithms, np.array(centre), np.where(spread, spread, spreads(warped)))

    def apply(self, values: Matrix, subgroups: Array) -> Matrix:
        return (self.logarithms.apply(values) - self.centre[subgroups]) / self.spread[subgroups]

    def undo(self, standard: Matrix, subgroups: Array) -> Matrix:
        return self.logarithms.undo(standard * self.spread[subgroups] + self.centre[subgroups])


@dataclass(frozen=True, eq=False)
class Design(Frozen):
    """A response's two sides as a process takes them."""

    table: Table
    response: Response
    coordinates: Coordinates
    scale: Scale
    n_sides: int

    @classmethod
    def of(cls, table: Table, response: Response) -> "Design":
        (k, *rest), form = response.columns, response.form
        columns, none = np.array(response.columns), Logarithms.none(table.data.shape[1])
        if form == "linear":  # which no gap and no logarithm may bend
            table = replace(table, gaps=())
        of_predictors = none if form == "linear" else table.logarithms(form in ("log", "of logs"))
        coordinates = Coordinates.of(table, response.predictors, of_predictors)
        logs, n_sides = (
            of_predictors if form == "log" else none,
            1 if rest else 1 + len(table.gaps_of(k)),
        )
        sides = table.sides(k, table.data) * (n_sides > 1)
        subgroups = sides + n_sides * table.label_places(k, table.data) * (form == "labelled")
        count = n_sides * (subgroups.max() // n_sides + 2)  # the last labels may be rare ones
        scale = Scale.of(table.data[:, columns], logs.subset(columns), subgroups, count)
        return cls(table, response, coordinates, scale, n_sides)

    def sides(self, rows: Matrix) -> Array:
        return self.table.sides(self.response.columns[0], rows) * (self.n_sides > 1)

    def subgroups(self, rows: Matrix, sides: Array) -> Array:
        if self.response.form != "labelled":
            return sides
        return sides + self.n_sides * self.table.label_places(self.response.columns[0], rows)

    def in_units(self, standard: Matrix, subgroups: Array) -> Matrix:
        """Of a trend, which stops at the columns' bounds."""
        rules = [self.table.rules[k] for k in self.response.columns]
        with np.errstate(over="ignore"):
            values = self.scale.undo(standard, subgroups)
        return values.clip([rule.low for rule in rules], [rule.high for rule in rules])

    def with_sides(self, x: Matrix, sides: Array) -> Matrix:
        return x if self.n_sides == 1 else np.column_stack([x, self.side_values(sides)])

    def side_values(self, sides: Array) -> Matrix:
        return 2 * sides[:, None] / max(self.n_sides - 1, 1) - 1

    def known(self) -> tuple[Matrix, Matrix, Array, Array]:
        """The table's own coordinates, standardized responses, sides and subgroups."""
        data = self.table.data
        subgroups = self.subgroups(data, sides := self.sides(data))
        y = self.scale.apply(data[:, self.response.columns], subgroups)
        return self.coordinates.at(data), y, sides, subgroups


def tuned(table: Table, response: Response) -> tuple[Response, float]:
    """With its settings, and minus its log likelihood in the data's units, to compare forms by."""
    design = Design.of(table, response)
    x, y, sides, subgroups = design.known()
    theta, loss = best_settings(design.with_sides(x, sides), y)
    response = response._replace(theta=tuple(theta.tolist()))
    if design.n_sides > 1 and not response.side_theta:
        side_theta, _ = best_settings(x, design.side_values(sides))
        response = response._replace(side_theta=tuple(side_theta.tolist()))
    slopes = design.scale.logarithms.size(table.data[:, response.columns])
    return response, loss + float(
        np.log(slopes * design.scale.spread[subgroups]).mean(axis=1).sum()
    )


@dataclass(frozen=True, eq=False)
class ResponseFit(Frozen):
    """Fitted once. It gives the trend at any rows, and draws responses for them."""

    design: Design
    process: Process
    left_out: Matrix  # each of the table's rows, predicted from the others
    size_slopes: Vector  # predict the log size of a residual from `size_features`
    by_size: Matching
    by_value: Matching | None  # for a column with levels or shared values
    side_process: Process | None
    by_side: Matching | None

    @classmethod
    def of(cls, table: Table, response: Response) -> "ResponseFit":
        design, (k, *rest) = Design.of(table, response), response.columns
        x, y, sides, subgroups = design.known()
        side_process = by_side = by_value = None
        if design.n_sides > 1:
            side_process = fit_process(x, design.side_values(sides), np.array(response.side_theta))
            by_side = Matching.of((design.side_values(sides) - side_process.errors)[:, 0], _NEAREST)
        x = design.with_sides(x, sides)
        process = fit_process(x, y, np.array(response.theta)) if response.theta else fit_plane(x, y)
        left_out = design.in_units(y - process.errors, subgroups)
        if not rest and response.form != "linear" and table.pinned(k, table.data).any():
            by_value = Matching.of(left_out[:, 0], _NEAREST)
        sizes = np.sqrt(np.square(process.residuals).mean(axis=1))
        # A residual that happens to be near 0 must not rule the logarithms.
        sizes = np.log(sizes / (sizes.mean() or 1.0) + 0.1)
        slopes, _ = ridge_fit(features := size_features(x, y - process.errors), sizes)
        by_size = Matching.of(features @ slopes, max(_NEAREST, round(_ALIKE * len(y))))
        return cls(design, process, left_out, slopes, by_size, by_value, side_process, by_side)

    @property
    def columns(self) -> list[int]:
        return list(self.design.response.columns)

    @property
    def keeps_relations(self) -> bool:
        """Whether its values follow exactly from others, so that none may be changed by itself."""
        rules, (_, *rest) = self.design.table.rules, self.columns
        exact = any(rules[k].relation == "exact" for k in self.columns)
        return self.design.response.form == "linear" or bool(rest and exact)

    @property
    def error(self) -> float:
        """Of rows that are each predicted from the others, in spreads on the scale of the process.

        With a gap, that of the side or of the place on it, whichever is less.
        """
        error = float(np.sqrt(np.square(self.process.errors).mean()))
        if self.side_process:
            sides = self.design.side_values(self.design.sides(self.design.table.data))
            return min(error, float(self.side_process.errors.std() / (sides.std() or 1.0)))
        return error

    @property
    def residuals(self) -> Matrix:
        """A row misses the simulator by its residual and by the trend's own error, which together
        would overstate the noise. So the residuals' variance gives way by half of that error's."""
        noise, whole = (np.square(x).mean() for x in (self.process.residuals, self.process.errors))
        excess = whole / noise - 1 if noise else 0.0
        return self.process.residuals * np.sqrt(1 - np.clip(excess / 2, 0, _MOST_GIVEN))

    def trend(self, rows: Matrix) -> Matrix:
        """At the rows' own predictors, and on their own side of any gap."""
        design, sides = self.design, self.design.sides(rows)
        x = design.with_sides(design.coordinates.at(rows), sides)
        return design.in_units(self.process.at(x), design.subgroups(rows, sides))

    def draw(self, rows: Matrix, rng: np.random.Generator) -> tuple[Matrix, Array]:
        """Responses for the rows' predictors, and the side of any gap that each must lie on."""
        design, known = self.design, self.design.table.data
        x, sides = design.coordinates.at(rows), np.zeros(len(rows), int)
        if self.side_process and self.by_side:
            sides = design.sides(known)[self.by_side.lenders(self.side_process.at(x)[:, 0], rng)]
        x, subgroups = design.with_sides(x, sides), design.subgroups(rows, sides)
        trend = self.process.at(x)
        lenders = self.by_size.lenders(size_features(x, trend) @ self.size_slopes, rng)
        values = design.scale.undo(trend + self.residuals[lenders], subgroups)
        within = design.in_units(trend, subgroups)
        if not self.keeps_relations:
            values += within - design.scale.undo(trend, subgroups)
        if self.by_value:
            lent = known[self.by_value.lenders(within[:, 0], rng)]
            pinned = design.table.pinned(self.columns[0], lent)
            values[pinned] = lent[pinned][:, self.columns]
        return values, sides


def size_features(x: Matrix, trend: Matrix) -> Matrix:
    """A standardized trend is cut off at 3, so that no lone row sets its slope."""
    return np.column_stack([x, np.square(x), trend.mean(axis=1).clip(-3, 3)])
