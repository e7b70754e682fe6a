"""Turns the folds' scores into a Dataset, and into one plain sentence."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from plom_dist.arrays import Array, Matrix, Vector
from plom_dist.columns.rules import some_names
from plom_dist.law.describe import named, percent
from plom_dist.law.structure import Structure
from plom_dist.model import Model, column_rules
from plom_dist.validation.scores import mismatch

METHODS = ("learned", "originals", "kernel density")
TAILS = (0.025, 0.975)  # the furthest that 200 rows can check
_WORTHWHILE = 0.1  # of the originals' mismatch
_COPIES, _COLLAPSED, _SHRUNK = 0.1, 0.1, 0.8  # a tenth of what is right; a spread 10% short
# A relation is broken if rows lie this many times as far from its trend as real rows do, which
# chance does not explain in 20 rows; and further by this share of the spread, which a plot shows.
_FURTHER, _NOTABLE = 1.5, 0.03
_FILLED = 0.02  # of the rows: 200 real ones would then have had four there
_THAN = "like new real rows than copies of yours are"
_TOLD_APART = 0.75  # half way from chance to certainty


class FoldScores(NamedTuple):
    """One fold's. All but the last have the methods along their first axis."""

    sums: Array
    novelty: Vector
    variance: Vector  # of the whitened points
    moments: Array  # (methods, 2, features): of the standardized rows, and of their squares
    beyond: Matrix  # (methods, features): the share of held-out rows beyond the TAILS
    auc: Vector
    misses: Array  # as `trend_misses` gives them, with the held-out rows after the methods
    in_gaps: Matrix
    weight: int  # the held-out rows


def scores_of(model: Model, structure: Structure, folds: list[FoldScores]) -> xr.Dataset:
    sums, novelty, variance, moments, beyond, *rest = map(np.array, zip(*folds, strict=True))
    auc, misses, in_gaps, weights = rest
    squares, sizes = np.average(misses, axis=0, weights=weights)
    misses = np.sqrt(squares)
    found, without = mismatch(sums.sum(axis=0)), mismatch(sums.sum(axis=0) - sums)
    shift, square = np.moveaxis(np.average(moments, axis=0, weights=weights), 1, 0)
    numeric = np.array([rule.kind != "category" for rule in column_rules(model)])
    blank = np.where(numeric & (np.ptp(model.data, axis=0) > 0), 0.0, np.nan)
    by_feature = {
        "mean_error": shift + blank,
        "spread_ratio": np.sqrt(np.maximum(square - shift**2, 0)) + blank,
        "trend_miss": misses[:-1],
        "in_gaps": in_gaps.mean(axis=0),
        "beyond_tails": np.average(beyond, axis=0, weights=weights) + blank,
    }
    by_method = {
        "mismatch": found,
        "mismatch_stderr": _jackknife(without),
        "novelty": novelty.mean(axis=0),
        "novelty_stderr": novelty.std(axis=0, ddof=1) / np.sqrt(len(folds)),
        "variance_kept": variance.mean(axis=0),
        "auc": auc.mean(axis=0),
        "auc_stderr": auc.std(axis=0, ddof=1) / np.sqrt(len(folds)),
    }
    scores = xr.Dataset(
        {name: ("method", values) for name, values in by_method.items()}
        | {name: (("method", "feature"), values) for name, values in by_feature.items()},
        coords={"method": np.array(METHODS, object), "feature": np.array(model.columns, object)},
    )
    scores["trend_miss_held"] = "feature", misses[-1]
    # The folds are the same for both, so their difference is known better than either.
    doubt = stdtrit(len(folds) - 1, 0.95) * _jackknife(without[:, 0] - without[:, 1])
    verdict, summary = _verdict(scores.sel({"method": "learned"}), float(found[1]), float(doubt))
    if faults := _faults(scores.sel({"method": "learned"}), structure, sizes[[0, -1]]):
        listed = f"{'; '.join(faults)}."
        if verdict == "helps":
            verdict = "flawed"
            summary = f"The learned rows are flawed: {listed} They are more {_THAN} all the same."
        else:
            summary += f" They are flawed too: {listed}"
    summary += (
        f" Their distance from held-out rows, the mismatch, is {found[0]:z.2f}. Copies get "
        f"{found[1]:z.2f}, and new real rows 0."
    )
    return scores.assign_attrs(verdict=verdict, summary=summary, faults=faults, folds=len(folds))


def _faults(learned: xr.Dataset, structure: Structure, sizes: Matrix) -> list[str]:
    """What the data keep and the learned rows do not. `sizes` are their misses, and real rows'."""
    names, faults, broken = learned.feature.values, [], []
    for columns in (list(response.columns) for response in structure.trends):
        own, held = (
            np.sqrt(np.square(x.values[columns]).mean())
            for x in (learned.trend_miss, learned.trend_miss_held)
        )
        usual, real = sizes[:, columns].mean(axis=1)
        if own > held + _NOTABLE and usual > _FURTHER * real:
            broken.append(
                f"{named(tuple(columns), names)} by {percent(own)} of its spread, "
                f"against {percent(held)} for real rows"
            )
    if broken:
        faults.append(f"they miss the trend of {some_names(broken, 3)}")
    shares = learned.in_gaps.values
    if filled := [
        f"{names[k]!r} ({percent(shares[k])} of them)" for k in np.flatnonzero(shares > _FILLED)
    ]:
        faults.append(f"they fill a gap in {some_names(filled, 3)}")
    if learned.auc - 2 * learned.auc_stderr > _TOLD_APART:
        faults.append(
            f"a classifier tells them from real rows (AUC {float(learned.auc):.2f}, where 0.5 is "
            "a guess)"
        )
    return faults


def _jackknife(without: Array) -> Array:
    """The standard error of an estimate, from its values without each fold in turn."""
    return np.sqrt(len(without) - 1) * without.std(axis=0)


def _verdict(learned: xr.Dataset, originals: float, doubt: float) -> tuple[str, str]:
    own, kept = float(learned.mismatch), float(learned.variance_kept)
    if kept < _COLLAPSED:
        return "harms", (
            f"Learning harms here: the learned rows have collapsed onto the mean, and keep "
            f"{kept:.0%} of the variance."
        )
    shrunk = f", and keep only {kept:.0%} of the variance" if kept < _SHRUNK else ""
    margin = max(doubt, _WORTHWHILE * abs(originals))
    if own > originals + margin:
        return "harms", f"Learning harms here: the learned rows are less {_THAN}{shrunk}."
    if own < originals - margin:
        return "helps", f"Learning helps here: the learned rows are more {_THAN}."
    if learned.novelty < _COPIES:
        reason = "here: the learned rows are all but copies of yours"
    elif abs(own - originals) > _WORTHWHILE * abs(originals):
        look = "more" if own < originals else "less"
        reason = (
            f"that these rows can prove: the learned rows look {look} {_THAN}{shrunk}, "
            f"but chance could explain a difference in mismatch of {doubt:.2f}"
        )
    else:
        reason = "here: the learned rows are as like new real rows as copies of yours are"
    return "no difference", f"Learning makes no difference {reason}."
