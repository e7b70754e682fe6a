"""Checks what `conditional` is asked, and how well the data support it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from plom_dist import checks
from plom_dist.conditioning.weighted import Query, evaluate
from plom_dist.errors import PlomError
from plom_dist.method.arrays import Array, Vector
from plom_dist.method.model import Model, encoding_of
from plom_dist.tables import column_positions

# Chosen against the example's true law, by benchmarks/accuracy.py.
BANDWIDTH_FACTOR = 1.0
FEW_SAMPLES = 10
_FAR_WIDTHS = 2.0  # a point this many default bandwidths from every sample is in a hole
_BINS, _FEWEST_BINS = 512, 128
_EASY_CELLS, _MOST_CELLS = 2**22, 2**25
_MOST_POINTS = 10_000
_MARGIN_STDS = 3.0


def default_bandwidth(n_samples: int, n_given: int) -> float:
    """In standard deviations. It shrinks with the N originals, not with the learned points."""
    return float(BANDWIDTH_FACTOR * n_samples ** (-1 / (n_given + 4)))


def given_values(model: Model, given: Mapping[Any, Any]) -> dict[int, Array]:
    """For each given feature's position, its value (0-D) or its values (1-D)."""
    if not hasattr(given, "items") or not len(given):
        raise PlomError(
            '`given` must name a feature and its value or values, such as {"load": 2.0}.'
        )
    values: dict[int, Array] = {}
    encoding = encoding_of(model)
    for key, asked in given.items():
        (position,) = column_positions(model.columns, [key], option="given")
        name = model.columns[position]
        try:
            array = np.array(asked, dtype=np.float64)
        except (TypeError, ValueError):
            array = np.array(np.nan)
        if array.ndim > 1 or not array.size or not np.isfinite(array).all():
            raise PlomError(f"`given`: {name!r} needs a finite number, or a list of them.")
        if position in values:
            raise PlomError(f"`given`: {name!r} is given twice.")
        if not encoding.varying[position]:
            raise PlomError(f"`given`: {name!r} is constant in the data, so it tells nothing.")
        if encoding.logged[position] and (array <= 0).any():
            raise PlomError(f"`given`: {name!r} is learned in logarithms, so it must be positive.")
        values[position] = array
    return values


def build_query(
    model: Model,
    values: dict[int, Array],
    *,
    features: Any,
    function: Callable[..., Any] | None,
    bandwidth: float,
) -> Query:
    given, encoding = np.array(list(values)), encoding_of(model)
    if features is None:
        wanted = np.setdiff1d(np.arange(model.n_features), given)
    else:
        chosen = column_positions(model.columns, features, option="features")
        wanted = np.array(list(dict.fromkeys(chosen)))
    if not len(wanted):
        raise PlomError("Every feature is given, so none is left to describe.")
    n_points = int(np.prod([array.size for array in values.values()], dtype=object))
    rows = n_points * len(wanted)
    if n_points > _MOST_POINTS or rows * _FEWEST_BINS > _MOST_CELLS:
        raise PlomError(
            f"{n_points:,} points for {len(wanted):,} features are too many: the limits are "
            f"{_MOST_POINTS:,} points, and {_MOST_CELLS // _FEWEST_BINS:,} points times features. "
            "Take a coarser grid, or name the features that you need (`features`)."
        )
    grid = np.stack(np.meshgrid(*values.values(), indexing="ij"), axis=-1).reshape(n_points, -1)

    learned = encoding.warp(model.data)
    spread = np.where(encoding.varying, learned.std(axis=0, ddof=1), 0.0)
    points, widths = encoding.warp(grid, given), bandwidth * spread[given]
    if (np.abs(points - learned[0, given]) > 1e8 * widths).any():
        raise PlomError("`given`: a value lies over 1e8 bandwidths from the data. Check its unit.")
    low = (learned.min(axis=0) - _MARGIN_STDS * spread)[wanted]
    high = (learned.max(axis=0) + _MARGIN_STDS * spread)[wanted]
    bins = int(np.clip(_EASY_CELLS // rows, _FEWEST_BINS, _BINS))
    centre = np.median(model.data[:, wanted], axis=0)
    if function is not None:
        centre = np.append(centre, np.median(evaluate(function, model.data, encoding.columns)))
    return Query(
        given=given,
        points=points,
        widths=widths,
        wanted=wanted,
        encoding=encoding,
        centre=centre,
        low=low,
        step=(high - low) / bins,
        bins=bins,
        function=function,
    )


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
    usual = default_bandwidth(*known.shape) * known.std(axis=0, ddof=1)
    outside |= cdist(query.points / usual, known / usual).min(axis=1) > _FAR_WIDTHS

    def places(mask: Array) -> str:
        point = query.encoding.unwarp(query.points[mask.argmax()].copy(), query.given)
        pairs = zip(query.given, point, strict=True)
        first = ", ".join(f"{model.columns[position]} = {value:.6g}" for position, value in pairs)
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
