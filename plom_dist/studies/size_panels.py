"""The panels of convergence in N."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from plom_dist.arrays import Array, Matrix
from plom_dist.report import canvas, names
from plom_dist.report.canvas import BLUE, GREEN, GREY, RED, Panel
from plom_dist.studies.curve_panels import Lines, horizons
from plom_dist.studies.findings import SETTLED

_MOST_LINES = 60
_STATISTICS = dict(zip(SETTLED, ("size_mean", "size_std", "size_quantiles"), strict=True))
ROWS = "rows N"


def sizes(curve: xr.Dataset) -> list[Panel]:
    """The sizes that are measured so far; no panel if there is none."""
    done = measured(curve)
    if not done.sizes["size"]:
        return []
    statistics = [partial(_statistic, done, kind) for kind in SETTLED if done.sizes["size"] > 1]
    return [partial(_dimensions, done), partial(_distance, done), *statistics]


def measured(curve: xr.Dataset) -> xr.Dataset:
    return curve.isel(size=curve.size_nu.notnull().values)


def _dimensions(done: xr.Dataset, axes: Axes) -> None:
    canvas.label(axes, "Dimension and order", ROWS)
    canvas.line(axes, done["size"].values, done.size_nu.values, color=BLUE, label="dimension ν")
    canvas.line(axes, done["size"].values, done.size_m.values, color=RED, label="order m")
    axes.set_ylim(0, 1.15 * axes.dataLim.y1)
    canvas.whole_ticks(axes, "y")
    _finish(axes)


def _distance(done: xr.Dataset, axes: Axes) -> None:
    distances(horizons(done), axes)


def distances(lines: Lines, axes: Axes) -> None:
    canvas.label(axes, "Distance at each size's own m", ROWS, "d²")
    for at, style in lines:
        canvas.estimate(axes, at["size"].values, at.size_d2.values, at.size_stderr.values, **style)
    axes.set_ylim(0, 1.1 * axes.dataLim.y1)
    _finish(axes)


def changes_of(done: xr.Dataset, kind: str) -> tuple[Matrix, Array]:
    """(sizes, statistics), less those at the last size and in its spreads; and their features."""
    spread, count = done.size_std.values[-1], done.sizes["size"]
    varying = np.flatnonzero(spread > 1e-12 * np.abs(done.size_mean.values[-1]))
    values = done[_STATISTICS[kind]].values[..., varying]
    return ((values - values[-1]) / spread[varying]).reshape(count, values[0].size), varying


def settled_band(axes: Axes, kind: str, *, signed: bool = True) -> None:
    level = SETTLED[kind]
    axes.axhspan(-level * signed, level, color=GREEN, alpha=0.15, lw=0, label=f"within {level:g}")


def _statistic(done: xr.Dataset, kind: str, axes: Axes) -> None:
    counts, (changes, varying) = done["size"].values, changes_of(done, kind)
    title = f"Learned {kind}, less those at N = {counts[-1]}"
    canvas.label(axes, title.replace("Learned tail", "Tail"), ROWS, "standard deviations")
    if not len(varying):
        canvas.nothing(axes, "No learned column varies.")
        return
    settled_band(axes, kind)
    some = canvas.spread_over(np.arange(changes.shape[1]), _MOST_LINES)
    axes.plot(counts, changes[:, some], color=GREY, alpha=0.4, linewidth=0.8)
    worst = int(np.abs(changes[-2]).argmax())
    name = names.shortened(str(done.feature.values[varying[worst % len(varying)]]), 18)
    canvas.line(axes, counts, changes[:, worst], color=RED, label=f"most: {name}")
    _finish(axes)
    names.name_legend(axes)


def _finish(axes: Axes) -> None:
    canvas.whole_ticks(axes, "x")
    canvas.legend(axes)
