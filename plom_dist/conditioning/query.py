"""Checks what `conditional` is asked, and lays out the bins of its histograms."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from plom_dist import checks
from plom_dist.arrays import Array, Matrix, Vector, magnitude, std
from plom_dist.columns.rules import bounds_of
from plom_dist.conditioning.given import MOST_POINTS, given_values, grid_of
from plom_dist.conditioning.given_law import AtPoint, law_for_given
from plom_dist.conditioning.weighted import Query, RowSource
from plom_dist.errors import PlomError
from plom_dist.model import Model, column_rules, encoding_of
from plom_dist.runs.frames import whole_frame
from plom_dist.runs.functions import evaluate
from plom_dist.tables import column_positions

_BINS, _FEWEST_BINS = 512, 128  # the fewest still place a quantile within 1% of the range
_EASY_CELLS, _MOST_CELLS = 2**22, 2**25  # of all histograms: 32 MB and 256 MB


@dataclass(frozen=True)
class Question:
    """Features are given by their positions."""

    values: dict[int, Array]
    points: Matrix  # every combination of the values
    wanted: Array
    named: bool  # whether the user chose the wanted features
    function: Callable[..., Any] | None
    levels: Vector
    bins: int

    @property
    def given(self) -> tuple[int, ...]:
        return tuple(self.values)


def question_of(model: Model, given: Any, features: Any, function: Any, quantiles: Any) -> Question:
    values = given_values(model, given)
    levels = [checks.finite_number(p, "quantiles") for p in np.atleast_1d(quantiles).tolist()]
    if not levels or not all(0 < level < 1 for level in levels):
        raise PlomError(f"`quantiles` must be probabilities between 0 and 1, not {levels}.")
    wanted = _wanted_features(model, list(values), features)
    n_points = int(np.prod([array.size for array in values.values()], dtype=object))
    rows = n_points * len(wanted)
    if n_points > MOST_POINTS or rows * _FEWEST_BINS > _MOST_CELLS:
        raise PlomError(
            f"{n_points:,} points for {len(wanted):,} features are too many: the limits are "
            f"{MOST_POINTS:,} points, and {_MOST_CELLS // _FEWEST_BINS:,} points times features. "
            "Take a coarser grid, or name the features that you need (`features`)."
        )
    if function is not None:  # so that a mistake in it shows before any long work
        evaluate(function, whole_frame(model.data, tuple(model.columns), column_rules(model)))
    bins, named = int(np.clip(_EASY_CELLS // rows, _FEWEST_BINS, _BINS)), features is not None
    return Question(values, grid_of(values), wanted, named, function, np.unique(levels), bins)


def _wanted_features(model: Model, given: list[int], features: Any) -> Array:
    labelled = [k for k, rule in enumerate(column_rules(model)) if rule.kind == "category"]
    wanted = np.setdiff1d(np.arange(model.n_features), [*given, *labelled])
    if features is not None:
        wanted = np.array(column_positions(model.columns, features, option="features"), dtype=int)
    for k in np.intersect1d(wanted, labelled):
        raise PlomError(
            f"`features`: {model.columns[k]!r} is a category, which has no mean. For the share "
            "of a label, give a `function` that compares the column with it."
        )
    if not len(wanted):
        raise PlomError("Every feature is given or is a category, so none is left to describe.")
    return wanted


def query_for(
    model: Model, question: Question, source: RowSource, rows: Matrix, columns: Array, margin: float
) -> Query:
    """With bins over `rows`, which have these `columns`, and `margin` of their spreads beyond."""
    encoding, wanted = encoding_of(model).subset(columns), np.searchsorted(columns, question.wanted)
    every = law_for_given(model).rules if isinstance(source, AtPoint) else column_rules(model)
    rules = tuple(every[k] for k in columns)
    learned = encoding.warp(rows)
    spread = margin * np.where(np.ptp(rows, axis=0) > 0, std(learned, axis=0, ddof=1), 0.0)
    least, most = encoding.warp_bounds(*bounds_of(rules))
    low = np.maximum(learned.min(axis=0) - spread, least)[wanted]
    high = np.minimum(learned.max(axis=0) + spread, most)[wanted]
    values = rows[:, wanted]
    if function := question.function:
        table = whole_frame(rows, encoding.columns, rules)
        values = np.column_stack([values, evaluate(function, table)])
    return Query(
        source=source,
        wanted=wanted,
        encoding=encoding,
        rules=rules,
        centre=np.median(values, axis=0),
        unit=magnitude(values, axis=0),
        low=low,
        step=np.maximum(high - low, 0) / question.bins,
        bins=question.bins,
        function=function,
    )
