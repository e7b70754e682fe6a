"""`estimate`: means, quantiles and probabilities, each with an interval."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from plom_dist.answers.common import documented, finished, start
from plom_dist.answers.failures import MEANING, failing, failure_line
from plom_dist.answers.findings import all_figures, reach_warnings, with_raw
from plom_dist.answers.functions import Function, Functions
from plom_dist.answers.given import given_table
from plom_dist.answers.judge import Asked, Setup, judge, plan_for
from plom_dist.answers.parser import parse_statement
from plom_dist.answers.statements import Statement
from plom_dist.answers.summary import (
    INTERVAL,
    allowance,
    checked,
    named_values,
    plain_attrs,
    with_interval,
)
from plom_dist.arrays import Matrix
from plom_dist.chains.seeds import Purpose, generator
from plom_dist.conditioning.given import given_values, grid_of, point_in_words, shown
from plom_dist.errors import PlomError
from plom_dist.generators.base import law_of
from plom_dist.law.crowding import crowding_warnings
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.table import Positions
from plom_dist.model import Model
from plom_dist.parallel.tasks import Tasks
from plom_dist.report.text import number
from plom_dist.runs.origin import ResultKind

FIGURES = (
    *("value", "low", "high", "raw", "raw_rows"),
    *("failed_share", "failed_high", "worst_low", "worst_high"),
)
_MOST_POINTS = 1000  # of a grid of given values: each takes a second or more
_FEWEST_ROWS = 20  # of a population, for its own error to be told


@documented
def estimate(
    model: Model,
    *,
    of: str | Function | Sequence[str | Function],
    given: Mapping[Any, Any] | None = None,
    population: Any = None,
    function: Function | Mapping[str, Function] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Estimate means, quantiles and probabilities, with intervals that allow for having N rows.

    Parameters
    ----------
    model : Model
        What `learn` returns, or any other Model.
    of : str, callable or sequence of them
        Statements: ``mean(NAME)``, ``std(NAME)``, ``median(NAME)``, ``quantile(NAME, 0.99)``, or
        ``P(EVENT)``, such as ``P(margin < 0 or sag > 2)``. A curve has ``max(u_*)``, ``min``,
        ``argmax`` and ``argmin``. A function stands for its mean.
    given : mapping, optional
        A value for each of some columns, as for `conditional`. Lists span a grid.
    population : pandas.DataFrame or path, optional
        Many rows of some inputs, from a law that you know. They replace the learned law.
    function : callable or mapping, optional
        Takes a DataFrame of rows, and returns a number for each. Statements may use its name as
        they do a column's. A mapping names several.
    $answer_options

    Returns
    -------
    pandas.DataFrame
        A row for each statement: its `value`, and its 95% interval from `low` to `high`. `raw` is
        what `raw_rows` of the data alone say: all, or the nearest to the given values. If runs
        failed, it also has their `failed_share`, which is at most `failed_high`, and the range
        from `worst_low` to `worst_high` that holds whatever they would have given.

    Examples
    --------
    >>> found = plom.estimate(model, of=["mean(depth)", "P(depth > 0.4)"])
    >>> bool((found.low < found.value).all())
    True
    """
    seed, law = start(model, seed, workers), law_of(model)
    functions = Functions.of(law, function)
    statements = statements_of(law, functions, of)
    needed = functions.needed({k for x in statements for k in x.columns})
    fixed, points = given_points(model, given)
    _check_applies(law, statements, fixed, points)
    varied, rows, warnings = _population(law, population, fixed, needed, seed)
    plan = plan_for(law, (*varied, *fixed), every := statements + failing(law), functions, seed)
    warnings += [warning for x in statements for warning in x.warnings]
    warnings += [*plan.warnings, *point_warnings(law, fixed, points)]
    shared, figures = Setup(plan, rows), []
    with Tasks(shared, label="Estimating", workers=workers, progress=progress) as tasks:
        for point in points:
            judged = judge(tasks, shared, asked := Asked(every, functions, point))
            figures += with_raw(model, law, plan, asked, all_figures(law, plan, asked, judged))
            warnings += reach_warnings(law, shared, asked, judged)
    index = pd.Index([x.text for x in statements] * len(points), name="statement")
    result, names = pd.DataFrame(figures, index), []
    for k, values in zip(fixed, points.repeat(len(statements), axis=0).T, strict=True):
        name = law.names[k]
        names.append(f"given_{name}" if name in (*FIGURES, "statement") else name)
        result[names[-1]] = shown(values, law.types[k])
    laws = len({*law.declared.columns} - {*varied})
    size, laws = 0 if rows is None else len(rows), laws or int(law.declared.sample is not None)
    return finished(
        result, _ESTIMATES, model, warnings, seed=seed, given=names, population=size, laws=laws
    )


def statements_of(law: FittedLaw, functions: Functions, of: Any) -> list[Statement]:
    texts = [functions.as_text(x) for x in as_list(of, "of")]
    vocabulary = functions.vocabulary(law, texts)
    if not texts:
        raise PlomError("`of` must have a statement, such as 'mean(cost)' or 'P(margin < 0)'.")
    return [parse_statement(text, vocabulary, "of") for text in texts]


def _check_applies(
    law: FittedLaw, statements: list[Statement], fixed: Positions, points: Matrix
) -> None:
    for text, k in ((x.text, k) for x in statements for k in x.columns if k < len(law.names)):
        by, levels = law.types[k].only_if, law.types[k].only_at
        if by >= 0 and not (by in fixed and np.isin(points[:, fixed.index(by)], levels).all()):
            raise PlomError(
                f"`of`: {text!r} is about {law.names[k]!r}, which is empty at some levels of "
                f"{law.names[by]!r}. Name in `given` a level at which it applies."
            )


def as_list(asked: Any, option: str) -> list[Any]:
    if isinstance(asked, str) or callable(asked):
        return [asked]
    try:
        return list(asked)
    except TypeError:
        raise PlomError(
            f"`{option}` must be a statement or a list of them, not {asked!r}."
        ) from None


def given_points(model: Model, given: Any) -> tuple[Positions, Matrix]:
    """The given columns, and each combination of their values."""
    if isinstance(given, pd.DataFrame):
        raise PlomError(
            "`given` takes a value for each name. For each row of a table use `predict`, and for "
            "all its rows together, `population`."
        )
    if given is None or (isinstance(given, Mapping) and not given):
        return (), np.empty((1, 0))
    values = given_values(model, given)
    if (count := np.prod([x.size for x in values.values()], dtype=object)) > _MOST_POINTS:
        raise PlomError(f"`given` spans {count:,} points, and the limit is {_MOST_POINTS:,}.")
    return tuple(values), grid_of(values)


def point_warnings(law: FittedLaw, columns: Positions, points: Matrix) -> list[str]:
    crowding = crowding_warnings(law, columns, points)
    if not (columns and (beyond := law.beyond(columns, points)).any()):
        return crowding
    first = point_in_words(law, columns, points[beyond.argmax()])
    more = f" (and {beyond.sum() - 1} more)" if beyond.sum() > 1 else ""
    return [
        f"The point {first}{more} lies beyond the data: the answer there is extrapolated, and may "
        "be far more wrong than its interval says.",
        *crowding,
    ]


def _population(
    law: FittedLaw, source: Any, fixed: Positions, needed: set[int], seed: int
) -> tuple[Positions, Matrix | None, list[str]]:
    if source is None:
        return (), None, []
    _, columns, values, warnings = given_table(law, source, "population")
    for k in set(columns) & set(fixed):
        raise PlomError(f"{law.names[k]!r} is in both `given` and `population`. Choose one.")
    if len(values) < _FEWEST_ROWS:
        raise PlomError(
            f"`population` has {len(values)} rows, and stands for a law only with {_FEWEST_ROWS} "
            "or more. For an answer at each row, use `predict`."
        )
    responses = {k for response in law.structure.responses for k in response.columns}
    for k in sorted(responses & needed & set(columns))[:1]:
        warnings.append(
            f"`population` has the response {law.names[k]!r}, so its own values are "
            "used, and nothing is learned. Leave that column out."
        )
    return columns, generator(seed, Purpose.SHUFFLE).permutation(values), warnings


def _lines(frame: pd.DataFrame) -> list[str]:
    given, size, lines = frame.attrs["given"], frame.attrs["population"], []
    checked(frame, ["value", "low", "high", "raw", "raw_rows", *given])
    for text, row in zip(frame.index, frame.to_dict("records"), strict=True):
        value, interval = with_interval(row["value"], row["low"], row["high"])
        at = f" at {named_values({name: row[name] for name in given})}" if given else ""
        raw = (
            f"; the {row['raw_rows']:,} {'nearest ' * bool(given)}rows alone: {number(row['raw'])}"
        )
        lines.append(
            f"{text} = {value}{at}  ({INTERVAL} {interval}{raw * (not frame.attrs.get('laws'))})"
        )
        lines += [f"    Here {failure_line(row)}"] if "failed_share" in row else []
    note = f" The inputs are those of a population of {size:,}, unlike the rows'." if size else ""
    if frame.attrs.get("laws"):
        note += " The inputs follow their declared laws."
    return [
        *lines,
        "",
        allowance(frame) + note,
        *textwrap.wrap(MEANING * ("failed_share" in frame), 100),
    ]


def _object(frame: pd.DataFrame) -> dict[str, Any]:
    return plain_attrs(frame) | {"estimates": frame}


_ESTIMATES = ResultKind("estimates", _lines, _object)
