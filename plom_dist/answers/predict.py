"""`predict`: the other columns, for each row of a table of given values."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from plom_dist import checks
from plom_dist.answers.common import documented, finished, start
from plom_dist.answers.given import given_table
from plom_dist.answers.prediction import PREDICTION, PredictedTable
from plom_dist.arrays import Array, Matrix, Vector, one_blas_thread, slabs, std
from plom_dist.atomic import PathLike
from plom_dist.columns.rules import bounds_of
from plom_dist.errors import PlomError
from plom_dist.generators.base import law_of
from plom_dist.law.failure import FAILS
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.plan import plan_of
from plom_dist.law.plausible import Draws, Plan, PlausibleModel
from plom_dist.law.table import Positions
from plom_dist.model import Model
from plom_dist.parallel.tasks import Tasks
from plom_dist.tables import check_table_output, column_positions

_POINTS, _IN_THE_TAIL = 512, 16  # for a row whose inputs are not all given; more for a far quantile
_NODES, _FOR_NODES = 8, 2**14  # that stand for a law of residuals, and the points that place them
_CELLS, _MOST_CELLS = 2**20, 2**29  # numbers in one step; in a result in memory, which is 4 GB
_MANY_RESIDUALS, _FOR_A_ROW = 512, 16  # more columns take over 64 MB at _FOR_NODES; points
_DRAWN_CELLS = 2**26  # 512 MB. Only thousands of columns reach it, whose residuals are mere copies.
_SECONDS, _TASK_ROWS = 0.1, 2**14  # of a task at most, so that the workers share a table evenly


@documented
def predict(
    model: Model,
    *,
    given: Any,
    features: str | Sequence[str | int] | None = None,
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
    out: PathLike | None = None,
    overwrite: bool = False,
    seed: int | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Predict the other columns for each row of a table.

    The spread and the quantiles are those of a new run at that row. They include noise, the inputs
    that are not given, and the error of the trend.

    Parameters
    ----------
    model : Model
        What `learn` returns, or any other Model.
    given : pandas.DataFrame, mapping or path
        Rows of some of the Model's columns.
    features : str or sequence, optional
        The columns to predict. By default all the others.
    quantiles : sequence of float
        The probabilities of the quantiles.
    out : path, optional
        Write the table to this file as `save` would, but some rows at a time, so that it need not
        fit in memory.
    overwrite : bool
        Replace a file that is there.
    $answer_options

    Returns
    -------
    pandas.DataFrame
        Row for row: the given columns, then NAME (the mean), NAME_std and quantiles such as
        NAME_q05. A category has its likeliest label, and NAME_probability. `beyond_data` marks
        the rows that lie out of the data's range or in a hole. If runs failed, each has its
        `failure_chance`. With `out` it has only the first ten rows,
        and ``attrs["written"]`` counts the file's `rows`, and those `beyond_data`.

    Examples
    --------
    >>> plom.predict(model, given=data[["depth", "load_10"]], quantiles=[0.95]).columns[2:].tolist()
    ['deflection_100', 'deflection_100_std', 'deflection_100_q95', 'beyond_data']
    """
    seed = start(model, seed, workers)
    levels = np.unique([checks.finite_number(p, "quantiles") for p in np.ravel(quantiles).tolist()])
    if ((levels <= 0) | (levels >= 1)).any():
        raise PlomError(
            f"`quantiles` must be probabilities between 0 and 1, not {levels.tolist()}."
        )
    if out is not None:
        check_table_output(out, columns=["x"], realizations=1, n_samples=1, overwrite=overwrite)
    law = law_of(model)
    table = given_table(law, given, "given")
    wanted = _wanted(law, table.columns, features)
    if out is None and len(table.values) * len(wanted) * (2 + len(levels)) > _MOST_CELLS:
        raise PlomError(
            f"{len(table.values):,} rows of {len(wanted):,} columns are too many to hold in memory "
            "or to print as JSON. Write them to a file with `out` alone, or name the columns that "
            "you need in `features`."
        )
    plan = plan_of(law, table.columns, wanted, seed=seed)
    beyond = _beyond(law, plan, table.values)
    failing = _failure_chances(law, table.columns, table.values, seed) if law.failure else None
    predicted = PredictedTable(law, table.frame, wanted, levels, beyond, failing)
    shared = _Shared.of(law, plan, wanted, levels)
    with Tasks(shared, label="Predicting", workers=workers, progress=progress) as tasks:
        blocks = _blocks(tasks, shared, table.values)
        if out is None:
            result = predicted.frame(blocks)
        else:
            result = predicted.write(blocks, Path(out), overwrite)
    warnings = [*table.warnings, *plan.warnings]
    if beyond.sum() > _by_chance(len(beyond)):
        warnings.append(
            f"{beyond.sum():,} of the {len(beyond):,} rows lie beyond the data, the first being "
            f"row {beyond.argmax() + 1:,}. There a prediction may be far more wrong than its "
            "spread says."
        )
    return finished(result, PREDICTION, model, warnings, seed=seed, **predicted.attrs)


def _beyond(law: FittedLaw, plan: Plan, given: Matrix) -> Array:
    """Among a whole curve's columns, a row may seem near. Among the few that a trend takes of them,
    it shows if it lies off the thin sheet of the table's rows, as a noisy measurement does."""
    beyond = law.beyond(plan.given, given)
    if len(plan.given) > law.most_predictors:
        taken = {x.predictors for x in plan.surrogates if x.predictors}
        for few in (x for x in taken if {*x} < {*plan.given}):
            beyond |= law.beyond(few, given[:, [plan.given.index(k) for k in few]])
    return beyond


def _failure_chances(law: FittedLaw, columns: Positions, given: Matrix, seed: int) -> Vector:
    """For each row, over any inputs that it lacks."""
    model = PlausibleModel(plan := plan_of(law, columns, [FAILS], seed=seed), 0)
    draws = model.draws(plan.points(_POINTS if plan.laws or plan.surrogates else 1))
    parts = (given[x, None] for x in slabs(len(given), max(1, _TASK_ROWS // len(draws.u))))
    with one_blas_thread():
        chances = [(len(x), model.columns(draws, x, [FAILS])[FAILS].mean(axis=-1)) for x in parts]
    return np.concatenate([np.broadcast_to(x, count) for count, x in chances])


def _by_chance(count: int) -> int:
    """So many of `count` rows from the data's own law may be marked: at 200 rows, 1 in 100 is."""
    return int(0.03 * count)


def _wanted(law: FittedLaw, given: Positions, features: Any) -> Positions:
    wanted = sorted({*range(len(law.names))} - {*given})
    if features is not None:
        wanted = column_positions(law.names, features, option="features")
    for k in set(wanted) & set(given):
        raise PlomError(f"`features`: {law.names[k]!r} is given, so it needs no prediction.")
    if not wanted:
        raise PlomError("`given` has every column, so none is left to predict. Leave some out.")
    return tuple(wanted)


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


def _draws(plan: Plan, levels: Vector) -> Draws:
    """Random points. Or residuals at their quantiles, and then a few with their mean and spread."""
    model, tail = PlausibleModel(plan, 0), min([0.5, *levels, *(1 - levels)])
    most = 2 ** int(np.log2(np.clip(_DRAWN_CELLS / plan.width, _POINTS, 2**16)))
    count = int(np.clip(2 ** np.ceil(np.log2(_IN_THE_TAIL / tail)), _POINTS, most))
    if _is_random(plan):
        return model.draws(plan.points(count))
    points = plan.points(min(max(count, _node_points(plan)), most))
    residuals = model.draws(points).residuals
    residuals.sort(axis=0)
    nodes = residuals.reshape(_NODES, len(residuals) // _NODES, -1).mean(axis=1)
    nodes *= residuals.std(axis=0) / nodes.std(axis=0).clip(1e-300)
    nodes = np.vstack([residuals[(levels * len(residuals)).astype(int)], nodes])
    return Draws({}, nodes, np.zeros((len(nodes), len(plan.surrogates))))


class _Shared(NamedTuple):
    """What travels once to each worker."""

    model: PlausibleModel
    draws: Draws
    wanted: Positions
    labels: dict[int, Vector]  # the values of each category, by its place in `wanted`
    bounds: Array  # (2, wanted, 1)
    levels: Vector

    @classmethod
    def of(cls, law: FittedLaw, plan: Plan, wanted: Positions, levels: Vector) -> "_Shared":
        rules = [law.table.rules[k] for k in wanted]
        labels = {j: np.array(x.values) for j, x in enumerate(rules) if x.kind == "category"}
        # A plane, as of a part of a sum, knows no bounds. Drawn values may push it past them.
        planes = {k for x in plan.surrogates if x.response.form == "linear" for k in x.columns}
        kept = [k in planes and _is_random(plan) for k in wanted]
        bounds = np.where(kept, bounds_of(rules), [[-np.inf], [np.inf]])[..., None]
        return cls(PlausibleModel(plan, 0), _draws(plan, levels), wanted, labels, bounds, levels)


def _blocks(tasks: Tasks, shared: _Shared, given: Matrix) -> Iterator[Array]:
    plan, cells = shared.model.plan, len(shared.wanted) * (2 + len(shared.levels))
    each = plan.seconds(len(shared.draws.u) if _is_random(plan) else 1) - plan.seconds(0)
    size = max(1, int(min(_SECONDS / each, _CELLS / cells, _TASK_ROWS)))
    return tasks.stream(_predicted, [given[x] for x in slabs(len(given), size)], each * size)


def _predicted(shared: _Shared, given: Matrix) -> Array:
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
