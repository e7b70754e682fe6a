"""What `optimize` returns, and how that is shown."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from plom_dist.answers.failures import failure_line
from plom_dist.answers.summary import INTERVAL, allowance, named_values, plain_attrs, with_interval
from plom_dist.report.text import table
from plom_dist.runs.origin import ResultKind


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
        For the objective and then each constraint: its `value` at the design, and its 95% interval
        from `low` to `high`. `confidence` is the chance that a constraint truly holds. If runs
        failed, it has the further columns of `estimate`.
    profiles : pandas.DataFrame
        The objective as each `column` alone goes through its values, and where that is `feasible`.
    attrs : dict
        The `seed`, the `confidence` that was asked, and the `warnings`.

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


def _lines(best: Optimum) -> list[str]:
    rows, level = [], f"{100 * best.attrs['confidence']:g}%"
    for text, row in best.statements.iterrows():
        holds = "" if np.isnan(row.confidence) else f"{np.floor(1000 * row.confidence) / 10:g}%"
        rows.append([text, *with_interval(row.value, row.low, row.high), holds])
    rows[0][0] = f"{best.attrs['aim']} {rows[0][0]}"
    header = ["", "value", INTERVAL, "confidence that it holds" * (len(rows) > 1)]
    first = "The best design" if best.feasible else "No design is feasible. The nearest"
    asked = f" The constraints were to hold with at least {level} confidence." * (len(rows) > 1)
    lines = [line.rstrip() for line in table(header, rows)]
    if "failed_share" in best.statements:
        lines += ["", f"At this design, {failure_line(best.statements.iloc[0].to_dict())}"]
    return [f"{first} is {named_values(best.design)}", "", *lines, "", allowance(best) + asked]


def _object(best: Optimum) -> dict[str, Any]:
    fields = {"design": best.design, "feasible": best.feasible, "statements": best.statements}
    return fields | plain_attrs(best)


def _table(best: Optimum) -> pd.DataFrame:
    """A row for each statement, with the design beside it."""
    rows = best.statements.fillna({"confidence": 1.0}).reset_index().assign(feasible=best.feasible)
    return rows.assign(**{f"design_{x}" if x in rows else x: y for x, y in best.design.items()})


OPTIMUM = ResultKind("optimum", _lines, _object, _table)
