"""The choice among settings, by cross-validation in two rounds of tasks.

The first round tries every setting on a few rows. Its fits leave out two folds, and each serves a
choice that makes no use of the one, scored on the other: with those, `validate` is honest. The
second round ranks the best settings on more rows, with fits that leave out one fold.
"""

from typing import Any, NamedTuple

import numpy as np

from plom_dist.arrays import Array, Vector
from plom_dist.build_model import refit
from plom_dist.chains.block import Block
from plom_dist.chains.isde.sampler import Isde
from plom_dist.chains.seeds import Purpose
from plom_dist.generators.base import geometry_of
from plom_dist.generators.learned import Setting
from plom_dist.generators.trend import TrendRows
from plom_dist.law.fitted import FittedLaw
from plom_dist.learning.choices import Variants
from plom_dist.method.dynamics import Dynamics, with_step_size
from plom_dist.parallel.tasks import Tasks
from plom_dist.validation.folds import FOLDS, chains_for, rows_without, run_chains
from plom_dist.validation.scores import Judge, mismatch

_PAIRS = [(fold, (fold + 1) % FOLDS) for fold in range(FOLDS)]
_FEW_POINTS, _POINTS = 300, 1300  # for each setting and fit: to drop the hopeless; to rank the rest
# With trends and without, at most so many go on. Which kind is better may change with the rows,
# so a setting is hopeless only this far behind, in `_scores`.
_FINALISTS, _HOPELESS = {True: 2, False: 3}, 0.2
# The score hardly sees a skewed column's short tail, which only logarithms keep. So they win ties.
_FOR_LOGARITHMS = 0.05
# Nor does it see a range, and still less a broken relation, a filled gap or a group's own spread.
_FOR_MARGINS, _FOR_SHARPNESS = 0.02, 0.1


class Contest(NamedTuple):
    variants: Variants
    folds: Array
    law: FittedLaw
    dynamics: Dynamics
    seed: int


def choose(
    contest: Contest, settings: list[Setting], place: dict[str, Any]
) -> tuple[Setting, tuple[Setting, ...]]:
    """The best setting on all the folds, and for each fold the best without use of its rows.

    The folds take over only whether trends are used. Else the verdict on one kind of rows could
    name the faults of the other.
    """
    bonus = _FOR_SHARPNESS if contest.law.structure.sharp else _FOR_MARGINS
    with Tasks(contest, label="Trying settings", **place) as tasks:
        by_pair = np.array(tasks.map(_sums, [(x, settings, _FEW_POINTS) for x in _PAIRS], None))
        without = by_pair[:, 1] + np.roll(by_pair[:, 0], 1, axis=0)
        by_fold = [_scores(of_fold, settings, bonus) for of_fold in without]
        best, *_ = finalists = _finalists(settings, _scores(without.sum(axis=0), settings, bonus))
        if len(finalists) > 1:
            tasks.rounds.meter.label = "Choosing"
            items = [((k,), finalists, _POINTS) for k in range(FOLDS)]
            (sums,) = np.sum(tasks.map(_sums, items, None), axis=0)
            best = finalists[_scores(sums, finalists, bonus).argmin()]
    alike = [x.trend == best.trend for x in settings]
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


def _sums(contest: Contest, item: tuple[tuple[int, ...], list[Setting], int]) -> Array:
    """(folds left out, the originals and then the settings, variants that judge, 2, widths)"""
    (variants, folds, law, dynamics, seed), (left_out, settings, points) = contest, item
    rows, data = rows_without(folds, *left_out), next(iter(variants.values())).data
    parts = {
        log: refit(model, rows, *(x.m for x in settings if x.log == log), epsilon=model.epsilon)
        for log, model in variants.items()
    }
    judges = [[Judge(x, data[folds == fold]) for fold in left_out] for x in parts.values()]

    def score(table: Array) -> Array:
        pairs = [(own, own[0].points(table)) for own in judges]
        return np.swapaxes([[judge.sums(x) for judge in own] for own, x in pairs], 0, 1)

    sums = {}
    for log, part in parts.items():
        own = [setting for setting in settings if setting.log == log]
        if not own:
            continue
        orders, horizons = {x.order(len(rows)) for x in own}, tuple(sorted({x.steps for x in own}))
        sampler = Isde(with_step_size(dynamics, part.s_hat))
        chains, plain = range(chains_for(len(rows), points)), geometry_of(part, *orders)
        states = {m: run_chains(plain, Block(chains, m, horizons, sampler, seed)) for m in orders}
        if any(setting.trend for setting in own):
            of_rows = law.of_rows(rows)
            trend = TrendRows.of_model(part, of_rows.structure, plain, of_rows.trends)
        for setting in own:
            geometry = setting.geometry(plain)
            geometry = trend.over(geometry) if setting.trend else geometry
            raw = states[setting.order(len(rows))][:, horizons.index(setting.steps)]
            raw = geometry.completed(np.ascontiguousarray(raw), seed, Purpose.FOLDS, chains)
            sums[setting] = score(geometry.rows(raw))
    return np.stack([score(np.array([data[rows]] * 2)), *(sums[x] for x in settings)], axis=1)
