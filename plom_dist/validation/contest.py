"""The choice among settings, by cross-validation in two rounds of tasks.

There are six choices: one on all the folds, and for each fold one without any use of its rows. A
fit that leaves out two folds serves the choice for either, scored on the other. The first round
tries every setting on a few rows, and the second only each choice's best.
"""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from plom_dist.arrays import Array, Vector
from plom_dist.chains.block import Block
from plom_dist.chains.isde.sampler import Isde
from plom_dist.chains.seeds import Purpose
from plom_dist.construction import refit
from plom_dist.generators.base import geometry_of
from plom_dist.generators.learned import Setting
from plom_dist.generators.trend import TrendRows
from plom_dist.method.dynamics import Dynamics, with_step_size
from plom_dist.parallel.tasks import Tasks
from plom_dist.regression.structure import Structure
from plom_dist.validation.choices import Variants
from plom_dist.validation.folds import FOLDS, chains_for, rows_without, run_chains
from plom_dist.validation.scores import Judge, mismatch

Pair = tuple[int, ...]
_FIRST = [pair for pair in combinations(range(FOLDS), 2) if pair[1] - pair[0] in (1, FOLDS - 1)]
_SECOND = [pair for pair in combinations(range(FOLDS), 2) if pair not in _FIRST]
_FEW_POINTS, _POINTS = 300, 1300  # for each setting and fit: to drop the hopeless; to rank the rest
_FINALISTS, _HOPELESS = 4, 0.15  # at most so many, and none this far behind, in `_scores`
# The score hardly sees a skewed column's short tail, which only logarithms keep. So they win ties.
_FOR_LOGARITHMS = 0.05
# Nor does it see a range, and still less a broken relation, a filled gap or a group's own spread.
_FOR_MARGINS, _FOR_SHARPNESS = 0.02, 0.1


class Contest(NamedTuple):
    variants: Variants
    folds: Array
    structure: Structure | None
    dynamics: Dynamics
    seed: int


def choose(
    contest: Contest, settings: list[Setting], place: dict[str, Any]
) -> tuple[Setting, tuple[Setting, ...]]:
    """The best setting on all the folds, and for each fold the best without any use of its rows."""
    bonus = _FOR_SHARPNESS if contest.structure and contest.structure.sharp else _FOR_MARGINS
    alive = dict.fromkeys([None, *range(FOLDS)], settings)
    sums: dict[int | None, dict[Setting | None, Any]] = {
        unused: dict.fromkeys([None, *settings], 0.0) for unused in alive
    }
    with Tasks(contest, label="Trying settings", **place) as tasks:
        for pairs, points in ((_FIRST, _FEW_POINTS), (_SECOND, _POINTS)):
            items = [(pair, _rivals(alive, pair), points) for pair in pairs]
            items = [item for item in items if item[1]]
            for (pair, *_), found in zip(items, tasks.map(_sums, items, None), strict=True):
                for unused, scored in ((None, 0), (None, 1), (pair[1], 0), (pair[0], 1)):
                    for setting in [None, *alive[unused]] * (len(alive[unused]) > 1):
                        sums[unused][setting] += found[setting][scored]
            alive = {k: _leading(sums[k], own, bonus) for k, own in alive.items()}
            tasks.rounds.meter.label = "Choosing"
    best, *picks = (own[0] for own in alive.values())
    return best, tuple(picks)


def _rivals(alive: dict[int | None, list[Setting]], pair: Pair) -> list[Setting]:
    """Those of the choices that this fit serves, and that are still open."""
    return list(dict.fromkeys(x for k in (None, *pair) if len(alive[k]) > 1 for x in alive[k]))


def _leading(
    sums: dict[Setting | None, Array], settings: list[Setting], for_trend: float
) -> list[Setting]:
    """The best first."""
    if len(settings) == 1:
        return settings
    scores = _scores(np.array([sums[x] for x in (None, *settings)]), settings, for_trend)
    order = scores.argsort(kind="stable")[:_FINALISTS]
    return [settings[k] for k in order if scores[k] <= scores[order[0]] + _HOPELESS]


def _scores(sums: Array, settings: list[Setting], for_trend: float) -> Vector:
    """Each variant judges on its own scale, so all count, each against the originals' score."""
    originals, *found = mismatch(sums)
    scores = (np.array(found) / np.maximum(originals, 0.05)).mean(axis=1)
    return scores - [_FOR_LOGARITHMS * bool(x.log) + for_trend * x.trend for x in settings]


def _sums(contest: Contest, item: tuple[Pair, list[Setting], int]) -> dict[Setting | None, Array]:
    """By setting, with None for the originals: (folds left out, variants that judge, 2, widths)."""
    (variants, folds, structure, dynamics, seed), (left_out, settings, points) = contest, item
    rows, data = rows_without(folds, *left_out), next(iter(variants.values())).data
    parts = {
        log: refit(model, rows, *(x.m for x in settings if x.log == log), epsilon=model.epsilon)
        for log, model in variants.items()
    }
    judges = [[Judge(x, data[folds == fold]) for fold in left_out] for x in parts.values()]

    def score(table: Array) -> Array:
        pairs = [(own, own[0].points(table)) for own in judges]
        return np.swapaxes([[judge.sums(x) for judge in own] for own, x in pairs], 0, 1)

    found: dict[Setting | None, Array] = {None: score(np.array([data[rows]] * 2))}
    for log, part in parts.items():
        own = [setting for setting in settings if setting.log == log]
        if not own:
            continue
        orders, horizons = {x.order(len(rows)) for x in own}, tuple(sorted({x.steps for x in own}))
        sampler = Isde(with_step_size(dynamics, part.s_hat))
        chains, plain = range(chains_for(len(rows), points)), geometry_of(part, *orders)
        states = {m: run_chains(plain, Block(chains, m, horizons, sampler, seed)) for m in orders}
        if structure and any(setting.trend for setting in own):
            trend = TrendRows.of_model(part, structure.of_rows(rows), plain)
        for setting in own:
            geometry = setting.geometry(plain)
            geometry = trend.over(geometry) if setting.trend else geometry
            raw = states[setting.order(len(rows))][:, horizons.index(setting.steps)]
            raw = geometry.completed(np.ascontiguousarray(raw), seed, Purpose.FOLDS, chains)
            found[setting] = score(geometry.rows(raw))
    return found
