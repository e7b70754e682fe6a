"""The two ways from a question to its statistics."""

from typing import Any, NamedTuple

import numpy as np

from plom_dist import checks
from plom_dist.arrays import Array, Matrix, Vector
from plom_dist.conditioning import support
from plom_dist.conditioning.kernel import Kernel
from plom_dist.conditioning.model import ConditionalModel, PointPredictions, conditional_model
from plom_dist.conditioning.query import Question, query_for
from plom_dist.conditioning.residuals import AtPoint, Residuals, block_for, plan_residuals
from plom_dist.conditioning.statistics import Statistics, densities, measure
from plom_dist.conditioning.uncertainty import function_errors, uncertainties
from plom_dist.conditioning.weighted import Query
from plom_dist.errors import warn
from plom_dist.generators.base import generator_of, geometry_of
from plom_dist.model import Model, column_rules, encoding_of
from plom_dist.options import RunOptions, where
from plom_dist.runs.constraints import plan_run
from plom_dist.runs.cost import decode_seconds


class Answer(NamedTuple):
    model: Model
    by_point: Statistics  # along the features, `function` comes last
    by_feature: Statistics
    attrs: dict[str, Any]


def by_kernel(model: Model, question: Question, bandwidth: float, options: RunOptions) -> Answer:
    bandwidth = checks.positive_number(bandwidth, "bandwidth")
    given, points, encoding = question.given, question.points, encoding_of(model).subset()
    outside = "the statistics there are those of the nearest learned samples, not a prediction"
    known, worth = generator_of(model).evidence(model)
    support.check_labels(known, given, points)
    widths = support.kernel_widths(known, given, bandwidth)
    support.outside_the_data(known, given, points)
    kernel = Kernel(encoding, given, encoding.warp(points, given), widths)
    counts = worth * support.effective_count(kernel.log_weights(support.originals(known)))
    few = counts < support.FEW_SAMPLES
    warnings = _issued(
        support.support_warnings(known, given, points, counts=counts, few=few, outside=outside)
    )
    columns: dict[str, Any] = {"encoding": encoding, "rules": column_rules(model)}
    query = query_for(question, kernel, known.data, margin=3, wanted=question.wanted, **columns)
    model, block = plan_run(model, options)
    pairs = model.n_samples * len(points) * (len(question.wanted) + 10)
    (found,), kept = measure(
        [query],
        geometry_of(model, block.m),
        block,
        levels=question.levels,
        seconds=4 * decode_seconds(model) + 4e-9 * pairs,
        place=where(options),
    )
    warnings += _issued(generator_of(model).variance_warnings(model, kept))
    found["density"], value = densities(
        [query], [found.pop("shares")], [counts * len(block.chains)]
    )
    attrs = {"estimator": "kernel", "bandwidth": bandwidth, "variance_kept": kept}
    attrs |= {"realizations": len(block.chains), **block.settings(), "warnings": warnings}
    return Answer(model, found | {"support": counts}, {"value": value}, attrs)


def by_trend(model: Model, question: Question, options: RunOptions) -> Answer:
    only_given = np.isin(question.wanted, question.given).all()
    needed = np.arange(model.n_features) if question.function or only_given else question.wanted
    law = conditional_model(model, tuple(question.given), tuple(needed), bool(question.function))
    wanted = np.searchsorted(law.features, question.wanted)
    subgroups, warnings = place_points(law, question.points, wanted, named=question.named)
    geometries = [Residuals.of_subgroup(x.subgroup, law.enforcer, model.pca_tol) for x in subgroups]
    asked = [
        _queries(question, law, *pair, wanted) for pair in zip(subgroups, geometries, strict=True)
    ]
    block = plan_residuals(model, options)

    found: list[Statistics] = []
    for placed, geometry, queries in zip(subgroups, geometries, asked, strict=True):
        each = 2e-5 + 6e-8 * len(placed.subgroup.rows) * len(law.features)
        own, kept = measure(
            queries,
            geometry,
            block_for(geometry, block, model),
            levels=question.levels,
            seconds=each * (1 + len(queries)),
            place=where(options),
        )
        errors = np.array([_of_wanted(law, x, wanted, 0.0) for x in placed.prediction.error])
        if function := question.function:
            of_function = function_errors(
                function, law, placed, geometry, block.seed, where(options)
            )
            errors = np.column_stack([errors, of_function])
        for k, one in enumerate(own):
            one |= uncertainties(one, queries[k], question.levels, errors[k], placed.effective[k])
            found.append(one | {"support": placed.support[k : k + 1]})
    shares = [x.pop("shares") for x in found]
    counts = [len(block.chains) * count for x in subgroups for count in x.effective[:, None]]
    by_point = {name: np.concatenate([x[name] for x in found]) for name in found[0]}
    by_point["density"], value = densities([x for own in asked for x in own], shares, counts)
    order = np.concatenate([placed.places for placed in subgroups]).argsort()
    width = max(subgroups, key=lambda placed: len(placed.places)).subgroup.width
    attrs = {"estimator": "trend", "bandwidth": width, "variance_kept": kept}
    attrs |= {"realizations": len(block.chains), **block.settings(), "warnings": warnings}
    by_point = {name: values[order] for name, values in by_point.items()}
    return Answer(model, by_point, {"value": value, **left_out_scores(law, wanted)}, attrs)


def place_points(
    law: ConditionalModel, points: Matrix, wanted: Array, *, named: bool | None
) -> tuple[list[PointPredictions], list[str]]:
    """The points by their subgroups, and the warnings about them, which are also issued."""
    given, model = law.features[law.given], law.model
    support.check_labels(model, given, points)
    support.outside_the_data(model, given, points)  # refuses an absurd value before the fit
    subgroups, counts, few = law.place(points), np.empty(len(points)), np.empty(len(points), bool)
    for placed in subgroups:
        counts[placed.places], few[placed.places] = placed.support, law.thin(placed)
    outside = "the result there is extrapolated, and may be far more wrong than its error says"
    warnings = support.support_warnings(
        model, given, points, counts=counts, few=few, outside=outside
    )
    which = np.flatnonzero(np.isin(law.responses, wanted))
    at_bound = law.responses[np.concatenate([placed.at_bound for placed in subgroups]).any(axis=0)]
    for k in np.intersect1d(at_bound, wanted)[:3]:
        name, rule = law.encoding.columns[k], law.rules.columns[k]
        warnings.append(
            f"At some point {name!r} would go beyond its bounds, {rule.low:g} to {rule.high:g}, so "
            "it is held there. If they are wrong, give others in `bounds`."
        )
    return subgroups, _issued(warnings + law.quality_warnings(which, named=named))


def left_out_scores(law: ConditionalModel, wanted: Array) -> Statistics:
    scores = zip(("loo_error", "loo_coverage"), law.left_out[:2], strict=True)
    return {name: _of_wanted(law, values, wanted, np.nan) for name, values in scores}


def _of_wanted(
    law: ConditionalModel, by_response: Vector, wanted: Array, of_given: float
) -> Vector:
    """A wanted feature may be a given one too."""
    values = np.full(len(law.features), of_given)
    values[law.responses] = by_response
    return values[wanted]


def _queries(
    question: Question,
    law: ConditionalModel,
    placed: PointPredictions,
    geometry: Residuals,
    wanted: Array,
) -> list[Query]:
    """One for each point, with bins over the few values that are likely there."""
    columns: dict[str, Any] = {"encoding": law.encoding, "rules": law.rules.columns}
    sources = [AtPoint.of(law, placed, k) for k in range(len(placed.places))]
    return [
        query_for(question, x, x.originals(geometry), margin=1.5, wanted=wanted, **columns)
        for x in sources
    ]


def _issued(warnings: list[str]) -> list[str]:
    for message in warnings:
        warn(message)
    return warnings
