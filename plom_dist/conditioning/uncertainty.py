"""The errors of conditional statistics that come from having only N originals."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from plom_dist.arrays import Array, Matrix, slabs, std
from plom_dist.conditioning.given_law import GivenLaw
from plom_dist.conditioning.statistics import Statistics
from plom_dist.conditioning.weighted import Query
from plom_dist.law.plausible import PLAUSIBLE, PlausibleModel
from plom_dist.parallel.tasks import Tasks
from plom_dist.runs.functions import evaluate

_ROWS = 256  # of each plausible model. All have the same, so few show how they differ.
_CELLS = 2**19  # of the rows of one task


def uncertainties(
    law: GivenLaw, query: Query, points: Matrix, levels: Array, place: dict[str, Any]
) -> Statistics:
    """The scatter of each mean and quantile over the plausible models."""
    size = int(np.clip(_CELLS // (_ROWS * len(law.columns)), 1, 16))
    items = [(query, points[some], levels) for some in slabs(len(points), size)]
    with Tasks(law, label="Errors from having so few rows", **place) as tasks:
        scatter = np.concatenate(tasks.map(_scatter, items, None))
    # The models are too sure of a spread's slope, which is shrunk. A quantile of a normal law whose
    # spread rests on as few rows as its mean does has this error, so none is given less.
    of_features = scatter[:, : len(query.wanted)]
    least = of_features[..., :1] * np.sqrt(1 + ndtri(levels) ** 2 / 2)
    return {"mean": scatter[..., 0], "quantiles": np.maximum(of_features[..., 1:], least)}


def _scatter(law: GivenLaw, item: tuple[Query, Matrix, Array]) -> Array:
    """(points, features and then any function, the mean and then the quantiles)"""
    (query, points, levels), plan, answers = item, law.best.plan, []
    u = plan.points(_ROWS)
    for number in PLAUSIBLE:
        rows, valid, _ = law.made(u, points, PlausibleModel(plan, number))
        values = rows[..., query.wanted]
        if query.function:
            results = evaluate(query.function, query.table(rows.reshape(-1, rows.shape[-1])))
            values = np.dstack([values, results.reshape(valid.shape)])
        kept = [x[some] if some.any() else x for x, some in zip(values, valid, strict=True)]
        answers.append([np.vstack([x.mean(0), np.quantile(x, levels, axis=0)]).T for x in kept])
    return std(np.subtract(answers, answers[0]), axis=0, ddof=1)
