"""What `campaign` returns, and how that is shown."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from plom_dist.answers.summary import INTERVAL, with_interval
from plom_dist.generators.base import law_of
from plom_dist.law.describe import percent
from plom_dist.model import Model
from plom_dist.report.text import in_notebook, table
from plom_dist.runs.origin import ResultKind, origin_of


@dataclass(eq=False)
class Campaign:
    """What `campaign` finds.

    Attributes
    ----------
    table : pandas.DataFrame
        All the runs, in their order, with their outputs.
    model : Model
        Learned from those.
    answer : pandas.DataFrame, Optimum or None
        What `estimate` or `optimize` gives for it. None without a goal.
    history : pandas.DataFrame
        After each batch: the `runs` so far, and each `statement` with its `value`, `low` and
        `high`. Without a goal, each response's error on held-out rows.
    attrs : dict
        Why it `stopped`: "budget", "width", or "no runs left". And the `seed` and the `warnings`.

    Examples
    --------
    >>> laws = {"a,b": "uniform(0, 1)"}
    >>> len(plom.campaign(lambda x: {"y": x["a"] * x["b"]}, inputs=laws, budget=16, batch=4).table)
    16
    """

    table: pd.DataFrame = field(repr=False)
    model: Model
    answer: Any = field(repr=False)
    history: pd.DataFrame = field(repr=False)
    attrs: dict[str, Any] = field(default_factory=dict, repr=False)

    def _repr_html_(self) -> str:
        return in_notebook(self)


_WHY = {
    "budget": "The budget is spent.",
    "width": "The interval was as narrow as asked, twice in a row.",
    "no runs left": "No new run is left within the inputs' levels and limits.",
}


def history_rows(done: Campaign) -> tuple[list[str], list[list[Any]]]:
    """A table's header and rows."""
    each = list(done.history.itertuples())
    if done.answer is None:
        return ["runs", "on held-out runs", "as a share of its spread"], [
            [x.runs, x.statement, percent(x.value)] for x in each
        ]
    rows = [[x.runs, x.statement, *with_interval(x.value, x.low, x.high)] for x in each]
    return ["runs", "statement", "value", INTERVAL], rows


def progress_line(row: dict[str, Any], *, has_goal: bool) -> str:
    """For a row of the history."""
    value = f"{row['value']:.4g}" if has_goal else f"{percent(row['value'])} of its spread"
    return f"{row['runs']} runs: {row['statement']} is {value}."


def last_line(done: Campaign) -> str:
    failed = len(law_of(done.model).structure.failed)  # also those of a table that it began with
    count = f"{len(done.table):,} runs" + f", of which {failed:,} failed" * bool(failed)
    return f"{count}. {_WHY[done.attrs['stopped']]}"


def _lines(done: Campaign) -> list[str]:
    answer = [] if done.answer is None else [*origin_of(done.answer).kind.lines(done.answer), ""]
    return [*answer, *table(*history_rows(done)), "", last_line(done)]


def _object(done: Campaign) -> dict[str, Any]:
    answer = done.answer is not None and origin_of(done.answer).kind.as_object(done.answer)
    own = {name: x for name, x in done.attrs.items() if name != "model"}
    return own | {
        "answer": answer or None,
        "history": done.history.to_dict("records"),
        "runs": len(done.table),
    }


def _table(done: Campaign) -> pd.DataFrame:
    return done.table


CAMPAIGN = ResultKind("campaign", _lines, _object, _table)
