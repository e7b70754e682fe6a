"""The panels of d² over N and m, at the first horizon."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from plom_dist.report import canvas
from plom_dist.report.canvas import BLUE, GREY, Panel
from plom_dist.studies.model_panels import order_axis

_MOST_SIZES = 8


def by_size(curve: xr.Dataset) -> list[Panel]:
    """The sizes that are measured so far; no panel if there is none."""
    if "d2_by_size" not in curve:
        return []
    first = curve.isel(steps=0)
    done = first.isel(size=first.d2_by_size.notnull().any("m").values)
    return [partial(_distances, done), partial(_best, done)] if done.sizes["size"] else []


def _distances(done: xr.Dataset, axes: Axes) -> None:
    canvas.label(axes, "Distance at each size", "order m", "d² (log scale)")
    sizes, orders = canvas.spread_over(done["size"].values, _MOST_SIZES), done.m.values
    for size, colour in zip(sizes, canvas.colours(len(sizes)), strict=True):
        at = done.sel(size=size)
        d2, spread = at.d2_by_size.values, at.spread_by_size.values
        canvas.line(axes, orders, d2, color=colour, label=f"N = {size:,}")
        low = np.maximum(d2 - spread, at.d2_by_subset.min("subset").values)  # stays above 0
        axes.fill_between(orders, low, d2 + spread, color=colour, alpha=0.22, linewidth=0)
    axes.fill_between([], [], color=GREY, alpha=0.22, linewidth=0, label="± subsets' spread")
    canvas.log_scale(axes, "y")
    order_axis(axes, int(orders[0]), int(orders[-1]))
    canvas.legend(axes)


def _best(done: xr.Dataset, axes: Axes) -> None:
    canvas.label(axes, "The m of least d²", "rows N", "order m")
    sizes, each = done["size"].values, done.best_m_by_subset.values
    axes.plot(
        np.repeat(sizes, each.shape[1]), each.ravel(), "o", color=GREY, alpha=0.3, label="a subset"
    )
    canvas.line(axes, sizes, done.best_m_by_size.values, color=BLUE, label="their mean d²")
    axes.set_ylim(0, 1.15 * axes.dataLim.y1)
    canvas.whole_ticks(axes, "x")
    canvas.whole_ticks(axes, "y")
    canvas.legend(axes)
