"""The panels that compare studies: a colour for each, and a kind of line for each horizon."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from plom_dist.report import canvas, names
from plom_dist.report.canvas import GREY, Panel, Style
from plom_dist.studies import curve_panels, size_panels
from plom_dist.studies.findings import SETTLED
from plom_dist.studies.model_panels import order_axis
from plom_dist.tables.names import counted

Studies = dict[str, xr.Dataset]
_DASHES = ("-", "--", ":", "-.")  # all that Matplotlib has names for
_LONGEST_NAME = 26  # letters, of which two fit side by side under a panel


def distance(studies: Studies) -> list[Panel]:
    """The theory is left out, since each Model has its own."""
    panels = [_panel(_all_orders, studies)]
    if any(curve_panels.has_many_orders(curve) for curve in studies.values()):
        panels.append(_panel(_near_the_minima, studies))
    return panels


def traces(studies: Studies, orders: dict[str, int]) -> list[Panel]:
    """Each study at its own order."""
    chosen = {name: curve.reindex(m=[orders[name]]).isel(m=0) for name, curve in studies.items()}
    distinct = set(orders.values())
    where = f"m = {min(distinct)}" if len(distinct) == 1 else "each best m"
    if len(distinct) > 1:
        chosen = {f"{name}, m = {orders[name]}": at for name, at in chosen.items()}
    return [_panel(partial(draw, where), chosen) for draw in (_estimates, _errors)]


def phases(studies: Studies) -> list[Panel]:
    return [_panel(_phase_distances, studies), _panel(_mass_gaps, studies)]


def sizes(studies: Studies) -> list[Panel]:
    done = {name: size_panels.measured(curve) for name, curve in studies.items()}
    draws: list[Callable[[Studies, Axes], None]] = [
        partial(_by_size, "size_nu", "Dimension ν"),
        partial(_by_size, "size_m", "Order m"),
    ]
    draws += [_size_distances, *(partial(_changes, kind) for kind in SETTLED)]
    if all("d2_by_size" in curve for curve in studies.values()):
        draws.append(_best_orders)
    return [_panel(draw, done) for draw in draws]


def _panel(draw: Callable[[Studies, Axes], None], studies: Studies) -> Panel:
    def panel(axes: Axes) -> None:
        draw(studies, axes)
        canvas.legend(axes)
        names.name_legend(axes)

    return panel


def _each(studies: Studies) -> Iterator[tuple[xr.Dataset, Style]]:
    for (name, curve), colour in zip(studies.items(), canvas.colours(len(studies)), strict=True):
        # Matplotlib leaves a label out of the legend if it begins with an underscore.
        text = " " * name.startswith("_") + names.shortened(name, _LONGEST_NAME)
        yield curve, {"color": colour, "label": text}


def _horizons(studies: Studies, axes: Axes) -> Iterator[tuple[xr.Dataset, Style]]:
    """Each study at each horizon. If those are too many to tell apart, at its first alone."""
    every = np.unique(np.concatenate([curve.steps.values for curve in studies.values()])).tolist()
    several = any(curve.sizes["steps"] > 1 for curve in studies.values())
    if not (several and len(every) <= len(_DASHES)):
        for curve, style in _each(studies):
            steps = counted(int(curve.steps[0]), "step")
            style["label"] += f", {steps}" * (len(every) > 1 and steps not in style["label"])
            yield curve.isel(steps=0), style
        return
    for steps, dashes in zip(every, _DASHES, strict=False):
        axes.plot([], [], color=GREY, linestyle=dashes, label=counted(steps, "step"))
    for curve, style in _each(studies):
        for place, steps in enumerate(curve.steps.values):
            line = {"linestyle": _DASHES[every.index(steps)]} | ({"label": None} if place else {})
            yield curve.sel(steps=steps), style | line


def _all_orders(studies: Studies, axes: Axes) -> None:
    canvas.label(axes, "Distance to the data", "order m", "d²")
    for at, style in _horizons(studies, axes):
        canvas.estimate(axes, at.m.values, at.d2.values, at.stderr.values, **style)
    _over_the_orders(studies, axes)


def _near_the_minima(studies: Studies, axes: Axes) -> None:
    near = {name: curve_panels.around_the_best(curve) for name, curve in studies.items()}
    curve_panels.minima(_horizons(near, axes), axes)


def _phase_distances(studies: Studies, axes: Axes) -> None:
    canvas.label(axes, "The stationary law", "order m", "d²")
    hollow = False
    for curve, style in _each(studies):
        known = curve.dropna("m", subset=["d2_data_phase"])
        canvas.line(axes, known.m.values, known.d2_data_phase.values, color=style["color"], ls=":")
        hollow |= curve_panels.stationary_line(curve, axes, **style)
    axes.plot([], [], color=GREY, linestyle=":", label="data's phase")
    if hollow:
        axes.plot([], [], color=GREY, label="unsettled", **curve_panels.HOLLOW)
    _over_the_orders(studies, axes)


def _mass_gaps(studies: Studies, axes: Axes) -> None:
    curve_panels.mass_gaps(_each(studies), axes)
    order_axis(axes, *_span(studies))


def _over_the_orders(studies: Studies, axes: Axes) -> None:
    axes.set_ylim(0, 1.06 * max(axes.dataLim.y1, 1e-3))
    first, last = _span(studies)
    if first == last:
        axes.set_xlim(first - 0.9, last + 0.9)
    order_axis(axes, first, last)


def _span(studies: Studies) -> tuple[int, int]:
    orders = np.concatenate([curve.m.values for curve in studies.values()])
    return int(orders.min()), int(orders.max())


def _estimates(where: str, studies: Studies, axes: Axes) -> None:
    curve_panels.estimates(_horizons(studies, axes), where, axes)


def _errors(where: str, studies: Studies, axes: Axes) -> None:
    canvas.label(axes, f"Standard errors at {where}", "realizations", "standard error of d²")
    if not any((at.stderr > 0).any() for at in studies.values()):
        canvas.nothing(axes, "An error takes two realizations.")
        return
    for at, style in _horizons(studies, axes):
        counts, _, stderr = curve_panels.trace(at)
        canvas.line(axes, counts, stderr, **style)
    canvas.log_scale(axes, "y")
    curve_panels.count_axis(axes)


def _by_size(variable: str, title: str, studies: Studies, axes: Axes) -> None:
    canvas.label(axes, title, size_panels.ROWS)
    for done, style in _each(studies):
        canvas.line(axes, done["size"].values, done[variable].values, **style)
    axes.set_ylim(0, 1.15 * axes.dataLim.y1)
    canvas.whole_ticks(axes, "y")
    canvas.whole_ticks(axes, "x")


def _best_orders(studies: Studies, axes: Axes) -> None:
    """At each study's first horizon."""
    first = {name: curve.isel(steps=0) for name, curve in studies.items()}
    best = {name: at[["best_m_by_size"]].where(at.best_m_by_size > 0) for name, at in first.items()}
    _by_size("best_m_by_size", "The m of least d²", best, axes)


def _size_distances(studies: Studies, axes: Axes) -> None:
    size_panels.distances(_horizons(studies, axes), axes)


def _changes(kind: str, studies: Studies, axes: Axes) -> None:
    """Of any feature, between each size and the last."""
    title = f"Largest change of the {kind}"
    canvas.label(axes, title, size_panels.ROWS, "standard deviations")
    for done, style in _each(studies):
        changes, _ = size_panels.changes_of(done, kind)
        canvas.line(axes, done["size"].values, np.abs(changes).max(axis=1, initial=0), **style)
    size_panels.settled_band(axes, kind, signed=False)
    canvas.whole_ticks(axes, "x")
