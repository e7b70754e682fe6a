"""Each kind of answer as a section of a page, for a reader who did not ask the question."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from plom_dist.answers import panels, value_panels
from plom_dist.answers.failures import MEANING, failed_share, failure_line, worst_range
from plom_dist.answers.optimum import Optimum, failing_cell, headline, statement_rows
from plom_dist.answers.prediction import cells_of
from plom_dist.answers.sensitivity import index_rows
from plom_dist.answers.summary import INTERVAL, checked, named_values, rows_compare, with_interval
from plom_dist.report.canvas import spread_over
from plom_dist.report.section import Section
from plom_dist.report.tables import PageTable
from plom_dist.report.text import number
from plom_dist.runs.origin import in_shape

_MOST_CARDS, _MOST_TABLES, _MOST_ROWS, _MOST_GIVEN = 4, 6, 100, 8  # more belong in a file


def page_table(
    caption: str, header: Sequence[str], rows: Iterable[Sequence[Any]], marked: Sequence[int] = ()
) -> PageTable:
    cells = [[_cell(x) for x in row] for row in rows]
    names = [x + " " * header[:k].count(x) for k, x in enumerate(header)]  # which may repeat
    return PageTable(caption, {x: [row[k] for row in cells] for k, x in enumerate(names)}, marked)


def _cell(value: Any) -> str:
    return "–" if pd.isna(value) else number(value) if isinstance(value, float) else str(value)


def _first_of(shown: int, count: int, what: str) -> list[str]:
    return [f"These are {shown:,} of {count:,} {what}."] * (shown < count)


def prediction(frame: pd.DataFrame) -> Section:
    features, flag, failure = (frame.attrs.get(x) for x in ("features", "flag", "failure"))
    added = {flag, failure, *features, *(x for own in features.values() for x in own)}
    checked(frame, [x for x in added if x])
    given = [x for x in frame if x not in added][:_MOST_GIVEN]
    whole = frame.attrs.get("written", {"rows": len(frame), "beyond_data": frame[flag].sum()})
    head, cards, tables = frame.head(_MOST_ROWS), [], []
    marks = [head[failure].map("{:.0%}".format)] if failure else []
    marks.append(head[flag].map({True: "beyond the data", False: ""}))
    beside = list(zip(*marks, *(head[x] for x in given), strict=True))
    for name in (shown := spread_over(np.array([*features], object), _MOST_TABLES)):
        own = features[name]
        figures = [cells_of(x) for x in head[[name, *own]].itertuples(index=False)]
        words = ["spread" if x == "std" else x for x in (y.removeprefix(f"{name}_") for y in own)]
        rows = [
            [k, *x, *rest]
            for k, x, rest in zip(value_panels.row_numbers(head), figures, beside, strict=True)
        ]
        header = ["row", name, *words, *["chance of failing"] * bool(failure), "", *map(str, given)]
        tables.append(page_table(f"{name}, and the values that were given", header, rows))
        if len(head) == 1:
            cards.append(
                (f"{name} = {_cell(figures[0][0])}", f"Its {words[0]} is {_cell(figures[0][1])}.")
            )
        elif len(head) and head[name].dtype.kind == "f" and words[0] == "spread":
            ends = f"{number(frame[name].min())} to {number(frame[name].max())}"
            spread = f"{frame[own[0]].median():.2g}"
            over = f"Over {'the first ' * (len(frame) < whole['rows'])}{len(frame):,} rows."
            cards.append((f"{name} from {ends}", f"{over} A usual spread is {spread}."))
    sentences = [
        "Each row has the mean of a new run, its spread (a standard deviation) and its quantiles: "
        "5% of such runs fall below q05. They include noise, inputs that were not given, and the "
        "trends' own error.",
        "That may not hold beyond the data, where "
        f"{whole['beyond_data']:,} of the {whole['rows']:,} rows lie.",
        *_first_of(len(head), whole["rows"], "rows"),
        *_first_of(len(shown), len(features), "columns"),
    ]
    return Section(
        "Predictions", cards[:_MOST_CARDS], value_panels.prediction(frame), tables, sentences
    )


def estimates(frame: pd.DataFrame) -> Section:
    given, cards, rows = frame.attrs["given"], [], []
    checked(frame, ["value", "low", "high", "raw", "raw_rows", *given])
    fails, raw = "failed_share" in frame, rows_compare(frame)
    for text, row in zip(frame.index, frame.head(_MOST_ROWS).to_dict("records"), strict=False):
        value, interval = with_interval(row["value"], row["low"], row["high"])
        at = f"At {named_values({name: row[name] for name in given})}. " * bool(given)
        failed = f" Here {failure_line(row)}" if fails else ""
        cards.append((f"{text} = {value}", f"{at}{INTERVAL}: {interval}.{failed}"))
        rows.append([text, *(row[x] for x in given), value, interval, *[row["raw"]] * raw])
        rows[-1] += [failed_share(row), worst_range(row)] if fails else []
    header = ["statement", *given, "value", INTERVAL]
    header += [f"the {'nearest ' * bool(given)}rows alone"] * raw
    header += ["runs that fail", "whatever those gave"] * fails
    sentences = [
        "P(…) is a probability, and quantile(…, p) the value below which a share p of the cases "
        "falls. Act on the interval: it allows for having only so many rows.",
        *[MEANING] * fails,
        *_first_of(len(rows), len(frame), "estimates"),
    ]
    tables = [page_table("", header, rows)] * (len(rows) > 1 or raw)
    return Section(
        "Estimates", cards[:_MOST_CARDS], value_panels.estimates(frame), tables, sentences
    )


def sensitivity(indices: xr.Dataset) -> Section:
    whole, cards, tables = in_shape(indices), [], []
    count = whole.sizes["feature"]
    for one in (whole.isel(feature=k) for k in spread_over(np.arange(count), _MOST_TABLES)):
        most, header, rows = index_rows(one)
        rest = f"{one.unexplained:.0%} of its variance"
        cards.append((most, f"Noise, or inputs that the table lacks, cause {rest}."))
        tables.append(page_table(f"Shares of the variance of {one.feature.item()}", header, rows))
    sentences = [
        "These are Sobol indices. Alone is the share of the variance that an input causes by "
        "itself, and in total adds its interactions. Inputs that depend on each other count as "
        "one.",
        *indices.attrs["notes"],
        *_first_of(len(tables), count, "responses"),
    ]
    return Section(
        "What matters", cards[:_MOST_CARDS], panels.sensitivity(indices), tables, sentences
    )


def optimum(best: Optimum) -> Section:
    header, rows = statement_rows(best)
    goals = best.statements.index[: len(best.attrs.get("aims", [0]))]
    values = "; ".join(f"{x} = {row[1]}" for x, row in zip(goals, rows, strict=False))
    sentences = []
    if len(rows) > len(goals):
        level = f"{100 * best.attrs['confidence']:g}%"
        sentences.append(f"The design backs off until its limits hold with {level} confidence.")
    if "failed_share" in best.statements:
        each = best.statements.to_dict("records")
        header += ["whatever failed runs gave"]
        rows = [[*row, worst_range(own)] for row, own in zip(rows, each, strict=True)]
        sentences.append(f"At this design {failed_share(each[0])} of the runs fail. {MEANING}")
    tables = [page_table("At this design", ["statement", *header[1:]], rows)]
    if (front := best.front) is not None and len(front) > 1:
        first, designs = len(best.design), []
        for row in front.head(_MOST_ROWS).itertuples(index=False):
            figures = (with_interval(*row[k : k + 3]) for k in first + 3 * np.arange(len(goals)))
            cells = (x for pair in figures for x in pair)
            designs.append([*row[:first], *cells, *failing_cell(best, row)])
        names = [*best.design, *(x for goal in goals for x in (goal, INTERVAL))]
        names += ["runs that fail"] * ("failed_share" in best.statements)
        caption = "The designs that no other beats in every goal. The knee is marked."
        tables.append(
            page_table(caption, names, designs, np.flatnonzero(front.iloc[:, -1]).tolist())
        )
        sentences += [
            "The knee is only a suggestion.",
            *_first_of(len(designs), len(front), "designs"),
        ]
    title = "The best design" if best.front is None else "The trade-off"
    card = (headline(best), f"There {values}.")
    return Section(title, [card], panels.optimum(best), tables, sentences)
