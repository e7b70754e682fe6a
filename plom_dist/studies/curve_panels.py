"""The panels of the measured distance: d² against m, and against the count of realizations."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from plom_dist.arrays import Array
from plom_dist.generators.base import generator_of
from plom_dist.method import theory
from plom_dist.model import maps_of
from plom_dist.report import canvas
from plom_dist.report.canvas import BLUE, GREEN, GREY, INK, RED, Panel, Style
from plom_dist.report.text import START_WORDS
from plom_dist.studies import stationary
from plom_dist.studies.model_panels import mark_m_opt, order_axis
from plom_dist.studies.record import record_of

_NEIGHBOURS = 7
_MOST_IN_LEGEND = 6
_MOST_TRACES = 100
_WINE = "#882255"  # none of the horizons has it


def distance(curve: xr.Dataset) -> list[Panel]:
    """All the orders, and where there are many, those around the minimum."""
    measured = curve.isel(m=curve.d2.notnull().any("steps").values)
    if measured.sizes["m"] <= _NEIGHBOURS:
        return [partial(_all_orders, curve)]
    best = int(np.searchsorted(measured.m.values, curve.best_m.values[0]))
    near = measured.isel(m=slice(max(best - _NEIGHBOURS, 0), best + _NEIGHBOURS + 1))
    return [partial(_all_orders, curve), partial(_near_the_minimum, near)]


def traces(curve: xr.Dataset, m: int) -> list[Panel]:
    return [partial(_estimates, curve, m), partial(_errors, curve, m)]


def phases(curve: xr.Dataset) -> list[Panel]:
    return [partial(_phase_distances, curve), partial(_mass_gap, curve)]


def horizons(curve: xr.Dataset) -> Iterator[tuple[xr.Dataset, Style]]:
    """Each horizon's part of the study, with its colour and, for a few of them, a label."""
    steps = curve.steps.values
    named = canvas.spread_over(steps, _MOST_IN_LEGEND)
    for count, colour in zip(steps, canvas.colours(len(steps)), strict=True):
        text = _steps(count) if count in named else None
        yield curve.sel(steps=count), {"color": colour, "label": text}


def _steps(count: int) -> str:
    return "1 step" if count == 1 else f"{count:,} steps"


def _all_orders(curve: xr.Dataset, axes: Axes) -> None:
    canvas.label(axes, "Distance to the data", "order m", "d²")
    record, orders = record_of(curve), curve.m.values
    for at, style in horizons(curve):
        canvas.estimate(axes, orders, at.d2.values, at.stderr.values, **style)
        if "d2_other_start" in at:
            other = at.d2_other_start.values, at.stderr_other_start.values
            hollow: Style = {"linestyle": "--", "linewidth": 1, "markerfacecolor": "white"}
            canvas.estimate(axes, orders, *other, color=style["color"], **hollow)
    if "d2_other_start" in curve:
        start = START_WORDS[record.settings.starts[1]]
        axes.plot([], [], "--", color=GREY, linewidth=1, label=f"from {start}")
    if stationary.is_measured(curve):
        _stationary(curve, axes)
    first, last, m_opt = int(orders[0]), int(orders[-1]), curve.attrs["m_opt"]
    if generator_of(record.model).follows_theory and last >= m_opt:
        known, between = (
            theory.theory(record.model.eta, maps_of(record.model)),
            np.arange(first, last + 1),
        )
        thin: Style = {"color": INK, "linewidth": 1, "markersize": 4}
        for name, text, dashes, marker in (
            ("d2_sup", "MaxEnt bound", "-", "v"),
            ("d2_app", "rough approximation", "-.", "x"),
        ):
            values = getattr(known, name)
            marker = marker if last == max(first, m_opt) else ""
            edited = (abs(curve[name] - values[orders - 1]) > 0).any()
            line = (orders, curve[name].values) if edited else (between, values[between - 1])
            axes.plot(*line, label=text, ls=dashes, marker=marker, **thin)
    axes.set_ylim(0, 1.06 * max(axes.dataLim.y1, 1e-3))
    _over_the_orders(curve, axes)


def _stationary(curve: xr.Dataset, axes: Axes) -> None:
    orders, d2 = curve.m.values, curve.d2_stationary.values
    style: Style = {"color": _WINE, "label": "stationary", "linewidth": 2}
    canvas.estimate(axes, orders, d2, curve.stderr_stationary.values, **style)
    if (open_ := np.isfinite(d2) & ~stationary.settled(curve)).any():
        hollow: Style = {"markersize": 5, "markerfacecolor": "white", "label": "unsettled"}
        axes.plot(orders[open_], d2[open_], "o", color=_WINE, **hollow)


def _phase_distances(curve: xr.Dataset, axes: Axes) -> None:
    canvas.label(axes, "The stationary law", "order m", "d²")
    _stationary(curve, axes)
    known = curve.dropna("m", subset=["d2_data_phase"])
    canvas.line(axes, known.m.values, known.d2_data_phase.values, color=GREEN, label="data's phase")
    if (bound := curve.dropna("m", subset=["d2_sup"])).sizes["m"]:
        marker = "v" if bound.sizes["m"] == 1 else ""
        axes.plot(bound.m, bound.d2_sup, color=INK, lw=1, marker=marker, label="MaxEnt bound")
    axes.set_ylim(0, 1.06 * axes.dataLim.y1)
    _over_the_orders(curve, axes)


def _mass_gap(curve: xr.Dataset, axes: Axes) -> None:
    canvas.label(axes, "How much lighter the data's phase is", "order m", "difference in log mass")
    gap = (curve.log_mass - curve.log_mass_data_phase).dropna("m")
    canvas.line(axes, gap.m.values, gap.values, color=GREEN)
    axes.set_ylim(-0.03 * (top := 1.06 * max([1.0, *gap.values])), top)
    _over_the_orders(curve, axes)


def _over_the_orders(curve: xr.Dataset, axes: Axes) -> None:
    first, last, m_opt = int(curve.m[0]), int(curve.m[-1]), curve.attrs["m_opt"]
    if first <= m_opt <= last:
        mark_m_opt(axes, m_opt)
    if first == last:
        axes.set_xlim(first - 0.9, last + 0.9)
    order_axis(axes, first, last)
    canvas.legend(axes)


def _near_the_minimum(near: xr.Dataset, axes: Axes) -> None:
    canvas.label(axes, "Around the minimum", "order m", "d²")
    # The cliff beside the minimum must not set the scale: one point of it shows the way out.
    top = float(min(near.d2.max(), 2 * near.d2.min("m").max()))
    inside = np.flatnonzero((near.d2 <= top).any("steps").values)
    near = near.isel(m=slice(max(inside[0] - 1, 0), inside[-1] + 2))
    ring: Style = {"markersize": 9, "markerfacecolor": "none", "linestyle": "", "marker": "o"}
    for at, style in horizons(near):
        canvas.estimate(axes, near.m.values, at.d2.values, at.stderr.values, **style)
        if (best := int(at.best_m)) in near.m.values:
            axes.plot(best, float(at.d2.sel(m=best)), color=style["color"], **ring)
    axes.plot([], [], color=GREY, label="least d²", **ring)
    if near.m[0] <= near.attrs["m_opt"] <= near.m[-1]:
        mark_m_opt(axes, near.attrs["m_opt"])
    least = float(near.d2.min())
    axes.set_ylim(least / 1.15, top * 1.15)
    if top > 4 * least:
        canvas.log_scale(axes, "y")
        axes.set_ylabel("d² (log scale)")
    order_axis(axes, int(near.m[0]), int(near.m[-1]))
    canvas.legend(axes)


def _trace(at: xr.Dataset) -> tuple[Array, Array, Array]:
    """The counts, estimates and errors of one m and horizon: the checkpoints, then the end."""
    count = int(at.realizations)
    before = at.checkpoint.values < count
    return (
        np.append(at.checkpoint.values[before], count),
        np.append(at.trace_d2.values[before], at.d2.values),
        np.append(at.trace_stderr.values[before], at.stderr.values),
    )


def _estimates(curve: xr.Dataset, m: int, axes: Axes) -> None:
    canvas.label(axes, f"The estimate at m = {m}", "realizations", "off its last value (%)")
    if m not in curve.m.values or curve.d2.sel(m=m).isnull().all():
        canvas.nothing(axes, "No chain has finished yet.")
        return
    for at, style in horizons(curve.sel(m=m)):
        counts, d2, stderr = _trace(at)
        canvas.estimate(axes, counts, 100 * (d2 / d2[-1] - 1), 100 * stderr / d2[-1], **style)
    _count_axis(axes)


def _errors(curve: xr.Dataset, m: int, axes: Axes) -> None:
    first = curve.isel(steps=0)
    title = f"Standard errors at {_steps(int(first.steps))}"
    canvas.label(axes, title, "realizations", "standard error of d²")
    orders = first.m.values[first.stderr.values > 0]
    if not len(orders):
        canvas.nothing(axes, "An error takes two realizations.")
        return
    others = canvas.spread_over(orders[orders != m], _MOST_TRACES)
    for order in others:
        counts, _, stderr = _trace(first.sel(m=order))
        text = "other m" if order == others[0] else None
        marker = "o" if len(counts) == 1 else ""
        canvas.line(axes, counts, stderr, color=GREY, alpha=0.4, marker=marker, label=text)
    if m in orders:
        counts, _, stderr = _trace(first.sel(m=m))
        canvas.line(axes, counts, stderr, color=BLUE, linewidth=2, label=f"m = {m}")
    if "target_error" in curve:
        target = float(curve.target_error.min())
        axes.axhline(target, color=RED, linestyle="--", linewidth=1, label=f"target {target:g}")
    canvas.log_scale(axes, "y")
    _count_axis(axes)


def _count_axis(axes: Axes) -> None:
    least, most = axes.dataLim.intervalx
    if most >= 10 * least:
        canvas.log_scale(axes, "x")
    elif most == least:
        axes.set_xticks([most])
    else:
        canvas.whole_ticks(axes, "x")
    canvas.legend(axes)
