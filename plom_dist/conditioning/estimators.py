"""The two ways from a question to its statistics."""

from typing import Any, NamedTuple

import numpy as np

from plom_dist import checks
from plom_dist.conditioning import support
from plom_dist.conditioning.direct_run import direct_run
from plom_dist.conditioning.given_law import AtPoint, GivenLaw, law_for_given, laws_at
from plom_dist.conditioning.held_out import held_out
from plom_dist.conditioning.kernel import NearnessKernel
from plom_dist.conditioning.query import Question, query_for
from plom_dist.conditioning.statistics import Statistics, densities, measure
from plom_dist.conditioning.uncertainty import uncertainties
from plom_dist.conditioning.weighted import Query
from plom_dist.errors import warned
from plom_dist.generators.base import generator_of, geometry_of
from plom_dist.model import Model
from plom_dist.run_options import RunOptions, where
from plom_dist.runs.constraints import plan_run
from plom_dist.runs.cost import decode_seconds


class Answer(NamedTuple):
    model: Model
    by_point: Statistics  # along the features, `function` comes last
    by_feature: Statistics
    attrs: dict[str, Any]


def by_kernel(model: Model, question: Question, bandwidth: float, options: RunOptions) -> Answer:
    bandwidth = checks.positive_number(bandwidth, "bandwidth")
    law, given, points = law_for_given(model), question.given, question.points
    support.check_points(law, given, points)
    kernel = NearnessKernel.of(law, given, points, bandwidth)
    counts = kernel.support(law)
    outside = "the statistics there are those of the nearest learned samples, not a prediction"
    few = counts < support.FEW_SAMPLES
    warnings = warned(support.support_warnings(model, given, points, counts, few, outside))
    query = query_for(model, question, kernel, law.model.data, np.arange(model.n_features), 3)
    model, block = plan_run(model, options)
    pairs = model.n_samples * len(points) * (len(question.wanted) + 10)
    seconds, geometry = 4 * decode_seconds(model) + 4e-9 * pairs, geometry_of(model, block.m)
    (stats,), kept = measure([query], geometry, block, question.levels, seconds, where(options))
    warnings += warned(generator_of(model).variance_warnings(model, kept))
    shares, drawn = [stats.pop("shares")], [counts * len(block.chains)]
    stats["density"], value = densities([query], shares, drawn)
    attrs = {"estimator": "kernel", "bandwidth": bandwidth, "variance_kept": kept}
    attrs |= {"realizations": len(block.chains), **block.settings(), "warnings": warnings}
    return Answer(model, stats | {"support": counts}, {"value": value}, attrs)


def by_law(model: Model, question: Question, options: RunOptions) -> Answer:
    law, given, wanted = law_for_given(model), question.given, question.wanted
    points = support.check_points(law, given, question.points)
    (block, settings), place = direct_run(model, options), where(options)
    served = [
        (places, GivenLaw.of(selected, given, None if question.function else wanted, block.seed))
        for places, selected in laws_at(law, given, points)
    ]
    counts, warnings = support.checked_support(model, served, points, wanted)
    scores = held_out(law, given, tuple(wanted.tolist()))
    warnings = warned(warnings + scores.warnings(law, named=question.named))
    queries: list[Query] = []
    results: list[Statistics] = []
    for places, at in served:
        some = []
        for source in map(AtPoint, points[places]):
            pilot = at.pilot(source.point[None]).rows[0]
            some.append(query_for(model, question, source, pilot, at.columns, 1.5))
        stats, _ = measure(some, at, block, question.levels, at.seconds() * len(some), place)
        errors = uncertainties(at, some[0], points[places], question.levels, place)
        for k, one in enumerate(stats):
            for name, error in errors.items():
                one[f"{name}_uncertainty"] = np.hypot(
                    error[k], np.nan_to_num(one[f"{name}_stderr"])
                )
        queries, results = queries + some, results + stats
    shares, drawn = [x.pop("shares") for x in results], np.array([len(block.chains) * at.n_rows])
    by_point = {name: np.concatenate([x[name] for x in results]) for name in results[0]}
    by_point["density"], value = densities(queries, shares, [drawn] * len(queries))
    order = np.concatenate([places for places, _ in served]).argsort()
    by_point = {name: values[order] for name, values in by_point.items()} | {"support": counts}
    width = support.default_bandwidth(len(law.originals), len(given))
    attrs = {"estimator": "trend", "bandwidth": width, "variance_kept": 1.0}
    attrs |= {"realizations": len(block.chains), **settings, "warnings": warnings}
    return Answer(model, by_point, {"value": value, **scores.of(wanted)}, attrs)
