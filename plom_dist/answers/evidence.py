"""What all answers of one Model rest on: its rows, their structure, and the trends of those."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from plom_dist.answers.joint import JointLaw
from plom_dist.answers.surrogate import Surrogate
from plom_dist.arrays import Array, Matrix, Vector, one_blas_thread
from plom_dist.columns.rules import Rule, observed_rules
from plom_dist.conditioning.support import originals
from plom_dist.generators.base import generator_of
from plom_dist.model import Model, column_rules, rules_of
from plom_dist.regression.reach import Reach
from plom_dist.regression.response import Response
from plom_dist.regression.search import Request
from plom_dist.regression.structure import Structure, some_rows
from plom_dist.regression.table import Positions, Table
from plom_dist.validation.relations import structure_of

_NEAR_ONE, _MANY = 0.9, 0.04  # an even spread has 10% of the rows there, and a fading tail about 1%


class Evidence:
    """A Model of any kind serves. If it has not looked for its responses, that is done here."""

    def __init__(self, model: Model, responses: Positions | None = None) -> None:
        generator, rules = generator_of(model), rules_of(model)
        self.model, self.names, self.types = model, model.columns, column_rules(model)
        known, self.worth = generator.evidence(model)
        structure, groups = generator.known_structure(), generator.stated_groups()
        if structure is None or responses is not None:
            structure = structure_of(known, Request(responses, groups))
        self.structure: Structure = structure
        self.has_stated_groups = groups is not None
        found = observed_rules(known.data, rules_of(known), np.arange(known.n_features))
        found = tuple(map(_without_weak_cap, found, known.data.T))
        self.all_rows, self.table = known.data, structure.table(originals(known), found)
        self.ordering = np.array(rules.ordering if rules else (), int).reshape(-1, 2).T
        self._surrogates: dict[tuple[Response, bool], Surrogate] = {}

    def law(self, columns: Positions, unbounded: Iterable[int]) -> JointLaw:
        pairs = self.ordering[:, np.isin(self.ordering, columns).all(axis=0)]
        table = _without_bounds(self.table, unbounded).subset(columns)
        with one_blas_thread():
            return JointLaw.of(table, np.searchsorted(columns, pairs))

    def trend_table(self) -> Table:
        """The rows that trends are fitted to."""
        return some_rows(replace(self.table, data=self.all_rows), wild=self.structure.wild)[0]

    def surrogate(self, response: Response, unbounded: Iterable[int]) -> Surrogate:
        """An exact relation needs no bounds, and would be broken by them."""
        free = [k for k in response.columns if k in unbounded or response.form == "linear"]
        if (key := (response, bool(free))) not in self._surrogates:
            table = _without_bounds(self.trend_table(), free)
            if len(response.columns) > 1:  # the points of a curve share settings, which know no gap
                table = replace(
                    table, gaps=tuple(x for x in table.gaps if x[0] in response.predictors)
                )
            with one_blas_thread():
                self._surrogates[key] = Surrogate.of(table, response, logs=not free)
        return self._surrogates[key]

    def beyond(self, columns: Positions, points: Matrix) -> Array:
        """Whether each point lies beyond the data."""
        labelled = np.array([self.table.rules[k].kind == "category" for k in columns])
        with one_blas_thread():
            return Reach.of(self.table.data[:, columns], labelled).beyond(points)


# A Model never changes, so further questions reuse its trends. Each entry holds its Model.
evidence_of = lru_cache(maxsize=4)(Evidence)


def is_firm(rule: Rule, bound: float) -> bool:
    """Whether the user stated a bound or rows lie on it. Any other was only found."""
    return rule.stated or bound in rule.values


def _without_weak_cap(rule: Rule, column: Vector) -> Rule:
    """That all values are below 1 makes a column a fraction only if many come near to it."""
    if rule.high != 1 or is_firm(rule, 1) or np.mean(column > _NEAR_ONE) > _MANY:
        return rule
    return rule._replace(high=np.inf)


def _without_bounds(table: Table, columns: Iterable[int]) -> Table:
    rules = list(table.rules)
    for k in columns:
        low = rules[k].low if is_firm(rules[k], rules[k].low) else -np.inf
        high = rules[k].high if is_firm(rules[k], rules[k].high) else np.inf
        rules[k] = rules[k]._replace(low=low, high=high)
    return replace(table, rules=tuple(rules))
