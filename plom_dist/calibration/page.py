"""A calibration's page and figure: the means, and some distributions, before and after."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from plom_dist.arrays import Array, Vector
from plom_dist.calibration import summary
from plom_dist.calibration.pilot import pilot_rows
from plom_dist.generators.calibrated import calibration_of
from plom_dist.model import Model, described
from plom_dist.report import canvas, names, row_panels
from plom_dist.report.canvas import BLUE, INK, RED, Panel, Style
from plom_dist.report.tables import MOST_NAMED, Table
from plom_dist.version import __version__

_MOST_IN_TABLE = 500  # rows, so that the page stays small


def before_and_after(model: Model, features: Array | None = None) -> list[Panel]:
    """By default the measured feature that moved most, and two of the others."""
    law, facts = calibration_of(model)
    if features is None:
        measured, others = summary.features_of(model)
        moving = others[others.moved.abs() >= others.moved.abs().max() / 2]
        chosen = [measured.moved.abs().idxmax(), *canvas.spread_over(moving.index.to_numpy(), 2)]
        features = np.array([model.columns.index(name) for name in chosen])
    pairs = zip(features, pilot_rows(model, law, features)[0].T, strict=True)
    return [partial(_means, facts["features"]), *(partial(_distribution, model, *x) for x in pairs)]


def section(model: Model) -> dict[str, Any]:
    """For the page of a study, and for a Model's own."""
    tables = summary.tables(model, _MOST_IN_TABLE).items()
    return {
        "sentences": summary.sentences(model),
        "panels": before_and_after(model),
        "tables": [Table(caption, dict(cells)) for caption, cells in tables],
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


def _distribution(model: Model, feature: int, after: Vector, axes: Axes) -> None:
    _, facts = calibration_of(model)
    is_measured = model.columns[feature] in facts["measured"]
    words = {"title": "Measured" if is_measured else "Not measured", "learned_name": "after"}
    row_panels.histogram(model, feature, after, model.data[:, feature], "before", axes, **words)
    if np.isfinite(target := facts["features"].target_mean.iloc[feature]):
        axes.axvline(target, color=RED, linewidth=1.2, label="target's mean")
        canvas.legend(axes)
