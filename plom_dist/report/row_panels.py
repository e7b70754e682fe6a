"""The panels of learned samples over the data, and of their means and variances."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from plom_dist.arrays import Array, Matrix, Vector
from plom_dist.model import Model, column_rules, encoding_of
from plom_dist.report import canvas, names
from plom_dist.report.canvas import BLUE, GREY, INK, Panel, Style
from plom_dist.report.tables import MOST_NAMED

MOST_POINTS = 5000
_USUAL_FEATURES = 4
_MOST_VECTOR_POINTS = 500


def samples(
    model: Model, values: Callable[[Array], Matrix], features: Array | None = None
) -> list[Panel]:
    """The features in pairs, then the distributions of the first and the last."""
    if features is None:
        features = canvas.spread_over(np.flatnonzero(encoding_of(model).varying), _USUAL_FEATURES)
    return over_rows(model, features, values(features), model.data, "data")


def over_rows(
    model: Model, features: Array, learned: Matrix, rows: Matrix, name: str
) -> list[Panel]:
    """`learned` has only the `features`. `rows` are real ones, which the legend calls `name`."""
    last, real = len(features) - 1, rows[:, features]
    pairs = [[min(k, last - 1), min(k + 1, last)] for k in range(0, last + 1, 2) if last]
    kinds: list[tuple[Any, Any]] = [(_cloud, pairs), (histogram, sorted({0, last}))]
    return [
        partial(panel, model, features[k], learned[:, k], real[:, k], name)
        for panel, places in kinds
        for k in places
    ]


def moments(comparison: xr.Dataset) -> list[Panel]:
    spread = comparison.data_std.where(comparison.data_std > 0)
    shift = (comparison.learned_mean - comparison.data_mean) / spread
    panel = partial(_by_feature, comparison.data_mean.isnull().values)
    kept = 100 * comparison.variance_ratio
    return [
        partial(panel, shift, "Learned mean less the data's", "standard deviations", 0, 0.1),
        partial(panel, kept, "Variance kept", "% of the data's", 100, 10),
    ]


def _cloud(model: Model, pair: Array, learned: Matrix, data: Matrix, name: str, axes: Axes) -> None:
    canvas.label(axes, "Learned rows over the " + ("data" if name == "data" else "real ones"))
    learned = learned[: max(MOST_POINTS, model.n_samples)]
    many = len(data) > _MOST_VECTOR_POINTS
    dots: Style = {"linestyle": "", "marker": "o", "markeredgewidth": 0}
    axes.plot(*learned.T, color=BLUE, alpha=0.3, markersize=2.5, rasterized=True, **dots)
    axes.plot([], [], color=BLUE, alpha=0.6, markersize=4, label="learned", **dots)
    axes.plot(*data.T, color=INK, markersize=1.5 if many else 3, rasterized=many, **dots)
    axes.plot([], [], color=INK, markersize=4, label=name, **dots)
    x, y = pair
    names.name_axes(axes, x=model.columns[x], y=model.columns[y])
    _value_axis(axes, logged=encoding_of(model).logarithms.positive[x])
    if encoding_of(model).logarithms.positive[y]:
        canvas.log_scale(axes, "y")
    _label_ticks(model, x, axes.xaxis)
    _label_ticks(model, y, axes.yaxis)
    canvas.legend(axes)


def histogram(
    model: Model,
    feature: int,
    learned: Vector,
    data: Vector,
    name: str,
    axes: Axes,
    title: str = "Distribution",
    learned_name: str = "learned",
) -> None:
    canvas.label(axes, title, y="share of the rows (%)")
    names.name_axes(axes, x=model.columns[feature])
    logged = encoding_of(model).logarithms.positive[feature]
    low, high = min(data.min(), learned.min()), max(data.max(), learned.max())
    bins = int(np.clip(1.5 * np.sqrt(len(data)), 6, 50))
    edges = np.unique((np.geomspace if logged and low > 0 else np.linspace)(low, high, bins + 1))
    if len(edges) < 2:
        canvas.nothing(axes, f"Constant at {low:g}.")
        return
    learned, data = (100 * np.histogram(x, edges)[0] / len(x) for x in (learned, data))
    axes.stairs(learned, edges, color=BLUE, alpha=0.45, fill=True, label=learned_name)
    axes.stairs(data, edges, color=INK, linewidth=1.2, label=name)
    _value_axis(axes, logged=logged)
    _label_ticks(model, feature, axes.xaxis)
    canvas.legend(axes)


def _label_ticks(model: Model, feature: int, axis: Axis) -> None:
    if labels := column_rules(model)[feature].labels:
        names.positions(axis, np.array(labels, dtype=object))


def _value_axis(axes: Axes, *, logged: bool) -> None:
    if logged:
        canvas.log_scale(axes, "x")
    else:
        axes.locator_params(axis="x", nbins=5)
        axes.ticklabel_format(scilimits=(-3, 5))


def _by_feature(
    categories: Array,
    values: xr.DataArray,
    title: str,
    unit: str,
    ideal: float,
    margin: float,
    axes: Axes,
) -> None:
    """The axis spans at least `margin` about `ideal`, so that a tiny difference looks tiny."""
    places, reach = np.arange(1, len(values) + 1), [ideal - margin, ideal + margin]
    reference: Style = {"color": INK, "linewidth": 1, "linestyle": "--", "label": "the data"}
    dots: Style = {"color": BLUE, "linestyle": "", "marker": "o", "label": "learned"}
    if len(values) <= MOST_NAMED:
        canvas.label(axes, title, unit)
        axes.plot(values.values, places, **dots)
        axes.axvline(ideal, **reference)
        for place in places[values.isnull().values]:
            where = axes.get_yaxis_transform()
            text = "category" if categories[place - 1] else "constant"
            axes.text(0.03, place, text, color=GREY, va="center", transform=where)
        labels = [names.shortened(str(name), 18) for name in values.feature.values]
        axes.set_yticks(places, labels, **names.literal("".join(labels)))
        axes.update_datalim([(x, 1) for x in reach])
        axes.set_ylim(len(values) + 0.6, 0.4)
        axes.locator_params(axis="x", nbins=5)
    else:
        canvas.label(axes, title, "column", unit)
        many = len(values) > _MOST_VECTOR_POINTS
        axes.plot(places, values.values, markersize=2.5, markeredgewidth=0, rasterized=many, **dots)
        axes.axhline(ideal, **reference)
        axes.update_datalim([(1, y) for y in reach])
        canvas.whole_ticks(axes, "x")
    axes.autoscale_view()
    canvas.legend(axes)
