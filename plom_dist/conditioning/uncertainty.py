"""The errors of conditional statistics that come from having only N originals."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtri

from plom_dist.arrays import Array, Vector
from plom_dist.chains.seeds import Purpose, generator
from plom_dist.conditioning.model import ConditionalModel, PointPredictions
from plom_dist.conditioning.residuals import AtPoint, Residuals
from plom_dist.conditioning.statistics import Statistics, quantile_spreads
from plom_dist.conditioning.weighted import Query, evaluate
from plom_dist.parallel.tasks import Tasks
from plom_dist.regression.predictor import some_of
from plom_dist.runs.frames import as_frame

_PLAUSIBLE = 40  # models, which give an error to about a tenth
_MOST_ROWS = 400  # that stand for the residuals in each


def function_errors(
    function: Callable[..., Any],
    law: ConditionalModel,
    placed: PointPredictions,
    geometry: Residuals,
    seed: int,
    place: dict[str, Any],
) -> Vector:
    """At each point, the spread of the function's mean over plausible models.

    In each, the originals have random weights and the trends are off by a random error.
    """
    _, scale, error = placed.prediction
    shares = error / np.where(scale > 0, scale, np.inf)
    items = [(function, AtPoint.of(law, placed, k), own) for k, own in enumerate(shares)]
    seconds = 1e-3 + 5e-8 * _PLAUSIBLE * min(len(geometry.eta), _MOST_ROWS) * len(law.features)
    shared = geometry, law.rules.columns, law.worth, seed
    with Tasks(shared, label="Errors of the function", **place) as tasks:
        return np.array(tasks.map(_function_error, items, seconds))


def _function_error(shared: Any, item: tuple[Callable[..., Any], AtPoint, Vector]) -> float:
    (geometry, rules, worth, seed), (function, point, shares) = shared, item
    rng, some = generator(seed, Purpose.PLAUSIBLE), some_of(len(geometry.eta), _MOST_ROWS)
    learned = geometry.rows(geometry.eta[None])[:, some]
    residuals, logs = learned[0, :, : len(shares)], point.rows(learned, geometry)[1][:, 0]
    usual = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    each = worth * len(geometry.eta) / len(some)
    weights = usual * rng.gamma(each, size=(_PLAUSIBLE, len(some))).clip(1e-100)
    weights /= weights.sum(axis=1, keepdims=True)
    # The trend's error includes that of the residuals' mean, so the weights must not add it again.
    shifts = shares * (rng.standard_normal(weights.shape) @ residuals) / np.sqrt(len(some))
    learned = learned.repeat(_PLAUSIBLE, axis=0)
    learned[..., : len(shares)] += (shifts - (weights - usual) @ residuals)[:, None]
    table = as_frame(point.rows(learned, geometry)[0], point.encoding.columns, rules)
    return float(np.vecdot(weights, evaluate(function, table).reshape(weights.shape)).std(ddof=1))


def uncertainties(
    found: Statistics, query: Query, levels: Vector, errors: Vector, effective: float
) -> Statistics:
    """At one point, with the Monte Carlo error added.

    `errors` are those of each wanted feature's trend, on the scale that is learned, and then that
    of any function.
    """
    (mean,), (std,), (quantiles,) = found["mean"], found["std"], found["quantiles"]
    count, logarithms = len(query.wanted), query.encoding.logarithms
    slopes = np.append(logarithms.size(mean[:count], query.wanted), np.ones(len(mean) - count))
    of_rows = std / np.sqrt(effective)
    of_mean = np.maximum(errors * slopes, of_rows)
    # What a trend adds to the error of a plain mean, it adds by half to that of a plain spread.
    added = (np.square(of_mean) - np.square(of_rows))[:count, None] * (1 + ndtri(levels) ** 2 / 2)
    steeper: Array = logarithms.size(quantiles.T, query.wanted).T / slopes[:count, None]
    (plain,) = quantile_spreads(
        query, found["shares"], levels, np.sqrt(levels * (1 - levels) / effective)
    )
    of_quantiles = np.hypot(np.sqrt(added) * steeper, plain)
    return {
        "mean_uncertainty": np.hypot(of_mean, np.nan_to_num(found["mean_stderr"])),
        "quantiles_uncertainty": np.hypot(of_quantiles, np.nan_to_num(found["quantiles_stderr"])),
    }
