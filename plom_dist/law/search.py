"""Finds a table's Structure: takes out one response after another, until only inputs are left."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from plom_dist.arrays import one_blas_thread, std
from plom_dist.columns.relations import tied_columns
from plom_dist.columns.subgroups import by_label
from plom_dist.errors import PlomError
from plom_dist.law.curves import find_curves, named_alike, spanning
from plom_dist.law.dependence import Dependence, is_design, joined
from plom_dist.law.forms import EXACT, MOST_SCREENED, TIGHT, most_inputs
from plom_dist.law.response import Response
from plom_dist.law.structure import Empty, Structure, some_rows
from plom_dist.law.table import Positions, Table
from plom_dist.law.trials import GOOD, Trials
from plom_dist.model import Model, column_rules, rules_of
from plom_dist.regression.committee import MANY_ROWS
from plom_dist.regression.designs import FEWEST_DESIGNS

WELL = 0.35  # the error of a response at most, in its spreads: it allows noise of a quarter
_PROMISING = 0.85  # a screened error at which tuning may still find a trend
_AS_GOOD = 3.0  # errors within this factor say nothing of cause
# Chains blur a row by a third of a spread or so, which swamps such a trend, or such a subgroup.
_SHARP = 0.15
_LATER = 0.2  # in links, for the last column over the first: responses mostly come last
# The last column of a design is a response if its trend explains this much of its variance, and
# this over the count of rows, which chance seldom does.
_EXPLAINED, _BY_CHANCE = 0.2, 6.0
_AMONG_OTHERS = 0.5  # its error at most, if responses were found before it
# Each takes a second. With more responses and many rows, only the likelier of a smooth process and
# a rough one is judged on folds.
_MOST_COMMITTEES = 6
NARROW = 20  # so many columns are searched one by one, also if they are a curve


class Roles(NamedTuple):
    """What the user said. None leaves it to be found."""

    responses: Positions | None = None
    groups: tuple[Positions, ...] | None = None
    unlogged: Positions = ()  # the columns whose logarithms were ruled out
    failed: Positions = ()  # rows
    empty: Empty = ()
    declared: tuple[Positions, ...] = ()  # the groups of the inputs that have laws
    tied: tuple[Positions, ...] = ()  # the inputs of each limit
    ignored: Positions = ()  # columns that play no part in this search
    chosen: Positions = ()  # rows that say nothing of how the inputs depend on each other


@lru_cache(maxsize=2)  # a search takes seconds, and a Model never changes
def structure_of(model: Model, request: Roles) -> Structure:
    return by_known_rows(
        model, request, lambda x: find_structure(model, x, Trials(table_of(model, x)))
    )


def by_known_rows(model: Model, request: Roles, find: Callable[[Roles], Structure]) -> Structure:
    """Responses that the same rows have get a search of their own, on all of those rows.

    A curve stays whole, so a row that lacks a point of it lacks the curve.
    """
    if not request.empty:
        return find(request)
    named, lacks = request.responses or (), {k: rows for own, rows in request.empty for k in own}
    curves = named_alike(model.columns, named) if len(named) > NARROW else []
    patterns: dict[Positions, Positions] = {}
    for columns in [(k,) for k in _without(named, curves)] + curves:
        rows = tuple(sorted({*request.failed}.union(*(lacks.get(k, ()) for k in columns))))
        patterns[rows] = (*patterns.get(rows, ()), *columns)
        if model.n_samples - len(rows) <= FEWEST_DESIGNS:
            name = model.columns[columns[0]]
            raise PlomError(f"Too few rows have all of {name!r} and the rest of its curve.")
    first, *others = (
        find(request._replace(responses=own, failed=rows, ignored=_without(named, [own])))
        for rows in sorted(patterns, key=len)
        for own in [tuple(sorted(patterns[rows]))]
    )
    for other in others:
        own = {k for response in other.responses for k in response.columns}
        first = first._replace(
            responses=first.responses + other.responses,
            gaps=first.gaps + tuple(x for x in other.gaps if x[0] in own),
            labels=first.labels + tuple(x for x in other.labels if x[0] in own),
            unsearched=first.unsearched or other.unsearched,
            sharp=first.sharp or other.sharp,
        )
    outliers = {*request.failed}.union(*(x.branch_rows for x in (first, *others)))
    return first._replace(outliers=(*sorted(outliers),), failed=request.failed, empty=request.empty)


def table_of(model: Model, request: Roles) -> Table:
    """The inputs of failed runs count, or their region would pass for a gap. And an input with
    a law has no gaps or subgroups but that law's."""
    with one_blas_thread():
        table = every = Table.of(np.delete(model.data, request.failed, axis=0), column_rules(model))
        if request.failed and request.responses:
            every = Table.of(model.data, column_rules(model))
    outputs, others = request.responses or (), {*request.ignored}.union(*request.declared)

    def merged(of_sound_rows: Any, of_all: Any) -> Any:
        own = [x for x in of_sound_rows if x[0] in outputs]
        return tuple(sorted(own + [x for x in of_all if x[0] not in {*outputs, *others}]))

    gaps, labels = merged(table.gaps, every.gaps), merged(table.labels, every.labels)
    labels = tuple(x for x in labels if x[1] not in request.ignored)
    return Table(model.data, table.rules, gaps, labels, request.unlogged, request.failed)


def find_structure(model: Model, request: Roles, trials: Trials) -> Structure:
    """`trials` are of the Model's table, and do all the work that takes long."""
    ordering = rules.ordering if (rules := rules_of(model)) else ()
    with one_blas_thread():
        return _Search(trials, model.columns, request).structure(ordering)


def _without(columns: Positions, others: Sequence[Positions]) -> Positions:
    taken = set().union(*others)
    return tuple(k for k in columns if k not in taken)


class _Search:
    def __init__(self, trials: Trials, names: Sequence[str], request: Roles) -> None:
        self._trials, self._whole, self._names, self._request = trials, trials.whole, names, request
        self._least_error = np.inf
        self._hopeless: set[int] = set()  # tuned in vain, which fewer predictors will not mend
        self._columns = _without(
            tuple(np.flatnonzero(self._whole.varying).tolist()), [request.ignored]
        )
        self._left = tuple(k for k in self._columns if self._table.varying[k])  # not yet taken out
        self._most = most_inputs(len(self._table.data))
        self._inputs_by_request = {k for group in request.groups or () for k in group}
        self._inputs_by_request |= {k for k, x in enumerate(self._whole.rules) if x.only_at}
        self._inputs_by_request |= {k for group in request.declared for k in group}

    @property
    def _table(self) -> Table:
        return self._trials.table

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
        many = count > self._most
        too_many = (
            f"{len(whole.data):,} rows can show a trend in {self._most} inputs at most, and "
            f"there are {count:,}"
        )
        if many and not (count <= MOST_SCREENED and (named or self._is_design())):
            unsearched = too_many
            outputs, followers = [], ()
        elif named is None:
            while not many and (k := self._next_response()) is not None:
                outputs.append((k,))
                self._take_out((k,))
            outputs = self._by_order(outputs, followers)
            unsearched = too_many if many and not outputs else ""
        responses = self._in_order(outputs[::-1])
        if followers:
            others = (
                *self._left,
                *(k for columns in outputs if len(columns) == 1 for k in columns),
            )
            responses.append(Response(followers, tuple(sorted(others)), "linear"))
        taken = [k for response in responses for k in response.columns]
        inputs = tuple(np.setdiff1d(self._columns, taken).tolist())
        learned, tied = _without(inputs, self._request.declared), [*ordering, *self._request.tied]
        groups = self._groups(learned, tied, bool(outputs)) if learned or not inputs else ()
        groups = (
            tuple(sorted(groups + self._request.declared)) if self._request.declared else groups
        )
        rest = (
            whole.gaps,
            whole.labels,
            self._trials.outliers,
            unsearched,
            named is not None,
            self._is_sharp(),
            whole.failed,
        )
        return Structure(tuple(responses), groups, *rest)

    def _is_sharp(self) -> bool:
        table, tight = self._table, False
        for k, by in table.labels:
            common, places = by_label(table.data[:, by])
            within = [std(table.data[places == g, k]) for g in range(len(common))]
            tight |= std(table.data[:, k]) > TIGHT * min(within, default=np.inf)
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
        trials = self._trials.each(Trials.best_form, [(curve, scalars) for curve in curves])
        return [curve for curve, trial in zip(curves, trials, strict=True) if trial.error <= WELL]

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
        errors = self._trials.screened(self._left, candidates)
        links = Dependence(self._table, self._left).links(self._left)
        scores = dict(zip(self._left, links + np.linspace(0, _LATER, len(links)), strict=True))
        promising = sorted((k for k in errors if errors[k] < _PROMISING), key=errors.__getitem__)
        linked = max(promising or candidates, key=scores.__getitem__)
        sure = promising and errors[linked] <= min(WELL, _AS_GOOD * errors[promising[0]])
        doubtful = () if sure else sorted({*promising[:2], linked, candidates[-1]} - self._hopeless)
        items = [((k,), _without(self._left, [(k,)])) for k in doubtful]
        tuned = self._trials.each(Trials.error_without_outliers, items)
        errors |= {k: min(errors[k], error) for k, error in zip(doubtful, tuned, strict=True)}
        self._hopeless |= {k for k in doubtful if errors[k] > WELL}
        limit = min(WELL, _AS_GOOD * max(min(errors.values()), GOOD))
        best = max((k for k in errors if errors[k] <= limit), key=scores.__getitem__, default=None)
        # A jump can make y harder to predict than an x is from y. But only without y are all free.
        last = self._left[-1]
        if best not in (None, last) and last in errors and scores[last] > scores[best]:
            groups = Dependence(self._table, self._left[:-1]).groups((), strict=True)
            return last if len(groups) == len(self._left) - 1 > 1 else best
        return best

    def _is_design(self) -> bool:
        """Whether the columns before the last are."""
        return is_design(self._table, self._left[:-1])

    def _by_order(self, outputs: list[Positions], followers: Positions) -> list[Positions]:
        """People put inputs first. So a weak trend will do for the last column. If that is a
        response, one that stands before an input must be all but exact: else it is an input too."""
        if not self._left:
            return outputs
        if self._left[-1] > max(sum(outputs, followers), default=-1):
            if not self._last_follows(bool(outputs)):
                return outputs
            outputs = [last := self._left[-1:], *outputs]
            self._take_out(last)
        early = [x for x in outputs if len(x) == 1 and x[0] < self._left[-1]]
        if len(early) > len(self._left):  # most are, so the table is not laid out in that way
            return outputs
        trials = self._trials.each(Trials.best_form, [(x, self._left) for x in early])
        inputs = [x for x, trial in zip(early, trials, strict=True) if trial.error > GOOD]
        self._left = tuple(sorted(sum(inputs, self._left)))
        return [x for x in outputs if x not in inputs]

    def _last_follows(self, among_others: bool) -> bool:
        *others, last = self._left
        if len(others) < 2 or last not in self._candidates() or not self._is_design():
            return False
        limit = np.sqrt(1 - max(_EXPLAINED, min(_BY_CHANCE / len(self._table.data), 1)))
        limit = min(limit, _AMONG_OTHERS) if among_others else limit
        (error,) = self._trials.each(Trials.true_error, [((last,), tuple(others), limit)])
        return error < limit

    def _in_order(self, outputs: list[Positions]) -> list[Response]:
        """The best predicted first. One may build on earlier ones."""
        trials = self._trials.each(Trials.best_form, [(columns, self._left) for columns in outputs])
        trials.sort(key=lambda trial: (len(trial.response.columns) > 1, trial.error))
        rivals, known = {}, self._left
        for place, trial in enumerate(trials):
            if len(self._left) < len(known) <= self._most + 1 and trial.error > EXACT:
                rivals[place] = trial, known
            columns = trial.response.columns
            known = tuple(sorted({*known, *columns})) if len(columns) == 1 else known
        bettered = self._trials.each(Trials.bettered, list(rivals.values()))
        for place, trial in zip(rivals, bettered, strict=True):
            trials[place] = trial
        alone = len(trials) > _MOST_COMMITTEES and len(self._table.data) >= MANY_ROWS
        trials = self._trials.all_settled(trials, alone)
        self._least_error = min((trial.error for trial in trials), default=np.inf)
        return [trial.response for trial in trials]

    def _groups(
        self, inputs: Positions, ordering: Sequence[Positions], has_trends: bool
    ) -> tuple[Positions, ...]:
        """Without a trend, nothing says that the table is a design, so all stay together."""
        unfair = (*_without(self._trials.outliers, [self._whole.failed]), *self._request.chosen)
        table = some_rows(self._whole, outliers=unfair)[0]
        numbers = np.array([k for k in inputs if table.rules[k].kind != "category"], int)
        tied = tied_columns(table.data, numbers)
        tied += ordering
        if self._request.groups is not None:
            return joined(inputs, [*self._request.groups, *tied])
        if not has_trends or len(inputs) < 2:
            return (inputs,)
        many = len(inputs) > self._most  # whose many pairs would show links by chance
        groups = Dependence(table, inputs).groups([*tied, *table.labels], strict=many)
        # Three columns can depend on each other although no two do.
        lone = tuple(k for k, *others in groups if not (others or many))
        lone = () if self._whole.failed or self._request.chosen else lone  # no fair sample
        hidden = min(self._trials.screened(inputs, lone).values(), default=1.0) < _PROMISING
        return (inputs,) if hidden else groups
