"""The panels of predictions and of estimates: values, each with its range."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from plom_dist.answers.summary import checked, named_values, rows_compare
from plom_dist.generators.base import law_of
from plom_dist.report import canvas, names
from plom_dist.report.canvas import BLUE, GREY, RED, Panel
from plom_dist.runs.origin import origin_of

_MOST_PANELS, _MOST_ROWS, _MOST_CURVES, _MOST_BARS = 6, 200, 5, 12  # more could not be read
_WIDE = 100.0  # probabilities that differ by so much are drawn in logarithms


def prediction(frame: pd.DataFrame) -> list[Panel]:
    law, features = law_of(origin_of(frame, "prediction").model), frame.attrs["features"]
    checked(frame, [frame.attrs["flag"], *features, *(x for own in features.values() for x in own)])
    axis = dict(zip(law.names, law.axis, strict=True))
    curves: list[list[str]] = []
    for name in (x for x in features if np.isfinite(axis[x])):
        steps = np.diff([axis[x] for x in (*curves[-1][-2:], name)]) if curves else np.zeros(1)
        if steps[0] * steps[-1] <= 0:  # the axis turns back, so another curve begins
            curves.append([])
        curves[-1].append(name)
    curves = [x for x in curves if len(x) > _MOST_PANELS]
    others = [x for x in features if not any(x in curve for curve in curves)]
    along: list[Panel] = [partial(_curve, frame, x, np.array([axis[y] for y in x])) for x in curves]
    along += [partial(_rows, frame.head(_MOST_ROWS), x) for x in others]
    return along[:_MOST_PANELS]


def row_numbers(frame: pd.DataFrame) -> np.ndarray:
    """From 1. Rows that were selected keep those that they had."""
    kept = frame.index.dtype.kind == "i" and frame.index.name is None and frame.index.is_unique
    return 1 + (frame.index.to_numpy() if kept else np.arange(len(frame)))


def _band(frame: pd.DataFrame, name: str) -> tuple[pd.Series, pd.Series, str]:
    spread, *quantiles = frame.attrs["features"][name]
    if len(quantiles) < 2:
        return frame[name] - 2 * frame[spread], frame[name] + 2 * frame[spread], "two spreads"
    low, high = (x.removeprefix(f"{name}_") for x in (quantiles[0], quantiles[-1]))
    return frame[quantiles[0]], frame[quantiles[-1]], f"{low} to {high}"


def _rows(frame: pd.DataFrame, name: str, axes: Axes) -> None:
    x, beyond = row_numbers(frame), frame[frame.attrs["flag"]].to_numpy(bool)
    first = frame.attrs["features"][name][0]
    canvas.label(axes, "Each row's prediction", "row")
    if first.removeprefix(f"{name}_").startswith("probability"):
        y, text = frame[first].to_numpy(), "of the likeliest label"
        names.name_axes(axes, y=first)
    else:
        y, (low, high, text) = frame[name].to_numpy(float), _band(frame, name)
        axes.vlines(
            x, low, high, colors=[RED if y else BLUE for y in beyond], alpha=0.45, linewidth=2
        )
        names.name_axes(axes, y=name)
        text = f"mean, with {text}"
    for some, color, words in ((~beyond, BLUE, text), (beyond, RED, "beyond the data")):
        if some.any():
            axes.plot(x[some], y[some], "o", color=color, markersize=4, label=words)
    axes.set_xlim(min(x, default=1) - 0.5, max(x, default=1) + 0.5)
    canvas.whole_ticks(axes, "x")
    canvas.legend(axes)


def _curve(frame: pd.DataFrame, columns: list[str], x: np.ndarray, axes: Axes) -> None:
    head = frame.head(_MOST_CURVES)
    low, high, (text, *_) = zip(*(_band(head, name) for name in columns), strict=True)
    canvas.label(axes, f"Mean curves, with {text}")
    names.name_axes(
        axes, x=f"along {names.shortened(columns[0], 14)} to {names.shortened(columns[-1], 14)}"
    )
    for k, color in enumerate(canvas.colours(len(head))):
        far = ", beyond the data" * bool(head[frame.attrs["flag"]].iloc[k])
        axes.fill_between(
            x, np.array(low)[:, k], np.array(high)[:, k], color=color, alpha=0.2, lw=0
        )
        axes.plot(
            x,
            head[columns].iloc[k],
            color=color,
            linewidth=1.4,
            label=f"row {row_numbers(head)[k]}{far}",
        )
    canvas.legend(axes)


def estimates(frame: pd.DataFrame) -> list[Panel]:
    origin_of(frame, "estimates")
    checked(frame, ["value", "low", "high", "raw", *frame.attrs["given"]])
    groups = list(frame.groupby(level=0, sort=False))[:_MOST_PANELS]
    return [partial(_estimate, str(text), rows, frame.attrs["given"]) for text, rows in groups]


def _estimate(text: str, rows: pd.DataFrame, given: list[str], axes: Axes) -> None:
    title = names.shortened(text)
    canvas.label(axes, title, **names.literal(title))
    varied = [name for name in given if rows[name].nunique() > 1]
    if len(varied) == 1 and rows[varied[0]].dtype.kind in "fi":
        rows = rows.sort_values(varied[0])
        x = rows[varied[0]].to_numpy()
        names.name_axes(axes, x=varied[0])
        axes.plot(x, rows.value, color=BLUE, linewidth=1)
    else:
        rows = rows.head(_MOST_BARS)
        x, points = np.arange(len(rows)), rows[varied].to_dict("records") or [{}] * len(rows)
        labels = [names.shortened(named_values(point), 24) for point in points]
        slanted: dict[str, Any] = {"rotation": 30, "ha": "right"} if len(rows) > 2 else {}
        axes.set_xticks(x, labels, **slanted, **names.literal("".join(labels)))
        axes.set_xlim(-0.5, len(x) - 0.5)
    if (
        "worst_low" in rows
        and np.isfinite(worst := rows[["worst_low", "worst_high"]].to_numpy()).all()
    ):
        axes.vlines(x, *worst.T, color=RED, linewidth=1, label="whatever failed runs gave")
    axes.vlines(x, rows.low, rows.high, color=BLUE, alpha=0.4, linewidth=6, label="95% interval")
    axes.plot(x, rows.value, "o", color=BLUE, markersize=5, label="value")
    if rows_compare(rows):
        axes.plot(x, rows.raw, "x", color=GREY, markersize=5, label="the rows alone")
    if text.startswith("P(") and 0 < _WIDE * rows.value.min() < rows.value.max():
        canvas.log_scale(axes, "y")
    canvas.legend(axes)
