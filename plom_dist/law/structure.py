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
    failed: Positions = ()  # the outliers that the user named as failed runs

    @classmethod
    def restored(
        cls, saved: list[Any], regressors: list[str] | None, failed: list[int]
    ) -> "Structure":
        """Before format 4 there was one regressor."""
        responses, *rest = _tuples(saved)
        names = regressors or ["gaussian process"] * len(responses)
        pairs = zip(responses, names, strict=True)
        responses = tuple(Response(*one)._replace(regressor=name) for one, name in pairs)
        return cls(responses, *rest)._replace(failed=tuple(failed))

    def stored(self) -> tuple[list[Any], list[str], Positions]:
        """The regressors and the failed rows go apart, since release 1.2.0 fails on more fields."""
        fields = [[x[:5] for x in self.responses], *self[1:-1]]
        return fields, [x.regressor for x in self.responses], self.failed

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
        outliers, failed = (
            tuple(np.flatnonzero(np.isin(rows, x)).tolist()) for x in (self.outliers, self.failed)
        )
        return self._replace(outliers=outliers, failed=failed)

    def table(self, data: Matrix, rules: tuple[Rule, ...]) -> Table:
        return Table(data, rules, self.gaps, self.labels)

    def fitted_rows(self, data: Matrix, rules: tuple[Rule, ...]) -> Table:
        """Those that trends are fitted to."""
        return some_rows(self.table(data, rules), _MOST_ROWS, self.outliers)[0]


def some_rows(
    table: Table, most: int = _MOST_ROWS, outliers: Positions = ()
) -> tuple[Table, Array]:
    """At most so many distinct rows, and their places. A repeat would pass for a lack of noise."""
    rows = np.setdiff1d(distinct_rows(table.data), outliers)
    rows = rows[some_of(len(rows), most)]
    return replace(table, data=table.data[rows]), rows


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
