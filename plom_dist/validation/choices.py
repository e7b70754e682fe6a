"""The settings that `learn` tries, and the choice among them by cross-validation."""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from plom_dist.arrays import Array
from plom_dist.chains.block import Block
from plom_dist.chains.isde.sampler import Isde
from plom_dist.chains.seeds import Purpose
from plom_dist.columns.logarithms import in_products, skewed
from plom_dist.construction import refit
from plom_dist.generators.base import geometry_of
from plom_dist.generators.learned import Setting
from plom_dist.generators.trend import TrendRows
from plom_dist.method.dynamics import with_step_size
from plom_dist.model import Model, column_rules, encoding_of, maps_of, rules_of
from plom_dist.regression.structure import Structure
from plom_dist.validation.folds import FOLDS, chains_for, run_chains
from plom_dist.validation.scores import Judge, mismatch

SAFE_STEPS = 3  # too few to collapse, and enough to leave the originals
_STEPS = (1, 3, 10, 30)  # up to the paper's 30, at factors of 3, which the score can tell apart
# From enough rows to span a thin manifold, to as many as still see it flat.
_NEIGHBOURHOODS = [(count, reach) for count in (6, 12, 24) for reach in (0.3, 0.6)]
_POINTS = 1300  # learned for each setting and fold: enough to rank them
# The score hardly sees a skewed column's short tail, which only logarithms keep. So they win ties.
_FOR_LOGARITHMS = 0.05
# Nor does it see a range, and still less a broken relation, a filled gap or a group's own spread.
_FOR_MARGINS, _FOR_SHARPNESS = 0.02, 0.1
# So few cost nothing. One that keeps under half its variance is noise, if those are the minority.
_FEW_COMPONENTS, _SEEN_AGAIN, _MOST_NOISE = 10, 0.5, 0.5

Variants = dict[tuple[int, ...], Model]  # of the whole table, by their columns in logarithms


def columns_for_logarithms(model: Model) -> tuple[int, ...]:
    """The skewed columns, and the factors of products. Only rules keep a zero's sign."""
    data, kinds = model.data, [rule.kind for rule in column_rules(model)]
    free = np.isin(kinds, ("continuous", "whole", "free")) & (
        bool(rules_of(model)) | (data != 0).all(axis=0)
    )
    return tuple(np.flatnonzero(free & (skewed(data) | in_products(data * free))).tolist())


def tolerance_without_noise(model: Model, folds: Array) -> float | None:
    """The `pca_tol` that ends the components where they turn into noise, if they do.

    A component that is noise in some rows has far less variance in others.
    """
    if model.nu <= max(_FEW_COMPONENTS, model.n_samples / 10):
        return None
    squares = []
    for fold in range(FOLDS):
        part = refit(model, np.flatnonzero(folds != fold), epsilon=model.epsilon)
        squares.append(np.square(encoding_of(part).encode(model.data[folds == fold])).mean(axis=0))
    count = min(map(len, squares))
    seen = np.mean([x[:count] for x in squares], axis=0)
    noise = (seen < _SEEN_AGAIN) & (uniform_filter1d(seen, 5, origin=-2) < _SEEN_AGAIN)
    shares = model.pca_eigenvalues / model.pca_eigenvalues.sum()
    kept = int(noise.argmax())
    if not noise.any() or shares[kept:].sum() > _MOST_NOISE:
        return None
    return float(shares[kept:].sum() + shares[kept - 1] / 2) + model.pca_tol


def trend_candidates(variants: Variants, m: int | None, steps: int | None) -> list[Setting]:
    """Their rows hardly depend on the logarithms, which `conditional` does need."""
    log, model = list(variants.items())[-1]
    m = None if m == model.n_samples else m
    found = [Setting(log, m, count, trend=True) for count in ((steps,) if steps else _STEPS[:3])]
    return found + [Setting(log, m, found[0].steps, *_NEIGHBOURHOODS[3], True)] * (m is None)


def candidates(variants: Variants, m: int | None, steps: int | None) -> list[Setting]:
    """Without a trend. `m` and `steps` are those that the user fixed."""
    found = []
    for log, model in variants.items():
        # Every fold must have these vectors too, and the last of a leading part are borderline.
        maps = maps_of(model)
        most = maps.n_resolved if maps.is_whole else max(model.m, 3 * maps.n_resolved // 4)
        few = {model.m, min(4 * model.m, most)} - {model.nu}
        orders = [m] if m else [*sorted(x for x in few if x < 0.6 * model.n_samples), None]
        orders = [None if x == model.n_samples else x for x in orders]
        horizons = (steps,) if steps else _STEPS
        found += [Setting(log, order, count) for order in orders for count in horizons]
        if None in orders:
            found += [Setting(log, None, horizons[0], *near) for near in _NEIGHBOURHOODS]
    return found


def choose(
    variants: Variants,
    settings: list[Setting],
    folds: Array,
    advance: Callable[[int, int], None],
    structure: Structure | None = None,
    **run: Any,
) -> tuple[Setting, tuple[Setting, ...]]:
    """The best setting on all the folds, and for each fold the best without any use of its rows.

    A fit that leaves out two folds serves the choice for either, scored on the other.
    """
    left_out = [*combinations(range(FOLDS), 1), *combinations(range(FOLDS), 2)]
    sums: dict[int | None, Any] = dict.fromkeys([None, *range(FOLDS)], 0.0)
    for done, some in enumerate(left_out, 1):
        found = _sums(variants, settings, folds, some, structure, **run)
        for unused, part in zip(some[::-1] if len(some) > 1 else [None], found, strict=True):
            sums[unused] += part
        advance(done, len(left_out))
    bonus = _FOR_SHARPNESS if structure and structure.sharp else _FOR_MARGINS
    best = [settings[_best(total, settings, bonus)] for total in sums.values()]
    return best[0], tuple(best[1:])


def _best(sums: Array, settings: list[Setting], for_trend: float = 0.0) -> int:
    """Each variant judges on its own scale, so all count, each against the originals' score."""
    originals, *found = mismatch(sums)
    scores = (np.array(found) / np.maximum(originals, 0.05)).mean(axis=1)
    bonuses = [_FOR_LOGARITHMS * bool(x.log) + for_trend * x.trend for x in settings]
    return int((scores - bonuses).argmin())


def _sums(
    variants: Variants,
    settings: list[Setting],
    folds: Array,
    left_out: tuple[int, ...],
    structure: Structure | None,
    **run: Any,
) -> Array:
    """(folds left out, the originals and then the settings, variants that judge, 2, widths)"""
    rows, data = np.flatnonzero(~np.isin(folds, left_out)), next(iter(variants.values())).data
    parts = {
        log: refit(model, rows, *(x.m for x in settings if x.log == log), epsilon=model.epsilon)
        for log, model in variants.items()
    }
    judges = [[Judge(x, data[folds == fold]) for fold in left_out] for x in parts.values()]

    def score(table: Array) -> list[list[Array]]:
        pairs = [(own, own[0].points(table)) for own in judges]
        return [[judge.sums(points) for judge in own] for own, points in pairs]

    found = {}
    for log, part in parts.items():
        own = [setting for setting in settings if setting.log == log]
        if not own:
            continue
        orders, horizons = {x.order(len(rows)) for x in own}, tuple(sorted({x.steps for x in own}))
        sampler = Isde(with_step_size(run["dynamics"], part.s_hat))
        chains, plain = range(chains_for(len(rows), _POINTS)), geometry_of(part, *orders)
        blocks = [Block(chains, m, horizons, sampler, run["seed"]) for m in orders]
        states = dict(zip(orders, run_chains(plain, blocks, run["place"]), strict=True))
        if structure and any(setting.trend for setting in own):
            trend = TrendRows.of_model(part, structure.of_rows(rows), plain)
        for setting in own:
            geometry = setting.geometry(plain)
            geometry = trend.over(geometry) if setting.trend else geometry
            raw = np.ascontiguousarray(
                states[setting.order(len(rows))][:, horizons.index(setting.steps)]
            )
            found[setting] = score(
                geometry.rows(geometry.completed(raw, run["seed"], Purpose.FOLDS, chains))
            )
    return np.moveaxis(
        np.array([score(np.array([data[rows]] * 2)), *map(found.get, settings)]), 2, 0
    )
