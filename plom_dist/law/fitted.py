"""What every question to one Model rests on: its rows, their structure, and the trends of those."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from plom_dist.arrays import Array, Matrix, Vector, one_blas_thread
from plom_dist.columns.relations import distinct_rows, distinct_values
from plom_dist.columns.rules import Rule, is_firm, observed_rules
from plom_dist.law.curves import axis_of
from plom_dist.law.declared import Declarations
from plom_dist.law.failure import Failure
from plom_dist.law.forms import best_response, forms_of, most_inputs
from plom_dist.law.inputs import InputLaw
from plom_dist.law.joint import JointLaw
from plom_dist.law.limits import Limit, broken
from plom_dist.law.reach import Reach
from plom_dist.law.response import Response
from plom_dist.law.search import Roles, structure_of
from plom_dist.law.structure import Structure
from plom_dist.law.surrogate import Surrogate
from plom_dist.law.table import Positions, Table
from plom_dist.model import Model, column_rules, rules_of
from plom_dist.regression.regressors import CANDIDATES

_NEAR_ONE, _MANY = 0.9, 0.04  # an even spread has 10% of the rows there, and a fading tail about 1%
_FEW_VALUES = 20  # as many as `rules` takes for levels
Key = tuple[Positions, Positions, bool]  # a surrogate's columns, its predictors, and if unbounded


@dataclass(eq=False)
class FittedLaw:
    """Each part is fitted when a question first needs it, and then kept."""

    model: Model  # whose data are the rows: the originals, or draws that stand in for them
    known_structure: Structure | None = None  # None if it is still to be looked for,
    roles: Roles = field(default_factory=Roles)  # with what the user said of that
    stored: tuple[Surrogate, ...] = ()  # of its responses, if the Model has them
    row_weight: float = 1.0  # what a row counts for, in originals
    # After a calibration: the law before it, whose trends still hold, and the columns measured.
    prior: "FittedLaw | None" = None
    measured: Positions = ()
    whole: "FittedLaw | None" = None  # of which this is a part, with the same rules and settings
    declared: Declarations = field(default_factory=Declarations)

    def __post_init__(self) -> None:
        self.names, self.types = self.model.columns, column_rules(self.model)
        ordering = rules.ordering if (rules := rules_of(self.model)) else ()
        self.ordering = np.array(ordering, int).reshape(-1, 2).T
        responses = self.known_structure.responses if self.known_structure else ()
        self._fits: dict[Key, Surrogate] = dict(
            zip(map(_key, responses), self.stored, strict=False)
        )
        self._ready: dict[Key, Surrogate] = {}

    @property
    def has_trends(self) -> bool:
        """Whether the Model knows of responses, without a search."""
        return bool(self.prior or (self.known_structure and self.known_structure.responses))

    @cached_property
    def structure(self) -> Structure:
        if not self.prior:
            return self.known_structure or structure_of(self.model, self.roles)
        known = self.prior.structure
        return known._replace(groups=(known.inputs,), outliers=(), failed=(), empty=())

    @cached_property
    def failure(self) -> Failure | None:
        """None if no run failed."""
        if self.prior or not (known := self.known_structure) or not known.failed:
            return self.prior.failure if self.prior else None
        with one_blas_thread():
            return Failure.of(known.table(self.model.data, self.rules), known.inputs, known.failed)

    @cached_property
    def axis(self) -> Vector:
        """Each column's place along its curve, or NaN."""
        declared, named = (self.prior or self).declared.axis, axis_of(self.names)
        return named if declared is None else np.where(np.isnan(declared), named, declared)

    @property
    def limits(self) -> tuple[Limit, ...]:
        """Those that were declared, and the orderings."""
        orders = (Limit.order(a, b, self.names) for a, b in self.ordering.T.tolist())
        return (*(self.prior or self).declared.limits, *orders)

    @cached_property
    def rules(self) -> tuple[Rule, ...]:
        """Those that the rows show, whether or not the Model asked for any."""
        if self.whole:
            return self.whole.rules
        data = self.model.data
        observed = observed_rules(data, rules_of(self.model), np.arange(data.shape[1]))
        return tuple(map(self._without_weak_cap, observed, data.T))

    @cached_property
    def originals(self) -> Matrix:
        """The rows, each once. But where all columns have levels, separate ones must agree."""
        distinct = self.model.data[distinct_rows(self.model.data)]
        few = distinct_values(distinct).max() <= min(_FEW_VALUES, max(len(distinct) / 2, 4))
        return self.model.data if few else distinct

    @cached_property
    def table(self) -> Table:
        return self.structure.table(self.originals, self.rules)

    @cached_property
    def _sample(self) -> Table:
        """The rows that show the inputs' law."""
        rows = self.declared.sample
        return self.table if rows is None else Table.of(rows, self.rules)

    @property
    def trends(self) -> tuple[Surrogate, ...]:
        """Of all the responses, for making rows."""
        return tuple(self.trend(x) for x in self.structure.responses)

    @property
    def most_predictors(self) -> int:
        return max(1, most_inputs(len(self.table.data)))

    def of_rows(self, rows: Array) -> "FittedLaw":
        """Of some of the Model's rows."""
        model = replace(self.model, data=self.model.data[rows])
        structure = None if self.prior else self.structure.of_rows(rows)
        return replace(self, model=model, known_structure=structure, stored=(), whole=self)

    def with_responses(self, responses: Positions) -> "FittedLaw":
        roles, prior = self.roles._replace(responses=responses), self.prior
        prior = prior and prior.with_responses(responses)
        return replace(self, known_structure=None, roles=roles, stored=(), prior=prior)

    def input_law(self, columns: Positions, unbounded: Iterable[int]) -> InputLaw:
        limits = tuple(
            replace(x, columns=tuple(map(columns.index, x.columns)))
            for x in self.limits
            if {*x.columns} <= {*columns}
        )
        table = _without_bounds(self._sample.by_family, unbounded).subset(columns)
        with one_blas_thread():
            return JointLaw.of(table, limits)

    def noise_law(self, residuals: Matrix, given: Positions) -> InputLaw:
        with one_blas_thread():
            return JointLaw.of(Table(residuals, (Rule("free"),) * residuals.shape[1], (), ()))

    def surrogate(self, response: Response, unbounded: Iterable[int] = ()) -> Surrogate:
        """A `response` of no form gets the best."""
        if self.prior and response.form:
            return self.prior.surrogate(response, unbounded)
        if (key := _key(response, unbounded)) not in self._ready:
            with one_blas_thread():
                self._ready[key] = self.trend(response, unbounded).with_posterior(self.row_weight)
        return self._ready[key]

    @property
    def varying_inputs(self) -> Positions:
        """Before any calibration, which may fix one."""
        varying = (self.prior or self).table.varying
        return tuple(k for k in self.structure.inputs if varying[k])

    def range_of(self, k: int) -> tuple[float, float]:
        """In the rows at which the column applies."""
        values = self.originals[self.types[k].applies(self.originals), k]
        return float(values.min()), float(values.max())

    def law_words(self, k: int) -> str:
        own = (self.prior or self).declared.by_column.get(k)
        return (own.text if own else "learned from the rows") + ", then calibrated" * bool(
            self.prior
        )

    def beyond(self, columns: Positions, points: Matrix) -> Array:
        """Whether each point lies beyond the data, as it does if it breaks a declared limit."""
        forbidden = broken(self.declared.limits, dict(zip(columns, points.T, strict=True)))
        with one_blas_thread():
            return self.reach(columns).beyond(self.with_idle(columns, points)) | forbidden

    def reach(self, columns: Positions) -> Reach:
        labelled = np.array([self.rules[k].kind == "category" for k in columns])
        return Reach.of(self.with_idle(columns, self.originals[:, columns]), labelled)

    def usual_value(self, k: int) -> float:
        return float(np.quantile(self.originals[:, k], 0.5, method="lower"))

    def with_idle(self, columns: Positions, points: Matrix) -> Matrix:
        """With one usual value wherever an input does not apply."""
        for place, (k, rule) in enumerate((k, self.rules[k]) for k in columns):
            if rule.only_if in columns:
                idle = ~np.isin(points[:, columns.index(rule.only_if)], rule.only_at)
                points = points.copy()
                points[idle, place] = self.usual_value(k)
        return points

    def trend(self, response: Response, unbounded: Iterable[int] = ()) -> Surrogate:
        """As for making rows: without the posterior that `surrogate` adds."""
        *_, free = key = _key(response, unbounded)
        if key in self._fits:
            return self._fits[key]

        def tune(table: Table, asked: Response, all_rows: bool) -> Response:
            if like and like.regression:
                return like.response._replace(columns=asked.columns, predictors=asked.predictors)
            if asked.form and all_rows and not (free and asked.form == "log"):
                return asked
            return self._best_response(table, asked, response.columns, logs=not free)

        table, donors = self._trend_table(among := (*response.predictors, *response.columns))
        table = _without_bounds(table, response.columns if free else ())
        if len(response.columns) > 1:  # the points of a curve share settings, which know no gap
            table = replace(table, gaps=tuple(x for x in table.gaps if x[0] in response.predictors))
        like = self.whole._fits.get(key) if self.whole else None
        name = (like.response if like else response).regressor or self._regressor()
        of_classes = like.response.class_settings if like else ()
        through = like.through_floor if like else None
        asked = response._replace(class_settings=of_classes, regressor=name)
        with one_blas_thread():
            surrogate = Surrogate.of(table, asked, tune, self._outliers(among), through)
        self._fits[key] = replace(surrogate, residuals=surrogate.residuals[donors])
        return self._fits[key]

    def _trend_table(self, columns: Positions) -> tuple[Table, Array | slice]:
        """The rows that have these columns. All trends' residuals must stand for the same rows, so
        it also tells which of its own stands for each of those."""
        table, own = self.structure.fitted_rows(self.model.data, self.rules, columns)
        table = replace(table, unlogged=self.roles.unlogged)
        if not self.structure.rows_lacking(columns):
            return table, slice(None)
        every = self.structure.fitted_rows(self.model.data, self.rules)[1]
        has = np.isin(every, own)
        return table, np.where(has, own.searchsorted(every), (~has).cumsum() % len(own))

    def _outliers(self, columns: Positions) -> Matrix:
        places = np.setdiff1d(self.structure.branch_rows, self.structure.rows_lacking(columns))
        rows = self.model.data[places.astype(int)]
        return rows[distinct_rows(rows)] if len(rows) else rows

    def _regressor(self) -> str:
        """That of the classes of a column for which none was chosen."""
        return CANDIDATES[0].name

    def _best_response(
        self, table: Table, response: Response, columns: Positions, *, logs: bool
    ) -> Response:
        forms = forms_of(table, response.columns, response.predictors)
        return best_response(
            table, response, [x if logs or x != "log" else "of logs" for x in forms]
        )

    def _without_weak_cap(self, rule: Rule, column: Vector) -> Rule:
        """That all values are below 1 makes a column a fraction only if many come near to it."""
        if rule.high != 1 or is_firm(rule, 1) or np.mean(column > _NEAR_ONE) > _MANY:
            return rule
        return rule._replace(high=np.inf)


def _key(response: Response, unbounded: Iterable[int] = ()) -> Key:
    """An exact relation needs no bounds, and would be broken by them."""
    free = response.form == "linear" or not {*response.columns}.isdisjoint(unbounded)
    return response.columns, response.predictors, free


def _without_bounds(table: Table, columns: Iterable[int]) -> Table:
    rules = list(table.rules)
    for k in columns:
        low = rules[k].low if is_firm(rules[k], rules[k].low) else -np.inf
        high = rules[k].high if is_firm(rules[k], rules[k].high) else np.inf
        rules[k] = rules[k]._replace(low=low, high=high)
    return replace(table, rules=tuple(rules))
