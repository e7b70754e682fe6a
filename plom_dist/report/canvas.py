"""Panels, and the look that they share.

A panel draws on one Axes. `plom.figures` sets a figure's panels side by side, and the page shows
each on its own, so that they stack on a narrow screen.
"""

import io
import math
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from plom_dist.arrays import Array

Panel = Callable[[Axes], None]
Style = dict[str, Any]

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, RED, GREEN, PURPLE, ORANGE = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"
INK, GREY = "#222222", "#777777"
BAND = 2.0  # standard errors on each side
MOST_MARKERS = 60
_PALETTE = (BLUE, RED, GREEN, PURPLE, ORANGE)
_WIDTH, _HEIGHT, _LEGEND_DROP, _LEGEND_ROW = 4.4, 3.1, 0.42, 0.19  # inches
_LETTERS = 38  # so many digits span a panel's x axis


class NotebookFigure(Figure):
    """Shows in a notebook even where pyplot, which usually arranges that, was never loaded."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def compose(panels: Sequence[Panel]) -> Figure:
    """One figure of `panels`, two to a row."""
    columns, rows = min(len(panels), 2), math.ceil(len(panels) / 2)
    figure, legend_rows = NotebookFigure(layout="constrained"), 0
    for place, panel in enumerate(panels, start=1):
        axes = figure.add_subplot(rows, columns, place)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color=GREY, alpha=0.18, linewidth=0.6)
        axes.set_axisbelow(True)
        panel(axes)
        _thin_ticks(axes)
        if key := axes.get_legend():
            legend_rows = max(legend_rows, math.ceil(len(key.get_texts()) / 2))
    figure.set_size_inches(columns * _WIDTH, rows * (_HEIGHT + legend_rows * _LEGEND_ROW))
    return figure


def _thin_ticks(axes: Axes) -> None:
    """Keep only every second or third number on the x axis, if they would overprint."""
    axis, (low, high) = axes.xaxis, sorted(axes.get_xlim())
    if isinstance(axis.get_major_locator(), ticker.FixedLocator):  # names, which all count
        return
    ticks = [float(x) for x in axis.get_majorticklocs() if low <= x <= high]
    letters = max(map(len, axis.get_major_formatter().format_ticks(ticks)), default=0)
    if len(ticks) > 2:
        left, right, *places = axis.get_transform().transform(np.r_[low, high, ticks])
        room = _LETTERS * np.diff(places).min() / (right - left)
        if room < letters + 1:
            axis.set_major_locator(ticker.FixedLocator(ticks[:: math.ceil((letters + 1) / room)]))


def label(axes: Axes, title: str, x: str = "", y: str = "", **font: Any) -> None:
    axes.set_title(title, loc="left", fontsize=10.5, fontweight="bold", **font)
    axes.set(xlabel=x, ylabel=y)


def legend(axes: Axes) -> None:
    """Below the axes, where it hides nothing."""
    if axes.get_legend_handles_labels()[0]:
        below = ScaledTranslation(0, -_LEGEND_DROP, axes.figure.dpi_scale_trans)
        axes.legend(
            loc="upper center",
            bbox_to_anchor=(0.46, 0),
            bbox_transform=axes.transAxes + below,
            ncols=2,
            frameon=False,
            fontsize=9,
            columnspacing=1.2,
            labelspacing=0.35,
        )


def nothing(axes: Axes, reason: str) -> None:
    axes.text(0.5, 0.5, reason, ha="center", va="center", color=GREY, transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def colours(count: int) -> list[Any]:
    if count <= len(_PALETTE):
        return list(_PALETTE[:count])
    return list(colormaps["viridis"](np.linspace(0, 0.9, count)))


def line(axes: Axes, x: Array, y: Array, **style: Any) -> None:
    """A line, with its points marked if they are few."""
    marker = "o" if len(x) <= MOST_MARKERS else ""
    axes.plot(x, y, **{"marker": marker, "markersize": 3, "linewidth": 1.4, **style})


def estimate(axes: Axes, x: Array, y: Array, stderr: Array, *, color: Any, **style: Any) -> None:
    """The measured points with their error band, which for a single point is a bar."""
    known = np.isfinite(y)
    x, y, half = x[known], y[known], BAND * stderr[known]
    if len(x) == 1:
        axes.vlines(x, y - half, y + half, color=color, alpha=0.4, linewidth=4)
        style["markersize"] = 5
    else:
        axes.fill_between(x, y - half, y + half, color=color, alpha=0.22, linewidth=0)
    line(axes, x, y, color=color, **style)


def mark(axes: Axes, x: float, text: str) -> None:
    axes.axvline(x, color=GREY, linestyle=":", linewidth=1.2, label=text)


def whole_ticks(axes: Axes, which: Literal["x", "y"]) -> None:
    locator = ticker.MaxNLocator(7, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10])
    getattr(axes, f"{which}axis").set_major_locator(locator)


def log_scale(axes: Axes, which: Literal["x", "y"]) -> None:
    """Make a drawn axis logarithmic, with ticks in plain numbers."""
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    low, high = getattr(axes, f"get_{which}lim")()
    if high < 8 * low:
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        short_labels = which == "x" and low > 0.1 and high < 2000
        long_labels = which == "x" and high > 1e4
        few = high < (500 if short_labels else 20 if long_labels else 120) * low
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if few else (1,), numticks=8))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def spread_over(items: Array, most: int) -> Array:
    """At most `most` of `items`, evenly spaced, with the first and the last."""
    return items[np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]
