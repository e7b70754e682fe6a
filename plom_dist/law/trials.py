"""The trends that a search tries on a table, less the outliers that they reveal, as tasks."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from plom_dist.law.forms import (
    EXACT,
    TUNED_ROWS,
    Trial,
    best_of,
    choosers,
    forms_of,
    plane_of,
    tried,
)
from plom_dist.law.outliers import departures, most_outliers, outlying_rows
from plom_dist.law.response import Response, Trend
from plom_dist.law.screening import screen
from plom_dist.law.structure import some_rows
from plom_dist.law.table import Positions, Table
from plom_dist.regression.committee import Committee
from plom_dist.regression.regressor import Regressor
from plom_dist.regression.regressors import CANDIDATES, COMMITTEE, regressor_named

_ROUNDS = 3  # of setting outliers aside, since the worst hide the others
_CLEAN = 0.1  # of the score: where no more is left without some rows, those follow another law
GOOD = 0.03  # errors below this one say nothing of cause
# Gives `work(table, item)` for each item, in order, where `table` is the whole one.
Mapper = Callable[[Callable[[Table, Any], Any], Sequence[Any]], list[Any]]


class Trials:
    """`each` runs its other methods by `mapper`, on so many `workers`; by default, here."""

    def __init__(self, whole: Table, mapper: Mapper | None = None, workers: int = 1) -> None:
        self.whole, self._mapper, self._workers = whole, mapper, workers
        self.outliers: Positions = whole.failed
        self._fits: dict[Response, Trial] = {}

    @cached_property
    def table(self) -> Table:
        """The rows that trends are tuned on."""
        return some_rows(self.whole, TUNED_ROWS, self.outliers)[0]

    def each(self, method: Callable[..., Any], items: Sequence[tuple[Any, ...]]) -> list[Any]:
        """`method(self, *item)` for each item, with the outcome of doing them one by one.

        New outliers void whatever was tried beyond them, so only a few items run ahead.
        """
        if self._mapper is None:
            return [method(self, *item) for item in items]
        values: list[Any] = []
        ahead = 1 if self._workers == 1 else 2 * self._workers
        while batch := items[len(values) : len(values) + ahead]:
            work = partial(_on_worker, method, self.outliers, self._fits)
            for value, outliers, fits in self._mapper(work, batch):
                values.append(value)
                if outliers != self.outliers:
                    self._start_over(outliers, fits)
                    break
                self._fits = self._fits | fits
        return values

    def screened(self, columns: Positions, candidates: Positions) -> dict[int, float]:
        """What `screen` gives, with a share of the candidates for each worker."""
        shares = np.array_split(candidates, self._workers)
        items = [(columns, tuple(share.tolist())) for share in shares if len(share)]
        return {k: x for errors in self.each(Trials._screen, items) for k, x in errors.items()}

    def error_without_outliers(self, columns: Positions, predictors: Positions) -> float:
        """In the likeliest form. Outliers are named only once it is taken for a response."""
        response = Response(columns, predictors, forms_of(self.table, columns, predictors)[0])
        table, first = self.table.by_family, CANDIDATES[0]
        fit = self._fit(response, first) if table is self.table else tried(table, response, first)
        if not (outliers := outlying_rows(table, fit.response, TUNED_ROWS)).any():
            return fit.error
        return tried(replace(table, data=table.data[~outliers]), response, first).error

    def best_form(self, columns: Positions, predictors: Positions) -> Trial:
        """After setting aside any outliers, which may also be what bars logarithms."""
        if (plane := self._plane(columns, predictors)).error <= EXACT:
            return plane
        best = first = self._best_of_forms(columns, predictors)
        before, fits = self.outliers, self._fits
        for _ in range(_ROUNDS):
            if not self._set_aside(best.response):
                break
            best = self._best_of_forms(columns, predictors)
        if not len(new := np.setdiff1d(self.outliers, before)):
            return best
        # A sharp peak also lies far from a trend that has not seen it, but it belongs to the trend.
        # So the others must gain more than these rows lose, or lose nearly all their error.
        trend = Trend(self.table, best.response)
        misses, far = departures(trend, self.whole.data[new])
        share = len(new) / len(some_rows(self.whole)[1])
        gains = (1 - share) * best.score + share * misses.mean() < first.score
        if not (far.any() and (gains or best.score < _CLEAN * first.score)):
            self._start_over(before, fits)
            return first
        if not far.all():  # while outliers hid each other, they made their neighbours suspect
            self._start_over(tuple(sorted({*before, *new[far].tolist()})), {})
        return best

    def bettered(self, trial: Trial, predictors: Positions) -> Trial:
        """The trial with these further predictors if that halves its error, and else itself."""
        rival = self._plane(trial.response.columns, predictors)
        if rival.error > EXACT and trial.error > GOOD:
            response = Response(trial.response.columns, predictors, trial.response.form)
            rival = self._fit(response, regressor_named(trial.response.regressor))
        return rival if rival.error < trial.error / 2 else trial

    def all_settled(self, trials: Sequence[Trial], alone: bool) -> list[Trial]:
        """Each is a task. If that would leave workers idle, their folds and members are."""
        if self._mapper is None or len(trials) >= self._workers:
            return self.each(Trials.settled, [(trial, alone) for trial in trials])
        each = partial(_mapped, self._mapper)
        return [self.settled(trial, alone, replace(COMMITTEE, each=each)) for trial in trials]

    def settled(self, trial: Trial, alone: bool = False, committee: Committee = COMMITTEE) -> Trial:
        """With the committee, whose error is that of rows which played no part in its settings.

        `alone` keeps the trial's own regressor as the only member.
        """
        if trial.response.form == "linear":
            return trial
        if alone:
            committee = replace(committee, only=regressor_named(trial.response.regressor))
        return self._fit(Response(*trial.response[:3]), committee)

    def true_error(self, columns: Positions, predictors: Positions, limit: float) -> float:
        """The committee's, unless a flattered one is over `limit` already. No outlier is named."""
        best = self._best_of_forms(columns, predictors)
        return best.error if best.error > limit else self.settled(best).error

    def _best_of_forms(self, columns: Positions, predictors: Positions) -> Trial:
        forms = forms_of(self.table, columns, predictors)
        responses = [Response(columns, predictors, form) for form in forms]
        return best_of([self._fit(x, regressor) for x in responses for regressor in choosers()])

    def _screen(self, columns: Positions, candidates: Positions) -> dict[int, float]:
        return screen(self.table.by_family, columns, candidates)

    def _plane(self, columns: Positions, predictors: Positions) -> Trial:
        return Trial(*plane_of(self.table, columns, predictors))

    def _fit(self, response: Response, regressor: Regressor) -> Trial:
        if (key := response._replace(regressor=regressor.name)) not in self._fits:
            self._fits[key] = tried(self.table, response, regressor)
        return self._fits[key]

    def _set_aside(self, response: Response) -> bool:
        """Whether it found more outliers."""
        table, _ = some_rows(self.whole, outliers=self.outliers)
        outliers = outlying_rows(table, response, TUNED_ROWS)
        found = set(self.outliers) - set(self.whole.failed)
        most = most_outliers(len(self.whole.data) - len(self.whole.failed))
        if not 0 < outliers.sum() <= most - len(found):
            return False
        repeats = (self.whole.data[:, None] == table.data[outliers]).all(axis=2).any(axis=1)
        self._start_over(tuple(sorted({*self.outliers, *np.flatnonzero(repeats).tolist()})), {})
        return True

    def _start_over(self, outliers: Positions, fits: dict[Response, Trial]) -> None:
        self.outliers, self._fits = outliers, fits
        vars(self).pop("table", None)


def _mapped(mapper: Mapper, work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    return mapper(lambda _, item: work(item), items)


def _on_worker(
    method: Callable[..., Any],
    outliers: Positions,
    fits: dict[Response, Trial],
    whole: Table,
    item: tuple[Any, ...],
) -> tuple[Any, Positions, dict[Response, Trial]]:
    trials = Trials(whole)
    trials._start_over(outliers, dict(fits))
    return method(trials, *item), trials.outliers, trials._fits
