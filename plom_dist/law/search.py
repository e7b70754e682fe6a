"""Finds a table's Structure: takes out one response after another, until only inputs are left."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from plom_dist.arrays import one_blas_thread, std
from plom_dist.columns.relations import tied_columns
from plom_dist.columns.subgroups import by_label
from plom_dist.law.curves import find_curves, spanning
from plom_dist.law.dependence import Dependence, joined
from plom_dist.law.forms import EXACT, TUNED_ROWS, forms_of, likeliest, most_inputs, plane_of
from plom_dist.law.outliers import MOST_OUTLIERS, outlying_rows
from plom_dist.law.response import Response, Trend
from plom_dist.law.screening import screen
from plom_dist.law.structure import Structure, some_rows
from plom_dist.law.table import Positions, Table
from plom_dist.model import Model, column_rules, rules_of

WELL = 0.35  # the error of a response at most, in its spreads: it allows noise of a quarter
_PROMISING = 0.85  # a screened error at which tuning may still find a trend
_AS_GOOD, _GOOD = 3.0, 0.03  # errors within this factor, or below this one, say nothing of cause
# Chains blur a row by a third of a spread or so, which swamps such a trend, or such a subgroup.
_SHARP, _TIGHT = 0.15, 4.0
_LATER = 0.2  # in links, for the last column over the first: responses mostly come last
NARROW = 20  # so many columns are searched one by one, also if they are a curve


class Roles(NamedTuple):
    """What the user said. None leaves it to be found."""

    responses: Positions | None = None
    groups: tuple[Positions, ...] | None = None


class _Trial(NamedTuple):
    response: Response
    error: float
    loss: float


@lru_cache(maxsize=2)  # a search takes seconds, and a Model never changes
def structure_of(model: Model, request: Roles) -> Structure:
    ordering = rules.ordering if (rules := rules_of(model)) else ()
    with one_blas_thread():
        table = Table.of(model.data, column_rules(model))
        return _Search(table, model.columns, request).structure(ordering)


def _without(columns: Positions, others: Sequence[Positions]) -> Positions:
    taken = set().union(*others)
    return tuple(k for k in columns if k not in taken)


class _Search:
    def __init__(self, table: Table, names: Sequence[str], request: Roles) -> None:
        self._whole, self._names, self._request = table, names, request
        self._outliers: Positions = ()
        self._least_error = np.inf
        self._table = some_rows(table, TUNED_ROWS)[0]
        self._fits: dict[Response, _Trial] = {}
        self._left = tuple(np.flatnonzero(self._table.varying).tolist())  # those not yet taken out
        self._most = most_inputs(len(self._table.data))
        self._inputs_by_request = {k for group in request.groups or () for k in group}

    def structure(self, ordering: Sequence[Positions]) -> Structure:
        named, whole = self._request.responses, self._whole
        if named is None:
            outputs = self._well_predicted_curves()
        else:
            curves = find_curves(whole.data, self._names, named) if len(named) > NARROW else []
            outputs = [(k,) for k in _without(named, curves)] + curves
        self._take_out(*outputs)
        followers = self._followers()
        self._take_out(followers)
        count, unsearched = len(self._left) - (named is None), ""
        if count > self._most:
            unsearched = (
                f"{len(whole.data):,} rows can show a trend in {self._most} inputs at most, and "
                f"there are {count:,}"
            )
            outputs, followers = [], ()
        elif named is None:
            while (k := self._next_response()) is not None:
                outputs.append((k,))
                self._take_out((k,))
        responses = self._in_order(outputs[::-1])
        if followers:
            others = (
                *self._left,
                *(k for columns in outputs if len(columns) == 1 for k in columns),
            )
            responses.append(Response(followers, tuple(sorted(others)), "linear"))
        taken = [k for response in responses for k in response.columns]
        inputs = tuple(np.setdiff1d(np.flatnonzero(whole.varying), taken).tolist())
        groups = self._groups(inputs, ordering, bool(outputs))
        rest = (
            whole.gaps,
            whole.labels,
            self._outliers,
            unsearched,
            named is not None,
            self._is_sharp(),
        )
        return Structure(tuple(responses), groups, *rest)

    def _is_sharp(self) -> bool:
        table, tight = self._table, False
        for k, by in table.labels:
            common, places = by_label(table.data[:, by])
            within = [std(table.data[places == g, k]) for g in range(len(common))]
            tight |= std(table.data[:, k]) > _TIGHT * min(within, default=np.inf)
        return bool(table.gaps or self._least_error < _SHARP or tight)

    def _take_out(self, *responses: Positions) -> None:
        self._left = _without(self._left, responses)

    def _candidates(self) -> Positions:
        """Levels are copied, not predicted. So is a shared value that a sum must allow for."""
        return tuple(
            k
            for k in self._left
            for rule in [self._table.rules[k]]
            if not (self._table.discrete[k] or k in self._inputs_by_request)
            if not (rule.relation == "exact" and (rule.values or rule.kind == "whole"))
        )

    def _curves(self) -> list[Positions]:
        wide = len(self._left) > NARROW and len(candidates := self._candidates()) > 1
        return find_curves(self._table.data, self._names, candidates) if wide else []

    def _well_predicted_curves(self) -> list[Positions]:
        curves = self._curves()
        scalars = _without(self._left, curves)
        if not 0 < len(scalars) <= self._most:
            return []
        return [curve for curve in curves if self._best_form(curve, scalars).error <= WELL]

    def _followers(self) -> Positions:
        """The columns of a wide table that follow linearly from a few of them."""
        if len(self._left) <= min(NARROW, self._most + 1):
            return ()
        candidates, in_curves = self._candidates(), [k for curve in self._curves() for k in curve]
        first = sorted(set(self._left) - set(in_curves), key=lambda k: (k in candidates, k))
        few = spanning(self._whole.data, tuple(first), tuple(in_curves), self._most + 1)
        return tuple(k for k in candidates if k not in few) if few else ()

    def _next_response(self) -> int | None:
        """y = f(x) can often be solved for an x as well. But y goes with more of the others."""
        if len(self._left) < 2 or not (candidates := self._candidates()):
            return None
        errors = screen(self._table, self._left, candidates)
        links = Dependence(self._table, self._left).links(self._left)
        scores = dict(zip(self._left, links + np.linspace(0, _LATER, len(links)), strict=True))
        promising = sorted((k for k in errors if errors[k] < _PROMISING), key=errors.__getitem__)
        linked = max(promising or candidates, key=scores.__getitem__)
        sure = promising and errors[linked] <= min(WELL, _AS_GOOD * errors[promising[0]])
        for k in () if sure else {*promising[:2], linked, candidates[-1]}:
            others = tuple(other for other in self._left if other != k)
            form = forms_of(self._table, (k,), others)[0]
            errors[k] = min(errors[k], self._error_without_outliers(Response((k,), others, form)))
        limit = min(WELL, _AS_GOOD * max(min(errors.values()), _GOOD))
        return max((k for k in errors if errors[k] <= limit), key=scores.__getitem__, default=None)

    def _error_without_outliers(self, response: Response) -> float:
        """Without any outliers, which are named only once it is taken for a response."""
        fit = self._fit(response)
        if not (outliers := outlying_rows(self._table, fit.response, TUNED_ROWS)).any():
            return fit.error
        usual = replace(self._table, data=self._table.data[~outliers])
        return Trend(usual, likeliest(usual, response, [response.form])[0]).error

    def _in_order(self, outputs: list[Positions]) -> list[Response]:
        """The best predicted first. One builds on earlier ones only if that halves its error."""
        alone = {columns: self._best_form(columns, self._left) for columns in outputs}
        responses, known = [], self._left
        for columns in sorted(
            outputs, key=lambda columns: (len(columns) > 1, alone[columns].error)
        ):
            best = alone[columns]
            if len(self._left) < len(known) <= self._most + 1 and best.error > EXACT:
                if (rival := self._plane(columns, known)).error > EXACT and best.error > _GOOD:
                    rival = self._fit(Response(columns, known, best.response.form))
                best = rival if rival.error < best.error / 2 else best
            responses.append(best.response)
            self._least_error = min(self._least_error, best.error)
            known = tuple(sorted({*known, *columns})) if len(columns) == 1 else known
        return responses

    def _best_form(self, columns: Positions, predictors: Positions) -> _Trial:
        """After setting aside any outliers, which may also be what bars logarithms."""
        if (plane := self._plane(columns, predictors)).error <= EXACT:
            return plane
        for _ in range(3):
            forms = forms_of(self._table, columns, predictors)
            fits = [self._fit(Response(columns, predictors, form)) for form in forms]
            best = min(fits, key=lambda fit: fit.loss)
            if not self._set_aside(best.response):
                break
        return best

    def _plane(self, columns: Positions, predictors: Positions) -> _Trial:
        return _Trial(*plane_of(self._table, columns, predictors), 0.0)

    def _fit(self, response: Response) -> _Trial:
        if response not in self._fits:
            tuned, loss = likeliest(self._table, response, [response.form])
            self._fits[response] = _Trial(tuned, Trend(self._table, tuned).error, loss)
        return self._fits[response]

    def _set_aside(self, response: Response) -> bool:
        """Whether it found more outliers."""
        table, _ = some_rows(self._whole, outliers=self._outliers)
        outliers = outlying_rows(table, response, TUNED_ROWS)
        if not 0 < outliers.sum() <= MOST_OUTLIERS * len(self._whole.data) - len(self._outliers):
            return False
        repeats = (self._whole.data[:, None] == table.data[outliers]).all(axis=2).any(axis=1)
        self._outliers = tuple(sorted({*self._outliers, *np.flatnonzero(repeats).tolist()}))
        self._table, self._fits = some_rows(self._whole, TUNED_ROWS, self._outliers)[0], {}
        return True

    def _groups(
        self, inputs: Positions, ordering: Sequence[Positions], has_trends: bool
    ) -> tuple[Positions, ...]:
        """Without a trend, nothing says that the table is a design, so all stay together."""
        table = some_rows(self._whole, outliers=self._outliers)[0]
        numbers = np.array([k for k in inputs if table.rules[k].kind != "category"], int)
        tied = tied_columns(table.data, numbers)
        tied += ordering
        if self._request.groups is not None:
            return joined(inputs, [*self._request.groups, *tied])
        if not has_trends or len(inputs) < 2:
            return (inputs,)
        groups = Dependence(table, inputs).groups([*tied, *table.labels])
        # Three columns can depend on each other although no two do.
        lone = tuple(k for k, *others in groups if not others)
        hidden = min(screen(self._table, inputs, lone).values(), default=1.0) < _PROMISING
        return (inputs,) if hidden else groups
