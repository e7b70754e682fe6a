"""The panels of conditional statistics: at a point, along a line, or over a plane."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from plom_dist.arrays import Array
from plom_dist.conditioning.given import in_words
from plom_dist.conditioning.support import FEW_SAMPLES
from plom_dist.errors import PlomError
from plom_dist.law.curves import named_alike
from plom_dist.report import canvas, names
from plom_dist.report.canvas import BAND, BLUE, INK, RED, Panel
from plom_dist.tables.names import listing

_MOST_PANELS = 8  # more would be too small to read
_VISIBLE = 1e-4  # of a density's peak


def conditional(stats: xr.Dataset, feature: str | None) -> list[Panel]:
    if not (isinstance(stats, xr.Dataset) and "given" in stats.attrs and "mean" in stats):
        raise PlomError("Expected the Dataset that plom.conditional returns.")
    grid = [name for name in stats.attrs["given"] if name in stats.dims]
    stats = stats.drop_duplicates(grid).sortby(grid) if grid else stats
    stats = stats.squeeze([name for name in grid if stats.sizes[name] == 1])
    grid = [name for name in grid if name in stats.dims]
    if len(grid) > 2:
        raise PlomError(f"A figure shows a grid of two features, not {len(grid)}. Fix some by sel.")
    for mean in ("mean", "expectation"):  # the fuller error, where there is one
        if f"{mean}_uncertainty" in stats:
            stats = stats.assign({f"{mean}_stderr": stats[f"{mean}_uncertainty"]})
    if feature is None and grid and "expectation" in stats:
        name, shown = "J", stats[["expectation", "expectation_stderr", "support"]]
        shown = shown.rename(expectation="mean", expectation_stderr="mean_stderr")
    else:
        shown = _one_feature(stats, feature)
        name = str(shown["feature"].item())
    if not grid:
        columns = np.atleast_1d(stats["feature"].values).tolist() if feature is None else []
        curves = named_alike(columns, tuple(range(len(columns))))[: _MOST_PANELS - 1]
        bands = [partial(_curve, stats.isel(feature=list(curve))) for curve in curves]
        return [partial(_point, shown, name), *bands]
    if len(grid) == 1:
        return [partial(_line, shown, name, grid[0])]
    for labelled, other in (grid, grid[::-1]):
        if shown[labelled].dtype.kind in "OU" and shown.sizes[labelled] <= _MOST_PANELS:
            return [partial(_line, shown.sel({labelled: x}), name, other) for x in shown[labelled]]
    titles = {"mean": "Conditional mean", "mean_stderr": "Its standard error"}
    return [partial(_plane, shown, name, grid, *item) for item in titles.items()]


def _one_feature(stats: xr.Dataset, feature: str | None) -> xr.Dataset:
    described = np.atleast_1d(stats["feature"].values).tolist()
    if feature is not None and feature not in described:
        raise PlomError(f"feature: {feature!r} is not among the names {listing(described)}.")
    place = 0 if feature is None else described.index(feature)
    return stats.isel(feature=place, missing_dims="ignore")


def _title(axes: Axes, title: str, shown: xr.Dataset) -> None:
    """The title, and below it the values that are fixed."""
    fixed = [x for x in shown.attrs["given"] if x in shown.coords and x not in shown.dims]
    lines = [title, *(in_words(names.shortened(x, 24), shown[x].values) for x in fixed[:3])]
    text = "\n".join(lines) + (f", and {len(fixed) - 3} more" if len(fixed) > 3 else "")
    canvas.label(axes, text, **names.literal(text))


def _outer_quantiles(shown: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray, str] | None:
    if shown.sizes.get("probability", 0) < 2:
        return None
    ordered = shown["quantiles"].sortby("probability")
    low, high = ordered.isel(probability=0), ordered.isel(probability=-1)
    levels = (f"{100 * x['probability'].item():g}" for x in (low, high))
    return low, high, "quantiles {} to {}%".format(*levels)


def _point(shown: xr.Dataset, name: str, axes: Axes) -> None:
    _title(axes, "Conditional density", shown)
    names.name_axes(axes, x=name, y="density")
    values, density = shown["value"].values, shown["density"].values
    mean, half = shown["mean"].item(), BAND * shown["mean_stderr"].item()
    if not np.isfinite(density).all():
        canvas.nothing(axes, f"Constant at {mean:g}.")
        return
    visible = np.flatnonzero(density >= _VISIBLE * density.max())
    inside = slice(max(visible[0] - 1, 0), visible[-1] + 2)
    axes.plot(values[inside], density[inside], color=BLUE)
    if quantiles := _outer_quantiles(shown):
        low, high, text = quantiles
        x = np.linspace(low.item(), high.item(), 200)
        y = np.interp(x, values, density)
        axes.fill_between(x, y, color=BLUE, alpha=0.15, linewidth=0, label=text)
    axes.axvline(mean, color=INK, linewidth=1.2, label="mean")
    if np.isfinite(half):
        text = f"± {BAND:g} standard errors"
        axes.axvspan(mean - half, mean + half, color=INK, alpha=0.2, linewidth=0, label=text)
    axes.set_ylim(bottom=0)
    canvas.legend(axes)


def _line(shown: xr.Dataset, name: str, given: str, axes: Axes) -> None:
    _title(axes, "Conditional mean", shown)
    names.name_axes(axes, x=given, y=name)
    x, mean = shown[given].values, shown["mean"].values
    apart, x = x.dtype.kind in "OU", names.positions(axes.xaxis, x)
    canvas.line(axes, x, mean, color=BLUE, label="mean", linestyle="" if apart else "-")
    # Nothing lies between two labels, so each gets a bar of its own.
    _bands(partial(axes.vlines, x, lw=9) if apart else partial(axes.fill_between, x, lw=0), shown)
    axes.margins(x=0.3 if apart else 0.05)
    _mark_thin_support(axes, x, mean, shown["support"].values)
    if x.min() > 0 and np.median(x) < 0.1 * x.max():
        canvas.log_scale(axes, "x")


def _curve(shown: xr.Dataset, axes: Axes) -> None:
    _title(axes, "Along the columns", shown)
    x = names.along_columns(axes, shown["feature"])
    canvas.line(axes, x, shown["mean"].values, color=BLUE, label="mean")
    _bands(partial(axes.fill_between, x, lw=0), shown)
    canvas.legend(axes)


def _bands(band: Any, shown: xr.Dataset) -> None:
    mean, half = shown["mean"].values, BAND * shown["mean_stderr"].values
    if np.isfinite(half).any():
        band(mean - half, mean + half, color=BLUE, alpha=0.45, label=f"± {BAND:g} standard errors")
    if quantiles := _outer_quantiles(shown):
        low, high, text = quantiles
        band(low.values, high.values, color=BLUE, alpha=0.13, label=text)


def _plane(
    shown: xr.Dataset, name: str, grid: list[str], variable: str, title: str, axes: Axes
) -> None:
    _title(axes, title, shown)
    across, up = grid
    names.name_axes(axes, x=across, y=up)
    values = shown[variable].transpose(up, across).values
    if not np.isfinite(values).any():
        canvas.nothing(axes, "An error takes two realizations.")
        return
    axes.grid(False)
    x, y = np.meshgrid(
        *map(names.positions, (axes.xaxis, axes.yaxis), (shown[across].values, shown[up].values))
    )
    mesh = axes.pcolormesh(x, y, values, shading="nearest")
    names.name_axes(axes.figure.colorbar(mesh, ax=axes).ax, y=name)
    _mark_thin_support(axes, x, y, shown["support"].transpose(up, across).values)


def _mark_thin_support(axes: Axes, x: Array, y: Array, support: Array) -> None:
    if (few := support < FEW_SAMPLES).any():
        text = f"under {FEW_SAMPLES} rows"
        size = 5 if x.size <= 400 else 2
        axes.plot(x[few], y[few], "x", color=RED, markersize=size, label=text)
    if isinstance(axes.xaxis.get_major_locator(), MaxNLocator):
        axes.locator_params(axis="x", nbins=5)
    canvas.legend(axes)
