"""A table as trends see it: each column's rule, subgroups and scale, and its coordinates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plom_dist.arrays import Array, Frozen, Matrix, Vector
from plom_dist.columns.logarithms import Logarithms, one_sided, skewed
from plom_dist.columns.relations import distinct_rows, distinct_values
from plom_dist.columns.repeats import crowded, one_of_each, thinned
from plom_dist.columns.rules import DISCRETE, Rule
from plom_dist.columns.subgroups import by_label, find_gaps, places_among, telling_label

Positions = tuple[int, ...]
Gaps = tuple[tuple[int, float, float], ...]  # a column, and the values at a gap's ends
Labels = tuple[tuple[int, int], ...]  # a column, and the one by whose labels its law differs
_MARGIN = 1.1  # new rows reach a little beyond the data, and should still lie within -1 and 1


@dataclass(frozen=True, eq=False)
class Table(Frozen):
    """Its methods take rows with all the columns, in the data's units."""

    data: Matrix
    rules: tuple[Rule, ...]
    gaps: Gaps
    labels: Labels
    unlogged: Positions = ()  # responses whose logarithms the user has ruled out
    failed: Positions = ()  # the rows that the user named, in the table of a search

    @classmethod
    def of(cls, data: Matrix, rules: tuple[Rule, ...]) -> "Table":
        """With the gaps and the telling labels that the data show."""
        bare, gaps, labels = cls(data, rules, (), ()), [], []
        discrete = np.flatnonzero(bare.discrete & bare.varying)
        for k in np.flatnonzero(~bare.discrete & bare.varying).tolist():
            free = ~bare.pinned(k, data)
            if free.any() and np.ptp(values := data[free, k]) > 0:
                gaps += [(k, *gap) for gap in find_gaps(values)]
                if (best := telling_label(values, data[np.ix_(free, discrete)])) is not None:
                    labels.append((k, int(discrete[best])))
        return cls(data, rules, tuple(gaps), tuple(labels))

    def subset(self, columns: Positions) -> "Table":
        """Of these columns, in this order."""
        place = {k: new for new, k in enumerate(columns)}
        gaps = tuple((place[k], low, high) for k, low, high in self.gaps if k in place)
        labels = tuple((place[k], place[by]) for k, by in self.labels if {k, by} <= place.keys())
        rules = tuple(
            x._replace(only_if=place.get(x.only_if, -1)) if x.only_if >= 0 else x
            for x in (self.rules[k] for k in columns)
        )
        unlogged = tuple(place[k] for k in self.unlogged if k in place)
        return Table(self.data[:, columns], rules, gaps, labels, unlogged)

    @cached_property
    def by_family(self) -> "Table":
        """With one row for each design, or itself."""
        if len(rows := one_of_each(self.data)) == len(distinct_rows(self.data)):
            return self
        return replace(self, data=self.data[rows])

    @cached_property
    def varying(self) -> Array:
        return np.ptp(self.data, axis=0) > 0

    @cached_property
    def discrete(self) -> Array:
        return np.array([rule.kind in DISCRETE for rule in self.rules])

    @cached_property
    def crowds(self) -> Array:
        """The cells at which runs crowd, but not at a bound: that is the column's own law."""
        cells = np.zeros(self.data.shape, bool)
        for k in np.flatnonzero(distinct_values(self.data) < len(cells)):
            column, rule = self.data[:, k], self.rules[k]
            cells[:, k] = crowded(column) & (rule.low < column) & (column < rule.high)
        return cells

    def uncrowded(self, predictors: Positions) -> Array:
        """The rows that show how large residuals are. Runs in a crowd predict each other well."""
        return thinned(self.crowds[:, predictors].sum(axis=1) > 0)

    def pinned(self, k: int, rows: Matrix) -> Array:
        """Where a column has a level, a label or a shared value."""
        return np.isin(rows[:, k], self.rules[k].values)

    def gaps_of(self, k: int) -> Matrix:
        return np.reshape([ends for column, *ends in self.gaps if column == k], (-1, 2))

    def sides(self, k: int, rows: Matrix) -> Array:
        """How many of a column's gaps lie below each row."""
        return np.searchsorted(self.gaps_of(k).mean(axis=1), rows[:, k])

    def label_places(self, k: int, rows: Matrix) -> Array:
        if (by := dict(self.labels).get(k)) is None:
            return np.zeros(len(rows), int)
        return places_among(rows[:, by], by_label(self.data[:, by])[0])

    def subgroups(self, k: int) -> Array:
        """Numbers the rows by their shared value, side of a gap and telling label in a column."""
        data, pinned = self.data, self.pinned(k, self.data)
        keys = [pinned, pinned * data[:, k], self.sides(k, data)]
        keys.append(~pinned * self.label_places(k, data))
        return np.unique(keys, axis=1, return_inverse=True)[1].ravel()

    def logarithms(self, everywhere: bool) -> Logarithms:
        """Of all the columns that have them, or else only of those that are skewed, and not just
        by a crowd."""
        logged = (one_sided if everywhere else skewed)(self.data)
        for k in () if everywhere else np.flatnonzero(self.crowds.any(axis=0)):
            column = self.data[:, [k]]
            logged[k] = (one_sided(column) & skewed(column[~self.crowds[:, k]]))[0]
        return Logarithms.of(self.data, logged & [rule.kind != "category" for rule in self.rules])


@dataclass(frozen=True, eq=False)
class Coordinates(Frozen):
    """Of some columns, within -1 and 1 for the data.

    A category has one for each label. A column with gaps has its side, and its place on that side.
    """

    numbers: Array  # the positions of the other columns
    logarithms: Logarithms
    floor: Matrix  # the least sizes in the data, for `Logarithms.within`
    middles: tuple[tuple[int, Vector, Vector], ...]  # a number's place; of its gaps; of its sides
    labels: Matrix  # (2, count): a category's position, and one of its labels
    centre: Vector
    half: Vector
    # (3, count): a coordinate, a column, and a level of that at which the coordinate is 0, since
    # its own column does not apply.
    idle: Matrix | None = None

    @classmethod
    def of(cls, table: Table, columns: Positions, logarithms: Logarithms) -> "Coordinates":
        categories = [k for k in columns if table.rules[k].kind == "category"]
        numbers = np.array([k for k in columns if k not in categories], int)
        labels = np.reshape([(k, x) for k in categories for x in table.rules[k].values], (-1, 2)).T
        logs, known = logarithms.subset(numbers), table.data[:, numbers]
        warped, middles = logs.apply(known), []
        for place, k in enumerate(numbers):
            if len(gaps := table.gaps_of(k)):
                sides = table.sides(k, table.data)
                counts = np.bincount(sides, minlength=len(gaps) + 1)
                means = np.bincount(sides, warped[:, place], len(counts)) / counts.clip(1)
                middles.append((place, gaps.mean(axis=1), means))
        floor = np.array([known.min(axis=0), known.max(axis=0)])
        parts = numbers, logs, floor, tuple(middles), labels
        raw = cls(*parts, np.zeros(1), np.ones(1)).at(table.data)
        low, high = raw.min(axis=0), raw.max(axis=0)
        owners = [*numbers, *(numbers[place] for place, *_ in middles), *labels[0].astype(int)]
        idle = [
            (place, rule.only_if, level)
            for place, rule in enumerate(table.rules[k] for k in owners)
            if rule.only_if in columns
            for level in np.setdiff1d(table.rules[rule.only_if].values, rule.only_at)
        ]
        half = np.where(low < high, _MARGIN * (high - low) / 2, 1.0)
        return cls(*parts, (low + high) / 2, half, np.transpose(idle) if idle else None)

    def at(self, rows: Matrix) -> Matrix:
        known = rows[:, self.numbers]
        values, sides = self.logarithms.apply(self.logarithms.within(known, self.floor)), []
        for place, gaps, means in self.middles:
            sides.append(side := np.searchsorted(gaps, known[:, place]))
            values[:, place] -= means[side]
        marks = rows[:, self.labels[0].astype(int)] == self.labels[1]
        x = (np.column_stack([values, *sides, marks]) - self.centre) / self.half
        for place, by, level in () if self.idle is None else self.idle.T:
            x[rows[:, int(by)] == level, int(place)] = 0
        return x
