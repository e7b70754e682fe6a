"""The panels of a campaign: each answer against the runs that it rests on."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from plom_dist.campaigns.result import Campaign
from plom_dist.report import canvas, names
from plom_dist.report.canvas import BLUE, Panel
from plom_dist.runs.origin import origin_of

_MOST_PANELS = 6  # more would be too small to read
_DECADE = 10.0  # values that differ by more are drawn in logarithms


def history(done: Campaign) -> list[Panel]:
    origin_of(done, "campaign")
    groups = list(done.history.groupby("statement", sort=False))[:_MOST_PANELS]
    return [partial(_answer, str(text), rows) for text, rows in groups]


def _answer(text: str, rows: pd.DataFrame, axes: Axes) -> None:
    canvas.label(axes, "The answer after each batch", "runs")
    names.name_axes(axes, y=text)
    axes.plot(rows.runs, rows.value, "o-", color=BLUE, markersize=4, label="value")
    if (rows.high > rows.low).any():
        axes.fill_between(
            rows.runs, rows.low, rows.high, color=BLUE, alpha=0.2, lw=0, label="95% interval"
        )
    if rows.value.min() > 0 and rows.high.max() > _DECADE * rows.value.min():
        canvas.log_scale(axes, "y")
        axes.set_ylim(bottom=rows.value.min() / _DECADE)
    canvas.whole_ticks(axes, "x")
    canvas.legend(axes)
