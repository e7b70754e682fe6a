"""`predict`: the other columns, for each row of a table of given values."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plom_dist import checks
from plom_dist.answers.common import documented, finished, start
from plom_dist.answers.given import given_table
from plom_dist.answers.prediction import PREDICTION, PredictedTable
from plom_dist.answers.predictor import (
    POINTS,
    TASK_ROWS,
    USUAL_LEVELS,
    Predictor,
    judged_together,
    predicted_blocks,
)
from plom_dist.arrays import Array, Matrix, Vector, one_blas_thread, slabs
from plom_dist.atomic import PathLike
from plom_dist.errors import PlomError
from plom_dist.generators.base import law_of
from plom_dist.law.crowding import crowding_warnings
from plom_dist.law.failure import FAILS
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.plan import plan_of
from plom_dist.law.plausible import Plan, PlausibleModel
from plom_dist.law.table import Positions
from plom_dist.model import Model
from plom_dist.parallel.tasks import Tasks
from plom_dist.tables import check_table_output, column_positions

_MOST_CELLS = 2**29  # numbers of a result in memory, which is 4 GB


@documented
def predict(
    model: Model,
    *,
    given: Any,
    features: str | Sequence[str | int] | None = None,
    quantiles: Sequence[float] = USUAL_LEVELS,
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
    shared = Predictor.of(law, plan, wanted, levels)
    with Tasks(shared, label="Predicting", workers=workers, progress=progress) as tasks:
        blocks = predicted_blocks(tasks, shared, table.values)
        if out is None:
            result = predicted.frame(blocks)
        else:
            result = predicted.write(blocks, Path(out), overwrite)
    warnings = [*table.warnings, *plan.warnings]
    warnings += crowding_warnings(law, table.columns, table.values)
    if beyond.sum() > _by_chance(len(beyond)):
        warnings.append(
            f"{beyond.sum():,} of the {len(beyond):,} rows lie beyond the data, the first being "
            f"row {beyond.argmax() + 1:,}. There a prediction may be far more wrong than its "
            "spread says."
        )
    return finished(result, PREDICTION, model, warnings, seed=seed, **predicted.attrs)


def _beyond(law: FittedLaw, plan: Plan, given: Matrix) -> Array:
    places = {k: place for place, k in enumerate(plan.given)}
    sets = judged_together(law, plan)
    return np.any([law.beyond(x, given[:, [places[k] for k in x]]) for x in sets], axis=0)


def _failure_chances(law: FittedLaw, columns: Positions, given: Matrix, seed: int) -> Vector:
    """For each row, over any inputs that it lacks."""
    model = PlausibleModel(plan := plan_of(law, columns, [FAILS], seed=seed), 0)
    draws = model.draws(plan.points(POINTS if plan.laws or plan.surrogates else 1))
    parts = (given[x, None] for x in slabs(len(given), max(1, TASK_ROWS // len(draws.u))))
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
