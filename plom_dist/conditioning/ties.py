"""Keeps the relations and orderings among columns that are each drawn by a trend of their own."""

from dataclasses import dataclass

import numpy as np

from plom_dist.arrays import Array, Frozen, Matrix, Vector
from plom_dist.columns.enforce import RuleEnforcer, nearest_originals
from plom_dist.columns.relations import NEARLY
from plom_dist.columns.rules import Rules, with_relations
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.table import Positions
from plom_dist.model import encoding_of, rules_of

_EXACT = 1e-9  # what rounding leaves of a relation
_APART = 10.0  # spreads, by which a row counts as farther from one with other levels or zeros


@dataclass(frozen=True, eq=False)
class Ties(Frozen):
    enforcer: RuleEnforcer  # of the tied columns alone
    tied: Array  # their places among the columns
    given: Array  # the places of the given ones among them,
    of_point: Array  # and in a point
    marks: Matrix  # (2, count): a place among them, and one of its levels or shared values

    @classmethod
    def of(
        cls, law: FittedLaw, columns: Positions, given: Positions, *, whole_rows: bool
    ) -> "Ties | None":
        """None if nothing is tied. One column's statistics need no relation, but any ordering."""
        pairs = law.ordering[:, np.isin(law.ordering, columns).all(axis=0)]
        if not (whole_rows or pairs.size):
            return None
        # A loose relation is enforced only on request, since it costs each column some accuracy.
        tolerance = NEARLY if whole_rows and rules_of(law.model) else _EXACT
        alone = Rules(tuple(law.rules[k] for k in columns), (), (), {})
        data, names = law.originals[:, columns], tuple(law.names[k] for k in columns)
        rules = with_relations(alone, data, names, tolerance).columns
        tied = np.flatnonzero(np.isin(columns, pairs) | [rule.relation != "" for rule in rules])
        if not len(positions := np.array(columns)[tied]):
            return None
        ordering = tuple((a, b) for a, b in np.searchsorted(positions, pairs).T.tolist())
        of_tied = Rules(tuple(rules[k] for k in tied), ordering, (), {})
        of_point = np.flatnonzero(np.isin(given, positions))
        places = np.searchsorted(positions, np.array(given)[of_point])
        logs = encoding_of(law.model).logarithms.subset(positions)
        enforcer = RuleEnforcer.of(
            of_tied, data[:, tied], np.empty((0, 0)), logs, places, tolerance
        )
        marks = [(k, x) for k, rule in enumerate(of_tied.columns) for x in rule.values]
        return cls(enforcer, tied, places, of_point, np.reshape(marks, (-1, 2)).T)

    def at(self, point: Vector) -> RuleEnforcer | None:
        """None if no row can have these values."""
        return self.enforcer.given(self.given, point[self.of_point])

    def kept(self, rows: Matrix, point: Vector) -> Matrix:
        """Given values that break a tie among themselves, if only by rounding, still get rows."""
        if enforcer := self.at(point):
            values, anchors = map(self._coordinates, (rows[:, self.tied], enforcer.originals))
            nearest = nearest_originals(values[None], anchors)
            rows[:, self.tied] = enforcer.apply(rows[None][..., self.tied].copy(), nearest)[0]
        return rows

    def _coordinates(self, values: Matrix) -> Matrix:
        marks = values[:, self.marks[0].astype(int)] == self.marks[1]
        standard = (values - self.enforcer.originals[0]) / self.enforcer.spread
        return np.hstack([standard, _APART * marks])
