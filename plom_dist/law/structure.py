"""What a table of simulations is made of: inputs, in independent groups, and responses to them."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from plom_dist.arrays import Array, Matrix, some_of
from plom_dist.columns.relations import distinct_rows
from plom_dist.columns.rules import Rule
from plom_dist.law.response import Response
from plom_dist.law.table import Gaps, Labels, Positions, Table

_MOST_ROWS = 1000  # that a trend is fitted to: every learned row meets each of them
Empty = tuple[tuple[Positions, Positions], ...]  # responses, and the rows that lack them


class Structure(NamedTuple):
    """All that the search finds, in JSON's types."""

    responses: tuple[Response, ...]  # each follows from the inputs, and from those before it
    groups: tuple[Positions, ...]  # of all the inputs
    gaps: Gaps
    labels: Labels
    outliers: Positions = ()  # rows that no trend is fitted to
    unsearched: str = ""  # why no responses were looked for, if so
    named: bool = False  # whether the user said which they are
    sharp: bool = False  # whether it has a close trend, a gap or a tight subgroup to keep
    failed: Positions = ()  # the outliers that are failed runs: without results, or named so
    empty: Empty = ()  # in the other rows

    @classmethod
    def restored(
        cls, saved: list[Any], regressors: list[str] | None, failed: list[int], empty: list[Any]
    ) -> "Structure":
        """Before format 4 there was one regressor."""
        responses, *rest = _tuples(saved)
        names = regressors or ["gaussian process"] * len(responses)
        pairs = zip(responses, names, strict=True)
        responses = tuple(Response(*one)._replace(regressor=name) for one, name in pairs)
        return cls(responses, *rest)._replace(failed=tuple(failed), empty=_tuples(empty))

    def stored(self) -> tuple[list[Any], list[str], Positions, Empty]:
        """The regressors and the last two go apart, since release 1.2.0 fails on more fields."""
        fields = [[x[:5] for x in self.responses], *self[1:-2]]
        return fields, [x.regressor for x in self.responses], self.failed, self.empty

    @property
    def branch_rows(self) -> Positions:
        """The outliers that count as true results."""
        return tuple(row for row in self.outliers if row not in self.failed)

    @property
    def trends(self) -> tuple[Response, ...]:
        """The responses, less the many columns of a wide table that just follow linearly."""
        return tuple(x for x in self.responses if x.form != "linear" or len(x.columns) == 1)

    @property
    def is_usable(self) -> bool:
        """Whether rows may be made by it. With too many inputs, only subgroups are worth that."""
        return bool(not self.unsearched or self.gaps or self.labels)

    def of_rows(self, rows: Array) -> "Structure":
        """For a table of only these rows."""

        def among(places: Positions) -> Positions:
            return tuple(np.flatnonzero(np.isin(rows, places)).tolist())

        empty = tuple((columns, among(lacking)) for columns, lacking in self.empty)
        return self._replace(outliers=among(self.outliers), failed=among(self.failed), empty=empty)

    @property
    def inputs(self) -> Positions:
        return tuple(sorted(k for group in self.groups for k in group))

    def rows_lacking(self, columns: Positions) -> Positions:
        """Those in which one of these is empty, although the run did not fail."""
        lacking = (rows for own, rows in self.empty if not {*own}.isdisjoint(columns))
        return tuple(sorted(set().union(*lacking)))

    def lacking(self, shape: tuple[int, ...]) -> Array:
        """The cells that hold no true result."""
        cells, outputs = np.zeros(shape, bool), sum((x.columns for x in self.responses), ())
        for columns, rows in (*self.empty, (outputs, self.failed)):
            cells[np.ix_(np.array(rows, int), np.array(columns, int))] = True
        return cells

    def table(self, data: Matrix, rules: tuple[Rule, ...]) -> Table:
        return Table(data, rules, self.gaps, self.labels)

    def fitted_rows(
        self, data: Matrix, rules: tuple[Rule, ...], columns: Positions = ()
    ) -> tuple[Table, Array]:
        """Those that a trend among these columns is fitted to, and their places."""
        left_out = (*self.outliers, *self.rows_lacking(columns))
        return some_rows(self.table(data, rules), _MOST_ROWS, left_out)


def some_rows(
    table: Table, most: int = _MOST_ROWS, outliers: Positions = ()
) -> tuple[Table, Array]:
    """At most so many distinct rows, and their places. A repeat would pass for a lack of noise."""
    rows = np.setdiff1d(distinct_rows(table.data), outliers)
    rows = rows[some_of(len(rows), most)]
    return replace(table, data=table.data[rows]), rows


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
