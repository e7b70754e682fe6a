"""Checks what `conditional` is asked, and how well the data support it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from plom_dist import checks
from plom_dist.conditioning.given import MOST_POINTS, grid_of, in_words, shown
from plom_dist.conditioning.weighted import Query, evaluate
from plom_dist.errors import PlomError
from plom_dist.method.arrays import Array, Vector
from plom_dist.method.encoding import Encoding
from plom_dist.method.model import Model, column_rules, encoding_of
from plom_dist.method.rules import Rule
from plom_dist.runs.frames import as_frame
from plom_dist.tables import column_positions

# Chosen against the example's true law, by benchmarks/accuracy.py.
BANDWIDTH_FACTOR = 1.0
FEW_SAMPLES = 10
_FAR_WIDTHS = 2.0  # a point this many default bandwidths from every sample is in a hole
_BINS, _FEWEST_BINS = 512, 128
_EASY_CELLS, _MOST_CELLS = 2**22, 2**25
_MARGIN_STDS = 3.0


def default_bandwidth(n_samples: int, n_given: int) -> float:
    """In standard deviations. It shrinks with the N originals, not with the learned points."""
    return float(BANDWIDTH_FACTOR * n_samples ** (-1 / (n_given + 4)))


def kernel_widths(model: Model, given: Array, bandwidth: float) -> Vector:
    """A category's is so narrow that it selects the rows of one label."""
    widths = bandwidth * encoding_of(model).warp(model.data).std(axis=0, ddof=1)[given]
    for k, rule in enumerate(column_rules(model)[position] for position in given):
        if rule.kind == "category":
            widths[k] = 1e-3 * np.diff(rule.values).min()
    return widths


def wanted_features(model: Model, given: Array, features: Any) -> Array:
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


def build_query(
    model: Model,
    values: dict[int, Array],
    *,
    features: Any,
    function: Callable[..., Any] | None,
    bandwidth: float,
) -> Query:
    given, encoding = np.array(list(values)), encoding_of(model)
    wanted, rules = wanted_features(model, given, features), column_rules(model)
    n_points = int(np.prod([array.size for array in values.values()], dtype=object))
    rows = n_points * len(wanted)
    if n_points > MOST_POINTS or rows * _FEWEST_BINS > _MOST_CELLS:
        raise PlomError(
            f"{n_points:,} points for {len(wanted):,} features are too many: the limits are "
            f"{MOST_POINTS:,} points, and {_MOST_CELLS // _FEWEST_BINS:,} points times features. "
            "Take a coarser grid, or name the features that you need (`features`)."
        )

    learned = encoding.warp(model.data)
    spread = np.where(encoding.varying, learned.std(axis=0, ddof=1), 0.0)
    points, widths = encoding.warp(grid_of(values), given), kernel_widths(model, given, bandwidth)
    if (np.abs(points - learned[0, given]) > 1e8 * widths).any():
        raise PlomError("`given`: a value lies over 1e8 bandwidths from the data. Check its unit.")
    low = (learned.min(axis=0) - _MARGIN_STDS * spread)[wanted]
    high = (learned.max(axis=0) + _MARGIN_STDS * spread)[wanted]
    low, high = within_bounds(low, high, encoding, rules, wanted)
    bins = int(np.clip(_EASY_CELLS // rows, _FEWEST_BINS, _BINS))
    centre = np.median(model.data[:, wanted], axis=0)
    if function is not None:
        table = as_frame(model.data, encoding.columns, rules)
        centre = np.append(centre, np.median(evaluate(function, table)))
    return Query(
        given=given,
        points=points,
        widths=widths,
        wanted=wanted,
        encoding=encoding,
        rules=rules,
        centre=centre,
        low=low,
        step=(high - low) / bins,
        bins=bins,
        function=function,
    )


def within_bounds(
    low: Vector, high: Vector, encoding: Encoding, rules: tuple[Rule, ...], wanted: Array
) -> tuple[Vector, Vector]:
    """The ends of the wanted features' bins, cut to their bounds."""
    with np.errstate(divide="ignore", invalid="ignore"):
        least, most = encoding.warp(np.array([rules[k][1:3] for k in wanted]).T, wanted)
    return np.fmax(low, least), np.fmin(high, most)


def check_probabilities(quantiles: Any) -> Vector:
    levels = [checks.finite_number(p, "quantiles") for p in np.atleast_1d(quantiles).tolist()]
    if not levels or not all(0 < level < 1 for level in levels):
        raise PlomError(f"`quantiles` must be probabilities between 0 and 1, not {levels}.")
    return np.unique(levels)


def support(model: Model, query: Query) -> tuple[Vector, list[str]]:
    """The effective number of original samples behind each point, and what to warn of."""
    exponents = query.log_weights(model.data)
    weights = np.exp(exponents - exponents.max(axis=0))
    effective = weights.sum(axis=0) ** 2 / np.square(weights).sum(axis=0)
    known = query.encoding.warp(model.data[:, query.given], query.given)
    outside = ((query.points < known.min(axis=0)) | (query.points > known.max(axis=0))).any(axis=1)
    usual = kernel_widths(model, query.given, default_bandwidth(*known.shape))
    outside |= cdist(query.points / usual, known / usual).min(axis=1) > _FAR_WIDTHS

    def places(mask: Array) -> str:
        point = query.encoding.unwarp(query.points[mask.argmax()].copy(), query.given)
        pairs = zip(query.given, point, strict=True)
        first = ", ".join(in_words(model.columns[k], shown(x, query.rules[k])) for k, x in pairs)
        return f"The point {first}" + (f" (and {mask.sum() - 1} more)" if mask.sum() > 1 else "")

    warnings = []
    if outside.any():
        warnings.append(
            f"{places(outside)} lies outside the data: the statistics there are those of the "
            "nearest learned samples, not a prediction."
        )
    if (few := effective < FEW_SAMPLES).any():
        warnings.append(
            f"{places(few)} rests on only a few of the original samples (about "
            f"{effective[few.argmax()]:.0f}). More realizations cannot mend that; more data can."
        )
    return effective, warnings
