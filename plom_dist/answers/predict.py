"""`predict`: the other columns, for each row of a table of given values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from plom_dist import checks
from plom_dist.answers.common import documented, finished, start
from plom_dist.answers.given import given_table
from plom_dist.answers.summary import checked, plain_attrs, with_interval
from plom_dist.arrays import Array, Matrix, Vector, slabs
from plom_dist.errors import PlomError
from plom_dist.generators.base import law_of
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.plan import plan_of
from plom_dist.law.plausible import Draws, Plan, PlausibleModel
from plom_dist.law.table import Positions
from plom_dist.model import Model
from plom_dist.parallel.tasks import Tasks
from plom_dist.report.text import quantile_name, table
from plom_dist.runs.frames import as_frame
from plom_dist.runs.origin import ResultKind
from plom_dist.tables import column_positions
from plom_dist.tables.attributes import SharedDict

_POINTS, _IN_THE_TAIL = 512, 16  # for a row whose inputs are not all given; more for a far quantile
_NODES, _FOR_NODES = 8, 2**14  # that stand for a law of residuals, and the points that place them
_CELLS, _MOST_CELLS = 2**20, 2**29  # numbers in one step; in the result, which is 4 GB
_MOST_ROWS, _MOST_FEATURES = 10, 6  # that are shown: about one screen
_SECONDS = 0.1  # of a task


@documented
def predict(
    model: Model,
    *,
    given: Any,
    features: str | Sequence[str | int] | None = None,
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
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
    $answer_options

    Returns
    -------
    pandas.DataFrame
        Row for row: the given columns, then NAME (the mean), NAME_std and quantiles such as
        NAME_q05. A category has its likeliest label, and NAME_probability. `beyond_data` marks
        the rows that lie out of the data's range or in a hole.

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
    law = law_of(model)
    table = given_table(law, given, "given")
    wanted = _wanted(law, table.columns, features)
    if len(table.values) * len(wanted) * (2 + len(levels)) > _MOST_CELLS:
        raise PlomError(
            f"{len(table.values):,} rows of {len(wanted):,} columns are too many to predict at "
            "once. Name those that you need in `features`, or give fewer rows."
        )
    plan = plan_of(law, table.columns, wanted, seed=seed)
    labelled = tuple(k for k in wanted if law.table.rules[k].kind == "category")
    draws = _draws(plan, levels)
    each = plan.seconds(len(draws.u) if _is_random(plan) else 1) - plan.seconds(0)
    parts = list(slabs(len(table.values), int(np.clip(_SECONDS / each, 1, 2**14))))
    shared = PlausibleModel(plan, 0), draws, table.values, wanted, labelled, levels
    with Tasks(shared, label="Predicting", workers=workers, progress=progress) as tasks:
        found = np.concatenate(tasks.map(_predicted, parts, each * parts[0].stop), axis=-1)
    for k, own in zip(
        wanted, found, strict=True
    ):  # a plane, as of a part of a sum, knows no bounds
        rule, values = law.table.rules[k], [0, *range(2, len(own))]
        own[values] = own[values].clip(rule.low, rule.high)
    beyond = law.beyond(table.columns, table.values)
    result, names = _as_table(law, table.frame, wanted, levels, found, beyond)
    warnings = [*table.warnings, *plan.warnings]
    if beyond.sum() > _by_chance(len(beyond)):
        warnings.append(
            f"{beyond.sum():,} of the {len(beyond):,} rows lie beyond the data, the first being "
            f"row {beyond.argmax() + 1:,}. There a prediction may be far more wrong than its "
            "spread says."
        )
    return finished(result, _PREDICTION, model, warnings, seed=seed, **names)


def _by_chance(count: int) -> int:
    """So many of `count` rows from the data's own law may be marked: at 200 rows, 1 in 100 is."""
    return int(0.03 * count)


def _wanted(law: FittedLaw, given: Positions, features: Any) -> Positions:
    wanted = [k for k in range(len(law.names)) if k not in given]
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
        {*x.predictors} <= {*plan.given} and not (x.classifier or x.steps.any())
        for x in plan.surrogates
    )
    return bool(plan.laws) or not all(direct)


def _draws(plan: Plan, levels: Vector) -> Draws:
    """Random points. Or residuals at their quantiles, and then a few with their mean and spread."""
    model, tail = PlausibleModel(plan, 0), min([0.5, *levels, *(1 - levels)])
    count = int(np.clip(2 ** np.ceil(np.log2(_IN_THE_TAIL / tail)), _POINTS, 2**16))
    if _is_random(plan):
        return model.draws(plan.points(count))
    residuals = np.sort(model.draws(plan.points(max(count, _FOR_NODES))).residuals, axis=0)
    nodes = residuals.reshape(_NODES, len(residuals) // _NODES, -1).mean(axis=1)
    nodes *= residuals.std(axis=0) / nodes.std(axis=0).clip(1e-300)
    nodes = np.vstack([residuals[(levels * len(residuals)).astype(int)], nodes])
    return Draws({}, nodes, np.zeros((len(nodes), len(plan.surrogates))))


def _predicted(
    shared: tuple[PlausibleModel, Draws, Matrix, Positions, Positions, Vector], part: slice
) -> Array:
    """(wanted, statistics, rows): the mean, the spread and the quantiles."""
    model, draws, given, wanted, labelled, levels = shared
    given, random, count = given[part], _is_random(model.plan), len(draws.u)
    found = np.zeros((len(wanted), 2 + len(levels), len(given)))
    for some in slabs(len(given), max(1, _CELLS // (count * model.plan.width))):
        columns = model.columns(draws, given[some, None], wanted, unsure=True)
        for k, own in zip(wanted, found[..., some], strict=True):
            values = np.broadcast_to(columns[k], (*columns[k].shape[:-1], count))
            if k in labelled:
                labels = np.unique(values)
                shares = np.array([np.mean(values == label, axis=-1) for label in labels])
                own[0], own[1] = labels[shares.argmax(axis=0)], shares.max(axis=0)
                continue
            if random:
                own[2:] = np.sort(np.atleast_2d(values))[:, (levels * count).astype(int)].T
            else:
                own[2:], values = (
                    np.atleast_2d(values)[:, : len(levels)].T,
                    values[..., len(levels) :],
                )
            changes = values - values[..., :1]  # so that a constant has no spread at all
            own[0], own[1] = values[..., 0] + changes.mean(axis=-1), changes.std(axis=-1)
    return found


def _as_table(
    law: FittedLaw,
    given: pd.DataFrame,
    wanted: Positions,
    levels: Vector,
    found: Array,
    beyond: Array,
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """With the names of the columns that it added, for a summary."""
    taken, columns, names = {*map(str, given), *law.names}, {}, {}

    def added(name: str, values: Any) -> str:
        while name in taken:
            name += "_"
        taken.add(name)
        columns[name] = values
        return name

    ends = ["std", *map(quantile_name, levels)]
    for k, (first, *rest) in zip(wanted, found, strict=True):
        name, rule = law.names[k], law.types[k]
        if rule.kind == "category":
            columns[name] = as_frame(first[:, None], (name,), (rule,))[name].array
            names[name] = [added(f"{name}_probability", rest[0])]
        else:
            columns[name] = first
            names[name] = [added(f"{name}_{end}", x) for end, x in zip(ends, rest, strict=True)]
    described = {"features": SharedDict(names), "flag": added("beyond_data", beyond)}
    return pd.concat([given, pd.DataFrame(columns, given.index)], axis=1), described


def _lines(frame: pd.DataFrame) -> list[str]:
    features, flag = frame.attrs["features"], frame.attrs["flag"]
    checked(frame, [flag, *features, *(x for own in features.values() for x in own)])
    lines, shown = [], list(features.items())[:_MOST_FEATURES]
    count = max(1, min(_MOST_ROWS, 3 * _MOST_ROWS // len(shown)))
    for name, own in shown:
        header = [name, *(x.removeprefix(f"{name}_") for x in own)]
        cells = frame[[name, *own, flag]].head(count).itertuples(index=False)
        rows = [
            [k, *_cells(x[:-1]), "beyond the data" * bool(x[-1])] for k, x in enumerate(cells, 1)
        ]
        lines += [line.rstrip() for line in table(["row", *header, ""], rows)] + [""]
    more = [f"{len(frame) - count:,} more rows"] * (len(frame) > count)
    more += [f"{len(features) - len(shown):,} more columns"] * (len(features) > len(shown))
    beyond = f"Beyond the data: {frame[flag].sum():,} of {len(frame):,} rows."
    return [*lines, *([f"There are {' and '.join(more)}."] if more else []), beyond]


def _cells(values: Sequence[Any]) -> list[Any]:
    """A mean, its spread and its quantiles, with the digits that tell them apart."""
    if len(values) == 2 and not isinstance(values[0], float):
        return list(values)
    mean, spread, *quantiles = values
    first, *rest = (with_interval(x, 0, spread)[0] for x in (mean, *quantiles))
    return [first, f"{spread:.2g}", *rest]


def _object(frame: pd.DataFrame) -> dict[str, Any]:
    return plain_attrs(frame, "features", "flag") | {"rows": frame.to_dict("records")}


_PREDICTION = ResultKind("prediction", _lines, _object)
