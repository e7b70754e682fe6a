"""Conditional statistics as text, and for JSON."""

from typing import Any

import numpy as np
import xarray as xr

from plom_dist.report.text import chains_line, table
from plom_dist.studies.findings import with_error

_MOST_LINES = 60


def lines(stats: xr.Dataset) -> list[str]:
    return [
        chains_line(f"{stats.attrs['realizations']:,}", stats.attrs),
        f"Kernel  {stats.attrs['bandwidth']:.3g} standard deviations wide; ± is the Monte Carlo "
        "error alone",
        *_tables(_points(stats), stats.attrs["given"], stats.probability.values.tolist()),
    ]


def as_object(stats: xr.Dataset) -> dict[str, Any]:
    bins = dict(zip(stats.feature.values, stats.value.values, strict=True))
    levels = stats.probability.values
    return {**stats.attrs, "probabilities": levels, "density_at": bins, "points": _points(stats)}


def _points(stats: xr.Dataset) -> list[dict[str, Any]]:
    points: list[dict[str, Any]] = []
    grid = [name for name in stats.attrs["grid"] if name in stats.dims]
    by_feature = [str(name) for name in stats.data_vars if "feature" in stats[name].dims]
    for place in np.ndindex(*(stats.sizes[name] for name in grid)):
        at = stats.isel(dict(zip(grid, place, strict=True)))
        arrays = {name: at[name].values for name in by_feature}
        points.append(
            {
                "given": {name: at[name].item() for name in stats.attrs["given"]},
                **{str(x): at[x].item() for x in stats.data_vars if x not in by_feature},
                "features": {
                    feature: {name: array[row] for name, array in arrays.items()}
                    for row, feature in enumerate(stats.feature.values)
                },
            }
        )
    return points


def _tables(points: list[dict[str, Any]], given: list[str], levels: list[float]) -> list[str]:
    names = list(points[0]["features"])
    shown = names[: max(1, _MOST_LINES // len(points))]
    rows = [
        [
            name,
            *point["given"].values(),
            with_error(found["mean"], found["mean_stderr"]),
            found["std"],
            *found["quantiles"],
            round(point["support"]),
        ]
        for name in shown
        for point in points
        for found in [point["features"][name]]
    ]
    header = ["feature", *given, "mean", "std", *(f"{100 * p:g}%" for p in levels), "originals"]
    lines = ["", *table(header, rows)]
    if len(shown) < len(names):
        lines.append(f"  and {len(names) - len(shown)} more features: name them, or ask for JSON")
    if "expectation" in points[0]:
        rows = [
            [
                *point["given"].values(),
                with_error(point["expectation"], point["expectation_stderr"]),
            ]
            for point in points
        ]
        lines += ["", *table([*given, "expectation"], rows)]
    return lines
