"""One round of the contest: the sums of each setting's mismatch, on fits that leave out some folds.

First each variant and each response is fitted, as a task for each choice of folds. Then each
setting makes its rows from those fits, and is judged, as a task again.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from plom_dist.arrays import Array
from plom_dist.build_model import refit
from plom_dist.chains.block import Block
from plom_dist.chains.geometry import Geometry
from plom_dist.chains.seeds import Purpose
from plom_dist.generators.base import generator_of, geometry_of
from plom_dist.generators.learned import Setting
from plom_dist.generators.trend import TrendRows
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.response import Response
from plom_dist.law.surrogate import Surrogate
from plom_dist.learning.choices import Variants
from plom_dist.method.dynamics import Dynamics, with_step_size
from plom_dist.method.partition import Partition
from plom_dist.model import Model
from plom_dist.parallel.tasks import Parcel, Tasks
from plom_dist.validation.folds import chains_for, rows_without, run_chains
from plom_dist.validation.scores import Judge

_POINT_SECONDS = 1e-4  # to make a row and judge it, roughly. By this, few workers get few tasks.
LeftOut = tuple[int, ...]


class Contest(NamedTuple):
    variants: Variants
    folds: Array
    law: FittedLaw
    dynamics: Dynamics
    seed: int
    partition: Partition | None = None  # for the settings that try one


class _FittedVariant(NamedTuple):
    judges: list[Judge]  # one for each fold that is left out
    originals: Array  # their sums, for the rows that were fitted
    plain: Geometry | None = None  # if any setting is of this variant,
    trend: TrendRows | None = None  # and, without its surrogates, if any of those has trends,
    grouped: Geometry | None = None  # and if any tries the partition


class _FoldFits(NamedTuple):
    variants: dict[tuple[int, ...], _FittedVariant]
    surrogates: tuple[Surrogate, ...]


def sums_on_folds(
    tasks: Tasks,
    contest: Contest,
    left_outs: Sequence[LeftOut],
    settings: list[Setting],
    points: int,
) -> Array:
    """(left_outs, folds in each, the originals and the settings, variants that judge, 2, widths)

    `tasks` share `contest`. Each setting makes about so many `points` from each fit.
    """
    logs = list(contest.variants)
    responses = contest.law.structure.responses * any(setting.trend for setting in settings)
    fit = partial(_fit_variant, settings=settings, points=points)
    works = [partial(fit, left_out=x, log=log) for x in left_outs for log in logs]
    of_responses = [
        partial(_fit_trend, left_out=x, response=y) for x in left_outs for y in responses
    ]
    results = tasks.run([*works, *of_responses])  # the longest first
    variants, trends = iter(results), iter(results[len(works) :])

    items, originals = [], []
    for _ in left_outs:
        fitted, states = zip(*islice(variants, len(logs)), strict=True)
        surrogates = tuple(islice(trends, len(responses)))
        fits = Parcel(_FoldFits(dict(zip(logs, fitted, strict=True)), surrogates))
        items += [(fits, x, states[logs.index(x.log)][x]) for x in settings]
        originals.append(np.stack([variant.originals for variant in fitted], axis=1))
    learned = iter(tasks.map(_judge_setting, items, points * _POINT_SECONDS))
    return np.array([np.stack([x, *islice(learned, len(settings))], axis=1) for x in originals])


def _fit_variant(
    contest: Contest, left_out: LeftOut, log: tuple[int, ...], settings: list[Setting], points: int
) -> tuple[_FittedVariant, dict[Setting, Array]]:
    """With the states of each of its settings, which share their chains as far as they can."""
    model, rows = contest.variants[log], rows_without(contest.folds, *left_out)
    settings = [setting for setting in settings if setting.log == log]
    part = refit(model, rows, *(setting.m for setting in settings), epsilon=model.epsilon)
    judges = [Judge(part, model.data[contest.folds == fold]) for fold in left_out]
    originals = _sums(judges, np.array([model.data[rows]] * 2))
    if not settings:
        return _FittedVariant(judges, originals), {}

    plain, states = _chains(contest, part, [x for x in settings if not x.partition], points)
    trend = grouped = None
    if any(setting.trend for setting in settings):
        trend = TrendRows.of_model(part, contest.law.structure.of_rows(rows), plain, ())
    if in_groups := [x for x in settings if x.partition]:
        asked: Any = {"epsilon": model.epsilon, "partition": contest.partition}
        split = refit(model, rows, *(x.m for x in in_groups), **asked)
        grouped, more = _chains(contest, split, in_groups, points)
        states |= more
    return _FittedVariant(judges, originals, plain, trend, grouped), states


def _chains(
    contest: Contest, part: Model, settings: list[Setting], points: int
) -> tuple[Geometry, dict[Setting, Array]]:
    """The states have no key yet, since that depends on what makes the rows."""
    orders = {setting.order(part.n_samples) for setting in settings}
    horizons = tuple(sorted({setting.steps for setting in settings}))
    sampler = generator_of(part).sampler(with_step_size(contest.dynamics, part.s_hat))
    chains, geometry = range(chains_for(part.n_samples, points)), geometry_of(part, *orders)
    states = {}
    for m in orders:
        by_horizon = run_chains(geometry, Block(chains, m, horizons, sampler, contest.seed))
        for place, steps in enumerate(horizons):
            states[m, steps] = np.ascontiguousarray(by_horizon[:, place, :, : part.nu])
    return geometry, {x: states[x.order(part.n_samples), x.steps] for x in settings}


def _fit_trend(contest: Contest, left_out: LeftOut, response: Response) -> Surrogate:
    return contest.law.of_rows(rows_without(contest.folds, *left_out)).trend(response)


def _judge_setting(contest: Contest, item: tuple[Parcel[_FoldFits], Setting, Array]) -> Array:
    """(folds left out, variants that judge, 2, widths)"""
    parcel, setting, states = item
    variants, surrogates = parcel.value
    _, _, plain, trend, grouped = variants[setting.log]
    chains = grouped if setting.partition else plain
    assert chains
    geometry = setting.geometry(chains)
    if trend and setting.trend:
        geometry = replace(trend, surrogates=surrogates).over(geometry)
    rows = geometry.rows(
        geometry.completed(states, contest.seed, Purpose.FOLDS, range(len(states)))
    )
    return np.stack([_sums(variant.judges, rows) for variant in variants.values()], axis=1)


def _sums(judges: list[Judge], rows: Array) -> Array:
    points = judges[0].points(rows)
    return np.array([judge.sums(points) for judge in judges])
