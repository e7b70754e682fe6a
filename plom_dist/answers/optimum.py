"""What `optimize` returns, and how that is shown."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from plom_dist.answers.failures import failed_share, failure_line
from plom_dist.answers.summary import INTERVAL, allowance, named_values, plain_attrs, with_interval
from plom_dist.report.text import in_notebook, table
from plom_dist.runs.origin import ResultKind

_SHOWN = 8  # designs of a front, and its knee
_KNEE = "The knee of the front, where a gain in one goal starts to cost more of another,"


@dataclass(eq=False)
class Optimum:
    """What `optimize` finds.

    Attributes
    ----------
    design : dict
        A value for each name, or NaN where one does not apply. If no design is feasible, those
        of the nearest.
    feasible : bool
        Whether it meets the constraints, with the confidence that was asked.
    statements : pandas.DataFrame
        For each goal and then each constraint: its `value` at the design, and its 95% interval
        from `low` to `high`. `confidence` is the chance that a constraint truly holds. If runs
        failed, it has the further columns of `estimate`.
    profiles : pandas.DataFrame
        The first goal as each `column` alone goes through its values, and where that is `feasible`.
    attrs : dict
        The `seed`, the `confidence` that was asked, and the `warnings`.
    front : pandas.DataFrame or None
        With several goals: the designs that no other beats, and each goal's value and interval, as
        in `mean(mass)_low`. `confidence` is that of the least sure constraint.
        `failed_share` and `failed_high` are there if some runs have failed. `knee` marks `design`.
    rows : pandas.DataFrame or None
        Beside a front: what the table's own rows have of the goals.

    Examples
    --------
    >>> plom.optimize(model, minimize="mean(deflection_100)", over="depth").feasible
    True
    """

    design: dict[str, Any]
    feasible: bool
    statements: pd.DataFrame = field(repr=False)
    profiles: pd.DataFrame = field(repr=False)
    attrs: dict[str, Any] = field(default_factory=dict, repr=False)
    front: pd.DataFrame | None = field(default=None, repr=False)
    rows: pd.DataFrame | None = field(default=None, repr=False)

    def _repr_html_(self) -> str:
        return in_notebook(self)


def headline(best: Optimum) -> str:
    first = "The best design" if best.feasible else "No design is feasible. The nearest"
    if best.front is not None and best.feasible:
        first = _KNEE if len(best.front) > 1 else "The goals do not conflict. The best design"
    return f"{first} is {named_values(best.design)}"


def statement_rows(best: Optimum) -> tuple[list[str], list[list[str]]]:
    """A table's header and rows."""
    rows = []
    for text, row in best.statements.iterrows():
        holds = "" if np.isnan(row.confidence) else f"{np.floor(1000 * row.confidence) / 10:g}%"
        rows.append([str(text), *with_interval(row.value, row.low, row.high), holds])
    aims = best.attrs.get("aims", [best.attrs["aim"]])
    for cells, aim in zip(rows, aims, strict=False):
        cells[0] = f"{aim} {cells[0]}"
    return ["", "value", INTERVAL, "confidence that it holds" * (len(rows) > len(aims))], rows


def _lines(best: Optimum) -> list[str]:
    (header, rows), level = statement_rows(best), f"{100 * best.attrs['confidence']:g}%"
    asked = f" The constraints were to hold with at least {level} confidence." * bool(header[-1])
    lines = [line.rstrip() for line in table(header, rows)]
    lines += (
        [] if best.front is None or len(best.front) < 2 else ["", *_front_lines(best, best.front)]
    )
    if "failed_share" in best.statements:
        place = best.statements.eval("worst_low != low or worst_high != high").argmax()
        row = best.statements.iloc[place]
        lines += ["", f"At this design, {failure_line(row.to_dict(), str(row.name))}"]
    return [headline(best), "", *lines, "", allowance(best) + asked]


def failing_cell(best: Optimum, row: Sequence[Any]) -> list[str]:
    """For a row of the front, if any run failed. Its columns go by place, since names may clash."""
    if "failed_share" not in best.statements:
        return []
    place = len(best.design) + 3 * len(best.attrs["aims"])
    return [failed_share({"failed_share": row[place], "failed_high": row[place + 1]})]


def _front_lines(best: Optimum, front: pd.DataFrame) -> list[str]:
    places = np.linspace(0, len(front) - 1, _SHOWN).round().astype(int)
    shown = front.iloc[np.unique([*places, front.iloc[:, -1].argmax()])]
    goals = best.statements.index[: len(best.attrs["aims"])]
    first = len(best.design)  # each goal then has three columns
    columns = [*range(first), *range(first, first + 3 * len(goals), 3)]
    rows = [
        [*(x[k] for k in columns), *failing_cell(best, x), "the knee" * x[-1]]
        for x in shown.itertuples(index=False)
    ]
    fails = ["runs that fail"] * ("failed_share" in best.statements)
    lines = table([*best.design, *goals, *fails, ""], rows)
    title = f"{len(shown)} of the {len(front)} designs that no other beats:"
    return [title, *(line.rstrip() for line in lines)]


def _object(best: Optimum) -> dict[str, Any]:
    fields = {"design": best.design, "feasible": best.feasible, "statements": best.statements}
    if best.front is not None:
        fields["front"] = best.front.to_dict("records")
    return fields | plain_attrs(best)


def _table(best: Optimum) -> pd.DataFrame:
    """A row for each statement, with the design beside it. Or the front, if there is one."""
    if best.front is not None:
        return best.front
    rows = best.statements.fillna({"confidence": 1.0}).reset_index().assign(feasible=best.feasible)
    return rows.assign(**{f"design_{x}" if x in rows else x: y for x, y in best.design.items()})


OPTIMUM = ResultKind("optimum", _lines, _object, _table)
