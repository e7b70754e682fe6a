"""A calibration's page and figure: the means, and some distributions, before and after."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from plom_dist.arrays import Array, Vector
from plom_dist.calibration import summary
from plom_dist.calibration.panels import posterior_panels
from plom_dist.calibration.pilot import pilot_rows
from plom_dist.generators.base import geometry_of
from plom_dist.generators.calibrated import calibration_of
from plom_dist.generators.inferred import posterior_draws
from plom_dist.model import Model, described
from plom_dist.report import canvas, names, row_panels
from plom_dist.report.canvas import BLUE, INK, RED, Panel, Style
from plom_dist.report.tables import MOST_NAMED, PageTable
from plom_dist.version import __version__

_MOST_IN_TABLE = 500  # rows, so that the page stays small


def before_and_after(model: Model, features: Array | None = None) -> list[Panel]:
    """By default two inputs that moved much, and the measured feature that moved most."""
    facts = calibration_of(model)
    if draws := posterior_draws(model):
        return posterior_panels(model, draws, features)
    direct: Any = geometry_of(model, model.n_samples)
    inputs, others, measured = summary.columns_of(model)
    if features is None:
        inferred = inputs if len(inputs) else others
        moving = inferred[inferred.moved.abs() >= inferred.moved.abs().max() / 2]
        moving = moving if len(moving) > 1 else inferred[:2]
        chosen = [*canvas.spread_over(moving.index.to_numpy(), 2), measured.moved.abs().idxmax()]
        features = np.array([model.columns.index(name) for name in chosen])
    titles = dict.fromkeys(inputs.index, "An inferred input") | dict.fromkeys(
        others.index, "Inferred"
    )
    panels: list[Panel] = [
        partial(_distribution, model, k, after, titles.get(model.columns[k], "Measured"))
        for k, after in zip(features, pilot_rows(model, direct, features)[0].T, strict=True)
    ]
    return [*panels, partial(_means, facts["features"])]


def section(model: Model) -> dict[str, Any]:
    """For the page of a study, and for a Model's own."""
    tables = summary.tables(model, _MOST_IN_TABLE).items()
    return {
        "sentences": summary.sentences(model),
        "panels": before_and_after(model),
        "tables": [PageTable(caption, dict(cells)) for caption, cells in tables],
    }


def page_content(model: Model) -> dict[str, Any]:
    known = {"model": model, "version": __version__, "settings": described(model)}
    return known | {"calibration": section(model)}


def _means(features: pd.DataFrame, axes: Axes) -> None:
    canvas.label(axes, "How each mean moved", "column", "the data's standard deviations")
    places, few = np.arange(1, len(features) + 1), len(features) <= MOST_NAMED
    moved = features.moved  # of a category, its largest change in a share
    dots: Style = {"linestyle": "", "marker": "o", "markersize": 5 if few else 2.5}
    axes.axhline(0, color=INK, linewidth=1, linestyle="--", label="before")
    ring: Style = dots | {"markersize": dots["markersize"] + 4, "markerfacecolor": "none"}
    axes.plot(places, moved - features.miss, color=RED, label="target", **ring)
    axes.plot(places, moved, color=BLUE, label="after", **dots)
    if few:
        labels = [names.shortened(name, 12) for name in features.index]
        slanted: Style = {"fontsize": 7, "rotation": 30, "ha": "right"}
        axes.set_xticks(places, labels, **slanted, **names.literal("".join(labels)))
        axes.set_xlabel("")
    else:
        canvas.whole_ticks(axes, "x")
    canvas.legend(axes)


def _distribution(model: Model, feature: int, after: Vector, title: str, axes: Axes) -> None:
    facts = calibration_of(model)
    words = {"title": title, "learned_name": "after"}
    row_panels.histogram(model, feature, after, model.data[:, feature], "before", axes, **words)
    if np.isfinite(target := facts["features"].target_mean.iloc[feature]):
        axes.axvline(target, color=RED, linewidth=1.2, label="target's mean")
        canvas.legend(axes)
