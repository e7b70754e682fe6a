"""Whole rows from their inputs: each response is drawn in turn, and kept within the rules."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from plom_dist.arrays import Array, Frozen, Matrix, Vector
from plom_dist.columns.enforce import reflected
from plom_dist.columns.rules import bounds_of
from plom_dist.columns.steps import on_steps
from plom_dist.law.surrogate import Surrogate, rare_numbers
from plom_dist.model import Model, column_rules, rules_of


class Drawn(NamedTuple):
    columns: list[int]
    values: Matrix
    exact: bool  # whether they keep a relation, so that none may be changed by itself


@dataclass(frozen=True, eq=False)
class Responses(Frozen):
    """Surrogates, with what is random in them for each of some rows."""

    surrogates: tuple[Surrogate, ...]
    residuals: tuple[Matrix, ...]
    u: Matrix  # (rows, surrogates)
    unsure: bool = False

    @classmethod
    def borrowed(
        cls, surrogates: Sequence[Surrogate], count: int, rng: np.random.Generator
    ) -> "Responses":
        """A row takes all its residuals from one donor, since a hidden input moves several."""
        donors = rng.integers(len(surrogates[0].residuals), size=count)
        residuals = tuple(surrogate.borrowed(donors) for surrogate in surrogates)
        return cls(tuple(surrogates), residuals, rng.random((count, len(surrogates))))

    def of_rows(self, some: Array | slice, shifts: Matrix) -> "Responses":
        """Of some of its rows, with each surrogate's residuals moved by a column of `shifts`."""
        pairs = zip(self.residuals, shifts.T, strict=False)
        residuals = tuple(drawn[some] + shift[:, None] for drawn, shift in pairs)
        return replace(self, residuals=residuals, u=self.u[some])

    def drawn(self, rows: Matrix) -> Iterator[Drawn]:
        """The caller writes each into `rows` before it takes the next."""
        for x, residuals, u in zip(self.surrogates, self.residuals, self.u.T, strict=True):
            # The allowance for a trend's optimism suits an answer. Rows would be too noisy by it.
            optimism = x.regression.optimism if x.regression and not self.unsure else 1.0
            known, shape = rows[:, x.predictors], (len(rows), len(x.columns))
            rare = rare_numbers(self.surrogates, self.u)
            values = x.values(known, residuals / optimism, u, rare, unsure=self.unsure, fold=True)
            yield Drawn(list(x.columns), np.broadcast_to(values, shape), x.exact)


@dataclass(frozen=True, eq=False)
class RowRules(Frozen):
    bounds: Matrix  # (2, columns)
    steps: Vector  # of which each column's values are multiples, or 0
    ordering: Array  # (2, pairs), with the lowest columns first

    @classmethod
    def of(cls, model: Model) -> "RowRules":
        rules, pairs = column_rules(model), stated.ordering if (stated := rules_of(model)) else ()
        pairs = tuple(sorted(pairs, key=lambda pair: model.data[:, pair[0]].mean()))
        bounds = bounds_of(rules)
        return cls(bounds, np.array([x.grid for x in rules]), np.array(pairs, int).reshape(-1, 2).T)

    def fill(self, rows: Matrix, inputs: Array, responses: Iterable[Drawn]) -> Array:
        """Write the responses into `rows`, and tell which rows break a rule all the same."""
        known = np.isin(np.arange(rows.shape[1]), inputs)
        for columns, values, exact in responses:
            known[columns] = True
            rows[:, columns] = values if exact else reflected(values, *self.bounds[:, columns])
            if not exact:
                self._order(rows, columns, known)
            rows[:, columns] = on_steps(rows[:, columns], self.steps[columns])
        inside = (self.bounds[0] <= rows) & (rows <= self.bounds[1]) & np.isfinite(rows)
        unordered = rows[:, self.ordering[0]] > rows[:, self.ordering[1]]
        return ~inside.all(axis=1) | unordered.any(axis=1)

    def _order(self, rows: Matrix, columns: list[int], known: Array) -> None:
        pairs = self.ordering[:, known[self.ordering].all(axis=0)]
        pairs = pairs[:, np.isin(pairs, columns).any(axis=0)]
        for a, b in pairs.T.tolist() if (rows[:, pairs[0]] > rows[:, pairs[1]]).any() else ():
            if b in columns:
                rows[:, b] = np.maximum(rows[:, a], rows[:, b])
            else:
                rows[:, a] = np.minimum(rows[:, a], rows[:, b])
