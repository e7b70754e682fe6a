"""What the page of `validate` is filled with."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from plom_dist.arrays import Matrix
from plom_dist.generators.base import generator_of
from plom_dist.model import described, encoding_of
from plom_dist.report import canvas, names, row_panels
from plom_dist.report.tables import MOST_NAMED, PageTable
from plom_dist.runs.origin import in_shape, origin_of
from plom_dist.validation import summary
from plom_dist.version import __version__

_MOST_BANDS = 6
_TITLES = {
    "mismatch": "Mismatch (0 is best)",
    "novelty": "Novelty (1 for new real rows)",
    "auc": "A classifier's AUC (0.5 is best)",
}


def page_content(scores: xr.Dataset) -> dict[str, Any]:
    origin, scores = origin_of(scores, "validation"), in_shape(scores)
    model, (learned, held, bands) = origin.model, origin.record
    worst = [model.columns.index(x) for x in summary.worst_features(scores, 1).feature.values]
    usual = canvas.spread_over(np.flatnonzero(encoding_of(model).varying), 4).tolist()
    features = np.array(list(dict.fromkeys([*worst, *usual]))[:4])
    columns = summary.feature_columns(scores, MOST_NAMED)
    predicted = scores.in_band.dropna("feature").feature.values
    shown = [model.columns.index(name) for name in canvas.spread_over(predicted, _MOST_BANDS)]
    return {
        "model": model,
        "chosen": generator_of(model).fold_seed is not None,
        "attrs": scores.attrs,
        "version": __version__,
        "bars": [partial(_bars, scores, name) for name in _TITLES],
        "methods": PageTable(summary.SCORES, dict(summary.method_columns(scores)), [0]),
        "relations": PageTable(
            summary.RELATIONS, dict(summary.relation_columns(scores, MOST_NAMED))
        ),
        "columns": PageTable(summary.COLUMNS, dict(columns)),
        "settings": described(model),
        "held": len(held),
        "bands": [partial(band_panel, model.columns[k], bands[..., k]) for k in shown],
        "clouds": row_panels.over_rows(model, features, learned[:, features], held, "held out"),
    }


def _bars(scores: xr.Dataset, name: str, axes: Axes) -> None:
    canvas.label(axes, _TITLES[name])
    methods, errors = scores.method.values, canvas.BAND * scores[f"{name}_stderr"].values
    colours = [canvas.BLUE if method == "learned" else canvas.GREY for method in methods]
    axes.barh(methods, scores[name].values, xerr=errors, color=colours, height=0.55, alpha=0.8)
    axes.invert_yaxis()


def band_panel(name: str, bands: Matrix, axes: Axes) -> None:
    truth, low, median, high, _ = bands[:, np.isfinite(bands[0])]
    outside = (truth < low) | (truth > high)
    canvas.label(axes, f"The 90% band holds {1 - outside.mean():.0%}", y="Predicted")
    names.name_axes(axes, x=f"True {name}")
    axes.axline((truth[0], truth[0]), slope=1, color=canvas.GREY, linewidth=0.8)
    axes.vlines(truth, low, high, color=canvas.BLUE, alpha=0.25, linewidth=1)
    for some, colour in zip((~outside, outside), canvas.colours(2), strict=True):
        axes.plot(truth[some], median[some], ".", color=colour, markersize=4)
