"""The mean, the spread and the quantiles of some columns, at each row of given values."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from plom_dist.arrays import Array, Matrix, Vector, slabs, std
from plom_dist.columns.rules import bounds_of
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.plausible import Draws, Plan, PlausibleModel
from plom_dist.law.table import Positions
from plom_dist.parallel.tasks import Tasks

USUAL_LEVELS = (0.05, 0.5, 0.95)
POINTS, _IN_THE_TAIL = 512, 16  # for a row whose inputs are not all given; more for a far quantile
_NODES, _FOR_NODES = 8, 2**14  # that stand for a law of residuals, and the points that place them
_CELLS = 2**20  # numbers in one step
_MANY_RESIDUALS, _FOR_A_ROW = 512, 16  # more columns take over 64 MB at _FOR_NODES; points
_DRAWN_CELLS = 2**26  # 512 MB. Only thousands of columns reach it, whose residuals are mere copies.
_SECONDS, TASK_ROWS = 0.1, 2**14  # of a task at most, so that the workers share a table evenly


def _is_random(plan: Plan) -> bool:
    """Whether it takes random rows. If not, each column rises with its own residual alone."""
    direct = (
        {*x.predictors} <= {*plan.given} and not (x.classifier or x.branches or x.steps.any())
        for x in plan.surrogates
    )
    return bool(plan.laws) or not all(direct)


def _node_points(plan: Plan) -> int:
    """Many columns' residuals are copies of the rows', so a few points for each row will do."""
    sizes = [x.residuals.shape for x in plan.surrogates]
    if sum(width for _, width in sizes) <= _MANY_RESIDUALS:
        return _FOR_NODES
    return min(_FOR_NODES, 2 ** int(np.ceil(np.log2(_FOR_A_ROW * max(sizes)[0]))))


def draws_for(plan: Plan, levels: Vector, nodes: int = _NODES) -> Draws:
    """Random points. Or residuals at their quantiles, and then a few with their mean and spread."""
    model, tail = PlausibleModel(plan, 0), min([0.5, *levels, *(1 - levels)])
    most = 2 ** int(np.log2(np.clip(_DRAWN_CELLS / plan.width, POINTS, 2**16)))
    count = int(np.clip(2 ** np.ceil(np.log2(_IN_THE_TAIL / tail)), POINTS, most))
    if _is_random(plan):
        return model.draws(plan.points(count))
    points = plan.points(min(max(count, _node_points(plan)), most))
    residuals = model.draws(points).residuals
    residuals.sort(axis=0)
    means = residuals.reshape(nodes, len(residuals) // nodes, -1).mean(axis=1)
    means *= residuals.std(axis=0) / means.std(axis=0).clip(1e-300)
    both = np.vstack([residuals[(levels * len(residuals)).astype(int)], means])
    return Draws({}, both, np.zeros((len(both), len(plan.surrogates))))


class Predictor(NamedTuple):
    """What travels once to each worker."""

    model: PlausibleModel
    draws: Draws
    wanted: Positions
    labels: dict[int, Vector]  # the values of each category, by its place in `wanted`
    bounds: Array  # (2, wanted, 1)
    levels: Vector

    @classmethod
    def of(cls, law: FittedLaw, plan: Plan, wanted: Positions, levels: Vector) -> "Predictor":
        rules = [law.table.rules[k] for k in wanted]
        labels = {j: np.array(x.values) for j, x in enumerate(rules) if x.kind == "category"}
        # A plane, as of a part of a sum, knows no bounds. Drawn values may push it past them.
        planes = {k for x in plan.surrogates if x.response.form == "linear" for k in x.columns}
        kept = [k in planes and _is_random(plan) for k in wanted]
        bounds = np.where(kept, bounds_of(rules), [[-np.inf], [np.inf]])[..., None]
        return cls(PlausibleModel(plan, 0), draws_for(plan, levels), wanted, labels, bounds, levels)

    @property
    def for_moments(self) -> slice:
        """Those of the draws that give the mean and the spread."""
        return slice(0 if _is_random(self.model.plan) else len(self.levels), None)


def predicted_blocks(tasks: Tasks, shared: Predictor, given: Matrix) -> Iterator[Array]:
    plan, cells = shared.model.plan, len(shared.wanted) * (2 + len(shared.levels))
    each = plan.seconds(len(shared.draws.u) if _is_random(plan) else 1) - plan.seconds(0)
    size = max(1, int(min(_SECONDS / each, _CELLS / cells, TASK_ROWS)))
    return tasks.stream(_predicted, [given[x] for x in slabs(len(given), size)], each * size)


def _predicted(shared: Predictor, given: Matrix) -> Array:
    """(rows, wanted, statistics): the mean, the spread and the quantiles."""
    model, draws, wanted, labels, bounds, levels = shared
    random, count = _is_random(model.plan), len(draws.u)
    statistics = np.empty((len(given), len(wanted), 2 + len(levels)))
    for some in slabs(len(given), max(1, _CELLS // (count * model.plan.width))):
        columns = model.columns(draws, given[some, None], wanted, unsure=True)
        of_slab = statistics[some]
        values = np.empty((len(of_slab), len(wanted), count))
        for j, k in enumerate(wanted):
            values[:, j] = columns[k]
        if random:
            quantiles, spread = np.sort(values)[..., (levels * count).astype(int)], values
        else:
            quantiles, spread = np.split(values, [len(levels)], axis=-1)
        changes = spread - spread[..., :1]  # so that a constant has no spread at all
        mean = spread[..., :1] + changes.mean(axis=-1, keepdims=True)
        of_slab[..., :1], of_slab[..., 2:] = mean.clip(*bounds), quantiles.clip(*bounds)
        of_slab[..., 1] = std(changes, axis=-1)
        for j, known in labels.items():
            shares = np.array([np.mean(values[:, j] == x, axis=-1) for x in known])
            of_slab[:, j, 0], of_slab[:, j, 1] = shares.argmax(axis=0), shares.max(axis=0)
    return statistics


def judged_together(law: FittedLaw, plan: Plan) -> list[Positions]:
    """The sets of given columns in each of which a row must lie near the data.

    Among a whole curve's columns, a row may seem near. Among the few that a trend takes of them,
    it shows if it lies off the thin sheet of the table's rows, as a noisy measurement does."""
    taken = {x.predictors for x in plan.surrogates if x.predictors}
    few = sorted(x for x in taken if {*x} < {*plan.given})
    return [plan.given, *few * (len(plan.given) > law.most_predictors)]
