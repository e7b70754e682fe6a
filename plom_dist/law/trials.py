"""The trends that a search tries on a table, less the outliers that they reveal, as tasks."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from plom_dist.law.forms import EXACT, TUNED_ROWS, forms_of, likeliest, plane_of
from plom_dist.law.outliers import MOST_OUTLIERS, outlying_rows
from plom_dist.law.response import Response, Trend
from plom_dist.law.screening import screen
from plom_dist.law.structure import some_rows
from plom_dist.law.table import Positions, Table

GOOD = 0.03  # errors below this one say nothing of cause
# Gives `work(table, item)` for each item, in order, where `table` is the whole one.
Mapper = Callable[[Callable[[Table, Any], Any], Sequence[Any]], list[Any]]


class Trial(NamedTuple):
    response: Response
    error: float
    loss: float


class Trials:
    """`each` runs its other methods by `mapper`, on so many `workers`; by default, here."""

    def __init__(self, whole: Table, mapper: Mapper | None = None, workers: int = 1) -> None:
        self.whole, self._mapper, self._workers = whole, mapper, workers
        self.outliers: Positions = ()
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
        fit = self._fit(response)
        if not (outliers := outlying_rows(self.table, fit.response, TUNED_ROWS)).any():
            return fit.error
        usual = replace(self.table, data=self.table.data[~outliers])
        return Trend(usual, likeliest(usual, response, [response.form])[0]).error

    def best_form(self, columns: Positions, predictors: Positions) -> Trial:
        """After setting aside any outliers, which may also be what bars logarithms."""
        if (plane := self._plane(columns, predictors)).error <= EXACT:
            return plane
        for _ in range(3):
            forms = forms_of(self.table, columns, predictors)
            fits = [self._fit(Response(columns, predictors, form)) for form in forms]
            best = min(fits, key=lambda fit: fit.loss)
            if not self._set_aside(best.response):
                break
        return best

    def bettered(self, trial: Trial, predictors: Positions) -> Trial:
        """The trial with these further predictors if that halves its error, and else itself."""
        rival = self._plane(trial.response.columns, predictors)
        if rival.error > EXACT and trial.error > GOOD:
            rival = self._fit(Response(trial.response.columns, predictors, trial.response.form))
        return rival if rival.error < trial.error / 2 else trial

    def _screen(self, columns: Positions, candidates: Positions) -> dict[int, float]:
        return screen(self.table, columns, candidates)

    def _plane(self, columns: Positions, predictors: Positions) -> Trial:
        return Trial(*plane_of(self.table, columns, predictors), 0.0)

    def _fit(self, response: Response) -> Trial:
        if response not in self._fits:
            tuned, loss = likeliest(self.table, response, [response.form])
            self._fits[response] = Trial(tuned, Trend(self.table, tuned).error, loss)
        return self._fits[response]

    def _set_aside(self, response: Response) -> bool:
        """Whether it found more outliers."""
        table, _ = some_rows(self.whole, outliers=self.outliers)
        outliers = outlying_rows(table, response, TUNED_ROWS)
        if not 0 < outliers.sum() <= MOST_OUTLIERS * len(self.whole.data) - len(self.outliers):
            return False
        repeats = (self.whole.data[:, None] == table.data[outliers]).all(axis=2).any(axis=1)
        self._start_over(tuple(sorted({*self.outliers, *np.flatnonzero(repeats).tolist()})), {})
        return True

    def _start_over(self, outliers: Positions, fits: dict[Response, Trial]) -> None:
        self.outliers, self._fits = outliers, fits
        vars(self).pop("table", None)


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
