"""The panels of the measured distance: d² against m, and against the count of realizations."""

from collections.abc import Iterable, Iterator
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
from plom_dist.studies.without_model import has_model, model_facts

_NEIGHBOURS = 7
_MOST_IN_LEGEND = 6
_MOST_TRACES = 100
_WINE = "#882255"  # none of the horizons has it
HOLLOW: Style = {"marker": "o", "linestyle": "", "markersize": 5, "markerfacecolor": "white"}
Lines = Iterable[tuple[xr.Dataset, Style]]  # each a part of a study, and how it is drawn


def distance(curve: xr.Dataset) -> list[Panel]:
    """All the orders, and where there are many, those around the minimum."""
    if not has_many_orders(curve):
        return [partial(_all_orders, curve)]
    return [partial(_all_orders, curve), partial(_near_the_minimum, curve)]


def has_many_orders(curve: xr.Dataset) -> bool:
    return int(curve.d2.notnull().any("steps").sum()) > _NEIGHBOURS


def around_the_best(curve: xr.Dataset) -> xr.Dataset:
    measured = curve.isel(m=curve.d2.notnull().any("steps").values)
    best = int(np.searchsorted(measured.m.values, curve.best_m.values[0]))
    return measured.isel(m=slice(max(best - _NEIGHBOURS, 0), best + _NEIGHBOURS + 1))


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
    orders = curve.m.values
    for at, style in horizons(curve):
        canvas.estimate(axes, orders, at.d2.values, at.stderr.values, **style)
        if "d2_other_start" in at:
            other = at.d2_other_start.values, at.stderr_other_start.values
            hollow: Style = {"linestyle": "--", "linewidth": 1, "markerfacecolor": "white"}
            canvas.estimate(axes, orders, *other, color=style["color"], **hollow)
    if "d2_other_start" in curve:
        start = next(words for x, words in START_WORDS.items() if x != curve.attrs["start"])
        axes.plot([], [], "--", color=GREY, linewidth=1, label=f"from {start}")
    if stationary.is_measured(curve):
        _stationary(curve, axes)
    thin: Style = {"color": INK, "linewidth": 1, "markersize": 4}
    for name, text, dashes, marker in (
        ("d2_sup", "MaxEnt bound", "-", "v"),
        ("d2_app", "rough approximation", "-.", "x"),
    ):
        if line := _theory_line(curve, name):
            alone = np.isfinite(line[1]).sum() == 1
            axes.plot(*line, label=text, ls=dashes, marker=marker * int(alone), **thin)
    axes.set_ylim(0, 1.06 * max(axes.dataLim.y1, 1e-3))
    _over_the_orders(curve, axes)


def _theory_line(curve: xr.Dataset, name: str) -> tuple[Array, Array] | None:
    """None where the theory says nothing. Only the Model has it between the studied orders."""
    orders, given = curve.m.values, curve[name].values
    if not has_model(curve):
        applies = "constrained" not in model_facts(curve) and np.isfinite(given).any()
        return (orders, given) if applies else None
    model = record_of(curve).model
    if not generator_of(model).follows_theory or orders[-1] < curve.attrs["m_opt"]:
        return None
    values = getattr(theory.theory(model.eta, maps_of(model)), name)
    between, edited = (
        np.arange(orders[0], orders[-1] + 1),
        (abs(given - values[orders - 1]) > 0).any(),
    )
    return (orders, given) if edited else (between, values[between - 1])


def stationary_line(curve: xr.Dataset, axes: Axes, *, color: str, label: str) -> bool:
    """Whether any of its points is unsettled, and so is drawn hollow."""
    orders, d2, stderr = curve.m.values, curve.d2_stationary.values, curve.stderr_stationary.values
    canvas.estimate(axes, orders, d2, stderr, color=color, label=label, linewidth=2)
    if (unsettled := np.isfinite(d2) & ~stationary.settled(curve)).any():
        axes.plot(orders[unsettled], d2[unsettled], color=color, **HOLLOW)
    return bool(unsettled.any())


def _stationary(curve: xr.Dataset, axes: Axes) -> None:
    if stationary_line(curve, axes, color=_WINE, label="stationary"):
        axes.lines[-1].set_label("unsettled")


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
    mass_gaps([(curve, {"color": GREEN})], axes)
    _over_the_orders(curve, axes)


def mass_gaps(lines: Lines, axes: Axes) -> None:
    canvas.label(axes, "How much lighter the data's phase is", "order m", "difference in log mass")
    for curve, style in lines:
        gap = (curve.log_mass - curve.log_mass_data_phase).dropna("m")
        canvas.line(axes, gap.m.values, gap.values, **style)
    axes.set_ylim(-0.03 * (top := 1.06 * max(1.0, axes.dataLim.y1)), top)


def _over_the_orders(curve: xr.Dataset, axes: Axes) -> None:
    first, last, m_opt = int(curve.m[0]), int(curve.m[-1]), curve.attrs["m_opt"]
    if first <= m_opt <= last:
        mark_m_opt(axes, m_opt)
    if first == last:
        axes.set_xlim(first - 0.9, last + 0.9)
    order_axis(axes, first, last)
    canvas.legend(axes)


def _near_the_minimum(curve: xr.Dataset, axes: Axes) -> None:
    first, last = minima(horizons(around_the_best(curve)), axes)
    if first <= curve.attrs["m_opt"] <= last:
        mark_m_opt(axes, curve.attrs["m_opt"])
    canvas.legend(axes)


def minima(lines: Lines, axes: Axes) -> tuple[int, int]:
    """Each line's least d², and what is near. It gives the first and the last order shown."""
    canvas.label(axes, "Around the minimum", "order m", "d²")
    parts = list(lines)
    d2 = xr.concat([at.d2.reset_coords(drop=True) for at, _ in parts], "line", join="outer")
    # The cliff beside the minimum must not set the scale: one point of it shows the way out.
    least, top = float(d2.min()), float(min(d2.max(), 2 * d2.min("m").max()))
    inside = np.flatnonzero((d2 <= top).any("line").values)
    first, last = d2.m.values[np.clip([inside[0] - 1, inside[-1] + 1], 0, len(d2.m) - 1)].tolist()
    ring: Style = {"markersize": 9, "markerfacecolor": "none", "linestyle": "", "marker": "o"}
    for whole, style in parts:
        at = whole.sel(m=slice(first, last))
        canvas.estimate(axes, at.m.values, at.d2.values, at.stderr.values, **style)
        if (best := int(at.best_m)) in at.m.values:
            axes.plot(best, float(at.d2.sel(m=best)), color=style["color"], **ring)
    axes.plot([], [], color=GREY, label="least d²", **ring)
    axes.set_ylim(least / 1.15, top * 1.15)
    if top > 4 * least:
        canvas.log_scale(axes, "y")
        axes.set_ylabel("d² (log scale)")
    order_axis(axes, first, last)
    return first, last


def trace(at: xr.Dataset) -> tuple[Array, Array, Array]:
    """The counts, estimates and errors of one m and horizon: the checkpoints, then the end."""
    count = int(at.realizations.fillna(0))
    before = at.checkpoint.values < count
    return (
        np.append(at.checkpoint.values[before], count),
        np.append(at.trace_d2.values[before], at.d2.values),
        np.append(at.trace_stderr.values[before], at.stderr.values),
    )


def _estimates(curve: xr.Dataset, m: int, axes: Axes) -> None:
    estimates(horizons(curve.reindex(m=[m]).isel(m=0)), f"m = {m}", axes)


def estimates(lines: Lines, where: str, axes: Axes) -> None:
    """Each line is of one m and one horizon."""
    canvas.label(axes, f"The estimate at {where}", "realizations", "off its last value (%)")
    if not (measured := [(at, style) for at, style in lines if at.d2.notnull()]):
        canvas.nothing(axes, "No chain has finished yet.")
        return
    for at, style in measured:
        counts, d2, stderr = trace(at)
        canvas.estimate(axes, counts, 100 * (d2 / d2[-1] - 1), 100 * stderr / d2[-1], **style)
    count_axis(axes)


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
        counts, _, stderr = trace(first.sel(m=order))
        text = "other m" if order == others[0] else None
        marker = "o" if len(counts) == 1 else ""
        canvas.line(axes, counts, stderr, color=GREY, alpha=0.4, marker=marker, label=text)
    if m in orders:
        counts, _, stderr = trace(first.sel(m=m))
        canvas.line(axes, counts, stderr, color=BLUE, linewidth=2, label=f"m = {m}")
    if "target_error" in curve:
        target = float(curve.target_error.min())
        axes.axhline(target, color=RED, linestyle="--", linewidth=1, label=f"target {target:g}")
    canvas.log_scale(axes, "y")
    count_axis(axes)


def count_axis(axes: Axes) -> None:
    least, most = axes.dataLim.intervalx
    if most >= 10 * least:
        canvas.log_scale(axes, "x")
    elif most == least:
        axes.set_xticks([most])
    else:
        canvas.whole_ticks(axes, "x")
    canvas.legend(axes)
