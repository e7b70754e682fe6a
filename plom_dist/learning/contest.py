"""The choice among settings, by cross-validation in two rounds of tasks.

The first round tries every setting on a few rows. Its fits leave out two folds, and each serves a
choice that makes no use of the one, scored on the other: with those, `validate` is honest. The
second round ranks the best settings on more rows, with fits that leave out one fold.
"""

from typing import Any

import numpy as np

from plom_dist.arrays import Array, Vector
from plom_dist.generators.learned import Setting
from plom_dist.learning.sums import Contest, sums_on_folds
from plom_dist.parallel.tasks import Tasks
from plom_dist.validation.folds import FOLDS
from plom_dist.validation.scores import mismatch

_PAIRS = [(fold, (fold + 1) % FOLDS) for fold in range(FOLDS)]
_FEW_POINTS, _POINTS = 300, 1300  # for each setting and fit: to drop the hopeless; to rank the rest
# With trends and without, at most so many go on. Which kind is better may change with the rows,
# so a setting is hopeless only this far behind, in `_scores`.
_FINALISTS, _HOPELESS = {True: 2, False: 3}, 0.2
# The score hardly sees a skewed column's short tail, which only logarithms keep. So they win ties.
_FOR_LOGARITHMS = 0.05
# Nor does it see a range, and still less a broken relation, a filled gap or a group's own spread.
_FOR_MARGINS, _FOR_SHARPNESS = 0.02, 0.1


def choose(
    contest: Contest, settings: list[Setting], place: dict[str, Any]
) -> tuple[Setting, tuple[Setting, ...]]:
    """The best setting on all the folds, and for each fold the best without use of its rows.

    The folds take over only whether trends or a partition are used. Else the verdict on one kind
    of rows could name the faults of another.
    """
    bonus = _FOR_SHARPNESS if contest.law.structure.sharp else _FOR_MARGINS
    with Tasks(contest, label="Trying settings", **place) as tasks:
        by_pair = sums_on_folds(tasks, contest, _PAIRS, settings, _FEW_POINTS)
        without = by_pair[:, 1] + np.roll(by_pair[:, 0], 1, axis=0)
        by_fold = [_scores(of_fold, settings, bonus) for of_fold in without]
        best, *_ = finalists = _finalists(settings, _scores(without.sum(axis=0), settings, bonus))
        if len(finalists) > 1:
            tasks.rounds.meter.label = "Choosing"
            each = [(fold,) for fold in range(FOLDS)]
            (sums,) = sums_on_folds(tasks, contest, each, finalists, _POINTS).sum(axis=0)
            best = finalists[_scores(sums, finalists, bonus).argmin()]
    alike = [(x.trend, x.partition) == (best.trend, best.partition) for x in settings]
    return best, tuple(settings[np.where(alike, of_fold, np.inf).argmin()] for of_fold in by_fold)


def _finalists(settings: list[Setting], scores: Vector) -> list[Setting]:
    order = scores.argsort(kind="stable")
    near = [settings[k] for k in order if scores[k] <= scores.min() + _HOPELESS]
    kinds = [[x for x in near if x.trend == kind][:most] for kind, most in _FINALISTS.items()]
    return [x for of_kind in kinds for x in of_kind]


def _scores(sums: Array, settings: list[Setting], for_trend: float) -> Vector:
    """Each variant judges on its own scale, so all count, each against the originals' score."""
    originals, *learned = mismatch(sums)
    scores = (np.array(learned) / np.maximum(originals, 0.05)).mean(axis=1)
    return scores - [_FOR_LOGARITHMS * bool(x.log) + for_trend * x.trend for x in settings]
