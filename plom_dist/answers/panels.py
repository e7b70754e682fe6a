"""The panels of sensitivity indices, and of a best design."""

from functools import partial
from itertools import combinations, islice
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from plom_dist.answers.optimum import Optimum
from plom_dist.report import canvas, names
from plom_dist.report.canvas import BLUE, GREY, INK, ORANGE, RED, Panel
from plom_dist.runs.origin import in_shape, origin_of

_MOST_PANELS, _MOST_BARS, _MOST_LINES = 6, 12, 5  # more would be too small to read
_KINDS = {"first_order": ("alone", ORANGE), "total": ("with its interactions", BLUE)}


def sensitivity(indices: xr.Dataset) -> list[Panel]:
    origin_of(indices, "sensitivity")
    indices = in_shape(indices)
    if (count := indices.sizes["feature"]) <= _MOST_PANELS:
        return [partial(_bars, indices.isel(feature=k)) for k in range(count)]
    return [partial(_along, indices, kind) for kind in _KINDS]


def _bars(indices: xr.Dataset, axes: Axes) -> None:
    title = names.shortened(indices.feature.item())
    canvas.label(axes, title, "share of its variance, with a 95% interval", **names.literal(title))
    indices = indices.sortby(indices.total, ascending=False).isel(input=slice(_MOST_BARS))
    places = np.arange(indices.sizes["input"])

    def bars(at: Any, name: str, **style: Any) -> None:
        value, low, high = (np.atleast_1d(indices[name + end]) for end in ("", "_low", "_high"))
        axes.barh(at, value, 0.38, **style)
        axes.hlines(at, low, high, color=INK, linewidth=1)

    for shift, (name, (text, color)) in zip((-0.2, 0.2), _KINDS.items(), strict=True):
        bars(places + shift, name, color=color, label=text)
    bars([len(places)], "unexplained", color=GREY)
    labels = [*(names.shortened(x, 20) for x in indices.input.values), "(unexplained)"]
    axes.set_yticks(np.arange(len(labels)), labels, **names.literal("".join(labels)))
    axes.set_xlim(left=0)
    axes.invert_yaxis()
    canvas.legend(axes)


def _along(indices: xr.Dataset, kind: str, axes: Axes) -> None:
    canvas.label(axes, f"Each input {_KINDS[kind][0]}", y="share of the variance")
    x = names.along_columns(axes, indices.feature)
    chosen = indices.sortby(indices.total.max("feature"), ascending=False)
    lines = [(chosen.isel(input=k), kind) for k in range(min(chosen.sizes["input"], _MOST_LINES))]
    for (of_input, name), color in zip(lines, canvas.colours(len(lines)), strict=True):
        axes.fill_between(
            x, of_input[f"{name}_low"], of_input[f"{name}_high"], color=color, alpha=0.2, lw=0
        )
        canvas.line(
            axes,
            x,
            of_input[name].values,
            color=color,
            label=f" {names.shortened(of_input.input.item(), 20)}",
        )
    canvas.line(
        axes, x, indices.unexplained.values, color=GREY, linestyle=":", label="(unexplained)"
    )
    axes.set_ylim(0, 1.02)
    canvas.legend(axes)
    names.name_legend(axes)


def optimum(best: Optimum) -> list[Panel]:
    origin_of(best, "optimum")
    if best.front is not None:
        pairs = combinations(range(len(best.attrs["aims"])), 2)
        return [partial(_front, best, best.front, pair) for pair in islice(pairs, _MOST_PANELS)]
    groups = best.profiles.groupby("column", sort=False)
    return [partial(_profile, best, str(name), profile) for name, profile in groups]


def _front(best: Optimum, front: pd.DataFrame, pair: tuple[int, int], axes: Axes) -> None:
    canvas.label(axes, "The designs that no other beats")
    goals = [best.statements.index[k] for k in pair]
    names.name_axes(axes, x=goals[0], y=goals[1])
    places = [len(best.design) + 3 * k for k in pair]
    (x, *across), (y, *up) = (front.iloc[:, k : k + 3].to_numpy().T for k in places)
    axes.hlines(y, *across, color=BLUE, alpha=0.4, linewidth=1)
    axes.vlines(x, *up, color=BLUE, alpha=0.4, linewidth=1)
    axes.plot(x, y, "o", color=BLUE, markersize=3.5, label="front, with 95% intervals")
    knee = front.iloc[:, -1].to_numpy()
    axes.plot(x[knee], y[knee], "*", color=INK, markersize=13, label="the knee")
    if best.rows is not None and {*goals} <= {*best.rows}:
        rows = best.rows[goals].to_numpy().T
        axes.plot(*rows, ".", color=GREY, alpha=0.5, markersize=4, zorder=1, label="your rows")
    canvas.legend(axes)


def _profile(best: Optimum, name: str, profile: pd.DataFrame, axes: Axes) -> None:
    title = f"If only {names.shortened(name, 20)} changes"
    canvas.label(axes, title, **names.literal(title))
    names.name_axes(axes, x=name, y=best.statements.index[0])
    at, y, fine = (
        np.array(profile["at"].tolist()),
        profile.objective.to_numpy(),
        profile.feasible.to_numpy(),
    )
    apart, chosen = at.dtype.kind in "OU", at == best.design[name]
    x = names.positions(axes.xaxis, at)
    axes.plot(x, y, color=GREY, linewidth=1, linestyle="" if apart else "-")
    for some, marker, color, text in (
        (fine, "o", BLUE, "feasible"),
        (~fine, "x", RED, "not feasible"),
    ):
        if some.any():
            axes.plot(x[some], y[some], marker, color=color, markersize=4, label=text)
    text = "the best design" if best.feasible else "the nearest design"
    axes.plot(x[chosen], y[chosen], "*", color=INK, markersize=13, label=text)
    canvas.legend(axes)
