"""Conditional statistics as text, and for JSON."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from plom_dist.report.text import (
    SCORES,
    chains_line,
    left_out_line,
    quantile_name,
    scores_in_words,
    table,
    with_error,
)
from plom_dist.runs.origin import ResultKind, in_shape, origin_of

_MOST_LINES, _MOST_FEATURES = 60, 20  # about one screen


def settings(stats: xr.Dataset) -> str:
    return chains_line(f"{stats.attrs['realizations']:,}", stats.attrs)


def lines(stats: xr.Dataset) -> list[str]:
    attrs, points = stats.attrs, _points(stats)
    count = max(1, min(_MOST_FEATURES, _MOST_LINES // len(points)))
    count = stats.sizes["feature"] if origin_of(stats).record else count
    tables = _tables(points, attrs["given"], stats.probability.values.tolist(), count)
    if attrs["estimator"] == "kernel":
        width = f"{attrs['bandwidth']:.3g} standard deviations wide"
        return [*tables, "", f"± is the Monte Carlo error alone. The kernel is {width}."]
    scores = [
        [name, *scores_in_words(figures["loo_error"], figures["loo_coverage"])]
        for name, figures in list(points[0]["features"].items())[:count]
    ]
    return [
        *tables,
        "",
        "± is one standard error, which allows for having only so many rows.",
        left_out_line(origin_of(stats).model),
        *table(("column", *SCORES), scores),
    ]


def _quantiles(figures: dict[str, Any]) -> list[Any]:
    if "quantiles_uncertainty" not in figures:
        return list(figures["quantiles"])
    return list(map(with_error, figures["quantiles"], figures["quantiles_uncertainty"]))


def _given(point: dict[str, Any]) -> list[str]:
    return [x if isinstance(x, str) else f"{x:.12g}" for x in point["given"].values()]


def _estimate(figures: dict[str, Any], name: str) -> str:
    return with_error(figures[name], figures.get(f"{name}_uncertainty", figures[f"{name}_stderr"]))


def as_object(stats: xr.Dataset) -> dict[str, Any]:
    bins = dict(zip(stats.feature.values, stats.value.values, strict=True))
    levels = stats.probability.values
    return {**stats.attrs, "probabilities": levels, "density_at": bins, "points": _points(stats)}


def as_table(stats: xr.Dataset) -> pd.DataFrame:
    """A row for each point and feature, with all but the densities."""
    stats, rows = in_shape(stats), []
    ends = [quantile_name(level) for level in stats.probability.values]
    for point in _points(stats):
        given, features = point.pop("given"), point.pop("features")
        for name, figures in features.items():
            cells: dict[str, Any] = {"feature": name}
            for key, values in figures.items():
                if key.startswith("quantiles"):
                    cells |= zip((key.replace("quantiles", x) for x in ends), values, strict=True)
                elif key != "density":
                    cells[key] = values
            rows.append(
                {f"given_{x}" if x in cells else x: y for x, y in given.items()} | cells | point
            )
    return pd.DataFrame(rows)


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


def _tables(
    points: list[dict[str, Any]], given: list[str], levels: list[float], count: int
) -> list[str]:
    names = list(points[0]["features"])
    shown = names[:count]
    rows = [
        [
            name,
            *_given(point),
            _estimate(figures, "mean"),
            figures["std"],
            *_quantiles(figures),
            f"{point['support']:.0f}",
        ]
        for name in shown
        for point in points
        for figures in [point["features"][name]]
    ]
    header = ["column", *given, "mean", "std", *(f"{100 * p:g}%" for p in levels), "rows near"]
    lines = table(header, rows)
    if len(shown) < len(names):
        lines.append(f"  and {len(names) - len(shown)} more columns: name them, or ask for JSON")
    if "expectation" in points[0]:
        rows = [[*_given(point), _estimate(point, "expectation")] for point in points]
        lines += ["", *table([*given, "expectation"], rows)]
    return lines


def given_lines(result: xr.Dataset) -> list[str]:
    attrs, shown = result.attrs, result.to_dataframe().reset_index()[:_MOST_FEATURES]
    rows = [[*row[:3], *scores_in_words(*row[3:])] for row in shown.to_numpy().tolist()]
    more = result.sizes["feature"] - len(shown)
    return [
        f"Wrote   {attrs['rows']:,} rows with {', '.join(attrs['given'])} to {attrs['out']}",
        "",
        left_out_line(origin_of(result).model),
        *table(("column", "mean", "std", *SCORES), rows),
        *([f"  and {more:,} more columns"] if more else []),
    ]


def given_object(result: xr.Dataset) -> dict[str, Any]:
    return {**result.attrs, "features": result.to_dataframe().reset_index().to_dict("records")}


STATISTICS = ResultKind("conditional result", lines, as_object, as_table, settings)
GIVEN_ROWS = ResultKind("given rows", given_lines, given_object, settings=settings)
