"""The settings that `learn` tries."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from plom_dist.arrays import Array
from plom_dist.build_model import refit
from plom_dist.columns.logarithms import in_products, skewed
from plom_dist.fitting.partition import find_partition
from plom_dist.generators.learned import Setting
from plom_dist.law.structure import Structure
from plom_dist.method.partition import Partition
from plom_dist.model import Model, column_rules, encoding_of, maps_of, partition_of, rules_of
from plom_dist.validation.folds import FOLDS

SAFE_STEPS = 3  # too few to collapse, and enough to leave the originals
_STEPS = (1, 3, 10, 30)  # up to the paper's 30, at factors of 3, which the score can tell apart
# From enough rows to span a thin manifold, to as many as still see it flat.
_NEIGHBOURHOODS = [(count, reach) for count in (6, 12, 24) for reach in (0.3, 0.6)]
# So few cost nothing. One that keeps under half its variance is noise, if those are the minority.
_FEW_COMPONENTS, _SEEN_AGAIN, _MOST_NOISE = 10, 0.5, 0.5

Variants = dict[tuple[int, ...], Model]  # of the whole table, by their columns in logarithms


def other_variants(first: Model, given: set[str], folds: Array) -> Variants:
    """The fits that join or replace the first: in logarithms, and without noise.

    `given` names the options that the user fixed.
    """
    variants = {tuple(np.flatnonzero(encoding_of(first).logged).tolist()): first}
    every = np.arange(first.n_samples)
    if (partition := partition_of(first)) and not partition.of_columns:
        return {}  # another fit would have other components
    if not given & {"log", "log_positive"} and (logs := columns_for_logarithms(first)):
        variants[logs] = refit(first, every, logged=np.isin(range(first.n_features), logs))
    # Only with rules does a row get back what the components leave out.
    for logs, model in variants.items() if "pca_tol" not in given and rules_of(first) else ():
        if tolerance := tolerance_without_noise(model, folds):
            variants[logs] = refit(model, every, pca_tol=tolerance)
    return {logs: model for logs, model in variants.items() if model is not first}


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
    settings = [Setting(log, m, count, trend=True) for count in ((steps,) if steps else _STEPS[:3])]
    return settings + [Setting(log, m, settings[0].steps, *_NEIGHBOURHOODS[3], True)] * (m is None)


def partition_to_try(model: Model, given: set[str], structure: Structure) -> Partition | None:
    """None where the user has decided, or where trends pair independent inputs anew already."""
    if given & {"partition", "responses", "groups"}:
        return None
    return None if structure.is_usable and len(structure.groups) > 1 else find_partition(model)


def partition_candidates(variants: Variants, m: int | None, steps: int | None) -> list[Setting]:
    """As with trends, it is the new pairs that count, so short chains of the last variant do."""
    return [x._replace(trend=False, partition=True) for x in trend_candidates(variants, m, steps)]


def candidates(variants: Variants, m: int | None, steps: int | None) -> list[Setting]:
    """Without a trend. `m` and `steps` are those that the user fixed."""
    settings = []
    for log, model in variants.items():
        # Every fold must have these vectors too, and the last of a leading part are borderline.
        maps = maps_of(model)
        most = maps.n_resolved if maps.is_whole else max(model.m, 3 * maps.n_resolved // 4)
        few = {model.m, min(4 * model.m, most)} - {model.nu}
        orders = [m] if m else [*sorted(x for x in few if x < 0.6 * model.n_samples), None]
        orders = [None if x == model.n_samples else x for x in orders]
        horizons = (steps,) if steps else _STEPS
        settings += [Setting(log, order, count) for order in orders for count in horizons]
        if None in orders:
            settings += [Setting(log, None, horizons[0], *near) for near in _NEIGHBOURHOODS]
    return settings
